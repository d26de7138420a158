"""A run as a CSV file."""

import csv
import itertools
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from labctl.store.reader import RunReader
from labctl.store.records import Quality
from labctl.text import create_new, printable
from labctl.units import Scale


def spreadsheet_text(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    plain = printable(text)
    return "'" + plain if plain.lstrip().startswith(("=", "+", "-", "@")) else plain


def _number(value: float | None, scale: Scale) -> str:
    return "" if value is None else f"{round(scale.from_si(value), 11) + 0.0:.10g}"


def export_csv(run: RunReader, path: Path) -> int:
    """Write every logged scan so far, and return how many there were."""
    file = create_new(path, "utf-8-sig")  # The mark makes Excel read it as UTF-8.
    try:
        with file:
            writer = csv.writer(file)
            writer.writerow(_header(run))
            count = 0
            for row in _rows(run):
                writer.writerow(row)
                count += 1
    except BaseException:
        path.unlink()  # Half an export would pass for a whole one.
        raise
    return count


def _header(run: RunReader) -> list[str]:
    header = ["time [s]", "utc", "stage"]
    for name, channel in run.channels.items():
        header += [f"{name} [{channel.scale.unit or '-'}]", f"{name} flag"]
    header += [f"{name} raw [{each.raw_scale.unit or '-'}]" for name, each in run.channels.items()]
    return [*header, "source"]


def _rows(run: RunReader) -> Iterator[list[str]]:
    source = "simulated" if run.setup["simulation"] else "measured"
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
