"""Helpers for testing captures on the simulated drop-weight rig."""

import asyncio
import math

from labctl.client.status import read_status
from labctl.clock import VirtualLoop
from labctl.engine.job import Job, Simulation
from labctl.engine.launch import new_run
from labctl.engine.pace import Pace
from labctl.script.protocol import Script
from labctl.simulation.faults import Fault
from labctl.store.reader import RunReader
from support import FakeClock, Lab

PROTOCOL = "drop-impact"

_SCRIPT = """\
from labctl import *

class Drop(Rig, simulator="drop"):
    axial = Waveform("Pa")
    travel = Waveform("mm")

@protocol
async def trial(test: Test, rig: Drop, settings: Settings) -> None:
    ranges = {rig.axial: ("-0.3 MPa", "TOP"), rig.travel: ("-0.3 mm", "2.5 mm")}
    for blow in range(1, BLOWS + 1):
        await test.capture(
            ranges, trigger=(rig.axial, "0.5 MPa"), before="4 ms", after="20 ms",
            instruction="Release the weight.", label={"blow": blow},
        )
"""


def blows(count=1, top="7 MPa"):
    source = _SCRIPT.replace("BLOWS", str(count)).replace("TOP", top)
    return Script("trial", "trial.py", source)


class DropLab(Lab):
    """The test is the operator: it drops the weight, and answers."""

    def __init__(self, folder, script, settings=None):
        self.path = folder / "run.labctl"
        self.script, self.settings = script, settings or {}
        protocol = script.load()
        self.world = Simulation().world(protocol, protocol.with_defaults(self.settings))
        self.rig, self.bench = self.world.rig, self.world.bench()
        self.pace, self.loop = Pace(), VirtualLoop()
        self.clock = FakeClock(self.loop)
        self.controller = self._task = None

    def question(self):
        self.wait_until(lambda: self.status().get("questions"), every=0.5)
        return self.wait(1.5).status()["questions"][0]

    def drop(self):
        deed = self.question()["deed"]
        self.rig.perform(deed, self.world.now)
        return self

    def answer(self, choice="released"):
        self.question()
        self.tell("answer", choice=choice)
        return self

    def bursts(self):
        with RunReader(self.path) as run:
            return list(run.bursts())

    def releases_asked(self):
        return sum("is armed" in event.message for event in self.events("question"))


def rehearse(path, settings=None, truth=None, seed=0, faults=()):
    """The built-in protocol at full speed, without its live fit. Gives the run's status."""
    script, faults = Script.find(PROTOCOL), [Fault.parse(each) for each in faults]
    job = Job(script, settings or {}, Simulation(truth or {}, seed), faults)

    async def main():
        async with new_run(job, path, Pace.of_rehearsal(math.inf, 600), live_fit=False) as run:
            await run.run()

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(main())
    with RunReader(path) as run:
        return read_status(run)
