import pytest

from labctl.errors import InputError
from support import HOUR


@pytest.fixture
def lab(new_lab):
    return new_lab(idle_scan=20).start()


def test_a_pause_freezes_a_ramp_and_keeps_its_load(lab):
    lab.reach("ramp").wait(10).tell("pause")
    setpoint = lab.wait(3).status()["readings"]["torque"]["setpoint"]
    assert 3 < setpoint < 7
    assert lab.wait(HOUR).rig.torque == pytest.approx(setpoint, abs=0.1)
    lab.tell("continue")
    assert lab.wait(15).rig.torque == pytest.approx(10, abs=0.1)


def test_a_paused_hold_does_not_end_even_across_a_crash(lab):
    lab.reach("hold").tell("pause")
    status = lab.wait(2 * HOUR).crash().resume().wait(60).status()
    assert (status["activity"], status["step"]["kind"]) == ("paused", "hold")
    lab.tell("continue")
    assert lab.finish(within=60)["state"] == "finished"


def test_skip_and_extend(lab):
    lab.reach("hold").tell("extend", by="1 h")
    assert lab.wait(1.5 * HOUR).status()["step"]["most"] == 2 * HOUR
    lab.tell("skip", step=4)
    [hold] = lab.finish(within=60)["holds"]
    assert (hold["reason"], round(hold["elapsed"] / HOUR, 1)) == ("skipped", 1.5)


def test_a_skipped_ramp_stays_where_it_is(lab):
    lab.reach("ramp").wait(10).tell("skip")
    assert 3 < lab.reach("hold").wait(60).rig.torque < 7
    assert "short of its target" in lab.status()["warnings"][0]


def test_an_abort_keeps_the_load_and_is_final(lab):
    lab.reach("hold").tell("abort")
    assert lab.finish(within=20)["state"] == "aborted"
    assert lab.rig.torque == pytest.approx(10, abs=0.1)
    with pytest.raises(InputError, match="aborted, and cannot be resumed"):
        lab.resume()


def test_every_command_is_on_the_disk_when_it_is_confirmed(lab):
    lab.reach("hold").fault("dial:silence").wait(60)
    commands = [
        ("note", {"text": "[b]é\udc80"}),
        ("acknowledge", {}),
        ("pause", {}),
        ("continue", {}),
    ]
    for command, arguments in commands:
        lab.tell(command, **arguments)
    events = lab.crash().events("operator")
    assert [event.subject for event in events] == [command for command, _ in commands]
    assert events[0].message == "note: [b]é?"
    assert all(alarm["acknowledged"] for alarm in lab.alarms().values())


@pytest.mark.parametrize(
    ("command", "arguments", "complaint"),
    [
        ("continue", {}, "neither paused nor stopped"),
        ("skip", {"step": 3}, "has ended meanwhile"),
        ("extend", {"by": "-1 h"}, "above zero"),
        ("extend", {"by": "5"}, "no unit"),
        ("note", {"text": "x" * 2001}, "1 to 2000 characters"),
        ("note", {"text": 5}, "must be text"),
        ("answer", {"choice": "yes"}, "no such question"),
        ("paws", {}, "did you mean 'pause'"),
    ],
)
def test_a_bad_command_changes_nothing(lab, command, arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        lab.reach("hold").tell(command, **arguments)
    assert not lab.wait(5).events("operator")


def test_a_specimen_that_fails_during_a_pause_is_fed_no_further(new_lab):
    body = """
        await test.ramp(rig.loader, "10 N*m", over="20 s")
        await test.hold("9 day", until=accelerating(rig.shear, over="0.1 mm"))
        await test.ramp(rig.loader, 0, over="20 s")
    """
    lab = new_lab(body, truth={"strength": "50 kPa"}, idle_scan=60).start().reach("hold")
    lab.tell("pause")
    assert lab.wait(12 * HOUR).status()["activity"] == "stopped"
    assert lab.rig.rim_displacement < 0.015
    lab.tell("continue")
    lab.wait(5).tell("answer", choice="keep")
    highest = lab.rig.torque
    since = len(lab.torques)
    assert lab.finish(within=HOUR)["holds"][0]["reason"] == "accelerating"
    assert max(torque for _, torque in lab.torques[since:]) <= highest + 0.1
