"""What a fit found. Free of NumPy, so that showing a stored fit costs no slow import."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Parameter:
    """A value in `unit`, with its 95 % interval if the data determine it."""

    value: float
    unit: str
    low: float | None
    high: float | None
    determined: bool
    # Why it is not determined.
    reason: str | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "value": finite(self.value),
            "unit": self.unit,
            "low": finite(self.low),
            "high": finite(self.high),
            "determined": self.determined,
            "reason": self.reason,
        }


@dataclass(frozen=True)
class Curve:
    """The fitted law in SI as the measured column would read it, gauge zero included."""

    time: Sequence[float] = ()
    fitted: Sequence[float] = ()


@dataclass(frozen=True)
class Series:
    """In the units that its figure's labels name. NaN breaks a line."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["line", "points"] = "line"

    def to_json(self) -> dict[str, Any]:
        x, y = ([finite(value) for value in values] for values in (self.x, self.y))
        return {"label": self.label, "x": x, "y": y, "style": self.style}


@dataclass(frozen=True)
class Figure:
    """A plot as data, which screens and reports draw with no knowledge of the test."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    # What x is the log10 of, if it is a logarithm: the label for a logarithmic axis.
    x_is_log_of: str | None = None
    # Both axes have one scale, so that a circle is round.
    is_to_scale: bool = False
    # A part that is too small to be judged in the whole: its name, and the x at which it ends.
    close_up: tuple[str, float] | None = None

    def to_json(self) -> dict[str, Any]:
        series = [each.to_json() for each in self.series]
        return vars(self) | {"series": series, "close_up": _plain(self.close_up)}


@dataclass(frozen=True)
class Fit:
    """`notes` are printed with it. `settings` are as written. A `failure` rejects the model."""

    model: str
    samples: int
    r2: float
    parameters: Mapping[str, Parameter]
    warnings: Sequence[str] = ()
    curve: Curve = field(default_factory=Curve)
    notes: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    figures: Sequence[Figure] = ()
    failure: str | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "samples": self.samples,
            "r2": finite(self.r2),
            "warnings": list(self.warnings),
            "parameters": {name: found.to_json() for name, found in self.parameters.items()},
            "curve": {
                "time": [finite(time) for time in self.curve.time],
                "fitted": [finite(value) for value in self.curve.fitted],
            },
            "notes": list(self.notes),
            "details": _plain(self.details),
            "settings": dict(self.settings),
            "figures": [figure.to_json() for figure in self.figures],
            "failure": self.failure,
        }


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers.
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return finite(value) if isinstance(value, float) else value


def finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None
