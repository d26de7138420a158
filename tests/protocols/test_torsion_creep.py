import math

import pytest

from labctl.engine.job import Job, Simulation
from labctl.errors import InputError
from labctl.script.protocol import Script
from support import DAY, HOUR, QUICK

LIMIT = 18.828768


@pytest.fixture
def creep(new_lab):
    def start(truth=None, **settings):
        settings = QUICK | {"consolidation_time": "12 day"} | settings
        return new_lab("torsion-creep", settings, truth=truth, idle_scan=1800).start()

    return start


def steps(lab, kind):
    return [entry for entry in lab.journal() if entry.intent["kind"] == kind]


def test_the_true_torque_keeps_within_one_percent_of_each_step(creep):
    lab = creep(hold="2 day")
    assert lab.finish()["warnings"] == []
    before = 0.0
    for level, hold in zip([0.10, 0.30, 0.48, 0.67, 0.81], steps(lab, "hold")[1:], strict=True):
        target, allowed = level * LIMIT, 0.01 * (level - before) * LIMIT
        held = [torque for t, torque in lab.torques if hold.started <= t <= hold.ended]
        assert len(held) > 100
        assert max(abs(torque - target) for torque in held) <= allowed
        assert max(torque for t, torque in lab.torques if t <= hold.ended) <= target + allowed
        before = level


def test_the_specimen_is_consolidated_hot_and_at_temperature_before_any_load(creep):
    lab = creep(consolidation_time="1 day", temperature="14 degC", dwell="2 h", hold="1 min")
    assert lab.wait(DAY).rig.bath.state.specimen == pytest.approx(313.15, abs=0.1)
    lab.reach("ramp", within=DAY)
    assert lab.rig.bath.state.specimen == pytest.approx(287.15, abs=0.1)
    assert lab.rig.motor.state.shaft == 0


def test_holds_end_on_stabilization_within_their_least_and_greatest_times(creep):
    truth = {"q": "0.02 /day", "C": 0.31}
    lab = creep(truth, levels=[0.1, 0.6], until="stable", least_hold="2 day", hold="4 day")
    status = lab.finish()
    _, low, high = status["holds"]
    assert (low["reason"], low["elapsed"]) == ("stable", pytest.approx(2 * DAY, abs=HOUR))
    assert (high["reason"], high["elapsed"]) == ("time", pytest.approx(4 * DAY, abs=2))
    assert "step 2 ran out of time" in status["warnings"][0]


def test_one_constant_level_ends_in_steady_flow(creep):
    lab = creep({"q": "0.02 /day", "C": 0.31}, levels=0.6, until="either", hold="20 day")
    _, hold = lab.finish()["holds"]
    assert (hold["reason"], hold["elapsed"] < 6 * DAY) == ("steady flow", True)


def test_after_unloading_only_the_flow_remains(creep):
    lab = creep({"q": "0.02 /day", "C": 0.31}, levels=0.6, hold="2 day", recovery="2 day")
    readings = lab.finish()["readings"]
    stress = 2 * 0.6 * LIMIT * 0.0505 / (math.pi * (0.0505**4 - 0.025**4)) / 98066.5
    assert readings["displacement"]["value"] == pytest.approx(24 * 0.04 * (stress - 0.28), abs=0.02)
    assert abs(lab.rig.torque) < 0.11


@pytest.mark.parametrize("strength", [60, 99])
def test_slow_shear_finds_the_limit_torque_and_unloads(creep, strength):
    lab = creep({"strength": f"{strength} kPa"}, mode="slow-shear")
    found = lab.finish()["results"]["limit_torque"]
    truly = strength * 1e3 * math.pi * (0.0505**4 - 0.025**4) / (2 * 0.0505)
    assert (found["value"], found["unit"]) == (pytest.approx(truly, rel=0.06), "N*m")
    assert abs(lab.rig.torque) < 0.2


def test_accelerating_creep_ends_the_test_unloaded(creep):
    lab = creep({"strength": "64 kPa"}, hold="1 day")
    status = lab.finish()
    assert [hold["reason"] for hold in status["holds"]] == ["time"] * 4 + ["accelerating"]
    assert "ended in step 4: creep is accelerating" in status["warnings"][-1]
    assert abs(lab.rig.torque) < 0.13
    assert lab.rig.clay.state.slip < 0.2


def test_settlement_and_a_temperature_excursion_are_flagged(creep):
    lab = creep({"compaction": "1 mm"}, temperature="30 degC", levels=0.7, hold="1 day")
    lab.wait(12 * DAY).reach("ramp", within=DAY).reach("hold").wait(HOUR).fault(
        "bath:heater,for=20 min"
    )
    warnings = " ".join(lab.finish()["warnings"])
    assert "the temperature left its band (29.4" in warnings
    assert "the specimen's state has changed (0.08" in warnings


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"levels": "10, 30"}, "levels are shares of limit_torque"),
        ({"inner_diameter": "110 mm"}, "inner_diameter must be less"),
        ({"limit_torque": "40 N*m"}, r"26.8 N\*m is above the bench's limit of 25 N\*m"),
        ({"temperature": "21 K"}, "below the bench's limit of 2 degC"),
        ({"until": "stabel"}, "should be 'time', 'stable'"),
        ({"least_hold": "11 day"}, "least time"),
    ],
)
def test_impossible_settings_are_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        Job(Script.find("torsion-creep"), settings, Simulation())
