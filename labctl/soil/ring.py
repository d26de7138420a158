"""Shear stress on the outer rim of a twisted ring.

The nonlinear formulas take `slope`, S = γ·dM/dγ, which is read off the torque-strain curve at
equal times under load. For a linear material S is the torque itself.
"""

import math
from typing import TypeVar

from labctl.soil.history import Array

Value = TypeVar("Value", float, Array)


def elastic_stress(torque: Value, outer_radius: float, inner_radius: float) -> Value:
    return torque * (2 * outer_radius / (math.pi * (outer_radius**4 - inner_radius**4)))


def nonlinear_solid_stress(torque: Value, slope: Value, radius: float) -> Value:
    return (3 * torque + slope) / (2 * math.pi * radius**3)


def nonlinear_ring_stress(
    torque: Value, slope: Value, outer_radius: float, inner_radius: float
) -> Value:
    # What the missing core would carry if it were elastic.
    core = torque * (inner_radius**4 / (outer_radius**4 - inner_radius**4))
    return nonlinear_solid_stress(torque, slope + 4 * core, outer_radius)
