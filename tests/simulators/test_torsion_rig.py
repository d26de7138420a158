import itertools
import json
import math

import pytest
from wire_support import torsion_world

from labctl.simulators.torsion_rig import RADIANS_PER_MICROSTEP

# The paper's ring: shear stress per torque, and twist per shear strain.
PER_TORQUE, TWIST = 2 * 0.0505 / (math.pi * (0.0505**4 - 0.025**4)), 24 / 50.5
ELASTIC = {"A": 0, "C": 0, "q": "0 /day"}


def wound(radians, **parameters):
    rig = torsion_world(**parameters).rig
    rig.motor.state.shaft = radians / RADIANS_PER_MICROSTEP
    return rig


def test_the_train_and_an_elastic_specimen_are_springs_in_series():
    rig = wound(0.11, shear_modulus="1 MPa", backlash="0.01 rad", **ELASTIC)
    assert rig.torque == pytest.approx(0.1 / (1 / 60 + PER_TORQUE / 1e6 * TWIST))
    assert rig.rim_displacement == pytest.approx(rig.torque * PER_TORQUE / 1e6 * 0.024)


@pytest.mark.parametrize(("gamma1", "scan"), [(10 / 86400, 600), (0.05, 1), (1, 0.05)])
def test_a_stopped_motor_sheds_load_as_a_standard_linear_solid(gamma1, scan):
    rig = wound(0.1, **ELASTIC | {"A": 0.3, "C": 0.3, "n": 1, "gamma1": f"{gamma1} /s"})
    ratio = 60 * TWIST * PER_TORQUE / 98066.5 * 0.3
    for seconds in (scan * n for n in range(1, 60)):
        rig.advance(seconds)
        left = (1 + ratio * math.exp(-gamma1 * (1 + ratio) * seconds)) / (1 + ratio)
        assert rig.torque == pytest.approx(6 * left, rel=0.003)


@pytest.mark.parametrize(
    "extreme",
    [
        {"gamma1": "1 /s"},
        {"gamma1": "1 /s", "gamma2": "1 /s", "delay": "0 s", "n": 1},
        {"gamma1": "1 /s", "train_stiffness": "1e5 N*m/rad", "n": 6, "A": 10, "C": 10},
        {"gamma2": "1 /s", "delay": "1e-12 s", "A": 0},
        {"q": "1 /s", "tau0": "0 Pa"},
        {"strength": "1 kPa", "train_stiffness": "1e5 N*m/rad"},
        {"reference_stress": "1 Pa"},
    ],
    ids=str,
)
def test_an_extreme_specimen_relaxes_without_hanging_or_blowing_up(extreme):
    rig = wound(0.2, **extreme)
    torques = [rig.torque]
    for seconds in (0.001, 0.02, 1, 2, 60, 3600, 86400):
        rig.advance(seconds)
        torques.append(rig.torque)
    for before, after in itertools.pairwise(torques):
        assert -1e-3 <= after <= before + 1e-3
    assert torques[-1] < 0.9 * torques[0]


def test_a_rig_saved_as_json_has_the_same_future():
    rig, twin = wound(0.2), torsion_world().rig
    rig.bath.state.setpoint, rig.bath.state.running = 313.15, True
    rig.advance(1.5 * 86400)
    rig.motor.state.target = 40_000
    saved = json.loads(text := json.dumps(rig.save()))
    twin.restore(saved)
    for each in (rig, twin):
        each.advance(3 * 86400)
    assert twin.save() == rig.save() != saved
    assert json.dumps(saved) == text
