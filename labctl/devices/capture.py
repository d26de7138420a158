"""Digitizers: instruments that wait for a trigger, and then hold a short, fast record."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from labctl.devices.instrument import Instrument

# Only "waiting" would catch an event now, and only "stopped" has a record to give.
TriggerState = Literal["waiting", "stopped", "busy"]


@dataclass(frozen=True)
class Arming:
    """What to record, in the inputs' own SI units. `spans` are (lowest, highest), by input."""

    spans: Mapping[str, Sequence[float]]
    trigger: str
    level: float
    rising: bool
    # Seconds on either side of the trigger, and the fewest samples a second.
    before: float
    after: float
    rate: float


@dataclass(frozen=True)
class Block:
    """One input's record as the instrument gave it. A reading is `offset + gain * count`."""

    data: bytes
    # The NumPy type of a count. Its least and greatest values mean clipping.
    encoding: str
    gain: float
    offset: float
    # The first sample's time from the trigger, and the time between samples.
    start: float
    interval: float
    # How many samples there should be.
    expected: int


class Digitizer(Instrument):
    """Its inputs are burst inputs. Connecting must leave its trigger and its record alone."""

    @abstractmethod
    def check(self, arming: Arming) -> None:
        """Raise InputError if it could not record that. Sends nothing."""

    @abstractmethod
    async def arm(self, arming: Arming) -> None:
        """Set up for one record, and return only once it has been seen to wait for the trigger."""

    @abstractmethod
    async def state(self) -> TriggerState: ...

    @abstractmethod
    async def fetch(self, name: str) -> Block:
        """What a stopped digitizer holds of an input, even if that is too little."""

    async def read(self) -> Mapping[str, float]:
        await self.state()  # Nothing is scanned, but a lost instrument must be noticed.
        return {}
