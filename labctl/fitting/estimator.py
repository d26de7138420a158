"""From chunks of columns to a creep law's fit, with its warnings."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from labctl.errors import InputError, LabctlError
from labctl.fitting.creep import CreepFit
from labctl.fitting.creep_laws import CreepSettings, Law
from labctl.fitting.loading import Loading
from labctl.fitting.record import Record, Summary
from labctl.fitting.result import Curve, Fit
from labctl.soil.history import Array
from labctl.soil.ring import elastic_stress
from labctl.units import ZERO_CELSIUS

ROLES = ("time", "torque", "displacement", "stress", "strain", "temperature")

_FEWEST_TIMES = 12
_FEWEST_COUNTS = 2.5
_CURVE_POINTS = 200
_STEADY_TEMPERATURE = 0.5  # K, root mean square. The flow changes by some 4 % a kelvin.


class CreepEstimator:
    def __init__(self, name: str, settings: CreepSettings, law: Callable[[Loading], Law]) -> None:
        self._name, self._settings, self._law = name, settings, law
        self._record = Record()
        self._per_strain = 1.0  # What the measured column reads at a strain of one.

    def add(self, columns: Mapping[str, Array]) -> None:
        """Take the next rows, by role and in SI. NaN is a failed reading."""
        given = {role: np.asarray(column, float) for role, column in columns.items()}
        ring = self._settings
        if given.keys() >= {"time", "torque", "displacement"}:
            self._per_strain = ring.height
            radii = ring.outer_diameter / 2, ring.inner_diameter / 2
            stress = elastic_stress(given["torque"], *radii)
            strain = given["displacement"] / ring.height
        elif given.keys() >= {"time", "stress", "strain"}:
            stress, strain = given["stress"], given["strain"]
        else:
            raise InputError(
                f"{self._name} needs time with torque and displacement, or with stress and "
                f"strain, but was given {', '.join(given) or 'none of them'}"
            )
        temperature = given.get("temperature", np.full(strain.shape, np.nan))
        self._record.add(given["time"], stress, strain, temperature)

    def fit(self) -> Fit:
        """Fit all the rows so far. The result depends on them alone, not on earlier fits."""
        summary = self._record.summary()
        loading = Loading.of(summary)
        read = loading.bins[loading.bins.count > 0]
        if (times := np.unique(read.time).size) < _FEWEST_TIMES:
            raise LabctlError(
                f"too few readings under load to fit yet: {times} of at least {_FEWEST_TIMES}"
            )
        resolution = self._resolution(summary)
        if np.ptp(read.strain) <= _FEWEST_COUNTS * resolution:
            raise LabctlError("nothing to fit yet: the gauge has moved by less than three counts")
        found = CreepFit(self._law(loading), loading, resolution)
        at = np.concatenate([loading.history.starts[:1], read.time, read.last[-1:]])
        at = np.unique(at[np.linspace(0, at.size - 1, _CURVE_POINTS).round().astype(int)])
        return Fit(
            model=self._name,
            samples=int(read.count.sum()),
            r2=found.r2(),
            parameters=found.parameters(),
            warnings=(*_misfit_warning(found, read.strain), *_test_warnings(loading)),
            curve=Curve(at.tolist(), (found.strain(at) * self._per_strain).tolist()),
        )

    def _resolution(self, summary: Summary) -> float:
        """One count of the gauge, as a strain."""
        if self._settings.resolution is not None:
            return self._settings.resolution / self._settings.height
        return summary.least_strain_step


def _misfit_warning(found: CreepFit, strains: Array) -> Iterator[str]:
    share = found.rms_residual() / np.ptp(strains)
    if found.misfit.excess > 10 and share > 0.001:
        yield (
            f"the law misses the readings by {100 * share:.2g} % of their range, more than the "
            "instruments explain; the intervals are widened to match"
        )


def _test_warnings(loading: Loading) -> Iterator[str]:
    bins = loading.bins
    heated = bins[bins.temperature_weight > 0]
    if len(heated):
        mean = np.average(heated.temperature, weights=heated.temperature_weight)
        variance = np.average((heated.temperature - mean) ** 2, weights=heated.temperature_weight)
        if math.sqrt(variance) > _STEADY_TEMPERATURE:
            celsius = heated.temperature - ZERO_CELSIUS
            yield (
                f"the temperature under load ranged from {celsius.min():.1f} to "
                f"{celsius.max():.1f} degC; the fit takes it as constant, and flow depends on it"
            )
    if math.sqrt(bins.stress_squares.sum() / bins.stress_weight.sum()) > 0.03 * loading.peak:
        yield "the load changes faster than the fit's bins can follow; fit a shorter stretch"
