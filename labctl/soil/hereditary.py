"""Hereditary creep with Abel's kernel, after Kayumov, Shakirzyanov and Butenko.

ε(t) = ∫ C σ(s)^β (t − s)^(−α) ds,   0 < α < 1
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from labctl.soil.history import Array, History
from labctl.units import DAY, KGF_PER_CM2

_TIMES_AT_ONCE = 64  # Bounds the table of ages, and lets early times skip the later steps.


@dataclass(frozen=True)
class Hereditary:
    """The law's parameters. `C` is for stress and time in units of the two references."""

    C: float
    alpha: float
    beta: float
    reference_stress: float = KGF_PER_CM2
    reference_time: float = DAY

    def strain(self, history: History, times: ArrayLike) -> Array:
        """Exact for a history of steps, each of which is integrated in closed form."""
        at = np.asarray(times, float)
        jumps = np.diff(history.power(self.beta, self.reference_stress), prepend=0.0)
        sums = np.empty(at.size)
        for first in range(0, at.size, _TIMES_AT_ONCE):
            block = at.flat[first : first + _TIMES_AT_ONCE]
            begun = np.searchsorted(history.starts, block.max())
            ages = np.maximum(block[:, None] - history.starts[:begun], 0.0) / self.reference_time
            sums[first : first + block.size] = ages ** (1 - self.alpha) @ jumps[:begun]
        return self.C / (1 - self.alpha) * sums.reshape(at.shape)
