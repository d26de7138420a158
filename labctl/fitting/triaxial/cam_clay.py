"""Cam-Clay's parameters from a drained triaxial record.

The record has both stress and strain, so the law need not be integrated. Taking the elastic strain
away leaves the plastic one, which must obey the hardening law and the flow rule. That is quick
enough to do live, and holds at the critical state too, where strain is no function of stress.
"""

import math

import numpy as np

from labctl.errors import LabctlError
from labctl.fitting.least_squares import derivatives, minimise, sensitivity
from labctl.fitting.result import Figure, Fit, Parameter
from labctl.fitting.triaxial.figures import AXIAL, VOLUME, curve
from labctl.fitting.triaxial.reduction import Reduction, TriaxialEstimator
from labctl.fitting.triaxial.thinning import stretches
from labctl.soil.history import Array

_POINTS = 200
# The misfit is a smooth curve and not noise, so it is worth only about this many readings.
_INDEPENDENT, _STUDENT = 8, 2.4
_WIDEST = 0.3
_LEAST_STRAIN = 0.0025
# Each parameter's unit, its size in SI, and its bounds.
_PARAMETERS = {
    "M": ("", 1.0, 0.1, 2.9),
    "A": ("", 1.0, 1e-5, 1.0),
    "pc": ("kPa", 1e3, 1.0, 1e8),
    "E": ("MPa", 1e6, 1e2, 1e10),
    "nu": ("", 1.0, 0.0, 0.49),
    "relaxation_time": ("h", 3600.0, 0.0, 3e5),
}
_LOGARITHMIC = ("A", "pc", "E")


class _Problem:
    """The record in a few points, and the parameters that its loops have not already given."""

    def __init__(self, found: Reduction, known: dict[str, float]) -> None:
        path = found.path.incremental()
        shown = np.arange(path.q.size) <= found.last
        for loop in found.loops:
            if not loop.E.determined:  # Its effective stress is unknown.
                shown[loop.first + 1 : loop.last] = False
        is_virgin = np.isin(np.arange(path.q.size), found.virgin)
        columns = (path.time, path.p, path.q, path.axial, path.volume, is_virgin.astype(float))
        table = np.array(columns)[:, shown]
        starts = np.union1d([1], stretches(table[[0, 2, 3, 4]], _POINTS))
        means = np.add.reduceat(table, starts, axis=1) / np.diff(starts, append=table.shape[1])
        self.time, self.p, self.q, self.axial, self.volume, virgin = means
        # Within a loop the yield surface stays as first loading left it.
        self._last_virgin = np.maximum.accumulate(np.where(virgin == 1, np.arange(starts.size), 0))
        self.known = known if np.all(np.diff(self.time) > 0) else known | {"relaxation_time": 0.0}
        self.free = [name for name in _PARAMETERS if name not in self.known]

    def pack(self, values: dict[str, float]) -> Array:
        shown = {name: values[name] / _PARAMETERS[name][1] for name in self.free}
        return np.array([math.log(it) if n in _LOGARITHMIC else it for n, it in shown.items()])

    def unpack(self, vector: Array) -> dict[str, float]:
        return self.known | {
            name: (math.exp(value) if name in _LOGARITHMIC else value) * _PARAMETERS[name][1]
            for name, value in zip(self.free, vector, strict=True)
        }

    def plastic_strains(self, soil: dict[str, float]) -> tuple[Array, Array]:
        volume = self.volume - (self.p - self.p[0]) * (3 - 6 * soil["nu"]) / soil["E"]
        elastic_shear = (self.q - self.q[0]) * (2 + 2 * soil["nu"]) / (3 * soil["E"])
        return volume, self.axial - self.volume / 3 - elastic_shear

    def misfits(self, vector: Array) -> Array:
        """Of the hardening law and then of the flow rule, both as strains."""
        soil = self.unpack(vector)
        M, E, nu, p, q = soil["M"], soil["E"], soil["nu"], self.p, self.q
        volume, shear = self.plastic_strains(soil)
        lag = np.zeros_like(volume)
        if soil["relaxation_time"]:
            # The rate-free state is ahead by what flows in one relaxation time.
            lag, shear_lag = soil["relaxation_time"] * np.gradient(
                [volume, shear], self.time, axis=1
            )
            p = np.maximum(p - E / (3 - 6 * nu) * lag, 0.05 * p)
            q = q - 3 * E / (2 + 2 * nu) * shear_lag
        size = (p + q**2 / (M**2 * p))[self._last_virgin]
        has_yielded = np.maximum.accumulate(size) >= soil["pc"]
        hardened = np.where(has_yielded, soil["A"] * np.log(size / soil["pc"]), 0.0)
        eta = (q[1:] + q[:-1]) / (p[1:] + p[:-1])
        astray = (2 * eta * np.diff(volume) - (M**2 - eta**2) * np.diff(shear)) / (M**2 + eta**2)
        return np.concatenate([volume + lag[self._last_virgin] - hardened, np.cumsum(astray)])

    def solve(self) -> Array:
        lower = self.pack({name: least for name, (_, _, least, _) in _PARAMETERS.items()})
        upper = self.pack({name: most for name, (_, _, _, most) in _PARAMETERS.items()})
        guess = {
            "M": 1.05 * float(np.max(self.q / self.p)),
            "A": max(float(np.ptp(self.volume)), 1e-4),
            "E": 20 * float(np.ptp(self.q) / np.ptp(self.axial)),
            "nu": 0.25,
            "relaxation_time": 60.0,
        }
        ends = (
            minimise(self.misfits, self.pack(guess | {"pc": ratio * self.p[0]}), lower, upper, 1e-7)
            for ratio in (1.0, 1.6, 3.0, 6.0)
        )
        return min(ends, key=lambda end: float(np.sum(self.misfits(end) ** 2)))


