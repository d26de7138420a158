"""The simulated specimen, against Terzaghi, Skempton and undrained elasticity."""

import math

import pytest

from labctl.simulators.specimen import SoilParameters, Specimen, Surroundings

ELASTIC = {"pc": "10 MPa", "saturation": 1, "membrane_thickness": "0 mm"}
BULK = 30e6 / (3 * 0.7)


def specimen(**soil):
    return Specimen(SoilParameters.read(ELASTIC | soil), 20e3)


def test_it_consolidates_as_terzaghi_says():
    soil, cv, done = specimen(fluid_modulus="1e9 MPa"), 2e-9 * BULK / 9810, 0.0
    soil.step(1e8, Surroundings(320e3, 300e3, -1.0, 0.0))
    before = soil.state.drained
    for factor, degree in ((0.031, 0.2), (0.197, 0.5), (0.848, 0.9)):
        for _ in range(100):
            soil.step((factor - done) / 100 * 0.1**2 / cv, Surroundings(330e3, 300e3, -1.0, 0.0))
        assert (soil.state.drained - before) * BULK / 10e3 == pytest.approx(degree, abs=0.008)
        done = factor


@pytest.mark.parametrize("saturation", [1, 0.99, 0.9])
def test_b_is_skemptons_with_the_airs_compressibility(saturation):
    soil = specimen(saturation=saturation, pc="100 MPa")
    soil.step(1.0, Surroundings(20e3, 0.0, -1.0, 0.0))
    for back in (1e4, 2e4):  # Or water with no air would be at the brink of giving some off.
        soil.step(1e8, Surroundings(20e3 + back, back, -1.0, 0.0))
    soil.step(1.0, Surroundings(40.5e3, None, -1.0, 0.0))
    air = (1 - 0.98 * saturation) * 101325 / 121325**2 * (saturation < 1)
    b = 1 / (1 + 0.4 * BULK * (1 / 2e9 + air))
    assert (soil.base_pressure - 2e4) / 500 == pytest.approx(b, rel=0.03)


def test_with_no_time_to_drain_it_keeps_its_volume():
    soil = specimen()
    soil.step(1e8, Surroundings(320e3, 300e3, -1.0, 0.0))
    soil.step(0.01, Surroundings(320e3, 300e3, 1e-4, 5e5))
    axial, radial = soil.strains
    deviator = 5e5 * (1e-4 - soil.shortening) / (math.pi * 0.025**2)
    assert -radial / axial == pytest.approx(0.5, abs=0.005)
    assert soil.base_pressure - 300e3 == pytest.approx(deviator / 3, rel=0.01)
    assert soil.widening == pytest.approx(-radial * 0.05 / 0.7, rel=1e-3)
