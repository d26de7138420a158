"""Devices that a person works. They have no port and no state: the run remembers for them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

from labctl.devices.actuators import Demand, Feedback, LoaderDriver
from labctl.devices.instrument import Input
from labctl.settings import Settings
from labctl.units import Scale

# The masses of the pieces that a loader carries, in kilograms.
Pieces = Sequence[float]


class ManualDevice:
    """It is built from its options alone, and has one input."""

    Options: ClassVar[type[Settings]]
    inputs: Mapping[str, Input]


class EyeGauge(ManualDevice):
    """Its input is `by_eye`, and a change of more than that input's `jump` is queried."""

    # The unit of a number that is typed without one.
    scale: Scale
    # Seconds from a change to the first reading. The intervals then double, up to `every`.
    first: float
    every: float


class HandLoader(ManualDevice, LoaderDriver):
    """Its input is the load that its pieces give. Only the operator can change that."""

    # The share of a target by which the nearest load may miss it.
    tolerance: float

    @abstractmethod
    def choose(self, present: Pieces, target: float, most: float) -> list[float]:
        """What it should carry next, for a load near `target` and not above `most`."""

    @abstractmethod
    def load_of(self, pieces: Pieces) -> float: ...

    @abstractmethod
    def describe(self, pieces: Pieces) -> str:
        """Such as "2 x 5 kg + 1 kg = 11 kg"."""

    @abstractmethod
    def instruct(self, present: Pieces, wanted: Pieces) -> str:
        """Such as "add 5 kg"."""

    @property
    def instrument(self) -> None:
        return None

    async def regulate(self, demand: Demand, feedback: Feedback | None) -> None:
        """Weights keep their load by themselves."""

    async def make_safe(self) -> None:
        """They stay where they hang."""
