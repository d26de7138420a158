"""Mitutoyo Digimatic gauges, through a MUX-10 or an interface that speaks its format."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from labctl.devices import Input, Instrument, InstrumentOptions, Port, ending_in, expect
from labctl.errors import BadReply
from labctl.settings import Length, setting

from .sylvac import METRES


def parse_reading(reply: bytes, channel: int) -> tuple[float, int | None]:
    """The number on the display and how many decimals it has, or NaN if no gauge answers."""
    pattern = rb"0%dA([-+](?=[\d.]{8}\r)\d+\.(\d+))\r|9%d\d\r" % (channel, channel)
    number, decimals = expect(pattern, reply).groups()
    return (float(number), len(decimals)) if number else (math.nan, None)


class MitutoyoOptions(InstrumentOptions):
    gauges: list[Annotated[int, Field(ge=1, le=8)]] = setting(
        [1], "The sockets that have a gauge", min_length=1, max_length=8
    )
    unit: Literal["mm", "in"] = setting("mm", "The unit on the displays, which is never sent")
    resolution: Length = setting("0.01 mm", "One count of the displays", gt=0)


class Mitutoyo(Instrument):
    Options = MitutoyoOptions
    timeout = 1.0

    def __init__(self, port: Port, options: MitutoyoOptions) -> None:
        super().__init__(port, options)
        source = Input("m", options.resolution, jump=3.5 * options.resolution, zero="gauge")
        self.inputs = {str(socket): source for socket in options.gauges}
        self._options = options
        # The decimals are all that shows that somebody pressed a mm/inch key.
        self._decimals: dict[int, int] = {}

    async def identify(self) -> str:
        await self._ask(self._options.gauges[0])  # It has no name to give.
        return "Mitutoyo MUX-10 interface"

    async def read(self) -> Mapping[str, float]:
        self.warning, metres = None, METRES[self._options.unit]
        return {name: await self._display(int(name)) * metres for name in self.inputs}

    async def _display(self, socket: int) -> float:
        number, decimals = await self._ask(socket)
        if decimals is None or decimals == self._decimals.get(socket):
            return number
        if socket in self._decimals:
            self.warning = f"gauge {socket} shows other decimals than before; was its unit changed?"
            return math.nan
        if (await self._ask(socket))[1] != decimals:
            raise BadReply(f"gauge {socket} shows other decimals every time; check the cable")
        self._decimals[socket] = decimals
        return number

    async def _ask(self, socket: int) -> tuple[float, int | None]:
        return await self.port.ask(
            b"%d\r" % socket, ending_in(b"\r"), lambda reply: parse_reading(reply, socket)
        )
