"""What a fit found. Free of NumPy, so that showing a stored fit costs no slow import."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Parameter:
    """A value in `unit`, with its 95 % interval if the data determine it."""

    value: float
    unit: str
    low: float | None
    high: float | None
    determined: bool

    def to_json(self) -> dict[str, Any]:
        return {
            "value": _finite(self.value),
            "unit": self.unit,
            "low": _finite(self.low),
            "high": _finite(self.high),
            "determined": self.determined,
        }


@dataclass(frozen=True)
class Curve:
    """The fitted law in SI as the measured column would read it, gauge zero included."""

    time: Sequence[float] = ()
    fitted: Sequence[float] = ()


@dataclass(frozen=True)
class Fit:
    model: str
    samples: int
    r2: float
    parameters: Mapping[str, Parameter]
    warnings: Sequence[str] = ()
    curve: Curve = field(default_factory=Curve)

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "samples": self.samples,
            "r2": _finite(self.r2),
            "warnings": list(self.warnings),
            "parameters": {name: found.to_json() for name, found in self.parameters.items()},
            "curve": {
                "time": [_finite(time) for time in self.curve.time],
                "fitted": [_finite(value) for value in self.curve.fitted],
            },
        }


def _finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None
