"""Identifies and reads a bench's instruments, and says what is wrong with those that fail.

No actuator is commanded here, and none is made safe: whatever runs goes on running.
"""

import asyncio
import dataclasses
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from labctl.bench.bench import Bench
from labctl.bench.channel import Channel
from labctl.devices import Instrument, Port
from labctl.devices.lookup import driver_and_options
from labctl.errors import BadReply, DeviceError, Refused, ReplyTimeout
from labctl.links.address import LinkFactory
from labctl.links.line import Line

# The likeliest first.
BAUD_RATES = (9600, 19200, 4800, 115200, 38400, 57600, 2400, 1200)
# For a while after one, each reply has to be followed by silence.
_SLOWER_AFTER_AN_ERROR = 3.5
# A line that spoils half of its replies gets through these once in thousands of checks.
_ROUNDS = 8


@dataclass
class Finding:
    device: str
    driver: str
    port: str | None
    identity: str | None = None
    readings: dict[str, str] = field(default_factory=dict)
    # A problem would keep a run from starting or spoil it, and a warning would not.
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    advice: str | None = None


class Inspection:
    def __init__(self, bench: Bench, links: LinkFactory, *, search: bool = True) -> None:
        """With `search`, a line on which nothing answers is tried at other baud rates."""
        self._bench, self._links, self._search = bench, links, search
        self._findings = {
            name: Finding(name, table["driver"], table.get("port"))
            for name, table in bench.file.devices.items()
        }

    async def run(self) -> list[Finding]:
        await asyncio.gather(*map(self._inspect_line, self._bench.lines))
        return list(self._findings.values())

    async def _inspect_line(self, line: Line) -> None:
        sharing = {name: it for name, it in self._bench.instruments.items() if it.port.line is line}
        try:
            failures = {name: await self._inspect(name, it) for name, it in sharing.items()}
        finally:
            line.close()
        is_line_good = any(self._findings[name].identity for name in sharing)
        for name, failure in failures.items():
            if isinstance(failure, ReplyTimeout | BadReply):
                self._findings[name].advice = await self._advise(name, failure, is_line_good)

    async def _inspect(self, name: str, instrument: Instrument) -> Exception | None:
        finding = self._findings[name]
        try:
            await instrument.port.line.open()
            finding.identity = await instrument.identify()
            await instrument.configure()
            self._judge(finding, await instrument.read())
            await self._time_reading(finding, instrument)
            await self._listen_for_noise(finding, instrument)
        except Exception as error:
            is_expected = isinstance(error, DeviceError)
            finding.problems.append(str(error) if is_expected else f"its driver failed: {error!r}")
            return error
        if instrument.warning:
            actuators = (role.actuator for role in self._bench.roles.values())
            is_commanded = any(each and each.instrument is instrument for each in actuators)
            (finding.problems if is_commanded else finding.warnings).append(instrument.warning)
        return None

    async def _time_reading(self, finding: Finding, instrument: Instrument) -> None:
        """A second one, since the first may have had things to learn."""
        loop, patience = asyncio.get_running_loop(), self._bench.file.patience
        began = loop.time()
        await instrument.read()
        took = loop.time() - began
        if (needed := _SLOWER_AFTER_AN_ERROR * took) > patience:
            finding.warnings.append(
                f"a reading takes {took:.2g} s, and longer after a line error, but a scan waits "
                f'{patience:g} s; set patience = "{math.ceil(needed * 10) / 10:g} s" in the bench'
            )

    async def _listen_for_noise(self, finding: Finding, instrument: Instrument) -> None:
        """Retries hide a noisy line, and a garbled serial number looks like any other."""
        identities, spoilt = Counter([finding.identity]), 0
        attempts, instrument.port.attempts = instrument.port.attempts, 1
        try:
            for _ in range(_ROUNDS):
                try:
                    identities[await instrument.identify()] += 1
                except (ReplyTimeout, BadReply, Refused):
                    spoilt += 1
                try:
                    await instrument.read()
                except (ReplyTimeout, BadReply, Refused):
                    spoilt += 1
        finally:
            instrument.port.attempts = attempts
        [(finding.identity, alike)] = identities.most_common(1)
        if spoilt := spoilt + identities.total() - alike:
            (finding.problems if spoilt > 1 else finding.warnings).append(
                f"the line is noisy: {spoilt} of {2 * _ROUNDS + 1} answers were garbled or lost; "
                "check the cable, its shield and the line settings"
            )

    def _judge(self, finding: Finding, values: Mapping[str, float]) -> None:
        for name, channel in self._bench.channels.items():
            if channel.device != finding.device:
                continue
            raw = values[channel.input_name]
            if math.isfinite(raw):
                finding.readings[name] = channel.scale.show(channel.calibrated(raw))
            if fault := _fault(channel, raw):
                finding.problems.append(f"{name} {fault}")

    async def _advise(self, name: str, failure: Exception, is_line_good: bool) -> str:
        finding = self._findings[name]
        if finding.identity:
            return "It answered at first. Compare its options with its panel, and check the cable."
        if is_line_good:
            return "Others on this line answer, so check this one's address, baud rate and power."
        if "://" in (finding.port or ""):
            return (
                "The connection opened, so check the protocol, the address, and the line settings "
                "of the serial device server if there is one."
            )
        if self._search and (baud := await self._find_baud(name)):
            return f"It answers at {baud} baud. Add baud = {baud} to [devices.{name}]."
        driver, options = driver_and_options(self._bench.file.devices[name])
        tried = str(options.line_settings(driver.line))
        if self._search:
            tried += ", and no other baud rate helps"
        if isinstance(failure, BadReply) or ", only " in str(failure):
            return (
                f"Bytes arrive but make no sense at {tried}. Check the parity, that this is the "
                "right port, and that no other program reads it."
            )
        return (
            f"Nothing answers at {tried}. Check its power, its address, the cable (straight or "
            "null-modem; A and B on RS-485), and that no other program reads the port."
        )

    async def _find_baud(self, name: str) -> int | None:
        """Only the identity is asked for: at the wrong rate, any command might become another."""
        table = self._bench.file.devices[name]
        driver, options = driver_and_options(table)
        usual = options.line_settings(driver.line)
        for baud in (rate for rate in BAUD_RATES if rate != usual.baud):
            link = self._links(table["port"], dataclasses.replace(usual, baud=baud))
            line = Line(link, driver.ignored)
            try:
                await line.open()
                # Twice, since the first request may only flush the rubbish that it has heard.
                await driver(Port(line, options.timeout or driver.timeout, 2), options).identify()
            except Exception:  # Whatever a driver makes of noise, this is not the rate.
                continue
            finally:
                line.close()
            return baud
        return None


def _fault(channel: Channel, raw: float) -> str | None:
    if math.isnan(raw):
        return "has a faulty sensor, or none; check its plug and its battery"
    if math.isinf(raw):
        return "is beyond the instrument's range; check the sensor's seating and its wiring"
    if not channel.lowest <= channel.calibrated(raw) <= channel.highest:
        return "is outside the channel's range; check the sensor's seating and its calibration"
    return None
