import asyncio
import contextlib
import socket

import pytest
from wire_support import in_real_time

from labctl.errors import InputError, PortBusy, PortError
from labctl.links.address import link_to
from labctl.links.framing import ending_in
from labctl.links.line import Line
from labctl.links.link import LineSettings


@contextlib.asynccontextmanager
async def echo_server():
    async def echo(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while (data := await reader.read(99)) not in (b"", b"hang up"):
                writer.write(data.upper())

    with contextlib.closing(await asyncio.start_server(echo, "127.0.0.1", 0)) as server:
        yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"


def line_at(port):
    return Line(link_to(port, LineSettings()))


def ask(line, request):
    return line.ask(request, ending_in(b"\r"), bytes, 20, 0)


@in_real_time
async def test_a_hang_up_ends_the_exchange_and_the_link_opens_again():
    async with echo_server() as port:
        with contextlib.closing(line_at(port)) as line:
            await line.open()
            assert await ask(line, b"a\r") == b"A\r"
            with pytest.raises(PortError, match="closed by the other end"):
                await ask(line, b"hang up")
            await line.open()
            assert await ask(line, b"a\r") == b"A\r"


@in_real_time
async def test_a_second_controller_is_refused_until_the_first_lets_go():
    async with echo_server() as port:
        first, second = line_at(port), line_at(port)
        await first.open()
        with pytest.raises(PortBusy):
            await second.open()
        first.close()
        with contextlib.closing(second):
            await second.open()
            assert await ask(second, b"a\r") == b"A\r"


@in_real_time
async def test_a_cancelled_opening_lets_go():
    async with echo_server() as port:
        first = line_at(port)
        opening = asyncio.create_task(first.open())
        await asyncio.sleep(0)
        opening.cancel()
        await asyncio.wait([opening])
        with contextlib.closing(line_at(port)) as second:
            await second.open()
            assert second.is_open


@in_real_time
async def test_a_refused_connection_is_explained():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(PortError, match=r"cannot connect.*check the address"):
            await line_at(f"tcp://127.0.0.1:{deaf.getsockname()[1]}").open()


@pytest.mark.parametrize(
    "port", ["tcp://host", "tcp://:1", "tcp://host:99999", "udp://host:1", "tcp://me@host:1"]
)
def test_a_malformed_port_is_refused(port):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        link_to(port, LineSettings())
