"""One request at a time on a line, each with a deadline, and no reply given to the wrong asker."""

import asyncio
import math
from collections.abc import Callable
from typing import TypeVar

from labctl.errors import BadReply, PortError, ReplyTimeout
from labctl.links.framing import Framing
from labctl.links.link import Link

T = TypeVar("T")

# Unless a request states its own.
LONGEST_REPLY = 4096
# How long after a failed exchange its reply may still turn up.
LATE_REPLY_WINDOW = 60.0
_REQUESTS_REMEMBERED = 256
# Unanswered requests go out two timeouts apart, and their replies may come as far apart.
_TIMEOUTS_BETWEEN_LATE_REPLIES = 2.5


class Line:
    """A link and everything on it: one instrument, or several on an RS-485 bus.

    Most replies do not say what they answer. So after a failed exchange the line must fall
    silent before the next request, and for a while each reply must also be followed by silence,
    until the true one would have come. A late reply then shows as one too many, and both are
    thrown away.
    """

    # That of its last opening or request. Asking asyncio for it costs a system call.
    _loop: asyncio.AbstractEventLoop

    def __init__(self, link: Link, ignored: bytes = b"") -> None:
        self.link = link
        self.is_open = False
        self._ignored = ignored
        self._turn = asyncio.Lock()
        self._buffer = bytearray()
        self._longest = LONGEST_REPLY
        self._waiting: tuple[asyncio.Future[None], Framing] | None = None
        self._loss: str | None = None
        self._free_at = -math.inf
        self._heard_at = -math.inf
        self._wary_until = -math.inf
        self._unanswered = 0  # Since the last reply that was believed.
        self._round_trips: dict[bytes, float] = {}

    async def open(self) -> None:
        self._loop = asyncio.get_running_loop()
        async with self._turn:
            if not self.is_open:
                self._buffer.clear()
                self._loss = None
                await self.link.open(self)
                if self._loss:  # It was closed or lost while it opened.
                    self.link.close()
                    self._require_open()
                self.is_open = True

    def close(self) -> None:
        self.lost("was closed")

    def lost(self, reason: str) -> None:
        self.is_open = False
        self._loss = reason
        self.link.close()
        if self._waiting:  # Its reply may yet come, once the link is open again.
            self._wary_until = self._loop.time() + LATE_REPLY_WINDOW
        self._wake()

    def received(self, data: bytes) -> None:
        self._heard_at = self._loop.time()
        self._buffer += data.translate(None, self._ignored)
        if is_full := len(self._buffer) >= self._longest:
            del self._buffer[self._longest :]
        if self._waiting and (is_full or self._waiting[1](self._buffer)):
            self._wake()

    async def tell(self, request: bytes, pause: float) -> None:
        """Send a request that gets no reply, and leave the instrument `pause` seconds for it."""
        self._loop = asyncio.get_running_loop()
        async with self._turn:
            await self._sleep_until(self._free_at)
            self._write(request)
            # Kept on the line, so that the pause outlasts a cancellation.
            self._free_at = self._loop.time() + pause
            await self._sleep_until(self._free_at)

    async def ask(
        self,
        request: bytes,
        framing: Framing,
        parse: Callable[[bytes], T],
        timeout: float,
        pause: float,
        longest: int = LONGEST_REPLY,
    ) -> T:
        loop = self._loop = asyncio.get_running_loop()
        async with self._turn:
            try:
                await self._sleep_until(self._free_at)
                if self._buffer:
                    await self._drain(timeout)
                self._longest = longest
                reply = await self._exchange(request, framing, timeout)
                self._free_at = loop.time() + pause
                return parse(reply)
            except (ReplyTimeout, BadReply, asyncio.CancelledError):
                self._free_at = loop.time() + timeout
                self._wary_until = loop.time() + LATE_REPLY_WINDOW
                raise

    async def _exchange(self, request: bytes, framing: Framing, timeout: float) -> bytes:
        loop = self._loop
        asked_at = loop.time()
        arrival = loop.create_future()
        self._waiting = (arrival, framing)
        deadline = loop.call_at(asked_at + timeout, self._wake)
        try:
            self._write(request)
            await arrival
        finally:
            deadline.cancel()
            self._waiting = None
        self._require_open()
        length = framing(self._buffer)
        if not length:
            if len(self._buffer) >= self._longest:
                raise BadReply(f"a reply ran past {self._longest} bytes; check the baud rate")
            self._unanswered += 1
            part = f", only {bytes(self._buffer[:40])!r}" if self._buffer else ""
            raise ReplyTimeout(f"no reply to {request!r} within {timeout:g} s{part}")
        took, usual = loop.time() - asked_at, self._round_trips.get(request)
        if asked_at < self._wary_until:
            # If this was a late reply, the true one may take as long as ever, or is queued behind.
            patience = timeout if usual is None else min(timeout, 2 * max(usual, took) + 0.02)
            if self._unanswered > 1:
                patience = _TIMEOUTS_BETWEEN_LATE_REPLIES * timeout
            await asyncio.sleep(patience)
        if len(self._buffer) > length:
            raise BadReply(f"more than one reply to {request!r}: {bytes(self._buffer[:60])!r}")
        self._unanswered = 0
        self._remember(request, max(took, 0.9 * (usual or 0.0)))
        reply = bytes(self._buffer)
        self._buffer.clear()
        return reply

    def _remember(self, request: bytes, round_trip: float) -> None:
        self._round_trips.pop(request, None)
        self._round_trips[request] = round_trip
        if len(self._round_trips) > _REQUESTS_REMEMBERED:
            del self._round_trips[next(iter(self._round_trips))]

    async def _drain(self, silence: float) -> None:
        """Throw away what nobody is waiting for, until the line has been quiet for a while."""
        loop = self._loop
        give_up_at = loop.time() + 4 * silence
        while self._buffer:
            if loop.time() >= give_up_at:
                raise BadReply("the line never falls silent; is an instrument streaming?")
            self._buffer.clear()
            await self._sleep_until(self._heard_at + silence)
        self._wary_until = loop.time() + LATE_REPLY_WINDOW

    async def _sleep_until(self, moment: float) -> None:
        if (wait := moment - self._loop.time()) > 0:
            await asyncio.sleep(wait)

    def _write(self, request: bytes) -> None:
        self._require_open()
        try:
            self.link.write(request)
        except PortError:
            self.lost("has gone")
            raise

    def _require_open(self) -> None:
        if not self.is_open:
            raise PortError(f"{self.link.name} {self._loss or 'is not open'}")

    def _wake(self) -> None:
        if self._waiting and not self._waiting[0].done():
            self._waiting[0].set_result(None)


