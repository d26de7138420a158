"""Writes TOML, which the standard library only reads."""

import datetime
import json
import re
from collections.abc import Mapping
from typing import Any


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):
        return repr(value)
    # JSON's escapes are TOML's, but for this one.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_document(document: Mapping[str, Any]) -> str:
    """Tables of tables, and lists of them, get headings as in a bench file. The rest is inline."""
    plain, sections = {}, []
    for key, value in document.items():
        if isinstance(value, Mapping) and _are_tables(value.values()):
            sections += [(f"[{_key(key)}.{_key(name)}]", each) for name, each in value.items()]
        elif isinstance(value, list) and _are_tables(value):
            sections += [(f"[[{_key(key)}]]", each) for each in value]
        else:
            plain[key] = value
    lines = _pairs(plain)
    for heading, table in sections:
        lines += ["", heading, *_pairs(table)]
    return "\n".join(lines) + "\n"


def _are_tables(values: Any) -> bool:
    return bool(values) and all(isinstance(value, Mapping) for value in values)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {toml_value(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)
