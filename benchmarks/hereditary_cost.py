"""The hereditary integral's cost for each sample as the history grows, beside the direct sum."""

import sys
import time
from collections.abc import Callable

import numpy as np

from labctl.soil.hereditary import Hereditary
from labctl.soil.history import Array, History

MOST_GROWTH, MOST_ERROR = 1.5, 1e-4
SIZES = (10**4, 10**5, 10**6)
CHECKED = 64  # The direct sum is timed at this many evenly spread samples, or it would take hours.


def cost(method: Callable[[History, Array], Array], history: History, times: Array) -> float:
    """Microseconds of processor time for each sample, at the best of three tries."""
    spent = []
    for _ in range(3):
        began = time.process_time()
        method(history, times)
        spent.append(time.process_time() - began)
    return 1e6 * min(spent) / times.size


def main() -> bool:
    law = Hereditary(0.02, 0.88, 0.47)

    def directly(history: History, times: Array) -> Array:
        return np.array([law.direct_sum(history, at) for at in times])

    print("  samples  exponentials  direct sum  worst difference")
    costs, errors = [], []
    for size in SIZES:
        starts = np.arange(float(size))
        noise = np.random.default_rng(0).normal(0, 100, size)
        history = History(starts, 50e3 + 30e3 * np.sin(20 * starts / size) + noise)
        times, some = starts + 1, np.linspace(0, size - 1, CHECKED).astype(int)
        costs.append(cost(law.strain, history, times))
        direct = cost(directly, history, times[some])
        exact = directly(history, times[some])
        errors.append(np.abs(law.strain(history, times)[some] / exact - 1).max())
        print(f"{size:9,}  {costs[-1]:9.2f} µs  {direct:7.0f} µs  {errors[-1]:16.1e}")
    growth = costs[-1] / costs[0]
    print(f"The cost of a sample grew {growth:.2f} times (target: at most {MOST_GROWTH:g}).")
    return growth <= MOST_GROWTH and max(errors) <= MOST_ERROR


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
