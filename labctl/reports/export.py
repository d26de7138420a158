"""A run as a CSV file."""

import contextlib
import csv
from datetime import datetime
from pathlib import Path

from labctl.reports import tables
from labctl.reports.output import new_file
from labctl.reports.tables import Cell, Table
from labctl.store.reader import RunReader
from labctl.text import printable


def export_csv_files(run: RunReader, path: Path) -> dict[Path, int]:
    """Write every logged scan so far. Returns each file, with the number of its rows.

    Waveforms go into NAME-waveforms.csv beside it, or into the file itself if nothing is scanned.
    """
    main = tables.readings(run, run.sample_count()) if run.channels else tables.waveforms(run)
    wanted = {path: main}
    if run.channels and run.burst_channels():
        wanted[path.with_stem(f"{path.stem}-waveforms")] = tables.waveforms(run)
    with contextlib.ExitStack() as stack:
        drafts = {each: stack.enter_context(new_file(each)) for each in wanted}
        return {each: _write(table, drafts[each]) for each, table in wanted.items()}


def _write(table: Table, path: Path) -> int:
    count, digits = 0, [column.digits for column in table.columns]
    # The mark makes Excel read it as UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_text(column.name) for column in table.columns)
        for row in table.rows:
            writer.writerow(map(_text, row, digits))
            count += 1
    return count


def _text(cell: Cell, digits: str = "") -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime):
        return cell.isoformat(timespec="milliseconds")
    if not isinstance(cell, str):
        return format(cell, digits)
    plain = printable(cell)
    # A spreadsheet would take it for a formula.
    return "'" + plain if plain.lstrip().startswith(("=", "+", "-", "@")) else plain
