import tracemalloc

import numpy as np
import pytest

from labctl.soil.hereditary import FadingMemory, Hereditary
from labctl.soil.history import History

PAPER = Hereditary(2.16667e-7, 0.491667, 1.2, reference_stress=1.0, reference_time=1.0)
TIMES = np.array([500.0, 1000, 1500, 2000])
METHODS = pytest.mark.parametrize("method", [Hereditary.strain, Hereditary.direct_sum])


def sine(times):
    return 50 + 50 * np.sin(0.001 * np.pi * times)


@METHODS
def test_a_sine_load_gives_the_exact_integrals(method):
    starts = np.arange(0, 2000, 0.1)
    assert method(PAPER, History(starts, sine(starts + 0.05)), TIMES) == pytest.approx(
        [2.194835e-3, 2.574024e-3, 1.691986e-3, 1.904120e-3], rel=1e-5
    )


def test_four_points_give_the_authors_approximation():
    assert PAPER.four_point(sine, 0, TIMES) == pytest.approx(
        [2.196189e-3, 2.614090e-3, 1.746511e-3, 1.771775e-3], rel=1e-6
    )


@METHODS
def test_loading_and_recovery_at_times_in_any_order(method):
    law = Hereditary(0.01, 0.5, 2.0, reference_stress=100e3)
    days = np.random.default_rng(0).uniform(-1, 30, 200)
    expected = 0.01 * 2**2 * 2 * (np.sqrt(days.clip(0)) - np.sqrt((days - 4).clip(0)))
    history = History.of([0, 4 * 86400], [200e3, 0])
    assert method(law, history, days * 86400) == pytest.approx(expected, rel=1e-5)
    assert method(law, history, [-1.0, 0.0]).tolist() == [0, 0]


@pytest.mark.parametrize("alpha", [0.001, 0.1, 0.5, 0.88, 0.999])
def test_a_step_is_right_over_twelve_decades(alpha):
    ages = np.geomspace(5e-6, 5e6, 500)
    found = FadingMemory(alpha, 5e6).advance(np.ones(500), np.diff(ages, prepend=0))
    assert found == pytest.approx(ages ** (1 - alpha) / (1 - alpha), rel=1e-5)


def test_a_stream_leaves_nothing_behind():
    memory, ones = FadingMemory(0.5, 1e6), np.ones(500)
    tracemalloc.start()
    for _ in range(40):
        latest = memory.advance(ones, ones)[-1]
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert latest == pytest.approx(2 * np.sqrt(20_000), rel=1e-5)
    assert kept < 20_000  # Not a byte a sample.
