import pytest

from support import HOUR

WAITING = """
    await test.settle(rig.bath, "30 degC", within="0.5 K", dwell="5 s")
    await test.hold("1 h")
    await test.hold("1 day")
"""


# No step commands this channel, so the check before the start cannot foresee its trips.
OVERLOAD = '[channels.overload]\ndevice = "indicator"'


def interlock(channel, action, **keys):
    lines = [f'{key} = "{value}"' for key, value in keys.items()]
    return "\n".join(
        ["", OVERLOAD, "[[interlocks]]", f'channel = "{channel}"', f'action = "{action}"', *lines]
    )


def tripped(lab, words):
    return [alarm for key, alarm in lab.alarms().items() if words in key]


@pytest.mark.parametrize(
    ("channel", "kind", "limit"),
    [
        ("overload", "above", "5 N*m"),
        ("torque", "rate", "6 N*m/min"),
        ("twist", "travel", "4 deg"),
    ],
)
def test_a_safe_stop_halts_a_ramp_whatever_the_script_wants(new_lab, channel, kind, limit):
    lab = new_lab(more=interlock(channel, "stop", **{kind: limit}, over="3 s")).start().wait(120)
    assert tripped(lab, f"{channel} {kind}")
    assert lab.status()["activity"] == "stopped"
    assert 0 < max(torque for _, torque in lab.torques) < 6
    shaft, logged = lab.rig.motor.state.shaft, lab.status()["logged"]
    lab.wait(300)
    assert lab.rig.motor.state.shaft == shaft
    assert lab.status()["logged"] > logged


def test_a_stop_outlasts_its_cause_until_the_operator_continues(new_lab):
    lab = new_lab(more=interlock("displacement", "stop", stale="5 s")).start().reach("hold")
    lab.fault("dial:silence,for=20 s").wait(200)
    [alarm] = tripped(lab, "displacement stale")
    assert not alarm["active"]
    status = lab.status()
    assert (status["activity"], status["step"]["elapsed"] < 15) == ("stopped", True)
    lab.tell("continue")
    assert lab.wait(60).status()["activity"] == "working"
    lab.tell("skip")
    assert lab.finish()["state"] == "finished"
    assert lab.rig.torque == pytest.approx(12, abs=0.02)


def test_continuing_does_not_disarm_an_interlock(new_lab):
    lab = new_lab(more=interlock("overload", "stop", above="5 N*m")).start().wait(60)
    shaft = lab.rig.motor.state.shaft
    lab.tell("continue")
    assert lab.wait(10).status()["activity"] == "stopped"
    assert lab.rig.motor.state.shaft == shaft


def test_grace_and_recovery_threshold(new_lab):
    more = interlock("temperature", "warn", below="25 degC", recover="28 degC", grace="20 s")
    lab = new_lab(WAITING, more=more).start().wait(15)
    assert not tripped(lab, "below")
    lab.wait(10)
    assert tripped(lab, "below")
    assert lab.status()["activity"] == "working"
    lab.wait_until(lambda: lab.rig.bath.temperature > 273.15 + 27.5)
    assert tripped(lab, "below")
    lab.wait_until(lambda: lab.rig.bath.temperature > 273.15 + 28.3)
    assert not tripped(lab, "below")


def test_a_failed_heater_holds_the_test_until_the_bath_is_back(new_lab):
    lab = new_lab(WAITING, idle_scan=30).start().reach("hold")
    lab.fault("bath:heater,for=2 h").wait(1.9 * HOUR)
    assert tripped(lab, "temperature band")
    status = lab.status()
    assert (status["activity"], status["step"]["description"]) == ("held", "hold for 1 h")
    lab.wait(HOUR)
    assert not lab.alarms()
    assert lab.status()["step"]["description"] == "hold for 1 d"


def test_a_silent_sensor_trips_with_no_interlock_written_for_it(new_lab):
    lab = new_lab().start().reach("hold").wait(30).fault("indicator:silence").wait(2)
    shaft = lab.rig.motor.state.shaft
    lab.wait(600)
    assert tripped(lab, "torque stale")[0]["action"] == "hold"
    assert lab.rig.motor.state.shaft == shaft
    reading = lab.samples()[-1].readings["torque"]
    assert (reading.value, reading.quality.label) == (None, "missing")


def test_a_frozen_sensor_gives_no_feedback_until_it_moves(new_lab):
    lab = new_lab(more=interlock("settlement", "hold", frozen="1 min")).start().reach("hold")
    lab.fault("analog:stuck,for=3 min").wait(90)
    assert tripped(lab, "settlement frozen")
    assert lab.status()["readings"]["settlement"]["quality"] == "frozen"
    assert not lab.wait(150).alarms()


@pytest.mark.parametrize("fault", ["indicator:stuck", "motor:stall"])
def test_a_load_that_does_not_follow_the_motor_stops_the_rig(new_lab, fault):
    lab = new_lab().start().reach("ramp").wait(8).fault(fault).wait(120)
    assert "does not follow the motor" in lab.alarms()["control loader"]["message"]
    assert max(torque for _, torque in lab.torques) < 6


def test_a_gauge_at_the_end_of_its_travel_is_flagged(new_lab):
    lab = new_lab(truth={"gauge_travel": "2.1 mm", "gamma1": "10 /h"}).start().wait(1800)
    assert "out of range" in tripped(lab, "displacement stale")[0]["message"]


def test_a_zero_does_not_move_a_limit(new_lab):
    lab = new_lab(more=interlock("displacement", "warn", below="0.5 mm")).start().reach("hold")
    assert lab.wait(10).status()["readings"]["displacement"]["value"] < 0.1
    assert not lab.alarms()
