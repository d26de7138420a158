"""A channel: one input of one instrument, with its calibration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from numpy.polynomial import Polynomial

from labctl import units
from labctl.bench.schema import CalibrationTable, ChannelTable
from labctl.devices import Input, Instrument
from labctl.errors import InputError, suggest
from labctl.units import Scale


@dataclass(frozen=True)
class Calibration:
    """A polynomial from a reading in one unit to a result in another."""

    source: Scale
    result: Scale
    coefficients: tuple[float, ...]

    def __call__(self, raw: float) -> float:
        reading, total = self.source.from_si(raw), 0.0
        for coefficient in reversed(self.coefficients):
            total = total * reading + coefficient
        return float(self.result.to_si(total))

    def in_si(self) -> list[float]:
        """The coefficients from an SI reading to an SI result, constant first."""
        reading = self.source.from_si(Polynomial([0.0, 1.0]))
        return [float(c) for c in self.result.to_si(Polynomial(self.coefficients)(reading)).coef]

    def inverse(self, value: float) -> float:
        """The reading that gives `value`. Of several, the one nearest to zero."""
        roots = (Polynomial(self.in_si()) - value).roots()
        if not (real := [float(root.real) for root in roots if not root.imag]):
            raise InputError(f"no reading gives {self.result.show(value)} by its calibration")
        return min(real, key=abs)


@dataclass(frozen=True)
class Channel:
    """Values are in the SI unit `si`, and are shown by `scale`."""

    name: str
    device: str
    input_name: str
    input: Input
    calibration: Calibration | None
    si: str
    scale: Scale
    resolution: float
    lowest: float
    highest: float

    @property
    def notable(self) -> float:
        """A change that is more than noise."""
        return self.resolution * self.input.jump / self.input.resolution

    def calibrated(self, raw: float) -> float:
        return self.calibration(raw) if self.calibration else raw


def build_channel(name: str, table: ChannelTable, instruments: Mapping[str, Instrument]) -> Channel:
    if table.device not in instruments:
        raise InputError(f"no instrument {table.device!r}; {suggest(table.device, instruments)}")
    inputs = instruments[table.device].inputs
    input_name = next(iter(inputs)) if table.input is None else str(table.input)
    if input_name not in inputs or (table.input is None and len(inputs) > 1):
        raise InputError(f"set input to one of {table.device}'s: {', '.join(inputs)}")
    source = inputs[input_name]

    calibration, si, resolution = None, source.unit, source.resolution
    if table.calibration:
        si = units.si_unit(table.calibration.to)
        calibration = _calibration(table.calibration, source.unit, si)
        resolution = abs(calibration(source.resolution) - calibration(0.0))
    if table.resolution:
        resolution = units.parse(table.resolution, si, difference=True)
    if not resolution > 0:
        raise InputError("its resolution is not above zero; check the calibration's coefficients")
    lowest, highest = -math.inf, math.inf
    if table.range:
        lowest, highest = sorted(units.parse(end, si) for end in table.range)
    if table.unit is not None:
        scale = units.scale(table.unit, si)
    else:
        scale = calibration.result if calibration else units.customary(si)
    return Channel(
        name, table.device, input_name, source, calibration, si, scale, resolution, lowest, highest
    )


def _calibration(table: CalibrationTable, raw_unit: str, si: str) -> Calibration:
    return Calibration(
        units.scale(table.source, raw_unit), units.scale(table.to, si), tuple(table.coefficients)
    )
