"""The geometry and the drainage of a triaxial specimen."""

import math
from dataclasses import dataclass

# Terzaghi's time factors at 50 % and 90 % consolidation.
T50, T90 = 0.197, 0.848


@dataclass(frozen=True)
class Cylinder:
    height: float
    diameter: float

    @property
    def area(self) -> float:
        return math.pi * self.diameter**2 / 4

    @property
    def volume(self) -> float:
        return self.area * self.height

    def after(self, shortening: float, volume_lost: float) -> "Cylinder":
        height = self.height - shortening
        return Cylinder(height, math.sqrt(4 * (self.volume - volume_lost) / height / math.pi))


def drained_rate(t90: float, compliance: float, excess: float) -> float:
    """The strain rate that keeps the pore pressure furthest from the drain within `excess`.

    Steady seepage needs rate·H² / (2 cv·mv) there, if volume is lost as fast as height, which is
    about the worst case. `compliance` is mv, and cv = T90·H² / t90.
    """
    return 2 * T90 * compliance * excess / t90 if t90 > 0 and compliance > 0 else math.inf
