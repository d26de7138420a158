"""A run as a CSV file."""

import csv
import itertools
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from labctl.store.reader import RunReader
from labctl.store.records import Quality
from labctl.text import create_new, printable, refuse_existing
from labctl.units import Scale


def spreadsheet_text(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    plain = printable(text)
    return "'" + plain if plain.lstrip().startswith(("=", "+", "-", "@")) else plain


def _number(value: float | None, scale: Scale) -> str:
    return "" if value is None else f"{round(scale.from_si(value), 11) + 0.0:.10g}"


def export_csv(run: RunReader, path: Path) -> int:
    """Write every logged scan so far, and return how many rows the file has.

    Waveforms go into NAME-waveforms.csv beside it, or into the file itself if nothing is scanned.
    """
    if not run.channels:
        return _write(path, _waveform_rows(run))
    if run.burst_channels():
        refuse_existing(path)
        _write(path.with_stem(f"{path.stem}-waveforms"), _waveform_rows(run))
    return _write(path, itertools.chain([_header(run)], _rows(run)))


def _write(path: Path, rows: Iterator[list[str]]) -> int:
    file = create_new(path, "utf-8-sig")  # The mark makes Excel read it as UTF-8.
    try:
        with file:
            writer = csv.writer(file)
            writer.writerow(next(rows))
            count = 0
            for row in rows:
                writer.writerow(row)
                count += 1
    except BaseException:
        path.unlink()  # Half an export would pass for a whole one.
        raise
    return count


def _source(run: RunReader) -> str:
    return "simulated" if run.setup["simulation"] else "measured"


def _header(run: RunReader) -> list[str]:
    header = ["time [s]", "utc", "stage"]
    for name, channel in run.channels.items():
        header += [f"{name} [{channel.scale.unit or '-'}]", f"{name} flag"]
    header += [f"{name} raw [{each.raw_scale.unit or '-'}]" for name, each in run.channels.items()]
    return [*header, "source"]


def _rows(run: RunReader) -> Iterator[list[str]]:
    source = _source(run)
    samples = itertools.islice(run.samples(), run.sample_count())
    stages = {entry.number: spreadsheet_text(entry.stage) for entry in run.journal()}
    for sample in samples:
        utc = datetime.fromtimestamp(sample.utc, UTC).isoformat(timespec="milliseconds")
        row = [f"{sample.t:.3f}", utc, stages.get(sample.step, "")]
        pairs = list(zip(run.channels.values(), sample.readings.values(), strict=True))
        for channel, (_, value, quality) in pairs:
            row += [_number(value, channel.scale), "" if quality is Quality.GOOD else quality.label]
        row += [_number(reading.raw, channel.raw_scale) for channel, reading in pairs]
        yield [*row, source]


def _waveform_rows(run: RunReader) -> Iterator[list[str]]:
    """The header, and a row for each sample. A marked shot has raw readings, but no values."""
    channels = run.burst_channels()
    labels = [entry.intent["label"] for entry in run.journal() if entry.intent["kind"] == "capture"]
    keys = list(dict.fromkeys(key for label in labels for key in label))
    yield [
        *("time [s]", "since trigger [ms]", "shot", *map(spreadsheet_text, keys)),
        *(f"{name} [{each.scale.unit or '-'}]" for name, each in channels.items()),
        *(f"{name} raw [{each.raw_scale.unit or '-'}]" for name, each in channels.items()),
        *("marks", "source"),
    ]
    for shot, burst in enumerate(run.bursts(), 1):
        label = [burst.label.get(key, "") for key in keys]
        head = [str(shot), *(spreadsheet_text(v) if isinstance(v, str) else str(v) for v in label)]
        tail = ["; ".join(burst.marks), _source(run)]
        traces = [burst.traces.get(name) for name in channels]
        axes: list[list[float]] = [each.times().tolist() for each in traces if each]
        times = max([[], *axes], key=len)
        values = [_cells(t.values(), t.scale) if t and not burst.marks else [] for t in traces]
        raws = [_cells(t.raw(), t.raw_scale) if t else [] for t in traces]
        # A shot with no record still gets a row.
        moments = [(f"{burst.t + t:.9f}", f"{1000 * t:.6f}") for t in times or [0.0]]
        for t, since, *cells in itertools.zip_longest(
            *zip(*moments, strict=True), *values, *raws, fillvalue=""
        ):
            yield [t, since, *head, *cells, *tail]


def _cells(values: Any, scale: Scale) -> list[str]:
    return [f"{value:.7g}" for value in scale.from_si(values).tolist()]
