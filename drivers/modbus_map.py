"""The options of the `modbus` driver: which register holds what, and in which form."""

import struct
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import model_validator

from labctl.errors import Refused
from labctl.settings import Duration, Settings, setting

from .described import DescribedOptions, InputName, Quantity, require_thermostat

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class Place(Settings):
    first: int = setting(
        description="Counted from 0, as on the wire", alias="register", ge=0, le=0xFFFF
    )
    table: Literal["holding", "input"] = setting("holding", "Read by function 3, or by 4")


class Register(Place, Quantity):
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = setting("int16")
    words: Literal["high-first", "low-first"] = setting("high-first", "The order of two registers")
    invalid: list[int] = setting([], "Numbers that stand for a broken sensor")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.first + self.count > 0x10000:
            raise ValueError(f"a {self.type} does not fit at register {self.first}")
        return self

    @property
    def is_whole(self) -> bool:
        return self.type != "float32"

    @property
    def count(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    def decode(self, words: Sequence[int]) -> float:
        data = b"".join(word.to_bytes(2) for word in self._in_order(words))
        (number,) = struct.unpack(_FORMATS[self.type], data)
        return float("nan") if number in self.invalid else self.to_si(number)

    def encode(self, value: float) -> list[int]:
        number = self.to_number(value)
        try:
            data = struct.pack(_FORMATS[self.type], round(number) if self.is_whole else number)
        except (struct.error, OverflowError):
            raise Refused(f"{number:g} does not fit the {self.type} at {self.first}") from None
        return self._in_order(struct.unpack(f">{self.count}H", data))

    def _in_order(self, words: Sequence[int]) -> list[int]:
        return list(reversed(words) if self.words == "low-first" else words)


class Remote(Settings):
    """A second setpoint, in the form of the first, that does not wear out and is not kept."""

    first: int = setting(alias="register", ge=0, le=0xFFFE)
    select: int = setting(description="1 here chooses it, and 0 the first", ge=0, le=0xFFFF)
    lapse: Duration = setting(description="It is dropped after this long unwritten", ge=1)


class Switch(Settings):
    first: int = setting(alias="register", ge=0, le=0xFFFF)
    on: int = setting(1, ge=0, le=0xFFFF)
    off: int = setting(0, ge=0, le=0xFFFF)


class Setpoint(Register):
    rest: Duration = setting("0 s", "The least time between writes, if they wear it out", ge=0)
    remote: Remote | None = setting(None, "Where the setpoint goes in between")
    run: Switch | None = setting(None, "What starts and stops it")


class Bit(Settings):
    bit: int = setting(ge=0, le=15)
    means: str = setting(description="For the operator", min_length=1, max_length=80)
    effect: Literal["warn", "local", "fault", "range"] = setting("warn")
    when: Literal[0, 1] = setting(1, "The bit's value while that is so")


class Status(Place):
    bits: list[Bit] = setting(min_length=1, max_length=16)


class Identity(Place):
    count: int = setting(1, "How many registers", ge=1, le=16)


class ModbusOptions(DescribedOptions):
    driver = "modbus"

    address: int = setting(1, "Its unit number", ge=1, le=255)
    framing: Literal["rtu", "tcp"] = setting("rtu", "A serial device server passes on RTU")
    echo: bool = setting(False, "Whether the converter echoes requests")
    inputs: dict[InputName, Register] = setting(min_length=1, max_length=32)
    setpoint: Setpoint | None = setting(None)
    status: Status | None = setting(None)
    identity: Identity | None = setting(None, "Registers that tell it from its twins")

    @model_validator(mode="after")
    def _can_be_commanded(self) -> Self:
        setpoint = self.setpoint
        require_thermostat(setpoint, self.safe, bool(setpoint and setpoint.run), "run")
        if setpoint and setpoint.table == "input":
            raise ValueError("the setpoint must be a holding register; no other can be written")
        return self
