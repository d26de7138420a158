"""Finds drivers, simulators, rigs, protocols and models by entry point, whoever's they are."""

import functools
from importlib import metadata
from typing import Any, Literal

from labctl.errors import InputError, suggest

Kind = Literal["driver", "simulator", "rig", "protocol", "model", "predictor"]


@functools.cache
def _entry_points(kind: Kind) -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group=f"labctl.{kind}s")}


def names(kind: Kind) -> list[str]:
    return sorted(_entry_points(kind))


def load(kind: Kind, name: str) -> Any:
    points = _entry_points(kind)
    if name not in points:
        raise InputError(f"there is no {kind} {name!r}; {suggest(name, points)}")
    return points[name].load()
