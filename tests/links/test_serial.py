import asyncio
import contextlib
import errno
import os
import threading
from types import SimpleNamespace

import pytest
import serial
from wire_support import in_real_time, until

from labctl.errors import PortBusy, PortError
from labctl.links import serial as links
from labctl.links.framing import ending_in
from labctl.links.line import Line
from labctl.links.link import LineSettings

tty = pytest.importorskip("tty")

SEVEN_E_TWO = LineSettings(baud=4800, data_bits=7, parity="E", stop_bits=2, rts=False)


class Echo:
    """A pseudo-terminal that answers in capitals."""

    def __init__(self):
        self._ends = ours, theirs = os.openpty()
        tty.setraw(theirs)
        self.path = os.ttyname(theirs)
        asyncio.get_running_loop().add_reader(
            ours, lambda: os.write(ours, os.read(ours, 99).upper())
        )

    def close(self):
        if self._ends:
            asyncio.get_running_loop().remove_reader(self._ends[0])
        for end in self._ends:
            os.close(end)
        self._ends = ()


@pytest.fixture(params=[links.PosixSerialLink, links.ThreadedSerialLink])
def kind(request):
    return request.param


@contextlib.contextmanager
def echo_line(kind):
    with contextlib.closing(Echo()) as echo:
        line = Line(kind(echo.path, SEVEN_E_TWO))
        with contextlib.closing(line):
            yield echo, line


def ask(line, request):
    return line.ask(request, ending_in(b"\r"), bytes, 20, 0)


def plug_in(monkeypatch, *adapters):
    ports = [SimpleNamespace(device=path, serial_number=number) for path, number in adapters]
    monkeypatch.setattr(links.list_ports, "comports", lambda: ports)


@in_real_time
async def test_a_port_works_again_after_each_reopening(kind):
    with echo_line(kind) as (_, line):
        for _ in range(5):
            await line.open()
            assert await ask(line, b"hello\r") == b"HELLO\r"
            line.close()
        with pytest.raises(PortError, match="was closed"):
            await ask(line, b"hello\r")


@in_real_time
async def test_a_second_opener_is_refused_and_disturbs_nothing(kind):
    with echo_line(kind) as (echo, line):
        await line.open()
        second = Line(kind(echo.path, LineSettings()))
        with pytest.raises(PortBusy, match="in use by another program"):
            await second.open()
        second.close()
        assert await ask(line, b"mine\r") == b"MINE\r"


@in_real_time
async def test_unplugging_ends_the_exchange(kind):
    with echo_line(kind) as (echo, line):
        await line.open()
        asyncio.get_running_loop().call_soon(echo.close)
        with pytest.raises(PortError, match="was unplugged"):
            await ask(line, b"never finished")
        assert not line.is_open


@in_real_time
async def test_an_adapter_is_found_by_its_serial_number_wherever_it_returns(kind, monkeypatch):
    line = Line(kind("usb:FT1", LineSettings()))
    with contextlib.closing(Echo()) as first, contextlib.closing(Echo()) as second:
        for echo in (first, second):
            plug_in(monkeypatch, ("other", "FT2"), ("built in", None), (echo.path, "FT1"))
            await line.open()
            assert await ask(line, b"a\r") == b"A\r"
            echo.close()
            await until(lambda: not line.is_open)


def test_an_absent_or_ambiguous_adapter_is_explained(monkeypatch):
    plug_in(monkeypatch, ("COM3", "FT2"), ("COM4", "FT2"))
    with pytest.raises(PortError, match=r"not plugged in.*usb:FT2"):
        links.resolve("usb:FT1")
    with pytest.raises(PortError, match="COM3, COM4"):
        links.resolve("usb:FT2")


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("absent", "there is no port"), ("file", "will not open"), ("a\0b", "will not open")],
)
@in_real_time
async def test_what_is_no_port_is_explained(kind, tmp_path, name, complaint):
    (tmp_path / "file").touch()
    with pytest.raises(PortError, match=complaint):
        await Line(kind(f"{tmp_path}/{name}", LineSettings())).open()


@pytest.mark.parametrize(
    ("error", "complaint"),
    [
        (serial.SerialException(errno.EACCES, "denied"), "dialout"),
        (serial.SerialException("could not open port: PermissionError(13, 'denied')"), "in use"),
        (serial.SerialException("could not open port: FileNotFoundError(2, '')"), "no port"),
    ],
)
@in_real_time
async def test_the_systems_refusals_are_explained(monkeypatch, error, complaint):
    def refuse(port):
        raise error

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(PortError, match=complaint):
        await Line(links.ThreadedSerialLink("COM3", LineSettings())).open()


@pytest.mark.parametrize("ending", ["timeout", "cancellation", "closing"])
@in_real_time
async def test_a_slow_adapter_stalls_nothing_and_is_not_left_open(kind, monkeypatch, ending):
    ready, ports, real_open = threading.Event(), [], serial.Serial.open

    def open_slowly(port):
        real_open(port)
        ports.append(port)
        ready.wait(30)

    monkeypatch.setattr(serial.Serial, "open", open_slowly)
    monkeypatch.setattr(links, "OPEN_TIMEOUT", 0.05 if ending == "timeout" else 30)
    with echo_line(kind) as (_, line):
        opening = asyncio.create_task(line.open())
        await until(lambda: ports)
        if ending == "cancellation":
            opening.cancel()
        elif ending == "closing":
            line.close()
            ready.set()
        with pytest.raises(asyncio.CancelledError if ending == "cancellation" else PortError):
            await opening
        ready.set()
        await until(lambda: not ports[0].is_open)
        assert not line.is_open


@in_real_time
async def test_a_port_is_not_open_before_it_has_warmed_up(kind):
    with contextlib.closing(Echo()) as echo:
        line = Line(kind(echo.path, LineSettings(warm_up=30)))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(line.open(), 0.1)
        assert not line.is_open
