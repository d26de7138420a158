"""Where a table begins: its delimiter, its header and its row of units."""

import csv
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from labctl.errors import InputError
from labctl.files.columns import Heading, is_unit_row

_DELIMITERS = "\t;,|"
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?\s*")

Row = tuple[int, list[str]]  # The number of its last line, and its cells.


@dataclass(frozen=True)
class Layout:
    delimiter: str
    headings: list[Heading]
    skip: int  # Lines before the readings.


def find_layout(head: Sequence[str], recognised: Callable[[Sequence[str]], int]) -> Layout:
    """From a file's first lines. `recognised` counts the wanted names in a row."""
    readings = {delimiter: _rows(head, delimiter) for delimiter in _DELIMITERS}
    # Known names mark the header best, since title rows may hold numbers too.
    best, delimiter, header = 1, "", 0
    for candidate, rows in readings.items():
        for index, (_, cells) in enumerate(rows):
            if len(cells) > best and (score := recognised(cells)) > best:
                best, delimiter, header = score, candidate, index
    if delimiter:
        return _from_header(delimiter, readings[delimiter], header)

    # Failing that, it is what comes before the numbers. Commas go last: they may be decimal.
    for delimiter in sorted(_DELIMITERS, key=lambda mark: mark == ","):
        rows = readings[delimiter]
        numbers = [_numbers(cells) for _, cells in rows]
        if max(numbers, default=0) < 2:
            continue
        first = next(i for i, count in enumerate(numbers) if count >= 2)
        if not first or len(rows[first - 1][1]) < 2:
            return Layout(delimiter, [Heading.read("")] * len(rows[first][1]), rows[first][0] - 1)
        has_units = first > 1 and is_unit_row(rows[first - 1][1]) and len(rows[first - 2][1]) > 1
        return _from_header(delimiter, rows, first - 1 - has_units)
    raise InputError(
        "found no table of numbers; separate the columns by commas, semicolons or tabs, "
        "under a header such as 'time [s],stress [kPa],strain [%]'"
    )


def _from_header(delimiter: str, rows: Sequence[Row], header: int) -> Layout:
    skip, names = rows[header]
    units: list[str] = []
    for line, cells in rows[header + 1 : header + 2]:
        if not _numbers([cell for cell in cells if cell.strip() != "1"]) and is_unit_row(cells):
            skip, units = line, cells[: len(names)]
    pairs = itertools.zip_longest(names, units, fillvalue="")
    return Layout(delimiter, [Heading.read(name, unit) for name, unit in pairs], skip)


def _rows(head: Sequence[str], delimiter: str) -> list[Row]:
    """The rows that are not blank, as far as this delimiter makes sense of them."""
    reader = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            if "".join(cells).strip():
                rows.append((reader.line_num, cells))
    except csv.Error:
        pass
    return rows


def _numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
