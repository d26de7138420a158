"""Bursts: fast records, kept as the bytes that the instrument gave, with the way to read them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from labctl.units import Scale

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Trace:
    """One channel of a burst. Times count from the trigger.

    A raw reading is `offset + gain * count`. A value is the polynomial `calibration` of that,
    constant first, less `zero`. Both are SI, and are shown by `raw_scale` and `scale`.
    """

    data: bytes
    encoding: str
    gain: float
    offset: float
    start: float
    interval: float
    expected: int
    calibration: Sequence[float]
    zero: float
    scale: Scale
    raw_scale: Scale

    @classmethod
    def from_stored(cls, data: bytes, scaling: Mapping[str, Any]) -> "Trace":
        scales = {key: Scale(**scaling[key]) for key in ("scale", "raw_scale")}
        return cls(data, **{**scaling, **scales})

    def counts(self) -> "NDArray[np.integer[Any]]":
        import numpy as np

        return np.frombuffer(self.data, self.encoding)

    def times(self) -> "NDArray[np.float64]":
        import numpy as np

        return self.start + self.interval * np.arange(self.counts().size, dtype=float)

    def raw(self) -> "NDArray[np.float64]":
        readings: NDArray[np.float64] = self.offset + self.gain * self.counts().astype(float)
        return readings

    def values(self) -> "NDArray[np.float64]":
        import numpy as np

        return np.asarray(np.polyval(self.calibration[::-1], self.raw()) - self.zero, float)


@dataclass(frozen=True)
class Burst:
    """What the capture in journal step `step` recorded. One with `marks` is not to be trusted."""

    step: int
    t: float
    label: Mapping[str, Any]
    marks: Sequence[str]
    traces: Mapping[str, Trace] = field(default_factory=dict)
