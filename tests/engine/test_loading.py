"""Loading at a steady speed, locking, and recording a hold."""

import math

import pytest

from support import HOUR

ELASTIC = {"shear_modulus": "1 MPa", "A": 0, "C": 0, "q": "0 /day"}
TRAVELLING = """
    await test.travel(rig.loader, toward="5 N*m", speed="0.6 deg/min", at_most="1 h")
    await test.hold("1 min")
    await test.travel(rig.loader, toward="1 N*m", speed="6 deg/min", at_most="1 h")
"""


def twist(lab):
    return lab.status()["readings"]["twist"]["value"]


@pytest.mark.parametrize("idle_scan", [0, 600])
def test_travel_keeps_its_speed_and_stops_at_its_load(new_lab, idle_scan):
    lab = new_lab(TRAVELLING, truth=ELASTIC, idle_scan=idle_scan).start().reach("travel")
    assert twist(lab.wait(300)) == pytest.approx(3.0, abs=0.1)
    assert lab.finish()["state"] == "finished"
    assert max(torque for _, torque in lab.torques) == pytest.approx(5, abs=0.015)
    assert lab.rig.torque == pytest.approx(1, abs=0.015)


def test_travel_stands_still_in_a_pause_or_a_gap_and_does_not_catch_up(new_lab):
    lab = new_lab(TRAVELLING, truth=ELASTIC).start().reach("travel").wait(100)
    lab.tell("pause")
    assert twist(lab.wait(100)) == pytest.approx(1.0, abs=0.05)
    lab.tell("continue")
    lab.crash().wait(HOUR).resume().fault("indicator:silence,for=20 s")
    assert twist(lab.wait(130)) == pytest.approx(2.0, abs=0.15)


LOAD_FOLLOWS = '[[interlocks]]\nchannel = "torque"\nfollows = "twist"\nratio = "0.2 N*m/deg"\n'


def test_a_load_sensor_that_sticks_halts_the_travel_until_it_lives_again(new_lab):
    lab = new_lab(TRAVELLING, truth=ELASTIC, more=LOAD_FOLLOWS).start().reach("travel").wait(100)
    status = lab.fault("indicator:stuck,for=10 min").wait(500).status()
    assert "torque stands still while twist moves" in status["alarms"][0]["message"]
    assert twist(lab) == pytest.approx(1.0 + 8 * 0.005 / 0.2, abs=0.05)
    lab.wait(120).tell("answer", choice="keep")  # The load is not where it was last seen.
    assert lab.finish(within=HOUR)["state"] == "finished"
    assert max(torque for _, torque in lab.torques) < 5.02


def test_no_load_need_follow_a_motor_that_has_yet_to_meet_its_specimen(new_lab):
    truth = ELASTIC | {"torque_noise": "0 N*m", "backlash": "0.45 deg"}
    lab = new_lab(TRAVELLING, truth=truth, more=LOAD_FOLLOWS).start().wait(100)
    assert (lab.rig.torque > 0.3, lab.events("trip")) == (True, [])


def test_a_steady_load_need_not_follow_the_motor_that_holds_it(new_lab):
    lab = new_lab(truth={"torque_noise": "0 N*m"}, more=LOAD_FOLLOWS, idle_scan=60).start()
    assert (lab.finish()["state"], lab.events("trip")) == ("finished", [])


def test_a_locked_loader_lets_its_load_relax(new_lab):
    body = """
        await test.ramp(rig.loader, "10 N*m", over="20 s")
        await test.lock(rig.loader)
        await test.hold("5 h")
    """
    lab = new_lab(body, idle_scan=600).start().reach("hold")
    shaft = lab.rig.motor.state.shaft
    assert lab.wait(4 * HOUR).crash().resume().finish()["state"] == "finished"
    assert (lab.rig.motor.state.shaft, lab.rig.torque < 9) == (shaft, True)


def test_a_hold_gives_its_script_a_series_in_log_time(new_lab):
    body = """
        await test.ramp(rig.loader, "10 N*m", over="20 s")
        series = (await test.hold("1 day", record=rig.shear)).series
        if series:
            await test.result("points", len(series))
            await test.result("creep", series[-1][1] - series[0][1], "mm")
    """
    lab = new_lab(body, idle_scan=600).start().wait(HOUR).crash().resume()
    results = lab.finish()["results"]
    assert 15 < results["points"]["value"] / math.log10(24 * HOUR) < 32
    assert results["creep"]["value"] == pytest.approx(lab.rig.rim_displacement * 1000, abs=0.03)
