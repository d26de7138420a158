"""The material point, against values that were worked out elsewhere."""

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.soil.cam_clay import CamClay, invariants
from support import DAY, ROOT

PAPER = CamClay.from_young(M=0.772, A=0.045, E=6e6, nu=0.4)
VISCOUS = CamClay.from_young(M=0.772, A=0.045, E=6e6, nu=0.4, relaxation_time=0.116 * DAY)
STIFFENING = CamClay.from_young(M=1.2, A=0.02, E=2e7, nu=0.2, kappa=0.005)
GEOS = CamClay(M=1.2, A=0.001, bulk_modulus=0, shear_modulus=200, kappa=0.002)
BASELINE = ROOT.parent / "shared/data/reference/testTriaxial_modifiedCamClay.txt"


def mixed_step(soil, stress, pc, wanted, axial_strain=None):
    """Reaches principal stresses, or the radial ones and an axial strain."""
    free = slice(0 if axial_strain is None else 1, 3)
    strain = np.array([axial_strain or 0.0, 0.0, 0.0])
    for _ in range(30):
        found = soil.step(stress, pc, np.diag(strain))
        miss = (wanted - np.diag(found.stress))[free]
        if np.abs(miss).max() < 1e-8 * wanted[1]:
            return found.stress, found.pc, strain
        strain[free] += np.linalg.solve(np.einsum("iijj->ij", found.tangent)[free, free], miss)
    raise AssertionError("no equilibrium")


def test_the_drained_table():
    table = {30: (123.72, 0.010579, 0.013770), 60: (170.32, 0.025962, 0.050129)}
    table[90] = (234.50, 0.041353, 0.141892)
    stress, pc, total = 1e5 * np.eye(3), np.array(1e5), np.zeros(3)
    for tenths in range(1, 901):
        wanted = np.array([1e5 + 100 * tenths, 1e5, 1e5])
        stress, pc, strain = mixed_step(PAPER, stress, pc, wanted)
        total += strain
        if row := table.get(tenths / 10):
            assert (pc / 1e3, total.sum(), total[0]) == pytest.approx(row, rel=0.005)


def geos_path(keeps_trial_hardening=False):
    stress, pc, radial = np.eye(3), np.array(1.1), 0.0
    for _ in range(50):
        before, trial = pc, GEOS.step(stress, pc, np.diag([1e-4, 0, 0]))
        stress, pc, strain = mixed_step(GEOS, stress, pc, np.ones(3), axial_strain=1e-4)
        if keeps_trial_hardening and pc == before:
            pc = trial.pc
        radial += strain[1]
        yield stress[0, 0] - 1, radial


def test_the_published_end_of_the_geos_baseline():
    assert list(geos_path())[-1][0] == pytest.approx(1.611, rel=0.01)


@pytest.mark.skipif(not BASELINE.exists(), reason="the shared data are not here")
def test_every_row_of_the_geos_baseline():
    """Its plastic rows all imply pc₀ = 1.1216, not 1.1. That is what comes out if a step that
    ends elastic keeps the hardening of its first iteration, made with no radial strain.
    """
    rows = np.loadtxt(BASELINE)[1:]
    expected = np.column_stack([-rows[:, 4] - 1, -rows[:, 2]])
    found = np.array(list(geos_path(keeps_trial_hardening=True)))
    assert found == pytest.approx(expected, rel=0.001)


def random_states(soil, size, count=400):
    noise = np.random.default_rng(0)
    stress, strain = (each + each.swapaxes(1, 2) for each in noise.normal(size=(2, count, 3, 3)))
    stress = 1e5 * np.eye(3) + 1e4 * stress
    return stress, soil.pc_through(stress) * noise.choice([1, 1.2, 5], count), size * strain


@pytest.mark.parametrize("soil", [PAPER, VISCOUS, STIFFENING])
def test_the_tangent_is_the_derivative(soil):
    stress, pc, strain = random_states(soil, 1e-3)
    nudge = 1e-7 * np.array([[1, 0.3, -0.5], [0.3, -0.7, 0.2], [-0.5, 0.2, 0.4]])
    ahead, behind = (soil.step(stress, pc, strain + each, DAY).stress for each in (nudge, -nudge))
    predicted = np.einsum("nijkl,kl->nij", soil.step(stress, pc, strain, DAY).tangent, nudge)
    assert predicted == pytest.approx((ahead - behind) / 2, abs=2e-3)


@pytest.mark.parametrize(("soil", "size"), [(PAPER, 1e-3), (PAPER, 0.02), (STIFFENING, 0.003)])
def test_no_step_ends_outside_the_surface_even_from_tension(soil, size):
    stress, pc, _ = soil.step(*random_states(soil, size, 4000))
    p, q = invariants(stress)
    assert np.max((p * (p - pc) + (q / soil.M) ** 2) / pc**2) == pytest.approx(0, abs=1e-9)


def test_turning_the_axes_turns_the_answer():
    stress, pc, strain = random_states(PAPER, 5e-3)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    turned = PAPER.step(turn @ stress @ turn.T, pc, turn @ strain @ turn.T).stress
    assert turned == pytest.approx(turn @ PAPER.step(stress, pc, strain).stress @ turn.T, abs=1e-3)


def test_viscosity_lies_between_the_elastic_and_the_rate_free_answer():
    stress, pc, strain = random_states(PAPER, 5e-3)
    elastic = PAPER.step(stress, np.inf, strain).stress
    assert VISCOUS.step(stress, pc, strain, 0.0).stress == pytest.approx(elastic)
    halfway = (elastic + PAPER.step(stress, pc, strain).stress) / 2
    assert VISCOUS.step(stress, pc, strain, 0.116 * DAY).stress == pytest.approx(halfway)


@pytest.mark.parametrize("bad", [{"nu": 0.5}, {"M": 0}, {"E": -1}, {"relaxation_time": -1}])
def test_an_impossible_soil_is_refused(bad):
    with pytest.raises(InputError):
        CamClay.from_young(**{"M": 1, "A": 0.01, "E": 1e6, "nu": 0.3} | bad)
