import numpy as np
import pytest

from labctl.soil.hereditary import Hereditary
from labctl.soil.history import History


def test_a_sine_load_gives_the_exact_integrals():
    law = Hereditary(2.16667e-7, 0.491667, 1.2, reference_stress=1.0, reference_time=1.0)
    starts = np.arange(0, 2000, 0.1)
    history = History(starts, 50 + 50 * np.sin(0.001 * np.pi * (starts + 0.05)))
    assert law.strain(history, [500, 1000, 1500, 2000]) == pytest.approx(
        [2.194835e-3, 2.574024e-3, 1.691986e-3, 1.904120e-3], rel=1e-5
    )


def test_loading_and_recovery_at_times_in_any_order():
    law = Hereditary(0.01, 0.5, 2.0, reference_stress=100e3)
    days = np.random.default_rng(0).uniform(-1, 30, 200)
    expected = 0.01 * 2**2 * 2 * (np.sqrt(days.clip(0)) - np.sqrt((days - 4).clip(0)))
    history = History.of([0, 4 * 86400], [200e3, 0])
    assert law.strain(history, days * 86400) == pytest.approx(expected)
