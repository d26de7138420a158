"""A link to a simulator in the same process."""

from typing import Protocol

from labctl.links.link import Link, Receiver


class FarEnd(Protocol):
    def attach(self, receiver: Receiver | None) -> None:
        """Send bytes to `receiver` from now on. Raises PortError while unplugged."""

    def accept(self, data: bytes) -> None: ...


class MemoryLink(Link):
    def __init__(self, name: str, far_end: FarEnd) -> None:
        super().__init__(name)
        self._far_end = far_end

    async def open(self, receiver: Receiver) -> None:
        self._far_end.attach(receiver)

    def write(self, data: bytes) -> None:
        self._far_end.accept(data)

    def close(self) -> None:
        self._far_end.attach(None)
