"""Fitting a creep law to a binned record."""

from dataclasses import replace

import numpy as np

from labctl.errors import LabctlError
from labctl.fitting import uncertainty
from labctl.fitting.creep_laws import Law, Search
from labctl.fitting.least_squares import Separable, derivatives
from labctl.fitting.loading import Loading
from labctl.fitting.result import Parameter
from labctl.soil.history import Array, History

_TOLERANCE = 1e-5  # Of the sum of squares: a tiny part of any interval.
_AS_GOOD = 6.0  # The rise in chi-squared at the end of an interval.
_BINNING_ERROR = 2e-5  # Of the strain's range.


class CreepFit:
    """A law fitted to a record, together with the gauge's zero. `resolution` is a strain."""

    def __init__(self, law: Law, loading: Loading, resolution: float) -> None:
        self._law, self._search = law, Search(law.shapes)
        read = loading.bins.count > 0
        bins = self._bins = loading.bins[read]
        # A bin's mean is the law's mean at these two times, up to the third order.
        spread = np.sqrt(bins.time_squares / bins.count)
        self._times = np.clip([bins.time - spread, bins.time + spread], bins.first, bins.last)

        # Plain least squares first, to learn what the errors are like.
        self._loading, rough = self._best_timing(loading)
        plain = self._plain(self._loading)
        minima = plain.minima([rough, *self._search.around(rough)], _TOLERANCE)
        self._solution = minima[0]
        if not self._solution.coefficients[1:].any():
            raise LabctlError("the specimen moves against the load; check the sign of each")
        residuals = bins.strain - plain.predict(self._solution)
        self._covariance = self._measurement_covariance(residuals, resolution)
        self.misfit = uncertainty.Misfit.of(
            residuals, plain.jacobian(self._solution), self._covariance, loading.progress[read]
        )

        # Then weigh by those errors. The worse the law, the nearer this is to plain again.
        evenly = np.diag(self.misfit.variance * bins.count.mean() / bins.count)
        self._problem = replace(plain, whiten=uncertainty.whitening(self._covariance + evenly))
        starts = [found.shape for found in minima if found.cost <= 1.5 * minima[0].cost]
        self._solution, *others = self._problem.minima(starts[:3], _TOLERANCE)
        self._rivals = [other for other in others if other.cost < self._solution.cost + _AS_GOOD]
        self._residuals = bins.strain - self._problem.predict(self._solution)

    def strain(self, times: Array, history: History | None = None) -> Array:
        terms = self._terms(self._solution.shape, history or self._loading.history, times)
        return terms @ self._solution.coefficients

    def rms_residual(self) -> float:
        """Of the bins' means, so it leaves out the scatter of single readings."""
        return float(np.sqrt(np.average(self._residuals**2, weights=self._bins.count)))

    def r2(self) -> float:
        """Over all the readings, each bin's own trend taken as explained."""
        bins = self._bins
        about_mean = bins.strain - np.average(bins.strain, weights=bins.count)
        total = bins.count @ about_mean**2 + bins.strain_squares.sum()
        return float(1 - (bins.count @ self._residuals**2 + bins.scatter().sum()) / total)

    def parameters(self) -> dict[str, Parameter]:
        searched = len(self._search.names)

        def values(vector: Array) -> Array:
            return self._law.values(self._search.whole(vector[:searched]), vector[searched + 1 :])

        vector = np.append(self._solution.shape, self._solution.coefficients)
        widths = uncertainty.half_widths(
            derivatives(values, vector),
            self._problem.jacobian(self._solution),
            self._problem.whiten,
            self._covariance,
            self.misfit,
        )
        for rival in self._rivals:  # Another minimum that fits as well must be in the interval.
            apart = self._law.values(self._search.whole(rival.shape), rival.coefficients[1:])
            spare = 1 - (rival.cost - self._solution.cost) / _AS_GOOD
            widths = np.maximum(widths, np.abs(apart - values(vector)) + widths * np.sqrt(spare))
        found = dict(zip(self._law.quantities, values(vector).tolist(), strict=True))
        intervals = self._intervals(found, widths)
        parameters = {}
        for name, quantity in self._law.quantities.items():
            low, high = intervals.get(name, (None, None))
            parameters[name] = Parameter(found[name], quantity.unit, low, high, name in intervals)
        return parameters

    def _intervals(self, found: dict[str, float], widths: Array) -> dict[str, tuple[float, float]]:
        """The intervals of the parameters that are determined."""
        quantities, search = self._law.quantities, self._search
        # A search that ended at its bound found no optimum, unless zero is the law's own bound.
        near = 1e-3 * (search.upper - search.lower)
        stuck = self._solution.shape > search.upper - near
        stuck |= (self._solution.shape < search.lower + near) & (search.lower != 0)
        lost = {name for name, ended in zip(search.names, stuck, strict=True) if ended}
        intervals = {}
        for (name, value), width in zip(found.items(), widths.tolist(), strict=True):
            quantity = quantities[name]
            size = max(value, quantity.small)
            if quantity.possible and name not in lost and width < quantity.widest * size:
                # Wide enough whether errors add to the value or multiply it.
                high = value + size * float(np.expm1(width / size))
                if high < quantity.below:
                    intervals[name] = (max(value - width, 0.0), min(high, quantity.greatest))
        while unmet := [n for n in intervals if not intervals.keys() >= set(quantities[n].needs)]:
            del intervals[unmet[0]]
        return intervals

    def _plain(self, loading: Loading) -> Separable:
        """The problem in which every reading weighs alike."""
        return Separable(
            lambda shape: self._terms(shape, loading.history, self._times).mean(axis=0),
            self._bins.strain,
            np.diag(np.sqrt(self._bins.count)),
            self._search.lower,
            self._search.upper,
            signed=1,
        )

    def _best_timing(self, loading: Loading) -> tuple[Loading, Array]:
        """The timing of the load steps that fits best, and a shape that fits it."""
        plain = self._plain(loading)
        starts = sorted(self._search.starts, key=lambda start: plain.solution(start).cost)
        best = plain.minima(starts[:2], _TOLERANCE)[0]
        for other in loading.timings():
            found = self._plain(other).minima([best.shape], _TOLERANCE)[0]
            if found.cost < best.cost:
                loading, best = other, found
        return loading, best.shape

    def _terms(self, searched: Array, history: History, times: Array) -> Array:
        """The gauge's zero and then the law's terms, along a new last axis."""
        flat = times.ravel(order="F")  # In order of time.
        terms = self._law.terms(self._search.whole(searched), history, flat)
        return np.column_stack([np.ones(flat.size), terms]).reshape(*times.shape, -1, order="F")

    def _measurement_covariance(self, residuals: Array, resolution: float) -> Array:
        bins = self._bins
        early, late = self.strain(self._times)
        covariance = uncertainty.gauge_covariance(
            bins.count,
            (early + late) / 2,
            np.sqrt(3) * np.abs(late - early),
            resolution,
            uncertainty.reading_variance(bins, residuals),
        )
        covariance += np.eye(len(bins)) * (_BINNING_ERROR * np.ptp(bins.strain)) ** 2
        fitted = self.strain(bins.time)
        for pair in self._loading.doubts():
            effects = np.array([self.strain(bins.time, history) - fitted for history in pair])
            covariance += effects.T @ effects / 2
        response = self._stress_response()
        return covariance + response @ self._loading.stress_covariance() @ response.T

    def _stress_response(self) -> Array:
        """Roughly, each bin's strain (a row) by each step's stress (a column).

        It superposes the law's answer to one step, which is near enough for an error bar.
        """
        history, peak = self._loading.history, self._loading.peak
        ages = np.append(0.0, np.geomspace(1e-7, 1, 100)) * self._loading.duration
        stresses = np.linspace(0, peak, 9)
        curves = np.array([self.strain(ages, History.of(0, stress)) for stress in stresses])
        curves -= curves[0]
        slopes = np.gradient(curves[:, -1], stresses)
        since = np.interp(self._bins.time[:, None] - history.starts, ages, curves[-1])
        during = -np.diff(since, append=0.0) / curves[-1, -1]
        return np.asarray(during * np.interp(np.abs(history.stresses), stresses, slopes))
