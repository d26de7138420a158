"""Keeps one instrument connected: identity, settings, readings, and coming back after a loss."""

import asyncio
import logging
import math
import statistics
from collections.abc import Awaitable, Callable, Mapping

from labctl.devices import Instrument
from labctl.errors import DeviceError, Refused
from labctl.station.alarms import Alarms, Question

log = logging.getLogger(__name__)

FIRST_RETRY, LONGEST_RETRY = 0.5, 30.0
LOST_AFTER = 10.0


class Connection:
    """One task at a time talks to the instrument, so its requests never interleave."""

    def __init__(
        self, name: str, instrument: Instrument, used: list[str], identities: dict[str, str]
    ) -> None:
        """`used` names the inputs that are recorded. `identities` is the run's memory of them."""
        self.name = name
        self.instrument = instrument
        self.is_up = False
        self.problem = "not connected yet"
        self.reconnections = 0
        self._used = used
        jumps = ((name, instrument.inputs[name].jump) for name in used)
        self._jumps = [(name, jump) for name, jump in jumps if jump < math.inf]
        self._identities = identities
        self._stranger: str | None = None
        self._turn = asyncio.Lock()
        self._previous: Mapping[str, float] = {}
        self._down_since: float | None = None
        self._retry_at = -math.inf
        self._retry_delay = FIRST_RETRY
        self._logged_bug = ""

    @property
    def is_busy(self) -> bool:
        return self._turn.locked()

    @property
    def identity(self) -> str | None:
        return self._identities.get(self.name)

    @property
    def patience(self) -> float:
        """The longest that a rehearsal may now go without a scan."""
        if self._down_since is None:
            return 0.0 if self.is_busy else math.inf
        return 0.0 if self.is_up else self._retry_at - asyncio.get_running_loop().time()

    async def connect(self, reopen: bool = False) -> None:
        """Raises DeviceError. Another instrument than the run began with is left untouched."""
        line = self.instrument.port.line
        if reopen:
            line.close()
        await line.open()
        identity = await self.instrument.identify()
        known = self._identities.setdefault(self.name, identity)
        if identity != known:
            await self._confirm_stranger(identity)
            raise Refused(f"it is {identity!r}, but the run began with {known!r}")
        await self.instrument.configure()
        self.is_up, self._stranger, self._previous = True, None, {}

    async def identify_twice(self) -> None:
        """Learn the identity for a new run. A garbled one would be a stranger ever after."""
        await self.instrument.port.line.open()
        answers = [await self.instrument.identify() for _ in range(2)]
        if answers[0] != answers[1]:
            answers.append(await self.instrument.identify())
        self._identities[self.name] = statistics.mode(answers)

    async def _confirm_stranger(self, identity: str) -> None:
        if await self.instrument.identify() == identity:
            self._stranger = identity

    def wants_retry(self, now: float) -> bool:
        return not self.is_up and not self.is_busy and now >= self._retry_at

    async def retry(self, reopen: bool) -> None:
        port = self.instrument.port
        async with self._turn:
            # One attempt, so that a dead device takes little of a line that others share.
            attempts, port.attempts = port.attempts, 1
            try:
                await self.connect(reopen)
                self.reconnections += 1
            except Exception as error:
                self.drop(error)
            finally:
                port.attempts = attempts

    async def read(self) -> Mapping[str, float]:
        """The inputs' values, or none at all if the instrument did not answer."""
        async with self._turn:
            if not self.is_up:
                return {}
            try:
                self._previous = await self._read_confirmed()
            except Refused as error:
                self.problem = str(error)
                return dict.fromkeys(self._used, math.nan)
            except Exception as error:
                self.drop(error)
                return {}
        self.problem, self._down_since, self._retry_delay = "", None, FIRST_RETRY
        return self._previous

    async def _read_confirmed(self) -> Mapping[str, float]:
        first = await self.instrument.read()
        if self._agree(first, self._previous):
            return first
        second = await self.instrument.read()
        if self._agree(first, second):
            return second
        readings = (first, second, await self.instrument.read())
        return {name: _middle([each[name] for each in readings]) for name in self._used}

    def _agree(self, new: Mapping[str, float], old: Mapping[str, float]) -> bool:
        for name, jump in self._jumps:  # noqa: SIM110
            if not abs(new[name] - old.get(name, math.nan)) <= jump:
                return False
        return True

    async def command(self, action: Callable[[], Awaitable[None]]) -> bool:
        """Whether it was carried out. Refused and ControlLost are the caller's to deal with."""
        async with self._turn:
            if not self.is_up:
                return False
            try:
                await action()
            except Refused:
                raise
            except DeviceError as error:
                self.drop(error)
                return False
        return True

    async def attempt(self, job: Callable[[], Awaitable[None]]) -> None:
        """For a job that is simply tried again: whatever goes wrong, it is connected afresh."""
        try:
            await self.command(job)
        except Exception as error:
            self.drop(error)

    def drop(self, cause: Exception) -> None:
        """Take it for lost, and try again later and later."""
        if not isinstance(cause, DeviceError) and repr(cause) != self._logged_bug:
            self._logged_bug = repr(cause)
            log.error("the driver of %s failed", self.name, exc_info=cause)
        now = asyncio.get_running_loop().time()
        self.is_up = False
        self.problem = str(cause) if isinstance(cause, DeviceError) else repr(cause)
        self._down_since = now if self._down_since is None else self._down_since
        self._retry_at = now + self._retry_delay
        self._retry_delay = min(2 * self._retry_delay, LONGEST_RETRY)

    def report_to(self, alarms: Alarms, now: float) -> None:
        if self._down_since is None and not self.instrument.warning and not alarms.standing:
            return
        lost, complains = f"device {self.name} lost", f"device {self.name} warning"
        if self._down_since is not None and now - self._down_since >= LOST_AFTER:
            alarms.trip(lost, f"{self.name} is lost: {self.problem}", "warn")
        elif self.is_up and self._down_since is None:
            alarms.recover(lost)
        if self.instrument.warning:
            alarms.trip(complains, f"{self.name}: {self.instrument.warning}", "warn")
        elif self.is_up:
            alarms.recover(complains)

    def question(self) -> Question | None:
        if (stranger := self._stranger) is None:
            return None

        def accept(_: str) -> None:
            self._identities[self.name], self._stranger = stranger, None
            self._retry_at = -math.inf

        return Question(
            f"identity-{self.name}",
            f"{self.name} is now {stranger!r}, not {self._identities[self.name]!r}. "
            "Plug the right one back in, or accept this one with the same calibration.",
            ("accept",),
            accept,
        )


def _middle(values: list[float]) -> float:
    """The median of three readings, or what is wrong with them if two are bad."""
    good = sorted(filter(math.isfinite, values))
    if len(good) == 3:
        return good[1]
    return values[2] if not math.isfinite(values[2]) else math.nan
