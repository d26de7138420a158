"""A run's readings and waveforms as rows, for CSV files and workbooks alike."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from labctl.files.fit_steps import HEADING, FitStep, to_cell
from labctl.reports.output import source_of
from labctl.store.bursts import Burst
from labctl.store.reader import RunReader
from labctl.store.records import Quality
from labctl.units import Scale

Cell = str | float | datetime | None


class Column(NamedTuple):
    """`digits` is the format of its numbers."""

    name: str
    digits: str = ""


@dataclass(frozen=True)
class Table:
    """`rows` may be read from the run as they are asked for, and then only once."""

    title: str
    columns: Sequence[Column]
    rows: Iterable[Sequence[Cell]]


def readings(run: RunReader, count: int) -> Table:
    """The first `count` scans, so that the export of a run in progress comes to an end."""
    columns = [Column("time [s]", ".3f"), Column("utc"), Column("stage")]
    for name, each in run.channels.items():
        columns += [_column(name, each.scale, ".10g"), Column(f"{name} flag")]
    columns += [_column(f"{name} raw", it.raw_scale, ".10g") for name, it in run.channels.items()]
    return _with_fit_steps(run, "Readings", [*columns, Column("source")], _scans(run, count))


def waveforms(run: RunReader) -> Table:
    """A row for each sample. A marked shot has raw readings, but no values."""
    channels = run.burst_channels()
    labels = [entry.intent["label"] for entry in run.journal() if entry.intent["kind"] == "capture"]
    keys = list(dict.fromkeys(key for label in labels for key in label))
    columns = [
        *(Column("time [s]", ".9f"), Column("since trigger [ms]", ".6f"), Column("shot")),
        *map(Column, keys),
        *(_column(name, each.scale, ".7g") for name, each in channels.items()),
        *(_column(f"{name} raw", each.raw_scale, ".7g") for name, each in channels.items()),
        *(Column("marks"), Column("source")),
    ]
    rows = (
        row
        for shot, burst in enumerate(run.bursts(), 1)
        for row in _shot(shot, burst, keys, list(channels), source_of(run))
    )
    return _with_fit_steps(run, "Waveforms", columns, rows)


def count_waveform_rows(run: RunReader) -> int:
    return sum(max([1, *(t.counts().size for t in each.traces.values())]) for each in run.bursts())


def _with_fit_steps(
    run: RunReader, title: str, columns: Sequence[Column], rows: Iterable[list[Cell]]
) -> Table:
    """Readings alone lack the specimen's size, so the first row says how the run was fitted."""
    entries = run.fit_steps()
    if not entries:
        return Table(title, columns, rows)
    ends = [*(entry.started for entry in entries[1:]), math.inf]
    latest: dict[tuple[str, ...], FitStep] = {}
    for entry, end in zip(entries, ends, strict=True):
        models = (entry.intent["model"], *entry.intent["also"])
        latest[models] = FitStep(models, entry.intent["settings"], entry.started, end)
    cell = to_cell(sorted(latest.values(), key=lambda step: (step.start, step.end)))
    cells = itertools.chain([cell], itertools.repeat(None))
    filled = ([*row[:-1], each, row[-1]] for row, each in zip(rows, cells, strict=False))
    return Table(title, [*columns[:-1], Column(HEADING), columns[-1]], filled)


def _column(name: str, scale: Scale, digits: str) -> Column:
    return Column(f"{name} [{scale.unit or '-'}]", digits)


def _shown(value: float | None, scale: Scale) -> float | None:
    """Without the dust that zeroing and a change of unit leave, and never minus zero."""
    return None if value is None else round(scale.from_si(value), 11) + 0.0


def _scans(run: RunReader, count: int) -> Iterator[list[Cell]]:
    source = source_of(run)
    stages = {entry.number: entry.stage for entry in run.journal()}
    for sample in itertools.islice(run.samples(), count):
        utc = datetime.fromtimestamp(sample.utc, UTC)
        row: list[Cell] = [sample.t, utc, stages.get(sample.step)]
        pairs = list(zip(run.channels.values(), sample.readings.values(), strict=True))
        for channel, (_, value, quality) in pairs:
            flag = None if quality is Quality.GOOD else quality.label
            row += [_shown(value, channel.scale), flag]
        row += [_shown(reading.raw, channel.raw_scale) for channel, reading in pairs]
        yield [*row, source]


def _shot(
    shot: int, burst: Burst, keys: Sequence[str], channels: Sequence[str], source: str
) -> Iterator[list[Cell]]:
    head = [shot, *map(burst.label.get, keys)]
    tail = ["; ".join(burst.marks), source]
    traces = [burst.traces.get(name) for name in channels]
    axes: list[list[float]] = [each.times().tolist() for each in traces if each]
    # A shot with no record still gets a row.
    times = max(axes, key=len, default=None) or [0.0]
    columns: list[list[float]] = [
        *(t.scale.from_si(t.values()).tolist() if t and not burst.marks else [] for t in traces),
        *(t.raw_scale.from_si(t.raw()).tolist() if t else [] for t in traces),
    ]
    for t, *cells in itertools.zip_longest(times, *columns):
        yield [burst.t + t, 1000 * t, *head, *cells, *tail]
