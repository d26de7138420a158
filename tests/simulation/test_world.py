"""What each fault does, seen from the wire in memory, over ptys and over TCP."""

import asyncio
import contextlib
import json
from pathlib import Path

import pytest
from wire_support import (
    QUIET,
    bench_of,
    connected,
    in_real_time,
    in_virtual_time,
    now,
    torsion_world,
    until,
)

from labctl.bench.bench import Bench
from labctl.errors import PortError
from labctl.links.address import link_to
from labctl.links.link import LineSettings
from labctl.simulation.faults import Fault
from labctl.simulation.serve import HAS_PTYS, serving

MODEL = b"7i\r\n"
POSITION = bytes.fromhex("01 06 01 00 00 00 00 00 08")
SERVED = ["tcp", "pty"] if HAS_PTYS else ["tcp"]


class Tap:
    """A link's raw bytes."""

    def __init__(self, link):
        self.link, self.pieces, self.is_lost = link, [], False

    def received(self, data):
        self.pieces.append(data)

    def lost(self, reason):
        self.is_lost = True
        self.link.close()

    async def ask(self, request, is_whole=lambda heard: heard.endswith(b"\n")):
        self.pieces.clear()
        self.link.write(request)
        await until(lambda: is_whole(b"".join(self.pieces)))
        return b"".join(self.pieces)


@contextlib.asynccontextmanager
async def tapped(world, way="memory"):
    async with contextlib.AsyncExitStack() as stack:
        if way == "memory":
            links = {name: world.link_to(name, LineSettings()) for name in world.wires}
        else:
            ports = await stack.enter_async_context(serving(world, tcp=way == "tcp"))
            links = {name: link_to(port, LineSettings()) for name, port in ports.items()}
        taps = {name: Tap(link) for name, link in links.items()}
        for tap in taps.values():
            await tap.link.open(tap)
            stack.callback(tap.link.close)
        await taps["indicator"].ask(b"RM\r")
        yield taps


async def silence(world, taps):
    world.inject(Fault("indicator", "silence"))
    simulator, heard = world.rig.instruments["indicator"], []
    simulator.answer = lambda request, now, answer=simulator.answer: (
        heard.append(request) or answer(request, now)
    )
    while "RS" not in heard:
        taps["indicator"].link.write(b"RS\r")
        await asyncio.sleep(0.02)
    world.clear_faults()
    assert await taps["indicator"].ask(b"RM\r") == MODEL


async def late(world, taps):
    world.inject(Fault("indicator", "late", delay=3600))
    slow = asyncio.create_task(taps["indicator"].ask(b"RM\r"))
    for _ in range(2):
        await taps["bath"].ask(b"status\r")
    assert not slow.done()
    slow.cancel()


async def split(world, taps):
    world.inject(Fault("indicator", "split"))
    assert await taps["indicator"].ask(b"RM\r") == MODEL


async def garbled(world, taps):
    world.inject(Fault("indicator", "garbled"))
    reply = await taps["indicator"].ask(b"RM\r", bool)
    assert len(reply) == 3 or (int.from_bytes(reply) ^ int.from_bytes(MODEL)).bit_count() == 1


async def unrequested(world, taps):
    world.inject(Fault("indicator", "unrequested"))
    heard = await taps["indicator"].ask(b"RM\r", lambda heard: heard.count(b"\n") == 2)
    assert sorted(heard.splitlines()) == [b"0.00 lbFin", b"7i"]


async def unplug(world, taps):
    tap = taps["indicator"]
    world.inject(Fault("indicator", "unplug"))
    await until(lambda: tap.is_lost)
    assert not taps["dial"].is_lost
    tap.is_lost = False
    with contextlib.suppress(PortError):  # Over TCP, it hangs up instead.
        await tap.link.open(tap)
        await until(lambda: tap.is_lost)
    world.clear_faults()
    await until(lambda: not tap.link.name.startswith("/") or Path(tap.link.name).exists())
    await tap.link.open(tap)
    assert await tap.ask(b"RM\r") == MODEL


async def power_cut(world, taps, kind):
    world.rig.motor.state.counter = world.rig.motor.state.target = 77
    world.rig.bath.state.running = True
    world.inject(Fault("motor", kind))
    world.clear_faults()
    assert (await taps["motor"].ask(POSITION, bool))[4:8] == bytes(4)
    return await taps["bath"].ask(b"status\r"), await taps["dial"].ask(b"?\r", bool)


async def restart(world, taps):
    status, dial = await power_cut(world, taps, "restart")
    assert (status, dial[:4]) == (b"03 REMOTE START\r\n", b"+001")


async def mains(world, taps):
    assert await power_cut(world, taps, "mains") == (b"02 REMOTE STOP\r\n", b"+000.000\r")


async def stuck(world, taps):
    before = await taps["indicator"].ask(b"?C\r")
    world.inject(Fault("indicator", "stuck"))
    world.rig.motor.state.shaft = 50_000
    assert await taps["indicator"].ask(b"?C\r") == before
    world.clear_faults()
    assert await taps["indicator"].ask(b"?C\r") != before


