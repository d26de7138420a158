"""Fits a run from its store: once for `labctl fit`, or live, as a process beside the controller.

The process prints each update as a line of JSON. It ends with a last fit when it reads a line,
and at once when its input closes, which means that the controller has gone.
"""

import bisect
import json
import math
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from labctl.errors import InputError, LabctlError
from labctl.fitting.models import find_model
from labctl.fitting.result import Fit
from labctl.store.reader import RunReader
from labctl.store.records import JournalEntry

_POLL_INTERVAL = 0.5
# Between the least and the most, updates come this share of a step's age apart.
_SPACING = 1.5


class RunFit:
    """Feeds a model with the columns that the run's script named, from when it named them."""

    def __init__(
        self,
        run: RunReader,
        model: str | None = None,
        settings: Mapping[str, Any] | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        self.entry = entry = _last_fit_step(run)
        intent = entry.intent if entry else {"model": None, "columns": {}, "settings": {}}
        chosen = find_model(model or intent["model"])
        # Another model than the script's takes those of its settings that it knows.
        stored = {k: v for k, v in intent["settings"].items() if k in chosen.settings.model_fields}
        self.estimator = chosen.start(chosen.settings.read(stored | dict(settings or {})))
        named = intent["columns"] or {name: name for name in run.channels}
        self._columns = {role: name for role, name in named.items() if role in chosen.roles}
        for role, name in (columns or {}).items():
            if role not in chosen.roles or name not in run.channels:
                raise InputError(
                    f"--column {role}={name}: the roles are {', '.join(chosen.roles)}, "
                    f"and the run's channels are {', '.join(run.channels)}"
                )
            self._columns[role] = name
        self._run = run
        self._read = run.samples_before(entry.started + 1e-6) if entry else 0
        # The time of the newest sample that the model has.
        self.t = entry.started if entry else 0.0

    def feed(self, until: float = math.inf) -> bool:
        """Whether the run has a sample after `until`, so that nothing more will come before it."""
        for page in self._run.values(list(self._columns.values()), self._read, until):
            table = np.array(page, dtype=float).T
            self.estimator.add(dict(zip(["time", *self._columns], table[1:], strict=True)))
            self._read, self.t = page[-1][:2]
        return self._run.samples_before(until + 1e-6) < self._run.sample_count()


def fit_run(
    run: RunReader,
    model: str | None = None,
    settings: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
) -> Fit:
    fitting = RunFit(run, model, settings, columns)
    fitting.feed()
    return fitting.estimator.fit()


def _last_fit_step(run: RunReader) -> JournalEntry | None:
    return next((e for e in reversed(run.journal()) if e.intent["kind"] == "fit"), None)


class Follower:
    """Updates a fit at times that depend on the record alone, however fast that was written."""

    def __init__(self, run: RunReader, least: float, most: float) -> None:
        self._run = run
        self._least, self._most = least, most
        self._fitting = RunFit(run)
        self._fitted_at = max([self._fitting.t, *(t for _, t, _ in run.fits(last=1))])

    def updates(self) -> Iterator[dict[str, Any]]:
        """Those that have come due."""
        newest, current = _last_fit_step(self._run), self._fitting.entry
        if newest and current and newest.number != current.number:
            self._fitting, self._fitted_at = RunFit(self._run), newest.started
        while self._fitting.feed(due := self._next_due()):
            # After a gap, do not make up for the updates that fell into it.
            is_fresh, self._fitted_at = self._fitting.t > self._fitted_at, due
            if is_fresh and "fit" in (update := self.fit_now()):
                yield update

    def _next_due(self) -> float:
        starts = [entry.started for entry in self._run.journal()]
        age = self._fitted_at - starts[max(bisect.bisect(starts, self._fitted_at) - 1, 0)]
        return self._fitted_at + min(max(_SPACING * age, self._least), self._most)

    def final(self) -> dict[str, Any]:
        self._fitting.feed()
        return self.fit_now()

    def fit_now(self) -> dict[str, Any]:
        try:
            return {"t": self._fitting.t, "fit": self._fitting.estimator.fit().to_json()}
        except LabctlError as error:
            return {"problem": f"there is no fit: {error}"}


def main(path: str, least: str, most: str) -> None:
    is_final = threading.Event()

    def listen() -> None:
        while os.read(sys.stdin.fileno(), 64):
            is_final.set()
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)
    with RunReader(Path(path)) as run:
        follower = Follower(run, float(least), float(most))
        ending = False
        while not ending:
            ending = is_final.wait(_POLL_INTERVAL)
            for update in follower.updates():
                print(json.dumps(update), flush=True)
        print(json.dumps(follower.final()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
