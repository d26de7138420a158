import itertools
import shutil
from types import SimpleNamespace

import pytest

from labctl.errors import InputError
from support import HOUR


def free_space(monkeypatch, megabytes):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=megabytes * 1e6))


def limit_pages(lab, pages):
    """SQLite then fails as it does on a full disk. It never shrinks the limit below the size."""
    lab.controller.recorder.writer.database.execute(f"PRAGMA max_page_count = {pages}")


def test_too_little_space_is_refused_before_the_start(new_lab, monkeypatch):
    free_space(monkeypatch, 150)
    lab = new_lab()
    with pytest.raises(InputError, match="has 150 MB free, and this run needs 200 MB"):
        lab.start()
    assert not lab.path.exists()


def test_low_space_is_a_warning(new_lab, monkeypatch):
    lab = new_lab().start()
    free_space(monkeypatch, 100)
    assert lab.wait(90).alarms()["low disk"]["action"] == "warn"


def test_a_full_disk_holds_the_load_and_loses_nothing(new_lab):
    lab = new_lab(idle_scan=10).start().reach("hold")
    limit_pages(lab, 1)
    lab.wait(1.5 * HOUR)
    assert "disk is full" in lab.controller.station.alarms.standing["disk"].message
    assert lab.samples()[-1].t < 600
    assert lab.rig.torque == pytest.approx(10, abs=0.1)  # Held, and not taken on to 12.
    limit_pages(lab, 10**9)
    assert lab.finish(within=120)["state"] == "finished"
    times = [sample.t for sample in lab.samples()]
    assert max(b - a for a, b in itertools.pairwise(times)) < 75
    assert [event.subject for event in lab.events("trip")] == ["disk"]


def test_a_step_whose_intent_cannot_be_stored_does_not_begin(new_lab):
    lab = new_lab().start().reach("zero")
    lab.controller.recorder.writer.database.execute("PRAGMA query_only = ON")
    assert lab.wait(120).rig.motor.state.shaft == 0


def test_a_flapping_alarm_cannot_flood_the_log(new_lab):
    more = '[[interlocks]]\nchannel = "temperature"\nabove = "22.02 degC"\nrecover = "22.01 degC"\n'
    lab = new_lab(more=more + 'action = "warn"').start().wait(3500)
    trips = lab.events("trip")
    assert len(trips) == 20
    assert "no more of these" in trips[-1].message
