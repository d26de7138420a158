"""A run's file as a source. It is opened for each look, so no screen ever holds on to it."""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from labctl.client import channel
from labctl.client.status import read_status
from labctl.store.reader import RunReader
from labctl.store.records import JournalEntry
from labctl.ui.source import MOST_EVENTS, Json, Readings, RunView, Source, StepView

MOST_POINTS = 1500
_LASTING = ("hold", "ramp", "travel", "settle", "ask")
# A fit is slow to parse, so the first look takes few, and the second their history.
_FIRST_FITS, _MOST_FITS = 20, 2000


class LocalRun(Source):
    path: Path

    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = str(path)
        self._ended: tuple[object, Json] | None = None
        self._fits: list[tuple[int, float, Json]] = []
        self._looks = 0
        self._looking = threading.Lock()

    def _status(self) -> Json:
        """An overview asks hundreds of old runs, so one that can change no more is read once."""
        stamp = self._stamp()
        if self._ended and self._ended[0] == stamp:
            return self._ended[1]
        with RunReader(self.path) as run:
            status = read_status(run) | {"commands": True}
        self._ended = (stamp, status) if status["state"] in ("finished", "aborted") else None
        return status

    def _stamp(self) -> object:
        try:
            file = self.path.stat()
        except OSError:
            return None
        return file.st_ino, file.st_mtime_ns, file.st_size

    def view(self) -> RunView:
        status = self.status()
        with self._looking, RunReader(self.path) as run:
            journal = run.journal()
            fitted = [entry.intent["columns"] for entry in journal if entry.intent["kind"] == "fit"]
            plan = run.document("plan") or []
            return RunView(
                status,
                _steps(journal, plan[: len(journal)] if status["state"] == "finished" else plan),
                run.document("display") or {},
                run.channels,
                fitted[-1] if fitted else {},
                self._read_fits(run),
                [event for _, event in run.events(last=MOST_EVENTS)],
                _origins(journal),
            )

    def _read_fits(self, run: RunReader) -> list[tuple[float, Json]]:
        self._looks += 1
        known = self._fits if self._looks > 2 else []
        most = _FIRST_FITS if self._looks == 1 else _MOST_FITS
        fits = [*known, *run.fits(after=known[-1][0] if known else 0, last=most)][-_MOST_FITS:]
        brief = [(seq, t, {"parameters": fit["parameters"]}) for seq, t, fit in fits[:-1]]
        self._fits = [*brief, *fits[-1:]]
        return [(t, fit) for _, t, fit in self._fits]

    def readings(self, since: float) -> Readings:
        with RunReader(self.path) as run:
            names = list(run.channels)
            numbers = thinned(run.samples_before(since) + 1, run.sample_count())
            return Readings.of(names, [row[1:] for row in sorted(run.values_at(names, numbers))])

    def send(self, command: str, **arguments: Any) -> str:
        with RunReader(self.path) as run:
            return channel.send(run, command, source="ui", **arguments)


def thinned(first: int, last: int) -> list[int]:
    """Sample numbers: evenly spread, with more at the start for a logarithmic axis."""
    if last < first:
        return []
    # A power of two, so that the same samples are drawn as the run grows and nothing flickers.
    stride = 1 << ((last - first) // MOST_POINTS).bit_length()
    early = first - 1 + np.unique((1.05 ** np.arange(400)).astype(int))
    return sorted({*range(first, last, stride), *early[early < last].tolist(), last})


def _steps(journal: Sequence[JournalEntry], plan: Sequence[Json]) -> list[StepView]:
    steps = []
    for index, entry in enumerate(journal):
        lasted = None if entry.ended is None else entry.ended - entry.started
        is_hold = entry.outcome and entry.intent["kind"] == "hold"
        reason = entry.outcome["reason"] if entry.outcome and is_hold else ""
        most = plan[index]["most"] if index < len(plan) else 0.0
        steps.append(StepView(entry.stage, most, lasted is not None, lasted, reason))
    return steps + [StepView(step["stage"], step["most"], False) for step in plan[len(journal) :]]


def _origins(journal: Sequence[JournalEntry]) -> dict[str, float]:
    origins = {"the start": 0.0}
    if ramps := [entry for entry in journal if entry.intent["kind"] == "ramp"]:
        origins["loading"] = ramps[0].started
    if lasting := [entry for entry in journal if entry.intent["kind"] in _LASTING]:
        origins["this step"] = lasting[-1].started
    return origins
