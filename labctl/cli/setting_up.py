"""The commands that prepare for a test."""

import contextlib
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from labctl.cli import options
from labctl.cli.show import emit, table
from labctl.errors import InputError, LabctlError
from labctl.store.reader import RunReader

if TYPE_CHECKING:
    from labctl.settings import Settings
    from labctl.simulation.world import World

Like = Annotated[
    Path | None, Option(metavar="BENCH", help="Simulate the instruments of this bench file.")
]


def settings(what: options.What) -> None:
    """List a protocol's settings, and those of its simulated rig."""
    from labctl import plugins
    from labctl.script.testfile import find_test

    protocol = find_test(what)[0].load()
    emit(_settings_table("--set", protocol.settings))
    if rig := protocol.rig._simulator:
        emit(["", *_settings_table("--sim-set", plugins.load("rig", rig).Parameters)])


def _settings_table(flag: str, model: "type[Settings]") -> list[str]:
    rows = [
        [name, "(required)" if each.is_required() else str(each.default), each.description or ""]
        for name, each in model.model_fields.items()
    ]
    return table([flag, "default", "meaning"], rows)


def sim(
    what: options.What,
    bench_out: Annotated[Path, Option(help="The bench file to write for this rig.")],
    like: Like = None,
    set_: options.Set = None,
    seed: options.Seed = None,
    sim_set: options.SimSet = None,
    fault: options.Faults = None,
    tcp: Annotated[bool, Option("--tcp", help="Serve on loopback TCP, as on Windows.")] = False,
) -> None:
    """Serve a protocol's simulated rig in real time, until Ctrl-C.

    A fault that is typed while it runs starts at once. "clear" ends them all.
    "do KEY=VALUE,..." does what the operator would do by hand, such as dropping a weight.
    """
    import asyncio

    from labctl.engine.job import Simulation
    from labctl.engine.process import stopping_on_signals
    from labctl.script.testfile import find_test
    from labctl.settings import assignments
    from labctl.simulation.faults import Fault
    from labctl.simulation.serve import HAS_PTYS, serving
    from labctl.text import refuse_existing, write_new

    refuse_existing(bench_out)
    script, written = find_test(what)
    protocol = script.load()
    written = protocol.with_defaults(written | assignments(set_ or (), "--set"))
    protocol.settings.read(written)
    simulation = Simulation(assignments(sim_set or (), "--sim-set"), seed or 0).resembling(like)
    world = simulation.world(protocol, written, [Fault.parse(text) for text in fault or ()])

    async def serve() -> None:
        loop, stopped = asyncio.get_running_loop(), asyncio.Event()

        def listen() -> None:
            with contextlib.suppress(OSError, ValueError, RuntimeError):
                # Unbuffered, or this thread would hold a lock that Python needs in order to exit.
                for line in open(0, "rb", buffering=0, closefd=False):  # noqa: SIM115
                    loop.call_soon_threadsafe(_inject, world, line.decode(errors="replace").strip())

        with stopping_on_signals(lambda _: stopped.set()):
            async with serving(world, tcp=tcp or not HAS_PTYS) as ports:
                write_new(bench_out, world.bench(ports))
                emit(table(["line", "port"], list(ports.items())))
                lines = [f"Not rehearsed: {remark}" for remark in world.remarks]
                emit([*lines, f"In another terminal: labctl run {what} --bench {bench_out}"])
                threading.Thread(target=listen, daemon=True).start()
                await stopped.wait()

    if sys.platform != "win32":
        # In the background, reading the terminal would otherwise suspend the rig.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    asyncio.run(serve())


def _inject(world: "World", line: str) -> None:
    import dataclasses

    from labctl.settings import assignments
    from labctl.simulation.faults import Fault

    word, _, rest = line.partition(" ")
    try:
        if line == "clear":
            world.clear_faults()
        elif word == "do":
            world.perform(assignments(filter(None, rest.split(",")), "do"))
        elif line:
            fault = Fault.parse(line)
            world.inject(dataclasses.replace(fault, at=fault.at + world.catch_up()))
        emit([f"done: {line}"])
    except InputError as error:
        emit([f"refused: {error}"])


def service(
    path: options.Run,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The unit file; by default one beside the run.")
    ] = None,
) -> None:
    """Write a systemd unit that resumes a run at boot, and after a crash."""
    from labctl.client.service import installation, unit_name, unit_text
    from labctl.text import write_new

    with RunReader(path) as run:
        text = unit_text(run)
    output = output or path.with_name(unit_name(path))
    write_new(output, text)
    emit([f"Wrote {output}. To install it:", *installation(output)])


def test_alerts(bench: Annotated[Path, Option(help="The bench file.")]) -> None:
    """Send a trial alert to each of a bench's destinations."""
    from labctl.bench.bench import Bench
    from labctl.engine.alerts import connect

    file = Bench.read(bench).file
    if file.alerts is None:
        raise InputError(f"{bench} has no [alerts] table")
    ways = connect(file.alerts, bench.parent)
    sent = [deliver(f"labctl {file.station}", "This is a trial alert.") for deliver in ways]
    emit([f"destination {n}: {'sent' if ok else 'FAILED'}" for n, ok in enumerate(sent, 1)])
    if not all(sent):
        raise LabctlError("not every alert could be sent; check those URLs, and the network")
