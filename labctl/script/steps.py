"""Steps: what a script asks for, as data. The engine carries them out and journals them."""

import dataclasses
import json
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from labctl.errors import InputError
from labctl.script.conditions import Condition
from labctl.script.roles import Role

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome:
    """How a step ended: why, after how many seconds, and what each channel read."""

    reason: str
    elapsed: float = 0.0
    values: Mapping[str, float | None] = field(default_factory=dict)
    peaks: Mapping[str, float] = field(default_factory=dict)
    answer: str = ""
    # (seconds into the step, value) of the sensor that a hold was asked to record.
    series: Sequence[Sequence[float]] = ()
    # What is wrong with a capture's record.
    marks: Sequence[str] = ()

    def value(self, sensor: Role) -> float:
        """Its last good reading in the step, or a waveform's level before the trigger."""
        if (value := self.values.get(sensor.channel)) is None:
            raise InputError(f"{sensor.channel} gave no reading during that step")
        return value

    def peak(self, sensor: Role) -> float:
        """Its highest reading in the step."""
        return self.peaks[sensor.channel] if sensor.channel in self.peaks else self.value(sensor)

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


@dataclass(frozen=True)
class Step:
    """`arguments` are plain JSON in SI. `least` and `most` bound its duration, for planning."""

    kind: str
    stage: str
    description: str
    arguments: Mapping[str, Any]
    conditions: Sequence[Condition] = ()
    least: float = 0.0
    most: float = 0.0

    def __await__(self) -> Generator["Step", Outcome, Outcome]:
        # Awaiting a step hands it to whoever drives the script: planner, replay or controller.
        return (yield self)

    @property
    def intent(self) -> dict[str, Any]:
        """What the journal keeps, and what a replay must ask for again."""
        until = {"until": [each.intent for each in self.conditions]} if self.conditions else {}
        return dict(json.loads(json.dumps({"kind": self.kind, **self.arguments, **until})))


@dataclass(frozen=True)
class Result(Generic[T]):
    """A step that gives one part of its outcome. A coroutine would hide a missing await."""

    step: Step
    part: Callable[[Outcome], T]

    def __await__(self) -> Generator[Step, Outcome, T]:
        return self.part((yield self.step))
