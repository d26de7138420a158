"""What screens know of a run, whether it is a file here or a station behind a broker."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.store.records import ChannelInfo, Event

Json = Mapping[str, Any]
Floats = NDArray[np.float64]
# Each with its time.
Fits = Sequence[tuple[float, Json]]

MOST_EVENTS = 500
# What a screen meets in JSON of the wrong shape. A broker carries whatever it is given.
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, OSError)


@dataclass(frozen=True)
class StepView:
    """A step that was taken or is planned. `lasted` and `reason` are known for some past ones."""

    stage: str
    most: float
    is_done: bool
    lasted: float | None = None
    reason: str = ""


@dataclass(frozen=True)
class RunView:
    status: Json
    steps: Sequence[StepView]
    display: Json
    channels: Mapping[str, ChannelInfo]
    fit_columns: Mapping[str, str]
    # Oldest first. Only the newest is sure to have its curve and figures.
    fits: Fits
    events: Sequence[Event]
    # The times from which a plot can count, by what a person would call them.
    origins: Mapping[str, float]
    # It changes whenever the readings do.
    readings_mark: object


@dataclass(frozen=True, eq=False)
class Readings:
    """A thinned record in SI. A failed reading is NaN."""

    t: Floats
    values: Mapping[str, Floats]

    @classmethod
    def of(cls, channels: Sequence[str], rows: Sequence[Sequence[float | None]]) -> "Readings":
        """Each row is a time, and then the value of each channel."""
        table = np.array(rows, dtype=float).reshape(-1, 1 + len(channels)).T
        return cls(table[0], dict(zip(channels, table[1:], strict=True)))


class Source(ABC):
    """Its methods may block, so screens call them on a thread. They raise LabctlError."""

    # Tells it from every other source, and tells the operator where it is.
    name: str
    # Only a run on this machine has one, and can be resumed.
    path: Path | None = None
    _last_news: tuple[object, float] = (None, math.inf)

    def status(self) -> Json:
        """As `read_status`, with "commands", and "silence": whole seconds since it changed."""
        status, now = self._status(), time.monotonic()
        if status.get("elapsed") != self._last_news[0] or status.get("state") != "running":
            self._last_news = (status.get("elapsed"), now)
        return {**status, "silence": int(max(now - self._last_news[1], 0.0))}

    @abstractmethod
    def _status(self) -> Json: ...

    @abstractmethod
    def view(self) -> RunView: ...

    @abstractmethod
    def readings(self, since: float) -> Readings:
        """Enough to draw from that time on, on a linear or a logarithmic axis."""

    @abstractmethod
    def send(self, command: str, **arguments: Any) -> str: ...
