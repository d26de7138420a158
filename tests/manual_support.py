"""Helpers for testing benches that a person works."""

from labctl.clock import VirtualLoop
from labctl.engine.job import Simulation
from labctl.engine.pace import Pace
from labctl.script.protocol import Script
from support import ROOT, FakeClock, Lab, script

BENCHES = ROOT / "examples/benches"
PER_KG = 9.80665 * 0.15


class HandLab(Lab):
    """One of the example benches, edited. The test is its operator."""

    def __init__(self, folder, bench, what, settings=None, edit=str, truth=None):
        self.path, self.settings = folder / "run.labctl", settings or {}
        self.script = script(what) if "await" in what else Script.find(what)
        like = edit((BENCHES / f"{bench}.toml").read_text("utf-8"))
        protocol = self.script.load()
        simulation = Simulation(truth or {}, like=like, like_path=str(folder / "like.toml"))
        self.world = simulation.world(protocol, protocol.with_defaults(self.settings))
        self.rig, self.bench = self.world.rig, self.world.bench()
        self.pace, self.loop = Pace(idle_scan=600.0), VirtualLoop()
        self.clock = FakeClock(self.loop)
        self.controller = self._task = None

    def begin(self):
        """Start, and say that nothing hangs."""
        self.start().wait(1).tell("answer", choice="done")
        return self.wait(1)

    def asked(self, kind):
        """The open question of that kind, as a screen would show it."""
        found = [each for each in self.status()["questions"] if each["key"].startswith(kind)]
        return found[0] if found else None

    def await_request(self, within=600.0):
        self.wait_until(lambda: self.asked("weights"), within, every=within / 300)
        return self.asked("weights")

    def hang(self):
        question = self.await_request()
        self.rig.perform(question["deed"], self.world.now)
        self.tell("answer", choice="done", question=question["key"])
        return self.wait(1)

    def enter(self, text, channel="displacement"):
        said = self.tell("enter", channel=channel, text=text)
        self.wait(1.5)
        return said

    def good(self, channel):
        readings = ((each.t, each.readings[channel].value) for each in self.samples())
        return [(t, value) for t, value in readings if value is not None]
