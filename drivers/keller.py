"""Keller Series 30 pressure transducers (33X, 35X, 36X), in Modbus RTU."""

from collections.abc import Mapping

from labctl.devices import Input, Instrument, InstrumentOptions, Port
from labctl.devices.modbus import Modbus, ModbusRefusal, to_floats
from labctl.settings import Stress, setting

PRESSURE, SERIAL_NUMBER = 0x0002, 0x0202
_BAR = 1e5
_NO_SUCH_REGISTER = 2


class KellerOptions(InstrumentOptions):
    address: int = setting(1, "Its bus address; 250 reaches a lone one", ge=1, le=250)
    echo: bool = setting(False, "Whether the converter echoes requests, as Keller's own do")
    resolution: Stress = setting("0.1 kPa", "The least change that stands out of its noise", gt=0)


class Keller(Instrument):
    Options = KellerOptions
    timeout = 0.15

    def __init__(self, port: Port, options: KellerOptions) -> None:
        super().__init__(port, options)
        self.address = options.address
        self.inputs = {"pressure": Input("Pa", options.resolution)}
        self._bus = Modbus(port, options.address, echo=options.echo)

    async def identify(self) -> str:
        try:
            high, low = await self._bus.read_holding(SERIAL_NUMBER, 2)
        except ModbusRefusal as refusal:
            if refusal.code != _NO_SUCH_REGISTER:
                raise
            return f"Keller Series 30 at address {self.address}"  # Old firmware does not tell.
        return f"Keller Series 30, serial number {high << 16 | low}"

    async def read(self) -> Mapping[str, float]:
        # It sends NaN for a dead sensor and infinity beyond its range, which is our convention too.
        (bar,) = to_floats(await self._bus.read_holding(PRESSURE, 2))
        return {"pressure": bar * _BAR}
