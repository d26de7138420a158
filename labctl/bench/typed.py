"""Values as a person types them at the bench."""

import re

from labctl import units
from labctl.errors import InputError

_NUMBER = re.compile(r"([-+−]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)


def typed_value(text: str, unit: str, si: str) -> float:
    """The SI value. A comma is the decimal mark, and a bare number is in `unit`."""
    match = _NUMBER.fullmatch(text.strip())
    if not match or match[1].count(",") + match[1].count(".") > 1 or match[2][:1].isdigit():
        example = f"12.5 {unit}".strip()
        raise InputError(f"{text.strip()[:40]!r} is not a reading; type one like 12,5 or {example}")
    given = {"C": "degC", "F": "degF"}.get(match[2], match[2]) if si == "K" else match[2]
    return units.parse(f"{match[1].replace(',', '.')} {given or unit}", si)