class CamClayEstimator(TriaxialEstimator):
    def fit(self) -> Fit:
        found = self.reduction()
        path = found.path
        if found.undrained or not (path.has("volume") and np.all(path.p > 0)):
            raise LabctlError("Cam-Clay needs a drained record with volume and confining stress")
        if path.axial[found.last] < _LEAST_STRAIN or found.last < 20:
            raise LabctlError("Cam-Clay needs more of the shear stage")
        reduced = found.parameters()
        elastic = {"E": reduced["E_ur"], "nu": reduced["nu_ur"]}
        elastic = elastic if all(each.determined for each in elastic.values()) else {}
        problem = _Problem(found, {n: it.value * _PARAMETERS[n][1] for n, it in elastic.items()})
        best = problem.solve()
        misfits = problem.misfits(best)
        spread = np.linalg.norm(sensitivity(derivatives(problem.misfits, best)), axis=1)
        doubts = _STUDENT * spread * np.linalg.norm(misfits) / math.sqrt(_INDEPENDENT)
        fitted = {n: _parameter(n, *it) for n, *it in zip(problem.free, best, doubts, strict=True)}
        parameters = {name: it for name in _PARAMETERS if (it := (elastic | fitted).get(name))}

        hardening = misfits[: problem.volume.size]
        r2 = 1 - float(np.mean(hardening**2) / np.var(problem.volume))
        warnings = found.warnings()
        if r2 < 0.95:
            warnings.append("Cam-Clay describes this soil's volume change poorly")
        if path.q[found.last] < 0.95 * path.q[found.peak]:
            warnings.append("it softened, so its strain may have gathered in a band unseen")
        source = "those of the loops" if elastic else "fitted, since no loop gives them"
        axial = 100 * problem.axial
        series = [
            curve("measured", axial, 100 * problem.volume),
            curve("Cam-Clay", axial, 100 * (problem.volume - hardening)),
        ]
        return Fit(
            *("cam-clay", self.record.samples, r2, parameters, warnings),
            notes=[*path.notes, f"pc is at the start of shear. E and ν are {source}."],
            figures=[Figure("Cam-Clay's volume change", AXIAL, VOLUME, series)],
        )


def _parameter(name: str, value: float, doubt: float) -> Parameter:
    unit, size, least, most = _PARAMETERS[name]
    ends = [value, value - doubt, value + doubt]
    if name in _LOGARITHMIC:
        ends = [math.exp(min(each, 100.0)) for each in ends]
    value, low, high = map(float, ends)
    widest = {"M": 0.1 * value, "nu": 0.075}.get(name, _WIDEST * value)
    if high - low > 2 * widest or not 1.01 * least < value * size < 0.99 * most:
        return Parameter(value, unit, None, None, False)
    return Parameter(value, unit, low, high, True)
