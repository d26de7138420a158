"""Which column of a table plays which role, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from labctl import units
from labctl.errors import InputError, suggest


@dataclass(frozen=True)
class Role:
    si: str
    example: str
    names: tuple[str, ...]  # Besides the role's own. A single letter must match in case too.


ROLES = {
    "time": Role("s", "min", ("elapsed time", "elapsed", "t")),
    "torque": Role("N*m", "N*m", ("moment",)),
    "displacement": Role("m", "mm", ("rim displacement", "shear displacement")),
    "stress": Role("Pa", "kPa", ("shear stress", "tau", "τ", "sigma", "σ")),
    "strain": Role("", "%", ("shear strain", "gamma", "γ", "epsilon", "eps", "ε")),
    "temperature": Role("K", "degC", ("temp", "T")),
}
# A load and its response. A table needs one whole pair.
PAIRS = (("torque", "displacement"), ("stress", "strain"))

_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_SUFFIXED = re.compile(r"\s*[,/]\s*|\s+in\s+|[\s_]+")
# Spellings that pint would refuse or, worse, read as siemens, coulombs or megametres.
_SPELLINGS = {"-": "", "1": "", "c": "degC", "°c": "degC", "deg c": "degC", "nm": "N*m"} | {
    unit.lower(): unit for unit in ("s", "min", "h", "day", "mm", "Pa", "kPa", "N*m", "degC")
}


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str | None

    @classmethod
    def read(cls, cell: str, unit_cell: str = "") -> Self:
        text = " ".join(unicodedata.normalize("NFC", cell).lstrip("#\ufeff").split())
        if found := _BRACKETED.fullmatch(text[:200]):
            return cls(text, found[1], (found[2] or found[3] or "").strip())
        below = unit_cell.strip()
        return cls(text, text, below.strip("[]() ") if below else None)

    def is_called(self, name: str) -> bool:
        if len(name) == 1:
            return name == self.name
        return _plain(name) in (_plain(self.name), _plain(self.text))

    def as_role(self, role: str) -> Self | None:
        """This heading if it names the role, with the unit split off one like `time_s`."""
        names = (role, *ROLES[role].names)
        if any(self.is_called(name) for name in names):
            return self
        for gap in _SUFFIXED.finditer(self.name[:40]) if self.unit is None else ():
            split = type(self)(self.text, self.name[: gap.start()], self.name[gap.end() :])
            if any(split.is_called(name) for name in names) and _fits(split.unit or "?", role):
                return split
        return None


@dataclass(frozen=True)
class Column:
    role: str
    index: int
    heading: Heading
    scale: units.Scale | None  # None for a strain that has no unit.

    def mend(self, unit: str = "") -> str:
        name = self.heading.name or str(self.index + 1)
        return f'--column "{self.role}={name}:{unit or ROLES[self.role].example}"'


def recognised(cells: Sequence[str], roles: Sequence[str], chosen: Mapping[str, str]) -> int:
    """How many of the roles this row would name if it were the header."""
    headings = [Heading.read(cell) for cell in cells if not cell.strip()[:1].isdigit()]
    return sum(
        any(h.is_called(chosen[role]) or h.is_called(_split(chosen[role])[0]) for h in headings)
        if role in chosen
        else any(h.as_role(role) for h in headings)
        for role in roles
    )


def choose(
    headings: Sequence[Heading], roles: Sequence[str], chosen: Mapping[str, str]
) -> list[Column]:
    """The columns to read: those that `--column` names, and the rest by their headings."""
    found = {role: [_named(headings, role, text)] for role, text in chosen.items()}
    taken = [matches[0][0] for matches in found.values()]
    if len(set(taken)) < len(taken):
        raise InputError("--column gives one column two roles; give each role its own")
    for role in roles:
        named = [(i, h.as_role(role)) for i, h in enumerate(headings) if i not in taken]
        if role not in found and (matches := [(i, h) for i, h in named if h]):
            found[role] = matches

    pairs = [pair for pair in PAIRS if set(pair) <= set(roles)]
    pair = max(
        pairs,
        key=lambda pair: (sum(r in chosen for r in pair), sum(r in found for r in pair)),
        default=(),
    )
    for role in roles:
        if role not in found and (role == "time" or role in pair):
            listed = ", ".join(repr(h.text[:40]) for h in headings[:20] if h.text)
            raise InputError(
                f"no column is named {role}; say which it is with --column "
                f"{role}=NAME:{ROLES[role].example} (a number does for NAME). "
                + (f"The columns are {listed}" if listed else "The columns have no names")
            )
    spare = {role for other in pairs if other != pair for role in other}
    return [_column(role, found[role]) for role in roles if role in found and role not in spare]


def is_unit_row(cells: Sequence[str]) -> bool:
    texts = [text for cell in cells if (text := cell.strip().strip("[]() "))]
    return any(_fits(text, role) for text in texts if not text[0].isdigit() for role in ROLES)


def _named(headings: Sequence[Heading], role: str, text: str) -> tuple[int, Heading]:
    """The column that `--column ROLE=NAME[:UNIT]` means."""
    name, unit = (text, None) if any(h.is_called(text) for h in headings) else _split(text)
    matches = [i for i, h in enumerate(headings) if name in (h.text, h.name)]
    matches = matches or [i for i, h in enumerate(headings) if h.is_called(name)]
    if not matches and name.isdecimal() and len(name) < 6 and 1 <= int(name) <= len(headings):
        matches = [int(name) - 1]
    if not matches:
        known = suggest(name, [h.name[:40] for h in headings[:50] if h.name])
        raise InputError(f"--column {role}: there is no column {name!r}; {known}")
    if len(matches) > 1:
        raise _several(role, matches)
    heading = headings[matches[0]]
    heading = heading.as_role(role) or heading
    return matches[0], heading if unit is None else Heading(heading.text, heading.name, unit)


def _column(role: str, matches: Sequence[tuple[int, Heading]]) -> Column:
    if len(matches) > 1:
        raise _several(role, [index for index, _ in matches])
    index, heading = matches[0]
    bare = Column(role, index, heading, None)
    if heading.unit is None and not ROLES[role].si:
        return bare
    where = f"column {heading.text or index + 1!r}"
    if heading.unit is None:
        raise InputError(f"{where} has no unit; give it, as in {bare.mend()}")
    try:
        return Column(role, index, heading, _scale(heading.unit, role))
    except InputError as error:
        raise InputError(f"{where}: {error}, as in {bare.mend()}") from None


def _several(role: str, indices: Sequence[int]) -> InputError:
    numbers = " and ".join(str(index + 1) for index in indices[:5])
    return InputError(
        f"columns {numbers} could each be {role}; choose by number, "
        f"as in --column {role}={indices[0] + 1}"
    )


def _split(text: str) -> tuple[str, str | None]:
    name, colon, unit = text.rpartition(":")
    return (name.strip(), unit.strip()) if colon else (text.strip(), None)


def _scale(unit: str, role: str) -> units.Scale:
    spelled = unicodedata.normalize("NFKC", unit.replace("º", "°"))
    spelled = re.sub(r"(?<=[A-Za-z])[.-](?=[A-Za-z])", "*", spelled)  # N.m and N-m
    if spelled != "nm":
        spelled = _SPELLINGS.get(spelled.lower(), spelled)
    return units.scale(spelled, ROLES[role].si)


def _fits(unit: str, role: str) -> bool:
    try:
        _scale(unit, role)
    except InputError:
        return False
    return True


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("_", " ").casefold().split())
