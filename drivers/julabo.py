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
REMOTE_STOPPED, REMOTE_RUNNING = 2, 3
SENSOR_FAULTS = (-5, -12)
# Too warm, too cold, poor cooling: the bath runs on. An expired watchdog wants its setpoint back.
WARNINGS = (-3, -4, -20, -1501)
REFUSALS = (-8, -9, -10, -11, -13)
_SETPOINT_ROUNDING = 0.051  # Some models keep one decimal only.
_STATUS_ASKS = 4


def parse_celsius(reply: bytes) -> float:
    """NaN for the dashes of a missing probe."""
    number = expect(rb"([-+]?\d{1,3}\.\d{1,3})|-+\.-+", reply.strip())[1]
    return float(number) if number else math.nan


def parse_status(reply: bytes) -> tuple[int, str]:
    match = expect(rb"(-\d{2,4}|0[0-3])(?: [ -~]*)?", reply.strip())
    return int(match[1]), match[0].decode()


def parse_running(reply: bytes) -> bool:
    return expect(rb"[01]", reply.strip())[0] == b"1"


def parse_version(reply: bytes) -> str:
    return expect(rb"[A-Za-z][ -~]*", reply.strip())[0].decode()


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
        self._status_text = ""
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
        wanted = round(demand.target - ZERO_CELSIUS, 2)
        now = asyncio.get_running_loop().time()
        overdue = now - self._written_at >= (self._options.refresh or math.inf)
        astray = feedback is not None and abs(feedback.value - demand.target) > demand.tolerance
        if astray and now - self._written_at > 600:
            overdue = True  # The setpoint may have been changed behind our back.
        if self._obeys and (wanted != self._setpoint or overdue or self._status == REMOTE_STOPPED):
            await self._run_at(wanted)
            self._written_at = now

    async def make_safe(self) -> None:
        if self._options.safe == "stop":
            self._setpoint = None
            await self._switch(on=False)

    @property
    def _obeys(self) -> bool:
        """False if someone has taken it over, or it cut out for a reason: do not restart it."""
        return self._status in (REMOTE_STOPPED, REMOTE_RUNNING, *WARNINGS)

    async def _run_at(self, celsius: float) -> None:
        self._setpoint = None
        await self._read_status()  # The last one may be from before a gap.
        try:
            if self._obeys:
                await self._write(
                    f"out_sp_00 {celsius:.2f}",
                    "in_sp_00",
                    lambda reply: abs(parse_celsius(reply) - celsius) <= _SETPOINT_ROUNDING,
                )
            if self._obeys and self._status != REMOTE_RUNNING:
                await self._switch(on=True)
        except Refused:
            await self._read_status()
            if self._obeys:
                raise
        if self._obeys:
            self._setpoint = celsius

    async def _switch(self, on: bool) -> None:
        await self._write(f"out_mode_05 {on:d}", "in_mode_05", lambda r: parse_running(r) == on)

    async def _write(self, command: str, query: str, took_effect: Callable[[bytes], bool]) -> None:
        """A write gets no reply, so its effect is read back. The status says why it had none."""
        await self.port.tell(f"{command}\r".encode(), PAUSE_AFTER_WRITE)
        refusal = await self._read_status()
        # The refusal may be of an earlier, garbled request, so it does not decide.
        if await self._ask(query, took_effect):
            return
        if refusal:
            raise Refused(f"the bath refused {command!r}: {refusal}")
        raise BadReply(f"{command!r} had no effect on the bath")

    async def _read_status(self) -> str | None:
        """Returns the text of a refusal, which the bath gives in place of its state."""
        candidate = None
        for _ in range(_STATUS_ASKS):
            code, text = await self._ask("status", parse_status)
            if code in REFUSALS:
                return text
            if text == self._status_text:
                return None
            # One flipped bit turns an alarm into a warning, so a change has to be said twice.
            if text == candidate:
                self._take_status(code, text)
                return None
            candidate = text
        raise BadReply("the bath's status is different every time; check the cable")

    def _take_status(self, code: int, text: str) -> None:
        self._status, self._status_text = code, text
        # Meanwhile it may have stopped or changed its setpoint, which a warning would hide.
        self._setpoint = None
        if code in LOCAL_MODES:
            self.warning = "the bath is in local mode; choose remote control on its panel"
        else:
            self.warning = f"the bath reports {text}" if code < 0 else None

    async def _ask(self, query: str, parse: Callable[[bytes], T]) -> T:
        return await self.port.ask(
            f"{query}\r".encode(), ending_in(b"\n"), parse, PAUSE_AFTER_REPLY
        )
