"""The load history that a record shows, and the other histories that it leaves open."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from labctl.errors import LabctlError
from labctl.fitting.bins import Bins, Index
from labctl.fitting.record import Summary
from labctl.fitting.uncertainty import shared_rounding
from labctl.soil.history import Array, History

_BRIEF = 0.005  # Of the longest hold: anything shorter is part of a ramp.
_SAME_LEVEL = 0.05
_SPARSE = 2e-5  # Of the test's length: the gap at a full load step beyond which its timing matters.
_MOST_DOUBTS = 8  # Each costs evaluations of the law, so further holds share them.


@dataclass(frozen=True)
class Loading:
    """The bins from the first load on, each a step of `history`."""

    bins: Bins
    history: History
    earliest: Array  # A bin's stress began between this time and its first row.
    holds: Index  # The first bin of each load that was kept for a while.
    progress: Array
    least_load: float
    stress_doubt: float  # The standard error of a steady load that averaging does not lessen.

    @classmethod
    def of(cls, summary: Summary) -> Self:
        changes = summary.holds()
        if not changes.size:
            raise LabctlError("there is nothing to fit yet: the specimen has not been loaded")
        bins = summary.bins[changes[0] :]
        earliest = np.append(bins.first[0], bins.last[:-1])
        starts = (earliest + bins.first) / 2
        if changes[0]:
            earliest[0] = summary.bins.last[changes[0] - 1]
            starts[0] = (earliest[0] + bins.first[0]) / 2
        elif 0 < bins.first[0] < 0.05 * bins.last[-1]:
            earliest[0] = starts[0] = 0.0  # A table that begins under load counts time from it.
        holds = changes - changes[0]
        lengths = np.diff(starts[holds], append=bins.last[-1])
        kept = lengths >= _BRIEF * lengths.max()
        kept[-1] = True
        return cls(
            bins=bins,
            history=History(starts, bins.known_stress()),
            earliest=earliest,
            holds=holds[kept],
            progress=summary.progress(changes),
            least_load=summary.least_load,
            stress_doubt=shared_rounding(summary.stress_resolution, summary.stress_noise**2),
        )

    @property
    def duration(self) -> float:
        return float(self.bins.last[-1] - self.history.starts[0])

    @property
    def peak(self) -> float:
        return float(np.abs(self.history.stresses).max())

    def levels(self) -> list[float]:
        """The distinct sizes of stress that were held, greatest first."""
        stresses = np.abs(self.history.stresses)
        held = []
        for start, end in zip(self.holds, np.append(self.holds[1:], len(self.bins)), strict=True):
            held.append(stresses[start + np.argmax(self.bins.stress_weight[start:end])])
        levels: list[float] = []
        for stress in sorted(held, reverse=True):
            distinct = not levels or stress < (1 - _SAME_LEVEL) * levels[-1]
            if distinct and stress > 3 * self.least_load:
                levels.append(float(stress))
        return levels or [self.peak]

    def timings(self) -> Iterator[Self]:
        """The two other ways to read a sparse table, if they differ enough to matter.

        Some tables log a new load from the row at which it came, and some from the row after.
        """
        jumps = np.abs(np.diff(self.history.stresses, prepend=0.0))
        if jumps @ (self.bins.first - self.earliest) > _SPARSE * self.peak * self.duration:
            for history in self._moved(jumps > self.least_load):
                yield replace(self, history=history)

    def doubts(self) -> Iterator[tuple[History, History]]:
        """Pairs of histories that the readings allow just as well, each for a separate cause."""
        history, everywhere = self.history, np.arange(len(self.bins))
        changed = np.abs(np.diff(history.stresses, prepend=0.0)) > self.least_load
        # A ramp belongs to the hold that it leads to.
        step = np.searchsorted(self.holds, everywhere) % _MOST_DOUBTS
        for group in np.unique(step[changed]):
            yield self._moved(changed & (step == group))
        hold = np.searchsorted(self.holds, everywhere, side="right") % _MOST_DOUBTS
        for group in np.unique(hold) if self.stress_doubt else ():
            error = self.stress_doubt * (hold == group)
            yield (
                replace(history, stresses=history.stresses + error),
                replace(history, stresses=history.stresses - error),
            )

    def _moved(self, steps: NDArray[np.bool_]) -> tuple[History, History]:
        """These steps as early and as late as can be: rows show only that a change fell between."""
        history = self.history
        return (
            replace(history, starts=np.where(steps, self.earliest, history.starts)),
            replace(history, starts=np.where(steps, self.bins.first, history.starts)),
        )
