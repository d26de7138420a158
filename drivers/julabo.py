"""Julabo circulating baths, by the ASCII commands that all their models share."""

import asyncio
import math
from collections.abc import Callable, Mapping
from typing import Literal, TypeVar

from labctl.devices import (
    Demand,
    Feedback,
    Input,
    InstrumentOptions,
    LineSettings,
    Port,
    ThermostatDriver,
    ending_in,
    expect,
)
from labctl.errors import BadReply, Refused
from labctl.settings import Duration, setting
from labctl.units import ZERO_CELSIUS

T = TypeVar("T")

PAUSE_AFTER_WRITE = 0.25
PAUSE_AFTER_REPLY = 0.01
LOCAL_MODES = (0, 1)
REMOTE_STOPPED = 2
SENSOR_FAULTS = (-5, -12)
# Too warm, too cold, poor cooling: the bath runs on. An expired watchdog wants its setpoint back.
WARNINGS = (-3, -4, -20, -1501)
REFUSALS = (-8, -9, -10, -11, -13)


def parse_celsius(reply: bytes) -> float:
    """NaN for the dashes of a missing probe."""
    number = expect(rb"\s*(?:([-+]?\d{1,3}\.\d{1,3})|-+\.-+)\s*", reply)[1]
    return float(number) if number else math.nan


def parse_status(reply: bytes) -> tuple[int, str]:
    match = expect(rb"\s*((-\d{2,4}|0[0-3])(?: [ -~]*?)?)\s*", reply)
    return int(match[2]), match[1].decode()


def parse_version(reply: bytes) -> str:
    return expect(rb"\s*([A-Za-z][ -~]*?)\s*", reply)[1].decode()


class JulaboOptions(InstrumentOptions):
    safe: Literal["keep", "stop"] = setting("keep", "Keep the temperature, or switch off")
    refresh: Duration | None = setting(None, "Rewrite the setpoint, to feed a watchdog", ge=2)


class Julabo(ThermostatDriver):
    Options = JulaboOptions
    line = LineSettings(baud=4800, data_bits=7, parity="E", rtscts=True)
    timeout = 0.5
    ignored = b"\x11\x13"

    def __init__(self, port: Port, options: JulaboOptions) -> None:
        super().__init__(port, options)
        self.inputs = {"temperature": Input("K", resolution=0.01, jump=0.3)}
        self._options = options
        self._status = REMOTE_STOPPED
        self._setpoint: float | None = None  # In °C, once the bath has confirmed it.
        self._written_at = -math.inf

    async def identify(self) -> str:
        return await self._ask("version", parse_version)

    async def configure(self) -> None:
        self._setpoint = None

    async def read(self) -> Mapping[str, float]:
        celsius = await self._ask("in_pv_00", parse_celsius)
        await self._read_status()
        return {
            "temperature": math.nan if self._status in SENSOR_FAULTS else celsius + ZERO_CELSIUS
        }

    async def regulate(self, demand: Demand, feedback: Feedback | None) -> None:
        if self._status in LOCAL_MODES or (self._status < 0 and self._status not in WARNINGS):
            self._setpoint = None
            return  # Someone has taken it over, or it cut out for a reason: do not restart it.
        wanted = round(demand.target - ZERO_CELSIUS, 2)
        now = asyncio.get_running_loop().time()
        overdue = now - self._written_at >= (self._options.refresh or math.inf)
        astray = feedback is not None and abs(feedback.value - demand.target) > demand.tolerance
        if astray and now - self._written_at > 600:
            overdue = True  # The setpoint may have been changed behind our back.
        if wanted != self._setpoint or overdue or self._status == REMOTE_STOPPED:
            await self._run_at(wanted)
            self._written_at = now

    async def make_safe(self) -> None:
        if self._options.safe == "stop":
            self._setpoint = None
            await self._write("out_mode_05 0")
            if self._status in (1, 3):
                raise BadReply("the bath did not stop")

    async def _run_at(self, celsius: float) -> None:
        self._setpoint = None
        await self._write(f"out_sp_00 {celsius:.2f}")
        in_force = await self._ask("in_sp_00", parse_celsius)
        # Some models keep one decimal only.
        if not abs(in_force - celsius) <= 0.051:
            raise BadReply(f"the setpoint is {in_force} °C after {celsius} °C was sent")
        await self._write("out_mode_05 1")
        self._setpoint = celsius

    async def _write(self, command: str) -> None:
        """A write gets no reply. A refusal shows only in the next status."""
        await self.port.tell(f"{command}\r".encode(), PAUSE_AFTER_WRITE)
        code, text = await self._read_status()
        if code in REFUSALS:
            raise Refused(f"the bath refused {command!r}: {text}")

    async def _read_status(self) -> tuple[int, str]:
        code, text = await self._ask("status", parse_status)
        if code not in REFUSALS:
            self._status = code
            if code in LOCAL_MODES:
                self.warning = "the bath is in local mode; choose remote control on its panel"
            else:
                self.warning = f"the bath reports {text}" if code < 0 else None
        return code, text

    async def _ask(self, query: str, parse: Callable[[bytes], T]) -> T:
        return await self.port.ask(
            f"{query}\r".encode(), ending_in(b"\n"), parse, PAUSE_AFTER_REPLY
        )
