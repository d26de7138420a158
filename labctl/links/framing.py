"""Where a reply ends. A framing gives the length of the first whole reply, or 0 for "not yet"."""

from collections.abc import Callable

Framing = Callable[[bytearray], int]


def ending_in(terminator: bytes) -> Framing:
    def length(buffer: bytearray) -> int:
        found = buffer.find(terminator)
        return found + len(terminator) if found >= 0 else 0

    return length


def of_length(size: int) -> Framing:
    return lambda buffer: size if len(buffer) >= size else 0