class Port:
    """One instrument's use of a line."""

    def __init__(self, line: Line, timeout: float, attempts: int = 3) -> None:
        self.line = line
        self.timeout = timeout
        self.attempts = attempts

    async def ask(
        self,
        request: bytes,
        framing: Framing,
        parse: Callable[[bytes], T],
        pause: float = 0.0,
        longest: int = LONGEST_REPLY,
    ) -> T:
        """The parsed reply. The request is repeated if none comes, so it must be safe to repeat.

        `parse` raises BadReply for a garbled reply, and Refused for an instrument's own error.
        A reply of more than `longest` bytes is garbled.
        """
        for _ in range(self.attempts - 1):
            try:
                return await self.line.ask(request, framing, parse, self.timeout, pause, longest)
            except (ReplyTimeout, BadReply):
                continue
        return await self.ask_once(request, framing, parse, pause, longest)

    async def ask_once(
        self,
        request: bytes,
        framing: Framing,
        parse: Callable[[bytes], T],
        pause: float = 0.0,
        longest: int = LONGEST_REPLY,
    ) -> T:
        """For a request that must not be repeated blindly."""
        return await self.line.ask(request, framing, parse, self.timeout, pause, longest)

    async def tell(self, request: bytes, pause: float) -> None:
        await self.line.tell(request, pause)
