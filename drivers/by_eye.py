"""A dial gauge, thermometer or any other scale that a person reads and types in."""

from labctl import units
from labctl.devices import EyeGauge, Input
from labctl.errors import InputError
from labctl.settings import Duration, Settings, setting

# Half a turn of a common dial, so that a miscounted turn is queried.
_USUAL_JUMP = 50


class ByEyeOptions(Settings):
    unit: str = setting(description="The unit on its scale, such as mm or degC")
    resolution: str = setting(description="One division")
    first: Duration | None = setting(None, "From a change to the first reading", ge=1)
    every: Duration = setting("8 h", "The longest time between readings", ge=1)
    jump: str | None = setting(None, "A larger change is queried; by default 50 divisions")


class ByEye(EyeGauge):
    Options = ByEyeOptions

    def __init__(self, options: ByEyeOptions) -> None:
        si = units.si_unit(options.unit)
        resolution = units.parse(options.resolution, si, difference=True)
        jump = _USUAL_JUMP * resolution
        if options.jump:
            jump = units.parse(options.jump, si, difference=True)
        if not 0 < resolution <= jump:
            raise InputError("resolution must be above zero, and jump no less than it")
        if (options.first or 0.0) > options.every:
            raise InputError("first must not be longer than every")
        self.inputs = {"reading": Input(si, resolution, jump, by_eye=True)}
        self.scale = units.scale(options.unit, si)
        self.every = options.every
        # A bath takes its time, and a specimen answers a load at once.
        self.first = options.first or min(600.0 if si == "K" else 15.0, self.every)
