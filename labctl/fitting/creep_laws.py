"""Each creep law as a fit sees it: its terms, where to search, and what a loading can reveal."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from pydantic import model_validator

from labctl.fitting.loading import Loading
from labctl.settings import Duration, Length, Settings, Stress, setting
from labctl.soil.hereditary import Hereditary
from labctl.soil.history import Array, History
from labctl.soil.meschyan import decaying, overstress
from labctl.units import DAY


class CreepSettings(Settings):
    outer_diameter: Length = setting("101 mm", "Outer diameter of the ring", gt=0)
    inner_diameter: Length = setting("50 mm", "Inner diameter of the ring", ge=0)
    height: Length = setting("24 mm", "Height of the ring", gt=0)
    reference_stress: Stress = setting("1 kgf/cm^2", "The unit of stress in the law", gt=0)
    resolution: Length | None = setting(None, "One count of the displacement gauge", ge=0)

    @model_validator(mode="after")
    def _is_a_ring(self) -> Self:
        if self.inner_diameter >= self.outer_diameter:
            raise ValueError("inner_diameter must be less than outer_diameter")
        return self


class MeschyanSettings(CreepSettings):
    delay: Duration = setting("1 day", "The age of a step at which its slow part begins", ge=0)


@dataclass(frozen=True)
class Shape:
    """A parameter that the terms depend on. With no `starts` it is held at `rest`.

    `restarts` lie where another minimum may hide, as between the kinks of a law.
    """

    lower: float
    upper: float
    starts: Sequence[float]
    rest: float = 0.0
    restarts: Sequence[float] = ()


@dataclass(frozen=True)
class Quantity:
    """A reported parameter, never negative, and what else it takes to call it determined."""

    unit: str = ""
    possible: bool = True  # Whether this loading can reveal it at all.
    needs: tuple[str, ...] = ()  # Others that must be determined.
    below: float = math.inf  # Its interval must end under this.
    greatest: float = math.inf  # The law's own limit, at which its interval is cut.
    widest: float = 0.4  # The half-width over the value beyond which error bars are not trusted.
    small: float = 0.0  # A lesser value has its half-width judged against this one.


class Law(Protocol):
    """Strain is `terms` times coefficients that are not negative."""

    shapes: Mapping[str, Shape]
    quantities: Mapping[str, Quantity]

    def terms(self, shape: Array, history: History, times: Array) -> Array: ...

    def values(self, shape: Array, coefficients: Array) -> Array:
        """The quantities, in their order and units."""


def _exponent(several_levels: bool, rest: float) -> Shape:
    """The logarithm of a power of stress."""
    starts = [math.log(power) for power in (0.6, 1.3, 2.0, 2.8)] if several_levels else []
    return Shape(math.log(0.02), math.log(12.0), starts, math.log(rest))


class MeschyanLaw:
    def __init__(self, settings: MeschyanSettings, loading: Loading) -> None:
        self._settings, self._peak = settings, loading.peak
        levels = loading.levels()
        several = len(levels) > 1
        ages = loading.bins.time[loading.bins.count > 0] - loading.history.starts[0]
        self._slow = bool(ages[-2] > settings.delay)
        # With flow at the top level only, any threshold from the next level up fits alike.
        threshold = levels[1] if several else 0.0
        between = (np.convolve([*levels, 0], [0.5, 0.5], "valid") / self._peak)[1:].tolist()
        between = between[:: 1 + len(between) // 6]
        once = -math.log(loading.duration)  # Rates are searched by their logarithms.
        self.shapes: Mapping[str, Shape] = {
            "gamma1": Shape(once - 3, once + 14, once + np.array([1, 3, 5, 7, 9.0])),
            # Slow at first: a quick second part can mimic the next step of the load.
            "gamma2": Shape(once - 3, once + 9, [once + 1] if self._slow else [], once, [once + 4]),
            "n": _exponent(several, 2.0),
            "tau0": Shape(0, threshold / self._peak, between[:1], restarts=between),
        }
        self.quantities: Mapping[str, Quantity] = {
            "A": Quantity(needs=("gamma1", "n")),
            "C": Quantity(needs=("A", "gamma2")),
            "gamma1": Quantity("1/day"),
            "gamma2": Quantity("1/day", self._slow),
            "n": Quantity("", several),
            "q": Quantity("1/day", needs=("tau0",)),
            "tau0": Quantity(
                "kPa", several, ("q", "C"), below=threshold / 1e3, small=0.2 * self._peak / 1e3
            ),
        }

    def terms(self, shape: Array, history: History, times: Array) -> Array:
        gamma1, gamma2, n = np.exp(shape[:3])
        reference = self._settings.reference_stress
        drive = history.power(n, reference)
        excess = overstress(history, shape[3] * self._peak) / reference
        terms = [decaying(history, drive, gamma1, times), history.integral(excess, times) / DAY]
        if self._slow:
            terms.append(decaying(history, drive, gamma2, times - self._settings.delay))
        return np.column_stack(terms)

    def values(self, shape: Array, coefficients: Array) -> Array:
        gamma1, gamma2, n = np.exp(shape[:3])
        fast, q, *slow = coefficients
        tau0 = shape[3] * self._peak
        return np.array([fast, fast + sum(slow), gamma1 * DAY, gamma2 * DAY, n, q, tau0 / 1e3])


class HereditaryLaw:
    def __init__(self, settings: CreepSettings, loading: Loading) -> None:
        self._reference = settings.reference_stress
        several = len(loading.levels()) > 1
        self.shapes: Mapping[str, Shape] = {
            "alpha": Shape(0.001, 0.999, [0.4, 0.85]),
            "beta": _exponent(several, 1.0),
        }
        # With one term there is nothing for it to be mistaken for, so wide intervals still hold.
        self.quantities: Mapping[str, Quantity] = {
            "C": Quantity(needs=("alpha", "beta"), widest=1.0),
            "alpha": Quantity(greatest=1.0),
            "beta": Quantity("", several, widest=1.0),
        }

    def terms(self, shape: Array, history: History, times: Array) -> Array:
        law = Hereditary(1.0, shape[0], math.exp(shape[1]), self._reference)
        return law.strain(history, times)[:, None]

    def values(self, shape: Array, coefficients: Array) -> Array:
        return np.array([coefficients[0], shape[0], math.exp(shape[1])])


class Search:
    """The shapes of a law that are searched, as the vector that the engine moves."""

    def __init__(self, shapes: Mapping[str, Shape]) -> None:
        self._rest = np.array([shape.rest for shape in shapes.values()])
        self._free = np.array([len(shape.starts) > 0 for shape in shapes.values()])
        free = {name: shape for name, shape in shapes.items() if len(shape.starts)}
        self.names = list(free)
        self.lower = np.array([shape.lower for shape in free.values()], float)
        self.upper = np.array([shape.upper for shape in free.values()], float)
        self.starts = list(map(np.array, itertools.product(*(s.starts for s in free.values()))))
        self._restarts = [shape.restarts for shape in free.values()]

    def around(self, searched: Array) -> list[Array]:
        """A result moved to each of the restarts."""
        places = np.arange(searched.size)
        moves = [(place, to) for place in places for to in self._restarts[place]]
        return [np.where(places == place, to, searched) for place, to in moves]

    def whole(self, searched: Array) -> Array:
        shape = self._rest.copy()
        shape[self._free] = searched
        return shape
