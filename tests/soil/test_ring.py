import numpy as np
import pytest

from labctl.soil import ring
from labctl.soil.ring import TwoLines

KGF_CM = 0.0980665
KGF_PER_CM2 = 98066.5
OUTER, INNER = 0.0505, 0.025


@pytest.mark.parametrize(
    ("torque", "slope", "computed", "published"),
    [
        (92, 28, (0.4047, 0.3757, 0.4838, 0.4548), (0.41, 0.38, 0.48, 0.46)),
        (129, 65, (0.5993, 0.5586, 0.6784, 0.6377), (0.60, 0.56, 0.68, 0.64)),
        (155, 91, (0.7361, 0.6871, 0.8152, 0.7662), (0.74, 0.69, 0.81, 0.77)),
    ],
)
def test_the_papers_stress_table(torque, slope, computed, published):
    torque, slope = torque * KGF_CM, slope * KGF_CM
    stresses = [
        ring.nonlinear_ring_stress(torque, slope, OUTER, INNER) / KGF_PER_CM2,
        ring.nonlinear_solid_stress(torque, slope, OUTER) / KGF_PER_CM2,
        ring.elastic_stress(torque, OUTER, INNER) / KGF_PER_CM2,
        ring.elastic_stress(torque, OUTER, 0.0) / KGF_PER_CM2,
    ]
    assert stresses == pytest.approx(computed, abs=5e-5)
    assert stresses == pytest.approx(published, abs=0.006)


def test_a_linear_material_has_the_elastic_stress():
    assert ring.nonlinear_ring_stress(5.0, 5.0, OUTER, INNER) == pytest.approx(
        ring.elastic_stress(5.0, OUTER, INNER)
    )


def test_two_lines_give_the_papers_slope_terms():
    # Its three values of S lie 64 kgf·cm under their torques, which fixes the second line.
    torques = np.array([19.0, 58, 92, 129, 155])
    strains = np.array([19 / 4000, 58 / 4000, 28 / 400, 65 / 400, 91 / 400])
    lines = TwoLines.through(strains[::-1], torques[::-1])
    assert [lines.slope_term(each) for each in torques] == pytest.approx([19, 58, 28, 65, 91])
    assert lines.load(strains) == pytest.approx(torques)


@pytest.mark.parametrize("loads", [[1.0, 2.0], [1.0, 4.0, 9.0, 16.0]])
def test_two_lines_need_three_points_that_bend_over(loads):
    assert TwoLines.through(1.0 + np.arange(len(loads)), np.array(loads)) is None
