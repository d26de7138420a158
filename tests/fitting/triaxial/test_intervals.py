"""Errors that leave no misfit must still be within an interval, or the result withheld.

Records come from the simulated specimen, which is driven here without a rig.
"""

import functools
import math

import numpy as np
import pytest

from labctl.fitting.triaxial.models import CAM_CLAY, TRIAXIAL
from labctl.simulators.specimen import SoilParameters, Specimen, Surroundings

CELL, BACK, FRAME = 500e3, 300e3, 5e5
STROKE = 4e-5  # Of the frame, between readings.
ROLES = ("time", "axial_load", "axial_displacement", "volume", "pore_pressure")


@functools.cache
def sheared(strain=0.05, per_hour=0.0013, **soil):
    """Its columns, and its size at the start of shear."""
    given = SoilParameters.read({"saturation": 1, "bulge": 1} | soil)
    specimen = Specimen(given, 20e3)
    for effective in np.geomspace(20e3, CELL - BACK, 8):
        specimen.step(1e8, Surroundings(BACK + effective, BACK, -1.0, 0.0))
    size = {"height": f"{0.1 - specimen.shortening} m", "diameter": f"{0.05 + specimen.widening} m"}
    seconds, seat, rows = STROKE / 0.1 / per_hour * 3600, specimen.shortening, []
    for n in range(round(0.1 * strain / STROKE)):
        ram = seat + n * STROKE
        specimen.step(seconds, Surroundings(CELL, BACK, ram, FRAME))
        load, lost = FRAME * (ram - specimen.shortening), specimen.state.drained * math.pi * 6.25e-5
        rows.append((n * seconds, load, specimen.shortening, lost, specimen.base_pressure))
    columns = dict(zip(ROLES, np.transpose(rows), strict=True))
    pressures = {"cell_pressure": CELL, "back_pressure": BACK}
    return columns | {role: np.full(len(rows), it) for role, it in pressures.items()}, size


def fitted(model, columns, size, accuracy=0.0):
    estimator = model.start(model.settings.read(size | {"gauge_accuracy": accuracy}))
    estimator.add(columns)
    return estimator.fit().parameters


def holds(found, truth):
    return found.determined and found.low <= truth <= found.high


def test_soil_that_yields_in_jerks_has_its_m_in_a_useful_interval():
    found = fitted(CAM_CLAY, *sheared())
    assert (holds(found["M"], 1.2), holds(found["A"], 0.012)) == (True, True)
    assert found["M"].high - found["M"].low < 0.1


@pytest.mark.parametrize("gauge", ["axial_load", "axial_displacement", "volume"])
def test_a_gain_that_is_off_by_its_accuracy_stays_within_the_intervals(gauge):
    def both(columns, accuracy):
        return fitted(TRIAXIAL, columns, size, accuracy) | {
            "M": fitted(CAM_CLAY, columns, size, accuracy)["M"]
        }

    columns, size = sheared(permeability="1e-5 m/s")
    exact, off = both(columns, 0), both(columns | {gauge: 1.02 * columns[gauge]}, 0.021)
    assert [name for name in ("E", "M") if not holds(off[name], exact[name].value)] == []


def test_water_that_is_yet_to_drain_widens_e_and_nu_or_withholds_nu():
    found = fitted(TRIAXIAL, *sheared(0.02, pc="1 MPa"))
    assert found["nu"].value > 0.16
    assert (holds(found["E"], 30), holds(found["nu"], 0.15)) == (True, True)
    hasty = fitted(TRIAXIAL, *sheared(0.02, per_hour=0.01, pc="1 MPa"))
    assert "no time to follow" in hasty["nu"].reason


def test_soil_that_softens_drained_gives_m_and_pc_but_no_a():
    found = fitted(CAM_CLAY, *sheared(M=0.9, pc="700 kPa", A=0.05, permeability="1e-6 m/s"))
    assert (holds(found["M"], 0.9), holds(found["pc"], 700)) == (True, True)
    assert "band" in found["A"].reason


@pytest.mark.parametrize(("pc", "A"), [("1200 kPa", 0.04), ("1500 kPa", 0.005)])
def test_soil_that_breaks_before_its_water_can_follow_gives_no_m(pc, A):
    found = fitted(CAM_CLAY, *sheared(0.035, M=0.9, pc=pc, A=A))
    assert [found[name].determined for name in ("M", "A", "pc")] == [False] * 3
