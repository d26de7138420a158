"""The machine's serial ports, as the system lists them. None is opened."""

import os
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

_STEADY_NAMES = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


@dataclass(frozen=True)
class SerialPort:
    path: str
    # The name that is likeliest to lead to it after replugging.
    name: str
    description: str
    problem: str | None


def serial_ports() -> list[SerialPort]:
    found = sorted(list_ports.comports())
    # A multi-port adapter, or a batch of clones, has one serial number for several ports.
    serial_numbers = Counter(port.serial_number for port in found)
    return [
        SerialPort(
            port.device,
            f"usb:{port.serial_number}"
            if port.serial_number and serial_numbers[port.serial_number] == 1
            else _steady_name(port.device),
            "" if port.description == "n/a" else port.description,
            _problem(port.device),
        )
        for port in found
    ]


def _steady_name(path: str) -> str:
    links = (link for folder in _STEADY_NAMES for link in sorted(folder.glob("*")))
    return next((str(link) for link in links if os.path.realpath(link) == path), path)


def _problem(path: str) -> str | None:
    if sys.platform == "win32" or os.access(path, os.R_OK | os.W_OK):
        return None
    try:
        return f"no permission; join the group {Path(path).group()}, and log in again"
    except (OSError, KeyError):
        return "no permission"
