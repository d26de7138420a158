"""A Lauda bath's side of the wire."""

import re

from labctl.simulation import TextSimulator, Wiring


class LaudaSimulator(TextSimulator):
    def __init__(self, wiring: Wiring) -> None:
        super().__init__()
        self._bath, self._probe = wiring.bath, wiring.signals["temperature"]

    def power(self, on: bool) -> None:
        self._bath.state.running = False

    def answer(self, request: str, now: float) -> bytes:
        bath = self._bath.state
        if setpoint := re.fullmatch(r"OUT_SP_00_(-?[0-9]+(\.[0-9]+)?)", request):
            bath.setpoint = float(setpoint[1]) + 273.15
        elif request in ("START", "STOP"):
            bath.running = request == "START"
        else:
            values = {
                "TYPE": "RE 415",
                "STATUS": "0",
                "IN_PV_00": f"{self.sense(self._probe()) - 273.15:.2f}",
                "IN_SP_00": f"{bath.setpoint - 273.15:.2f}",
            }
            return values.get(request, "ERR_3").encode() + b"\r\n"
        return b"OK\r\n"
