"""The AGS4 file format: groups of quoted fields, and the groups that define what those use."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

VERSION = "4.1.1"
Row = Mapping[str, str | float | None]

_TYPES = {
    "X": "Text",
    "ID": "Unique identifier",
    "DT": "Date",
    "PA": "Text listed in the ABBR group",
    "PT": "Text listed in the TYPE group",
    "PU": "Text listed in the UNIT group",
}
_UNITS = {
    "m": "metre",
    "mm": "millimetre",
    "kPa": "kilopascal",
    "MPa": "megapascal",
    "deg": "degree",
    "%": "per cent",
    "%/hr": "per cent per hour",
    "yyyy-mm-dd": "year, month and day",
}
_SPELLED = str.maketrans(
    {"ν": "nu", "φ": "phi", "σ": "sigma", "ε": "eps", "Δ": "delta ", "′": "'", "−": "-", "°": "deg"}
)


class Heading(NamedTuple):
    """One with a `meaning` is not in the AGS dictionary, and is declared in the file."""

    name: str
    type: str = "X"
    unit: str = ""
    meaning: str = ""


@dataclass(frozen=True)
class Group:
    """`headings` are in the dictionary's order. What a row lacks is left empty."""

    name: str
    headings: Sequence[Heading]
    rows: Sequence[Row]


def ags_text(groups: Sequence[Group], codes: Mapping[str, str]) -> str:
    """`codes` explains each abbreviation that the rows use."""
    project, transfer, *data = groups
    declared = _dictionary(data)
    meanings = {"HEADING": "A heading", "OTHER": "Neither key nor required", **codes}
    used = [project, transfer, declared, *data]
    definitions = [_abbreviations(used, meanings), declared, _types(used), _units(used)]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\r\n")
    for group in (project, transfer, *definitions, *data):
        writer.writerows(_lines(group))
    return text.getvalue()


def _lines(group: Group) -> Iterator[list[str]]:
    yield ["GROUP", group.name]
    yield ["HEADING", *(each.name for each in group.headings)]
    yield ["UNIT", *(each.unit for each in group.headings)]
    yield ["TYPE", *(each.type for each in group.headings)]
    for row in group.rows:
        yield ["DATA", *(_field(row.get(each.name), each.type) for each in group.headings)]
    yield []


def _field(value: str | float | None, kind: str) -> str:
    if isinstance(value, str):
        plain = unicodedata.normalize("NFKD", value.translate(_SPELLED))
        return re.sub("[^ -~]", "?", "".join(c for c in plain if not unicodedata.combining(c)))
    if value is None or not math.isfinite(value):
        return ""
    decimals = int(kind.removesuffix("DP"))
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _listing(name: str, headings: Sequence[Heading], rows: Sequence[Sequence[str]]) -> Group:
    names = [heading.name for heading in headings]
    return Group(name, headings, [dict(zip(names, row, strict=True)) for row in rows])


def _dictionary(groups: Sequence[Group]) -> Group:
    headings = [
        *(Heading("DICT_TYPE", "PA"), Heading("DICT_GRP"), Heading("DICT_HDNG")),
        *(Heading("DICT_STAT", "PA"), Heading("DICT_DTYP", "PT")),
        *(Heading("DICT_DESC"), Heading("DICT_UNIT", "PU")),
    ]
    rows = [
        ("HEADING", group.name, each.name, "OTHER", each.type, each.meaning, each.unit)
        for group in groups
        for each in group.headings
        if each.meaning
    ]
    return _listing("DICT", headings, rows)


def _abbreviations(groups: Sequence[Group], meanings: Mapping[str, str]) -> Group:
    used = {
        (each.name, str(code))
        for group in groups
        for each in group.headings
        for row in group.rows
        if each.type == "PA" and (code := row.get(each.name))
    }
    headings = [Heading("ABBR_HDNG"), Heading("ABBR_CODE"), Heading("ABBR_DESC")]
    return _listing("ABBR", headings, [(name, code, meanings[code]) for name, code in sorted(used)])


def _types(groups: Sequence[Group]) -> Group:
    used = sorted({each.type for group in groups for each in group.headings})
    rows = [(kind, _TYPES.get(kind) or f"Number with {kind[0]} decimal places") for kind in used]
    return _listing("TYPE", [Heading("TYPE_TYPE"), Heading("TYPE_DESC")], rows)


def _units(groups: Sequence[Group]) -> Group:
    used = sorted({each.unit for group in groups for each in group.headings if each.unit})
    headings = [Heading("UNIT_UNIT"), Heading("UNIT_DESC")]
    return _listing("UNIT", headings, [(unit, _UNITS[unit]) for unit in used])
