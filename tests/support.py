"""Helpers for testing whole runs."""

import asyncio
import json
import subprocess
import sys
import textwrap
import time
from pathlib import Path

from labctl.bench.bench import Bench
from labctl.client.status import read_status
from labctl.clock import Clock, VirtualLoop
from labctl.engine.job import Job, Simulation
from labctl.engine.launch import Amendments, new_run, resumed_run
from labctl.engine.pace import Pace
from labctl.script.protocol import Script
from labctl.simulation.faults import Fault
from labctl.store.reader import RunReader

ROOT = Path(__file__).parent.parent
HOUR, DAY = 3600.0, 86400.0
QUICK = {"consolidation_time": "0 s", "dwell": "10 s", "temperature": "22 degC"}

_SCRIPT = """\
from labctl import *
from labctl.protocols.torsion_creep import TorsionRig

@protocol
async def trial(test: Test, rig: TorsionRig, settings: Settings) -> None:
"""

LOADED = """
    await test.settle(rig.bath, "22 degC", within="0.5 K", dwell="5 s")
    await test.zero(rig.shear)
    await test.ramp(rig.loader, "10 N*m", over="20 s")
    await test.hold("1 h")
    await test.ramp(rig.loader, "12 N*m", over="20 s")
"""


def script(body):
    """A script for the torsion rig. Its body starts on line 6."""
    lines = textwrap.indent(textwrap.dedent(body).strip("\n"), "    ")
    return Script("trial", "trial.py", _SCRIPT + lines + "\n")


class FakeClock(Clock):
    def __init__(self, loop):
        self._loop, self._boot = loop, "first boot"
        self.wall_offset = 1_800_000_000.0
        self.steady_offset = 0.0

    def steady(self):
        return self._loop.time() + self.steady_offset

    def utc(self):
        return self._loop.time() + self.wall_offset

    def reboot(self):
        self._boot += " again"
        self.steady_offset = -self._loop.time()


class Lab:
    """A bench that outlives its controllers, in virtual time. To labctl it is a real one."""

    def __init__(self, folder, what=LOADED, settings=None, *, truth=None, seed=0, **options):
        self.path = folder / "run.labctl"
        self.script = Script.find(what) if "\n" not in what else script(what)
        self.settings = settings or {}
        protocol = self.script.load()
        written = protocol.with_defaults(self.settings)
        self.world = Simulation(truth or {}, seed).world(protocol, written)
        self.rig = self.world.rig
        self.bench = options.get("edit", str)(self.world.bench()) + options.get("more", "")
        self.pace = Pace(idle_scan=options.get("idle_scan", 0.0))
        self.loop = VirtualLoop()
        self.clock = FakeClock(self.loop)
        self.controller = self._task = None
        # (time, true torque), as often as anything looks at the rig.
        self.torques = []
        advance = self.rig.advance

        def observed(now):
            advance(now)
            self.torques.append((now, self.rig.torque))

        if hasattr(self.rig, "torque"):
            self.rig.advance = observed

    def start(self):
        bench = Bench(self.bench, self.path.with_name("bench.toml"), self.world.link_to)
        job = Job(self.script, self.settings, bench)
        return self._launch(new_run(job, self.path, self.pace, self.clock, live_fit=False))

    def resume(self, **amendments):
        changes, links = Amendments(**amendments), self.world.link_to
        return self._launch(
            resumed_run(self.path, self.pace, changes, self.clock, live_fit=False, links=links)
        )

    def _launch(self, opening):
        opened = self.loop.create_future()

        async def main():
            async with opening as controller:
                opened.set_result(controller)
                await controller.run()

        task = self.loop.create_task(main())
        self.loop.run_until_complete(asyncio.wait([opened, task], return_when="FIRST_COMPLETED"))
        if task.done():
            task.result()
        self.controller, self._task = opened.result(), task
        # These crashes spare the machine, so the tests need not wait for its disk.
        self.controller.recorder.writer.database.execute("PRAGMA synchronous = OFF")
        return self

    @property
    def is_running(self):
        return self._task is not None and not self._task.done()

    def wait(self, seconds):
        async def passing():
            if self.is_running:
                await asyncio.wait([self._task], timeout=seconds)
            else:
                await asyncio.sleep(seconds)
            self.world.catch_up()

        self.loop.run_until_complete(passing())
        return self

    def wait_until(self, condition, within=600.0, every=1.0):
        deadline = self.loop.time() + within
        while not condition():
            assert self.loop.time() < deadline, f"not within {within} s: {self.status()}"
            self.wait(every)
        return self

    def reach(self, kind, within=HOUR):
        def is_open():
            activity = self.controller.sequencer.activity
            return activity is not None and activity.step.kind == kind

        return self.wait_until(is_open, within)

    def finish(self, within=200 * DAY):
        if self.is_running:
            self.wait(within)
        assert not self.is_running, self.status()
        self._task.result()
        return self.status()

    def cut_off(self):
        """As kill -9: nothing more is written, and nothing more is sent."""
        self.controller.recorder.writer.commit = lambda: None
        for line in self.controller.job.bench.lines:
            line.link.write = lambda data: None

        async def nothing():
            return []

        self.controller.station.make_safe = nothing

    def crash(self):
        self.cut_off()
        self._task.cancel()
        self.loop.run_until_complete(asyncio.wait([self._task]))
        return self

    def fault(self, text):
        """Starts now."""
        self.wait(0)
        self.world.inject(Fault.parse(f"{text},at={self.world.now} s"))
        return self

    def tell(self, command, **arguments):
        async def telling():
            return self.controller.obey({"command": command, **arguments})

        return self.loop.run_until_complete(telling())

    def status(self):
        with RunReader(self.path) as run:
            return read_status(run)

    def alarms(self):
        return {alarm["key"]: alarm for alarm in self.status()["alarms"]}

    def events(self, kind):
        with RunReader(self.path) as run:
            return [event for _, event in run.events() if event.kind == kind]

    def journal(self):
        with RunReader(self.path) as run:
            return run.journal()

    def samples(self):
        with RunReader(self.path) as run:
            return list(run.samples())

    def close(self):
        if self.is_running:
            self.crash()
        self.loop.close()


def command(*arguments):
    return [sys.executable, "-m", "labctl", *map(str, arguments)]


def labctl(*arguments, cwd=None):
    """Runs the command line in a process of its own."""
    return subprocess.run(
        command(*arguments),
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )


def labctl_json(*arguments, cwd=None):
    done = labctl(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def flags(flag, values):
    return [word for key, value in values.items() for word in (flag, f"{key}={value}")]


def eventually(condition, within=120.0):
    """Waits in real time, for as long as a busy machine may need."""
    deadline = time.monotonic() + within
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result
