"""The plots of what a run recorded: those that its script declared, its bands, and its shots."""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from labctl.reports.facts import stages_of
from labctl.reports.figures import Line, Plot
from labctl.reports.thinning import STRETCHES, extremes, thinned
from labctl.soil.history import Array
from labctl.store.reader import RunReader
from labctl.units import DAY, Scale

_TIME_UNITS = (Scale("day", DAY), Scale("h", 3600.0), Scale("min", 60.0), Scale("s"))
_MOST_SHOTS = 40
_STRETCHES_OF_SHOT = 120


class Band(NamedTuple):
    """Where a channel was meant to be. `is_watched` if the script flagged each time it left."""

    start: float
    end: float
    low: float
    high: float
    is_watched: bool


def plots_of_run(run: RunReader) -> Iterator[Plot]:
    declared = (run.document("display") or {}).get("plots")
    plots = declared or [{"title": name, "y": name} for name in run.channels]
    last = run.values_at([], [run.sample_count()])
    record = _Record(run, last[0][1] if last else 0.0)
    for each in plots if last else ():
        if {each["y"], each.get("x") or each["y"]} <= run.channels.keys():
            yield (
                record.against(each) if each.get("x") else record.in_time(each["title"], each["y"])
            )
    for name in run.channels:
        # At the scale of the whole run, half a kelvin cannot be seen.
        if watched := [band for band in record.bands(name) if band.is_watched]:
            title = f"{name.capitalize()} against its band"
            yield record.in_time(title, name, watched[0].start, watched[-1].end)
    yield from _shots(run)


class _Record:
    def __init__(self, run: RunReader, end: float) -> None:
        self._run, self._end = run, end
        self._time = next((it for it in _TIME_UNITS if end >= 2 * it.factor), _TIME_UNITS[-1])
        self._journal = run.journal()
        events = [event for _, event in run.events()]
        self._gaps = [(e.data["start"], e.data["end"]) for e in events if e.kind == "gap"]
        self._zeros = [(e.t, e.subject) for e in events if e.kind == "zero"]
        self._stages = [
            (number, steps[0].started, steps[-1].ended or end)
            for number, steps in enumerate(stages_of(run), 1)
        ]

    def against(self, declared: Mapping[str, Any]) -> Plot:
        names = declared["x"], declared["y"]
        scales = [self._run.channels[name].scale for name in names]
        _, x, y = self._rows(names, 0.0, self._end).T
        line = self._line(names, scales[0].from_si(x), scales[1].from_si(y))
        x_label, y_label = map(_label, names, scales)
        return Plot(declared["title"], x_label, y_label, [line])

    def in_time(self, title: str, name: str, start: float = 0.0, end: float = math.inf) -> Plot:
        scale, time, end = self._run.channels[name].scale, self._time, min(end, self._end)
        t, y = self._rows([name], start, end).T
        lines = [self._line([name], time.from_si(t), scale.from_si(y))]
        for band in self.bands(name):
            if start <= band.start < end:
                x = time.from_si(np.array([band.start, band.end, band.end, band.start]))
                edges = scale.from_si(np.array([band.low, band.low, band.high, band.high]))
                label = "band to keep" if len(lines) == 1 else ""
                lines.append(Line(label, x, edges, "band", family="band"))

        def clipped(first: float, last: float) -> tuple[float, float]:
            return time.from_si(max(first, start)), time.from_si(min(last, end))

        gaps = [clipped(first, last) for first, last in self._gaps if start < last and first < end]
        stages = [(number, *clipped(first, last)) for number, first, last in self._stages]
        x_label = _label("time since the start", time)
        return Plot(title, x_label, _label(name, scale), lines, gaps=gaps, stages=stages)

    def bands(self, name: str) -> list[Band]:
        """Each lasts until the script next sets or watches that channel."""
        steps = [
            entry
            for entry in self._journal
            if entry.intent.get("channel") == name
            and entry.intent["kind"] in ("settle", "watch", "ramp")
        ]
        edges = itertools.pairwise([*(step.started for step in steps), self._end])
        found = []
        for step, (start, end) in zip(steps, edges, strict=True):
            if (within := step.intent.get("within")) and start < end:
                is_watched = step.intent["kind"] == "watch"
                centre = step.intent["around" if is_watched else "target"]
                found.append(Band(start, end, centre - within, centre + within, is_watched))
        return found

    def _line(self, names: Sequence[str], x: Array, y: Array) -> Line:
        return Line("", x, y, "points" if self._run.by_eye & set(names) else "line")

    def _rows(self, names: Sequence[str], start: float, end: float) -> Array:
        """Thinned, and all from each gauge's last zero, or zeroing would look like movement."""
        zeros = [(t, name) for t, name in self._zeros if name in names and start <= t <= end]
        rows = np.empty((0, 1 + len(names)))
        for until, zeroed in [*zeros, (end + 1e-6, None)]:
            stretches = STRETCHES // (1 + len(zeros) // 4) + 1
            rows = np.concatenate([rows, thinned(self._run, names, start, until, stretches)])
            if zeroed:
                column = rows[:, 1 + names.index(zeroed)]
                column -= next((value for value in column[::-1] if not math.isnan(value)), 0.0)
            start = until
        # A line across a gap would show readings that nobody took.
        places = np.searchsorted(rows[:, 0], [sum(gap) / 2 for gap in self._gaps])
        return np.insert(rows, places, np.nan, axis=0)


def _shots(run: RunReader) -> Iterator[Plot]:
    lines: dict[str, deque[Line]] = defaultdict(lambda: deque(maxlen=_MOST_SHOTS))
    for burst in run.bursts():
        for name, trace in () if burst.marks else burst.traces.items():
            rows = np.column_stack([1000 * trace.times(), trace.scale.from_si(trace.values())])
            x, y = extremes(rows, len(rows) // _STRETCHES_OF_SHOT + 1).T
            lines[name].append(Line("", x, y, family=str(burst.step)))
    scales = {name: trace.scale for name, trace in run.burst_channels().items()}
    for name, drawn in lines.items():
        which = f"the last {_MOST_SHOTS} good shots" if len(drawn) == _MOST_SHOTS else "good shots"
        y_label = _label(name, scales[name])
        yield Plot(
            f"{name.capitalize()} in {which}", "time since the trigger [ms]", y_label, list(drawn)
        )


def _label(name: str, scale: Scale) -> str:
    return f"{name} [{scale.unit.replace('degC', '°C').replace('*', '·') or '-'}]"
