"""Few enough points to draw, with every peak and every break among them."""

import math
from collections.abc import Sequence

import numpy as np

from labctl.soil.history import Array
from labctl.store.reader import RunReader

STRETCHES = 400


def thinned(
    run: RunReader,
    channels: Sequence[str],
    start: float = 0.0,
    end: float = math.inf,
    stretches: int = STRETCHES,
) -> Array:
    """Rows of the time and each channel's value. Only one page and one stretch are in memory."""
    first, last = run.samples_before(start), run.samples_before(end)
    size = max(math.ceil((last - first) / stretches), 1)
    waiting = np.empty((0, 1 + len(channels)))
    kept = []
    for page in run.values(channels, first, end):
        rows = np.array(page, dtype=float)
        # A run in progress has grown since it was counted.
        waiting = np.concatenate([waiting, rows[rows[:, 0] <= last, 1:]])
        whole = len(waiting) - len(waiting) % size
        kept.append(extremes(waiting[:whole], size))
        waiting = waiting[whole:]
        if page[-1][0] >= last:
            break
    return np.concatenate([*kept, extremes(waiting, size)])


def extremes(rows: Array, size: int) -> Array:
    """Of each `size` rows: the ends, and each channel's least, greatest and first failure."""
    chosen: set[int] = set()
    for first in range(0, len(rows), size):
        values = rows[first : first + size, 1:]
        failed = np.isnan(values)
        least = np.where(failed, np.inf, values).argmin(axis=0)
        greatest = np.where(failed, -np.inf, values).argmax(axis=0)
        places = (0, len(values) - 1, *least, *greatest, *failed.argmax(axis=0))
        chosen.update(first + int(place) for place in places)
    return rows[sorted(chosen)]
