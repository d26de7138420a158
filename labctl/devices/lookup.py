"""From a device's table in a bench file to its driver and its options."""

from collections.abc import Mapping
from typing import Any

from labctl import plugins


def driver_and_options(table: Mapping[str, Any]) -> tuple[Any, Any]:
    driver = plugins.load("driver", table["driver"])
    keys = {key: value for key, value in table.items() if key not in ("driver", "port")}
    return driver, driver.Options.read(keys, "")
