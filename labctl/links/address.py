"""From a port's name in a bench file to a link."""

import sys
from collections.abc import Callable
from urllib.parse import urlsplit

from labctl.errors import InputError
from labctl.links.link import LineSettings, Link
from labctl.links.serial import PosixSerialLink, ThreadedSerialLink
from labctl.links.tcp import TcpLink

LinkFactory = Callable[[str, LineSettings], Link]


def link_to(port: str, settings: LineSettings) -> Link:
    """An unopened link to a path, a COM name, `usb:SERIAL` or `tcp://HOST:PORT`."""
    if "://" not in port:
        kind = ThreadedSerialLink if sys.platform == "win32" else PosixSerialLink
        return kind(port, settings)
    try:
        parts = urlsplit(port)
        if parts.scheme == "tcp" and parts.hostname and parts.port and not parts.username:
            return TcpLink(parts.hostname, parts.port)
    except ValueError:
        pass
    raise InputError(f"{port!r} is not a port; write a path, COM3, usb:SERIAL or tcp://HOST:PORT")
