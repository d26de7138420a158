"""The instrument that every contender reads, and how each is timed. It needs no package."""

import contextlib
import itertools
import random
import sys
import time
from collections.abc import Iterator
from pathlib import Path

CHANNELS = [f"channel{number}" for number in range(8)]

_noise = random.Random(0)
_readings = [{name: _noise.random() for name in CHANNELS} for _ in range(1000)]
# It answers at once, so that what is timed is the recording.
read_instrument = itertools.cycle(_readings).__next__


def task() -> tuple[Path, int]:
    """The folder to write in, and how many rows."""
    return Path(sys.argv[1]), int(sys.argv[2])


@contextlib.contextmanager
def timing(rows: int) -> Iterator[None]:
    """Setting up is left outside this, and the last write inside."""
    began = time.perf_counter()
    yield
    print("rows a second:", rows / (time.perf_counter() - began))
