"""A Mark-10 indicator with a torque sensor."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from labctl.simulation import TextSimulator

# Command to the unit's name and its size in newton metres.
_UNITS = {
    "NM": ("Nm", 1.0),
    "NCM": ("Ncm", 0.01),
    "NMM": ("Nmm", 0.001),
    "LBIN": ("lbFin", 0.112984829),
}
_SILENT = {"AOUT0", "IPOL0", "OPOL0", "AOFF0"}


@dataclass
class Mark10State:
    unit: str = "LBIN"
    with_unit: bool = True
    zero: float = 0.0
    peak: float = 0.0


class Mark10Simulator(TextSimulator):
    def __init__(self, torque: Callable[[], float], resolution: float) -> None:
        super().__init__()
        self.state: Mark10State = Mark10State()
        self.serial_number = "3481207"
        self._torque = torque
        self._resolution = resolution

    def power(self, on: bool) -> None:
        self.state = Mark10State(zero=self.state.zero)

    def unrequested(self) -> bytes:
        return self._show(self._live())  # Somebody pressed its DATA key.

    def answer(self, request: str, now: float) -> bytes | None:
        state = self.state
        about = {"RN": "M7I", "RM": "7i", "RV": "1.04", "RS": self.serial_number}
        if request == "?C":
            return self._show(self._live())
        if request in ("?", "?CW"):  # The display was left on peak hold, as displays are.
            self._live()
            return self._show(state.peak)
        if request in about:
            return about[request].encode() + b"\r\n"
        if request in ("N", "KN", "?PT", "?PC"):
            return b"*11\r\n"
        if request in _UNITS:
            state.unit = request
        elif request in ("FULL", "NUM"):
            state.with_unit = request == "FULL"
        elif request == "Z":
            state.zero, state.peak = self._torque(), 0.0
        elif request not in _SILENT:
            return b"*10\r\n"
        return None

    def _live(self) -> float:
        counts = round((self.sense(self._torque()) - self.state.zero) / self._resolution)
        self.state.peak = max(self.state.peak, counts * self._resolution)
        return counts * self._resolution

    def _show(self, torque: float) -> bytes:
        name, size = _UNITS[self.state.unit]
        decimals = min(max(0, math.ceil(-math.log10(self._resolution / size) - 1e-9)), 6)
        unit = f" {name}" if self.state.with_unit else ""
        return f"{torque / size:.{decimals}f}{unit}\r\n".encode()
