"""Lets the controller's scans in, while a thread of the same process works through a long list."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

# Left to itself, Python lets a thread keep the interpreter for 5 ms, which is all a scan may wait.
_LONGEST_TURN, _PAUSE = 0.0005, 0.0002

T = TypeVar("T")


def paced(items: Iterable[T]) -> Iterator[T]:
    turn_began = time.perf_counter()
    for item in items:
        if time.perf_counter() - turn_began > _LONGEST_TURN:
            time.sleep(_PAUSE)
            turn_began = time.perf_counter()
        yield item