async def stall(world, taps):
    world.inject(Fault("motor", "stall"))
    await taps["motor"].ask(bytes.fromhex("01 04 01 00 FF FF FC 18 18"), bool)
    await asyncio.sleep(0.03)
    assert await taps["motor"].ask(POSITION, bool) == bytes.fromhex("02 01 64 06 FF FF FC 18 7F")
    assert world.rig.motor.state.shaft == 0


async def heater(world, taps):
    world.inject(Fault("bath", "heater"))
    world.rig.bath.state.setpoint, world.rig.bath.state.running = 330.0, True
    world.skip(86400)
    assert float(await taps["bath"].ask(b"in_pv_00\r")) < 24


async def local(world, taps):
    world.inject(Fault("bath", "local"))
    assert await taps["bath"].ask(b"status\r") == b"00 MANUAL STOP\r\n"


async def low_level(world, taps):
    world.rig.bath.state.running = True
    world.inject(Fault("bath", "low-level"))
    assert await taps["bath"].ask(b"status\r") == b"-01 LOW LEVEL ALARM\r\n"
    assert not world.rig.bath.state.running


CHECKS = [silence, late, split, garbled, unrequested, unplug, restart, mains]
CHECKS += [stuck, stall, heater, local, low_level]


@pytest.mark.parametrize("way", ["memory", *SERVED])
@pytest.mark.parametrize("check", CHECKS)
def test_a_fault_does_what_it_says(check, way):
    async def run():
        world = torsion_world(**QUIET)
        async with tapped(world, way) as taps:
            await check(world, taps)

    (in_virtual_time if way == "memory" else in_real_time)(run)()


@in_virtual_time
async def test_a_split_reply_always_has_two_pieces_and_a_late_one_its_delay():
    async with tapped(torsion_world("indicator:split", "indicator:late,delay=2s")) as taps:
        for _ in range(10):
            asked_at = now()
            assert await taps["indicator"].ask(b"RM\r") == MODEL
            assert len(taps["indicator"].pieces) == 2
            assert now() - asked_at == pytest.approx(2.04, abs=0.01)


@in_virtual_time
async def test_chance_is_the_share_of_exchanges_and_follows_the_seed():
    async def replies(seed):
        async with tapped(torsion_world("garbled,chance=0.2,at=1s", seed=seed)) as taps:
            await asyncio.sleep(1)
            return [await taps["indicator"].ask(b"RM\r", bool) for _ in range(400)]

    first = await replies(1)
    assert first.count(MODEL) == pytest.approx(320, abs=25)
    assert first == await replies(1) != await replies(2)


@in_virtual_time
async def test_injecting_and_clearing_do_not_rewrite_the_past():
    world = torsion_world(room_swing="0 K")
    state = world.rig.bath.state
    state.setpoint, state.running = 313.15, True
    world.catch_up()
    await asyncio.sleep(7200)
    world.inject(Fault("bath", "heater"))
    world.catch_up()
    assert state.fluid == pytest.approx(313.15)
    await asyncio.sleep(3 * 3600)
    world.clear_faults()
    world.catch_up()
    assert state.fluid == pytest.approx(295.15 + 18 / 2.71828, abs=0.01)


@in_virtual_time
async def test_a_power_cut_that_nobody_watched_still_happened():
    world = torsion_world("motor:restart,at=1h", "dial:restart,at=1h,for=2h")
    bench = bench_of(world)
    motor = await connected(bench, "motor")
    await motor.move_by(1000, 1000)
    await asyncio.sleep(7200)
    assert await motor.read() == {"position": 0}
    assert world.rig.motor.state.shaft == pytest.approx(1000)
    async with tapped(world) as taps:
        taps["dial"].link.write(b"?\r")
        await asyncio.sleep(10)
        assert taps["dial"].pieces == []


def test_a_saved_world_carries_on_in_another_loop():
    @in_virtual_time
    async def live(world, seconds):
        world.catch_up()
        await asyncio.sleep(seconds)
        return json.loads(json.dumps(world.save()))

    world, twin = (torsion_world("motor:restart,at=90min") for _ in range(2))
    world.rig.motor.state.target = 50_000
    twin.restore(live(world, 3600))
    later = live(twin, 3600)
    assert later == live(world, 3600)
    assert later["now"] == 7200
    assert later["rig"]["device motor"]["counter"] == 0


@pytest.mark.parametrize("way", SERVED)
@in_real_time
async def test_every_driver_reads_a_served_rig_until_it_closes(way):
    world = torsion_world(**QUIET)
    async with serving(world, tcp=way == "tcp") as ports:
        bench = Bench(world.rig.bench(ports))

        async def read(name):
            bench.instruments[name].port.timeout = 5
            return await (await connected(bench, name)).read()

        bath, dial, analog, indicator, motor = await asyncio.gather(*map(read, bench.instruments))
    assert bath["temperature"] == pytest.approx(295.15, abs=0.01)
    assert 1e-3 <= dial["position"] <= 2e-3
    assert (analog["0"], indicator["torque"], motor["position"]) == (0, 0, 0)
    await until(lambda: not any(line.is_open for line in bench.lines))
