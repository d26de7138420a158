"""A channel's recent past in a bounded number of bins, and the straight line through them."""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class Bin:
    index: int
    count: int = 0
    t: float = 0.0
    value: float = 0.0

    def absorb(self, t: float, value: float, count: int = 1) -> None:
        self.count += count
        self.t += (t - self.t) * count / self.count
        self.value += (value - self.value) * count / self.count


class Line(NamedTuple):
    slope: float
    # The slope's standard error.
    error: float
    # From the first bin to the last, which sees a late jump that a slope would dilute.
    rise: float


class Trend:
    """Keeps the last `capacity` bins or, with `whole`, all time in ever wider ones."""

    def __init__(self, width: float, capacity: int, *, whole: bool = False) -> None:
        self.width = width
        self._capacity = capacity
        self._whole = whole
        self._bins: list[Bin] = []

    def add(self, t: float, value: float) -> bool:
        """Whether this opened a new bin."""
        index = math.floor(t / self.width)
        opened = not self._bins or self._bins[-1].index != index
        if opened:
            self._bins.append(Bin(index))
        self._bins[-1].absorb(t, value)
        if len(self._bins) > self._capacity:
            if self._whole:
                self._widen()
            else:
                del self._bins[0]
        return opened

    def _widen(self) -> None:
        narrow, self._bins = self._bins, []
        self.width *= 2
        for each in narrow:
            if not self._bins or self._bins[-1].index != each.index // 2:
                self._bins.append(Bin(each.index // 2))
            self._bins[-1].absorb(each.t, each.value, each.count)

    def line(self, start: float, end: float) -> Line | None:
        """None unless readings cover the span, with no hole longer than a sixth of it."""
        bins = [each for each in self._bins if start <= each.t <= end]
        edges = [start, *(each.t for each in bins), end]
        widest = max(later - earlier for earlier, later in itertools.pairwise(edges))
        return _regress(bins) if len(bins) >= 5 and widest <= (end - start) / 6 else None


def _regress(bins: Sequence[Bin]) -> Line:
    times, values = [each.t for each in bins], [each.value for each in bins]
    slope, intercept = statistics.linear_regression(times, values)
    scatter = sum((each.value - intercept - slope * each.t) ** 2 for each in bins)
    middle = statistics.fmean(times)
    spread = sum((t - middle) ** 2 for t in times)
    return Line(slope, math.sqrt(scatter / (len(bins) - 2) / spread), values[-1] - values[0])
