import numpy as np
import pytest

from labctl.plate import ground
from labctl.plate.mesh import quarter_mesh
from labctl.plate.settings import MOST_ELEMENTS, PlateSettings

# At 1 m, p = 140/9 kPa and q = 20/3 kPa.
PC_AT_1_M = 1e3 * (140 / 9 + (20 / 3) ** 2 / (0.772**2 * 140 / 9))


def pc(depths, **written):
    return ground.preconsolidation(np.array(depths), PlateSettings.read(written))


def test_self_weight_sets_the_yield_surface_below_the_least_pc():
    assert pc([0.1, 1, 3]) == pytest.approx([10e3, PC_AT_1_M, 3 * PC_AT_1_M])


def test_a_specimen_counts_only_with_its_depth_and_never_weakens_the_ground():
    assert pc([2, 3], pc="100 kPa", sample_depth="2 m") == pytest.approx([1e5, 1e5 + PC_AT_1_M])
    assert pc([2], pc="100 kPa") == pytest.approx([2 * PC_AT_1_M])
    assert pc([2], pc="5 kPa", sample_depth="2 m") == pytest.approx([2 * PC_AT_1_M])


def test_a_low_poisson_ratio_does_not_put_the_ground_beyond_failure():
    friction_of_30_degrees = PlateSettings.read({"nu": 0.15, "M": 1.2})
    assert ground.lateral_ratio(friction_of_30_degrees) == pytest.approx(0.5)


@pytest.mark.parametrize("elements", [1, 2640, MOST_ELEMENTS])
def test_the_mesh_fills_the_quarter_around_the_plate(elements):
    sizes = {"plate_width": "0.3 m", "embedment": "0.7 m", "block_depth": "2.9 m"}
    mesh = quarter_mesh(PlateSettings.read(sizes | {"elements": elements}))
    corners = mesh.p.T[mesh.t.T]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(4 * 4 * 2.9 - 0.15 * 0.15 * 0.7)
    assert mesh.nelements == pytest.approx(elements, rel=0.2, abs=50)
    assert mesh.nelements <= MOST_ELEMENTS
