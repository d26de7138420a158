import pickle

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.fitting.creep.record import BINS, Record


def stepped(size, steps=5):
    time = np.arange(size, dtype=float)
    stress = 1e4 * (1 + time * steps // size)
    strain = np.sqrt(time) + np.random.default_rng(0).normal(size=size)
    return time, stress, strain, np.full(size, 294.0)


def recorded(columns, chunks=1):
    record = Record()
    for chunk in zip(*(np.array_split(column, chunks) for column in columns), strict=True):
        record.add(*chunk)
    return record


def test_bins_keep_the_moments_of_their_readings():
    time, stress, strain, temperature = stepped(20_000)
    strain[::7] = stress[3::11] = np.nan
    bins = recorded((time, stress, strain, temperature)).summary().bins
    good = np.isfinite(strain)
    assert bins.count.sum() == good.sum()
    largest = bins.count.argmax()
    inside = good & (time >= bins.first[largest]) & (time <= bins.last[largest])
    assert bins.time[largest] == pytest.approx(time[inside].mean())
    assert bins.strain[largest] == pytest.approx(strain[inside].mean())
    about_line = np.polyfit(time[inside], strain[inside], 1, full=True)[1][0]
    assert bins.scatter()[largest] == pytest.approx(about_line)


def test_no_bin_straddles_a_load_step():
    bins = recorded(stepped(50_000)).summary().bins
    assert set(bins.known_stress().round(6)) == {1e4, 2e4, 3e4, 4e4, 5e4}


@pytest.mark.parametrize("steps", [5, 3000])
def test_memory_is_bounded(steps):
    time, stress, strain, temperature = stepped(300_000, steps)
    record = recorded((time, 1e4 + stress % 5e4, strain, temperature), chunks=20)
    assert BINS / 2 < len(record.summary().bins) <= 3 * BINS
    assert len(pickle.dumps(record)) < 250_000


def test_time_may_not_go_back_between_chunks():
    record = recorded(stepped(10))
    with pytest.raises(InputError, match="goes back to 0 s"):
        record.add(*stepped(10))
