"""Lauda baths. Every request is answered: with a value, with OK, or with an error."""

import re
from collections.abc import Mapping

from labctl.devices import (
    Demand,
    Feedback,
    Input,
    InstrumentOptions,
    Port,
    ThermostatDriver,
    ending_in,
    expect,
)
from labctl.errors import Refused

CELSIUS = rb" *[-+]?\d{1,3}\.\d\d"


class Lauda(ThermostatDriver):
    timeout = 0.5

    def __init__(self, port: Port, options: InstrumentOptions) -> None:
        super().__init__(port, options)
        self.inputs = {"temperature": Input("K", resolution=0.01, jump=0.3)}

    async def identify(self) -> str:
        return "Lauda " + (await self._ask("TYPE", rb"[ -~]+")).decode()

    async def read(self) -> Mapping[str, float]:
        is_faulty = int(await self._ask("STATUS", rb" *(0|-1)")) != 0
        self.warning = "the bath reports a fault; see its panel" if is_faulty else None
        return {"temperature": float(await self._ask("IN_PV_00", CELSIUS)) + 273.15}

    async def regulate(self, demand: Demand, feedback: Feedback | None) -> None:
        if self.warning:
            return  # It cut out for a reason.
        wanted = round(demand.target - 273.15, 2)
        if float(await self._ask("IN_SP_00", CELSIUS)) != wanted:
            await self._ask(f"OUT_SP_00_{wanted:.2f}", b"OK")
        if feedback and abs(feedback.value - demand.target) > demand.tolerance:
            await self._ask("START", b"OK")  # A power cut may have stopped it.

    async def make_safe(self) -> None:
        """It keeps its temperature."""

    async def _ask(self, request: str, pattern: bytes) -> bytes:
        def parse(reply: bytes) -> bytes:
            if re.fullmatch(rb"ERR_\d+\r\n", reply):
                raise Refused(f"the bath answered {request} with {reply.strip().decode()}")
            return expect(b"(%s)\r\n" % pattern, reply)[1]

        return await self.port.ask(f"{request}\r\n".encode(), ending_in(b"\r\n"), parse)
