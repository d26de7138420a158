"""Reading the columns that a fit needs from a CSV or TSV file, as people save them."""

import csv
import itertools
import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError, suggest
from labctl.files.cells import Numbers
from labctl.files.columns import Column, Heading, choose, recognised
from labctl.files.decoding import HEAD_LINES, inspect
from labctl.files.layout import Layout, find_layout
from labctl.text import printable

_LARGEST = 1e30  # Loggers write 9.9e37 for an overload.


@dataclass(frozen=True)
class Table:
    """Columns by role, in SI with NaN for an empty cell, and notes on how they were read."""

    columns: dict[str, NDArray[np.float64]]
    notes: list[str]


def read_columns(path: Path, roles: Sequence[str], chosen: Mapping[str, str]) -> Table:
    """Read those of `roles` that the file has. `chosen` maps a role to "NAME[:UNIT]"."""
    for role in chosen:
        if role not in roles:
            raise InputError(f"--column: this model has no role {role!r}; {suggest(role, roles)}")
    try:
        encoding = inspect(path)
        with path.open(encoding=encoding, errors="replace", newline="") as file:
            try:
                table = _read(file, roles, chosen)
            except InputError as error:
                raise InputError(f"{path}: {printable(error)}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not encoding.startswith("utf"):
        table.notes.append(f"the file is not UTF-8, so its names were read as {encoding}")
    return table


def _read(lines: Iterator[str], roles: Sequence[str], chosen: Mapping[str, str]) -> Table:
    head = list(itertools.islice(lines, HEAD_LINES))
    layout = find_layout(head, lambda cells: recognised(cells, roles, chosen))
    columns = choose(layout.headings, roles, chosen)
    numbers = Numbers()
    rows = _rows(itertools.chain(head[layout.skip :], lines), layout)
    line_numbers, values = _parse(rows, columns, numbers)
    numbers.check(layout.delimiter)
    if not len(values):
        raise InputError("there are no readings under the header")

    table = Table({}, [])
    for column, written in zip(columns, values.T, strict=True):
        _check(column, written, line_numbers)
        scale = column.scale
        table.columns[column.role] = scale.to_si(written) if scale else written.copy()
        table.notes.append(printable(_note(column, written)))
    if numbers.decimal_comma:
        table.notes.append("commas were read as decimal marks")
    return table


def _rows(lines: Iterable[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """The rows of readings with their line numbers, each at least as wide as the header."""
    reader = csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True)
    width, line = len(layout.headings), layout.skip
    try:
        for cells in reader:
            first, line = line + 1, layout.skip + reader.line_num
            if not cells or (cells[0].startswith("#") and cells[0] != "#N/A"):
                continue
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"line {first} has {len(cells)} cells under {width} headings; name every "
                    "column, and with decimal commas separate the columns by semicolons"
                )
            if line > first and any(cell.count(layout.delimiter) >= width for cell in cells):
                raise csv.Error("a quoted cell has swallowed rows")
            yield first, cells + [""] * (width - len(cells))
    except csv.Error:
        raise InputError(
            f"the row that ends on line {layout.skip + reader.line_num} has a quotation mark "
            "that is never closed, or a huge cell; remove it"
        ) from None


def _parse(
    rows: Iterable[tuple[int, list[str]]], columns: Sequence[Column], numbers: Numbers
) -> tuple[Sequence[int], NDArray[np.float64]]:
    lines, values = array("q"), array("d")
    for line, cells in rows:
        row = []
        for column in columns:
            cell = cells[column.index]
            try:
                row.append(numbers.read(cell, line))
            except ValueError:
                if all(Heading.read(cells[c.index]).text == c.heading.text for c in columns):
                    break  # A logger that was restarted writes its header again.
                raise InputError(
                    f"line {line}: {column.role} {cell.strip()[:40]!r} is not a plain number; "
                    "write one without a unit or thousands separators, or leave the cell empty"
                ) from None
        if not all(map(math.isnan, row)):
            lines.append(line)
            values.extend(row)
    return lines, np.frombuffer(values).reshape(-1, len(columns))


def _check(column: Column, written: NDArray[np.float64], lines: Sequence[int]) -> None:
    def cell(row: int) -> str:
        return f"line {lines[row]}: {column.role} {written[row]:.10g}"

    if (huge := np.flatnonzero(np.abs(written) > _LARGEST)).size:
        raise InputError(f"{cell(huge[0])} is no reading; leave the cell empty")
    if column.scale is None and (large := np.flatnonzero(np.abs(written) > 1)).size:
        raise InputError(
            f"{cell(large[0])} has no unit and is large for a fraction; "
            f"give {column.mend('%')} or {column.mend('1')}"
        )
    if column.role == "time":
        filled = np.flatnonzero(~np.isnan(written))
        if (back := np.flatnonzero(np.diff(written[filled]) < 0)).size:
            raise InputError(
                f"{cell(filled[back[0] + 1])} is earlier than the {written[filled[back[0]]]:.10g} "
                "before it; sort the rows, and count time from the start of the whole test"
            )


def _note(column: Column, written: NDArray[np.float64]) -> str:
    name = repr(column.heading.text) if column.heading.text else column.index + 1
    if column.scale is None:
        unit = f"has no unit and was taken as a fraction; for per cent give {column.mend('%')}"
    else:
        unit = f"in {column.scale.unit}" if column.scale.unit else "as a fraction"
    empty = np.count_nonzero(np.isnan(written))
    return f"{column.role}: column {name} {unit}" + (f" ({empty:,} empty)" if empty else "")
