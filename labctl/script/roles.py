"""Roles: what a protocol needs of a bench, never naming a make."""

import copy
import math
from typing import Any, ClassVar, Self

from labctl import units
from labctl.bench.bench import Bench, Binding
from labctl.devices import Actuator, Digitizer, LoaderDriver, ThermostatDriver
from labctl.errors import InputError
from labctl.units import Scale


class Role:
    """A measured quantity of the kind that `unit` has. An absent optional one is false."""

    _driver: ClassVar[type[Actuator] | None] = None

    def __init__(self, unit: str, *, optional: bool = False) -> None:
        self._unit = unit
        self._optional = optional
        self._binding: Binding | None = None

    def __set_name__(self, owner: type, name: str) -> None:
        self.role = name

    def __bool__(self) -> bool:
        return self._binding is not None

    @property
    def channel(self) -> str:
        return self._bound.channel.name

    @property
    def scale(self) -> Scale:
        return self._bound.channel.scale

    def to_si(self, value: float | str, *, difference: bool = False) -> float:
        return units.to_si(value, self._bound.channel.si, difference=difference)

    @property
    def _bound(self) -> Binding:
        if self._binding is None:
            raise InputError(f"the bench has no role {self.role!r}; add [roles.{self.role}] to it")
        return self._binding

    def _bind(self, bench: Bench) -> Self:
        bound = copy.copy(self)
        bound._binding = bench.roles.get(self.role)
        if not bound and self._optional:
            return bound
        binding = bound._bound
        if binding.channel.si != units.si_unit(self._unit):
            raise InputError(
                f"role {self.role} needs a channel in {self._unit}, but {binding.channel.name} "
                f"is in {binding.channel.scale.unit or 'counts'}; calibrate it or choose another"
            )
        if binding.channel.input.burst != isinstance(self, Waveform):
            kind = "a digitizer's" if isinstance(self, Waveform) else "a scanned"
            raise InputError(f"role {self.role} needs {kind} channel, not {binding.channel.name}")
        if self._driver and not isinstance(binding.actuator, self._driver):
            kind = type(self).__name__.lower()
            raise InputError(f'role {self.role} needs a {kind}; name one with device = "..."')
        return bound


class Sensor(Role):
    """A quantity that is read on every scan."""

    @property
    def resolution(self) -> float:
        return self._bound.channel.resolution


class Waveform(Role):
    """A quantity that is recorded in fast bursts. Its transducer reads up to `highest`."""

    @property
    def highest(self) -> float:
        return self._bound.channel.highest

    @property
    def digitizer(self) -> Digitizer:
        assert self._bound.digitizer is not None
        return self._bound.digitizer

    @property
    def input_name(self) -> str:
        return self._bound.channel.input_name

    def raw_for(self, value: float) -> float:
        """What the digitizer's input reads at this value."""
        return self._bound.channel.raw_for(value)


class Commanded(Sensor):
    """A role that acts, within the bench's `least` and `most`."""

    @property
    def least(self) -> float:
        return self._bound.least

    @property
    def most(self) -> float:
        return self._bound.most

    def allowed(self, value: float | str) -> float:
        """The SI value of a target, if the bench allows it."""
        target, show = self.to_si(value), self.scale.show
        for key, side, bound, outside in (
            ("max", "above", self.most, target > self.most),
            ("min", "below", self.least, target < self.least),
        ):
            if outside and not math.isclose(target, bound):
                raise InputError(
                    f"{show(target)} is {side} the bench's limit of {show(bound)} for {self.role}; "
                    f"ask for another value, or change {key} in [roles.{self.role}]"
                )
        return target


class Thermostat(Commanded):
    _driver = ThermostatDriver

    def __init__(self, *, optional: bool = False) -> None:
        super().__init__("K", optional=optional)


class Loader(Commanded):
    _driver = LoaderDriver

    @property
    def travel_unit(self) -> str:
        """The SI unit of its movement: what its load does work on."""
        return {"N": "m", "N*m": "rad", "Pa": "m**3"}[self._bound.channel.si]


class Rig:
    """Declares roles as class attributes. `simulator` names the rig that rehearses them."""

    _simulator: ClassVar[str | None] = None

    def __init_subclass__(cls, simulator: str | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        cls._simulator = simulator or cls._simulator

    def __init__(self, bench: Bench) -> None:
        for name in dir(type(self)):
            if isinstance(role := getattr(type(self), name), Role):
                setattr(self, name, role._bind(bench))
