"""labctl runs a soil-mechanics laboratory's tests. These names are its public interface."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from labctl.errors import InputError as InputError
    from labctl.script.conditions import accelerating as accelerating
    from labctl.script.conditions import exceeds as exceeds
    from labctl.script.conditions import stable as stable
    from labctl.script.conditions import steady_flow as steady_flow
    from labctl.script.protocol import protocol as protocol
    from labctl.script.roles import Loader as Loader
    from labctl.script.roles import Rig as Rig
    from labctl.script.roles import Sensor as Sensor
    from labctl.script.roles import Thermostat as Thermostat
    from labctl.script.roles import Waveform as Waveform
    from labctl.script.steps import Outcome as Outcome
    from labctl.script.test import Test as Test
    from labctl.settings import Duration as Duration
    from labctl.settings import Length as Length
    from labctl.settings import Number as Number
    from labctl.settings import Rate as Rate
    from labctl.settings import Settings as Settings
    from labctl.settings import Stress as Stress
    from labctl.settings import Temperature as Temperature
    from labctl.settings import TemperatureDifference as TemperatureDifference
    from labctl.settings import Torque as Torque
    from labctl.settings import Unit as Unit
    from labctl.settings import setting as setting
    from labctl.store.arrays import open_run as open_run

# Imported on first use, so that `labctl status` does not pay for them.
_NAMES = {
    "errors": "InputError",
    "script.conditions": "accelerating exceeds stable steady_flow",
    "script.protocol": "protocol",
    "script.roles": "Loader Rig Sensor Thermostat Waveform",
    "script.steps": "Outcome",
    "script.test": "Test",
    "settings": "Duration Length Number Rate Settings Stress Temperature TemperatureDifference "
    "Torque Unit setting",
    "store.arrays": "open_run",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"labctl has no {name!r}")
        return getattr(importlib.import_module(f"labctl.{_HOMES[name]}"), name)
