"""A second fault must not take a specimen's protection away."""

import pytest

from labctl.errors import InputError
from support import DAY, HOUR, QUICK

WEAK = {"strength": "65 kPa"}
SETTINGS = QUICK | {"settlement_limit": "5 mm", "levels": 0.81, "hold": "2 day"}


@pytest.fixture
def creep(new_lab):
    def start(truth=None, **settings):
        lab = new_lab("torsion-creep", SETTINGS | settings, truth=truth, idle_scan=600)
        return lab.start().reach("hold")

    return start


@pytest.mark.parametrize("fault", ["dial:restart", "dial:unplug", "dial:stuck"])
def test_a_loader_does_not_follow_a_failure_that_it_cannot_see(creep, fault):
    lab = creep(WEAK).wait(60).fault(fault)
    shaft = lab.rig.motor.state.shaft
    assert lab.wait(DAY).status()["activity"] != "working"
    assert lab.rig.motor.state.shaft < 1.05 * shaft
    assert lab.rig.rim_displacement < 0.008


def test_a_stuck_dial_is_no_stabilization(creep):
    lab = creep(levels=[0.48, 0.67], until="stable").wait(HOUR).fault("dial:stuck")
    status = lab.wait(3 * DAY).status()
    assert "is it stuck?" in status["alarms"][0]["message"]
    assert (status["stage"][:6], status["holds"]) == ("Step 1", [])


def test_a_failing_specimen_is_unloaded_though_an_interlock_holds_the_test(creep):
    lab = creep(WEAK).fault("analog:unplug").wait(DAY)
    assert lab.status()["holds"][0]["reason"] == "accelerating"
    assert abs(lab.rig.torque) < 0.2


def test_a_gauge_that_was_zeroed_and_crept_on_unwatched_is_queried(creep):
    lab = creep().wait(600).crash().fault("mains,for=10 min").wait(12 * HOUR).resume().wait(10)
    assert "zero-displacement" in [question["key"] for question in lab.status()["questions"]]


def test_time_without_a_motor_does_not_count_toward_a_hold(creep):
    lab = creep().wait(HOUR).fault("motor:unplug,for=3 day").wait(3 * DAY + 60)
    lab.tell("answer", choice="restore")
    assert lab.wait(600).status()["step"]["elapsed"] < 1.4 * HOUR


def test_a_test_that_would_trip_an_interlock_is_refused(new_lab):
    more = '[[interlocks]]\nchannel = "torque"\nabove = "11 N*m"\naction = "stop"'
    with pytest.raises(InputError, match=r"12 N\*m would trip the bench's interlock"):
        new_lab(more=more).start()


def test_an_amended_bench_frees_a_run_from_a_limit_that_keeps_tripping(new_lab):
    lab = new_lab(edit=lambda text: text.replace('"60 deg"', '"5 deg"'), idle_scan=60).start()
    assert lab.wait(60).status()["activity"] == "stopped"
    amended = lab.crash().path.with_name("amended.toml")
    amended.write_text(lab.bench.replace("[0.0, 0.5]", "[0.0, 0.6]"))
    with pytest.raises(InputError, match="other channels or calibrations"):
        lab.resume(bench=amended)
    amended.write_text(lab.bench.replace('"5 deg"', '"60 deg"'))
    lab.resume(bench=amended).wait(5).crash().resume().tell("continue")
    assert lab.finish(within=2 * HOUR)["state"] == "finished"
