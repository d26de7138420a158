"""Delta, the law's error of strain as a share of the mean strain: its map, and its least value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from labctl.fitting.impact.series import POINTS, ShotSeries
from labctl.soil.history import Array
from labctl.soil.viscoplastic import Soil, rate_free_strain, strain_history, strain_steps

# The search is in kappa and the logarithm of eta, and may leave the map.
_LEAST, _MOST = np.array([0.01, np.log(1e-6)]), np.array([3.0, np.log(1e6)])
_NUDGE = 1e-4
_STEP_SHARES = 2.0 ** np.arange(1, -7, -1)
_MOST_STEPS = 25


def delta(soil: Soil, series: ShotSeries, kappa: ArrayLike, eta: ArrayLike) -> Array:
    """For any number of kappa and eta at once. The law starts from the measured strain."""
    steps = strain_steps(soil, series.time, series.stress, series.strain[0], kappa, eta)
    squares = sum((law - measured) ** 2 for law, measured in zip(steps, series.strain, strict=True))
    return np.asarray(np.sqrt(squares / POINTS) / series.scale)


def rate_free_delta(soil: Soil, series: ShotSeries) -> float:
    errors = rate_free_strain(soil, series.stress, series.strain[0]) - series.strain
    return float(np.sqrt(np.mean(errors**2)) / series.scale)


@dataclass(frozen=True)
class Records:
    """Records side by side, a column each, so that one pass of the law serves them all."""

    time: Array
    stress: Array
    strain: Array
    scale: Array
    shots: Array

    @classmethod
    def of_means(cls, series: Sequence[ShotSeries]) -> "Records":
        rows = [
            (each.time, each.stress, each.strain, each.scale, len(each.shots)) for each in series
        ]
        return cls(*map(np.transpose, zip(*rows, strict=True)))

    @classmethod
    def of_shots(cls, series: Sequence[ShotSeries]) -> "Records":
        rows = [
            (each.time, each.stresses[:, n], shot.start + each.strains[:, n], each.scale, 1)
            for each in series
            for n, shot in enumerate(each.shots)
        ]
        return cls(*map(np.transpose, zip(*rows, strict=True)))

    def strains(self, soil: Soil, points: Array) -> Array:
        """By time, record and point, where a point is (kappa, log eta)."""
        time, stress, start = self.time[..., None], self.stress[..., None], self.strain[0, :, None]
        return strain_history(soil, time, stress, start, points[:, 0], np.exp(points[:, 1]))

    def errors(self, soil: Soil, points: Array) -> Array:
        """As `strains`, and weighted so that their squares add up to delta² for every shot."""
        weights = np.sqrt(self.shots / POINTS) / self.scale
        return np.asarray((self.strains(soil, points) - self.strain[..., None]) * weights[:, None])

    def linearized(self, soil: Soil, point: Array) -> tuple[Array, Array]:
        """The errors at a point, and their slopes along its two coordinates."""
        errors = self.errors(soil, point + _NUDGE * np.array([[0, 0], [1, 0], [0, 1]]))
        return errors[..., 0], (errors[..., 1:] - errors[..., :1]) / _NUDGE


def best_point(soil: Soil, records: Records, near: Array | None = None) -> Array:
    """The (kappa, log eta) of least delta: a coarse search, and then Gauss and Newton's steps."""

    def best_of(points: Array) -> Array:
        return np.asarray(points[(records.errors(soil, points) ** 2).sum(axis=(0, 1)).argmin()])

    grid = np.meshgrid([0.15, 0.4, 0.65, 0.9], np.log(np.geomspace(1e-3, 100, 16)))
    point = best_of(np.reshape(grid, (2, -1)).T) if near is None else near
    for _ in range(_MOST_STEPS):
        errors, slopes = records.linearized(soil, point)
        step = np.linalg.lstsq(slopes.reshape(-1, 2), -errors.ravel(), rcond=None)[0]
        trials = np.clip(point + np.append(0, _STEP_SHARES)[:, None] * step, _LEAST, _MOST)
        last, point = point, best_of(trials)
        if np.abs(point - last).max() < _NUDGE:
            break
    return point


def doubt(soil: Soil, shots: Records, point: Array, specimens: Sequence[int]) -> Array | None:
    """Half the 95 % intervals of a point, from how far its specimens pull it apart.

    Errors within a specimen go together, so each counts once. One specimen gives no interval.
    """
    errors, slopes = shots.linearized(soil, point)
    curvature = np.einsum("tri,trj->ij", slopes, slopes)
    if np.linalg.det(curvature) <= 1e-12 * np.trace(curvature) ** 2:
        return np.full(2, np.inf)
    members = np.equal.outer(np.unique(specimens), specimens)
    if (count := len(members)) < 2:
        return None
    pulls = members @ np.einsum("tri,tr->ri", slopes, errors) @ np.linalg.inv(curvature)
    # The jackknife's factor, since the point has already moved toward every specimen.
    spread = pulls.std(axis=0, ddof=1) * count / np.sqrt(count - 1)
    return np.asarray(stdtrit(count - 1, 0.975) * spread)
