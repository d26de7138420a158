"""Narozhnaya and Rykov's viscoplastic law for soil that is compressed in a rigid ring.

    d(strain)/dt = eta <(stress - static(strain)) / reference>^kappa + d(stress)/dt / E

While stress rises, E is the slope of the dynamic curve. While it falls, type I keeps that slope,
and type II takes one modulus above a threshold and another below it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from labctl.soil.history import Array

LawType = Literal["I", "II"]


@dataclass(frozen=True)
class StressCurve:
    """stress = modulus (strain + k strain^nu)"""

    modulus: float
    k: float
    nu: float

    def at(self, strain: Any) -> tuple[Any, Any]:
        """The stress and the slope, for a number or an array. Below zero strain it is straight."""
        stiffening = self.k * (strain * (strain > 0)) ** (self.nu - 1) if self.k else 0.0
        return self.modulus * strain * (1 + stiffening), self.modulus * (1 + self.nu * stiffening)

    def strain_at(self, stress: Array) -> Array:
        # The curve is convex, so Newton's steps come down on it from the straight line's strain.
        strain = stress / self.modulus
        for _ in range(60):
            found, slope = self.at(strain)
            strain = strain - (found - stress) / slope
        return strain


@dataclass(frozen=True)
class Soil:
    """All of the law but kappa and eta, in SI. `unloading` is above and below `threshold`."""

    static: StressCurve
    dynamic: StressCurve
    threshold: float
    unloading: tuple[float, float]
    reference: float
    type: LawType

    def unloading_strain(self, stress: Array) -> Array:
        """The strain that type II gives back in falling from this stress to none."""
        above, below = self.unloading
        over = np.maximum(stress - self.threshold, 0.0)
        return over / above + (stress - over) / below


def strain_steps(
    soil: Soil, time: Array, stress: Array, start: ArrayLike, kappa: ArrayLike, eta: ArrayLike
) -> Iterator[Array]:
    """The strain at each time, by the midpoint rule, with stress straight between those times.

    Time runs along the first axis. The rest broadcasts, so one pass serves a whole grid of kappa
    and eta, or many records.
    """
    changes = np.diff(stress, axis=0)
    rises, rebounds = changes, np.zeros_like(changes)
    if soil.type == "II":
        rises = np.maximum(changes, 0.0)
        rebounds = np.minimum(np.diff(soil.unloading_strain(stress), axis=0), 0.0)
    middles, highest = stress[:-1] + changes / 2, np.maximum(stress[:-1], stress[1:])
    power, rate = np.asarray(kappa, float), np.asarray(eta, float)

    def flow(excess: Array) -> Array:
        # A power of zero is much slower to take than one of a small number.
        is_flowing = excess > 0
        return np.asarray(is_flowing * np.maximum(excess / soil.reference, 1e-30) ** power * rate)

    strain = np.asarray(start, float) + 0 * (stress[0] + power + rate)
    yield strain
    for n, seconds in enumerate(np.diff(time, axis=0)):
        static, slope = soil.static.at(strain)
        # Flow ends at the static curve, however long the step.
        room = np.maximum(highest[n] - static, 0.0) / slope
        viscous = np.minimum(seconds * flow(middles[n] - static), room)
        halfway = strain + (viscous + rises[n] / soil.dynamic.at(strain)[1] + rebounds[n]) / 2
        viscous = np.minimum(seconds * flow(middles[n] - soil.static.at(halfway)[0]), room)
        strain = strain + viscous + rises[n] / soil.dynamic.at(halfway)[1] + rebounds[n]
        yield strain


def strain_history(
    soil: Soil, time: Array, stress: Array, start: ArrayLike, kappa: ArrayLike, eta: ArrayLike
) -> Array:
    return np.array(list(strain_steps(soil, time, stress, start, kappa, eta)))


def rate_free_strain(soil: Soil, stress: Array, start: ArrayLike) -> Array:
    """The elastoplastic rival: it loads along the static curve, and unloads as type II does."""
    elastic = soil.unloading_strain(stress)
    plastic = np.maximum(soil.static.strain_at(stress) - elastic, np.asarray(start) - elastic[0])
    return np.asarray(np.maximum.accumulate(plastic, axis=0) + elastic)
