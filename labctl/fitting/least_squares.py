"""The least-squares engine. It knows nothing of soil.

Most laws are a sum of terms, each a coefficient times a function of a few shape parameters.
`Separable` searches the shape alone and solves for the coefficients at every trial (variable
projection), so it needs no guess for them. `minimise` serves any other law.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from labctl.soil.history import Array

Function = Callable[[Array], Array]

_STEP = 1e-5  # Near the cube root of the float spacing, which suits central differences.
_SINGULAR = 1e-9


def minimise(
    residuals: Function, start: Array, lower: Array, upper: Array, tolerance: float = 1e-12
) -> Array:
    """The parameters within bounds, found from `start`, that have the least sum of squares."""
    size = float(np.linalg.norm(residuals(start))) or 1.0

    def scaled(parameters: Array) -> Array:
        return residuals(parameters) / size  # SciPy's test of the gradient is absolute.

    found = optimize.least_squares(
        scaled,
        start,
        bounds=(lower, upper),
        ftol=tolerance,
        xtol=tolerance,
        gtol=tolerance**2 + 1e-15,
        max_nfev=round(-5 * np.log10(tolerance)),
    )
    return np.asarray(found.x, float)


def derivatives(function: Function, at: Array) -> Array:
    """Central differences for parameters of order one. The last axis runs over them."""
    steps = np.diag(_STEP * np.maximum(np.abs(at), 1.0))
    return np.stack([(function(at + h) - function(at - h)) / (2 * h.sum()) for h in steps], -1)


def sensitivity(jacobian: Array) -> Array:
    """How each parameter (a row) answers to an error in each reading (a column).

    A pseudo-inverse would call a direction that the data cannot see certain. Here it is huge.
    """
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    return np.asarray((right.T / np.maximum(singular, _SINGULAR)) @ left.T / norms[:, None])


@dataclass(frozen=True)
class Solution:
    shape: Array
    coefficients: Array


@dataclass(frozen=True)
class Separable:
    """Fits `observed ≈ terms(shape) @ coefficients`.

    `whiten` is the matrix that makes the readings' errors independent and alike. The first
    `signed` coefficients may be negative and the rest may not.
    """

    terms: Function
    observed: Array
    whiten: Array
    lower: Array
    upper: Array
    signed: int = 0

    def solve(self, starts: Iterable[Array], tries: int = 1, tolerance: float = 1e-12) -> Solution:
        """Descend from the `tries` most promising starts, and keep the best end."""
        ends = [
            minimise(self.residuals, start, self.lower, self.upper, tolerance)
            for start in sorted(starts, key=self.cost)[:tries]
        ]
        shape = min(ends, key=self.cost)
        return Solution(shape, self._project(shape)[0])

    def residuals(self, shape: Array) -> Array:
        return self._project(shape)[1]

    def cost(self, shape: Array) -> float:
        return float(np.sum(self.residuals(shape) ** 2))

    def predict(self, solution: Solution) -> Array:
        return self.terms(solution.shape) @ solution.coefficients

    def jacobian(self, solution: Solution) -> Array:
        """The prediction's derivatives by the shape and then by the coefficients, unwhitened."""
        terms = self.terms(solution.shape)
        # A term that came out at zero may yet be there, so its shape must stay in doubt.
        trace = 1e-9 * np.ptp(self.observed) / np.maximum(np.abs(terms).max(axis=0), 1e-100)
        sizes = np.where(solution.coefficients == 0, trace, solution.coefficients)
        by_shape = np.einsum("rts,t->rs", derivatives(self.terms, solution.shape), sizes)
        return np.hstack([by_shape, terms])

    def _project(self, shape: Array) -> tuple[Array, Array]:
        """The best coefficients for this shape, and the whitened residuals that they leave."""
        both = self.whiten @ np.column_stack([self.terms(shape), self.observed])
        norms = np.maximum(np.linalg.norm(both, axis=0), 1e-100)
        terms, observed = both[:, :-1] / norms[:-1], both[:, -1] / norms[-1]
        found = np.linalg.lstsq(terms, observed, rcond=None)[0]
        if np.any(found[self.signed :] < 0):
            lower = np.where(np.arange(found.size) < self.signed, -np.inf, 0.0)
            found = optimize.lsq_linear(terms, observed, (lower, np.inf), "bvls", tol=1e-14).x
        return found * norms[-1] / norms[:-1], (observed - terms @ found) * norms[-1]
