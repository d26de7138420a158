"""The load history that a record shows, and the other histories that it leaves open."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labctl.errors import LabctlError
from labctl.fitting.bins import Bins, Index
from labctl.fitting.record import Summary
from labctl.fitting.uncertainty import shared_rounding
from labctl.soil.history import Array, History

_BRIEF = 0.005  # Of the longest hold: anything shorter is part of a ramp.
_SAME_LEVEL = 0.05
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

    def doubts(self) -> Iterator[tuple[History, History]]:
        """Pairs of histories one standard error either side of this one, for separate causes."""
        history = self.history
        hold = np.searchsorted(self.holds, np.arange(len(self.bins)), side="right") % _MOST_DOUBTS
        changed = np.abs(np.diff(history.stresses, prepend=0.0)) > self.least_load
        # A ramp belongs to the hold that it leads to.
        step = np.searchsorted(self.holds, np.arange(len(self.bins))) % _MOST_DOUBTS
        for group in np.unique(step[changed]):
            # Rows tell only that the load changed somewhere between two of them.
            moved = changed & (step == group)
            yield (
                replace(history, starts=np.where(moved, self.earliest, history.starts)),
                replace(history, starts=np.where(moved, self.bins.first, history.starts)),
            )
        for group in np.unique(hold) if self.stress_doubt else ():
            error = self.stress_doubt * (hold == group)
            yield (
                replace(history, stresses=history.stresses + error),
                replace(history, stresses=history.stresses - error),
            )
