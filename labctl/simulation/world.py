"""A simulated rig in time: its physics, its faults, and the wires that lead to it."""

import asyncio
import contextlib
import math
import operator
import random
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from labctl import plugins
from labctl.bench.bench import Bench
from labctl.errors import PortError
from labctl.links.link import LineSettings, Link, Receiver
from labctl.links.memory import MemoryLink
from labctl.simulation.faults import POWER_FAULTS, REPLY_FAULTS, Fault
from labctl.simulation.likeness import Likeness
from labctl.simulation.rig import SimulatedRig, Simulator

SCHEME = "sim://"
_deadline = operator.attrgetter("deadline")


class World:
    """Runs a rig on the event loop's time, whether that is real or virtual."""

    def __init__(
        self, rig: SimulatedRig, faults: Iterable[Fault] = (), like: Bench | None = None
    ) -> None:
        """With `like`, the rig has that bench's instruments in place of its own."""
        self.rig = rig
        likeness = Likeness(rig, like) if like else None
        self._outfit = likeness or rig
        self.remarks = likeness.remarks if likeness else []
        self._scales = likeness.scales if likeness else {}
        self.networked = self._outfit.networked
        self._simulators = list(rig.instruments.values())
        self.wires = {name: Wire(self, name, devices) for name, devices in rig.lines.items()}
        self.active: dict[str, list[Fault]] = {name: [] for name in rig.instruments}
        self.now = 0.0
        # The loop that keeps the rig's time, and that loop's time when the rig's was zero.
        self._loop: asyncio.AbstractEventLoop | None = None
        self._origin = 0.0
        self._faults: list[tuple[Fault, list[str]]] = []
        self._next_change = math.inf
        for fault in faults:
            self.inject(fault)

    @classmethod
    def build(
        cls,
        rig: str,
        parameters: Mapping[str, Any] | None = None,
        seed: int = 0,
        faults: Iterable[Fault] = (),
        settings: Mapping[str, Any] | None = None,
        like: Bench | None = None,
    ) -> "World":
        """The rig of that name, with a specimen that suits the protocol's written `settings`."""
        kind: type[SimulatedRig] = plugins.load("rig", rig)
        shared = {k: v for k, v in (settings or {}).items() if k in kind.shared_settings}
        values = kind.Parameters.read({**shared, **(parameters or {})}, "--sim-set")
        return cls(kind(values, random.Random(seed)), faults, like)

    def inject(self, fault: Fault) -> None:
        self._replace_faults([*self._faults, (fault, fault.targets(self.rig))])

    def clear_faults(self) -> None:
        self._replace_faults([])

    def _replace_faults(self, faults: list[tuple[Fault, list[str]]]) -> None:
        # The time since the rig was last looked at passed under the old faults.
        is_live = False
        with contextlib.suppress(RuntimeError):  # No loop is running.
            is_live = asyncio.get_running_loop() is self._loop
        if is_live:
            self.catch_up()
        self._faults, self._next_change = faults, self.now
        if is_live:
            self._apply_faults()

    def perform(self, deed: Mapping[str, Any]) -> None:
        """Be the operator's hands."""
        self.rig.perform(deed, self.catch_up())

    def look(self, channel: str) -> float:
        """Be the operator's eyes: what that channel's scale shows, or infinity if it is off it."""
        self.catch_up()
        return self._scales[channel]()

    def bench(self, ports: Mapping[str, str] | None = None) -> str:
        """Its bench file, on the ports where its lines are served, or else in memory."""
        return self._outfit.bench(ports or {name: SCHEME + name for name in self.wires})

    def link_to(self, port: str, settings: LineSettings) -> Link:
        return MemoryLink(port, self.wires[port.removeprefix(SCHEME)])

    def catch_up(self) -> float:
        """Bring the rig to the present, and return its time."""
        loop = asyncio.get_running_loop()
        if loop is not self._loop:
            self._loop, self._origin = loop, loop.time() - self.now
        present = loop.time() - self._origin
        if present > self.now or self._next_change <= self.now:  # A scan asks all at one instant.
            self._advance(max(present, self.now))
        return self.now

    def call_at(self, moment: float, callback: Callable[[bytes], None], data: bytes) -> None:
        """`moment` is in the rig's time."""
        assert self._loop is not None
        self._loop.call_at(self._origin + moment, callback, data)

    def skip(self, seconds: float) -> None:
        """Let time pass between two event loops, with nobody connected."""
        self._loop = None
        self._advance(self.now + seconds)

    def save(self) -> dict[str, Any]:
        self.catch_up()
        return {
            "now": self.now,
            "rig": self.rig.save(),
            "truth": self.rig.truth(),
            "law": self.rig.law,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._loop = None
        self.now = self._next_change = saved["now"]
        self.rig.restore(saved["rig"])
        # A fresh stream that still follows from the seed, in place of 600 words of saved state.
        self.rig.noise.seed(f"{self.rig.noise.random()} {self.now}")

    def _advance(self, to: float) -> None:
        while (due := min(self._next_change, *map(_deadline, self._simulators))) <= to:
            self.now = max(due, self.now)
            self.rig.advance(self.now)
            for simulator in self._simulators:
                if simulator.deadline <= self.now:
                    simulator.expire()
            self._apply_faults()
        self.now = to
        self.rig.advance(to)

    def _apply_faults(self) -> None:
        for name, simulator in self.rig.instruments.items():
            before = {fault.kind for fault in self.active[name]}
            self.active[name] = [
                fault
                for fault, names in self._faults
                if name in names and fault.is_active(self.now)
            ]
            after = {fault.kind for fault in self.active[name]}
            if (powered := after.isdisjoint(POWER_FAULTS)) != before.isdisjoint(POWER_FAULTS):
                simulator.power(powered)
            for kind in (before ^ after) & simulator.own_faults:
                simulator.set_fault(kind, kind in after)
        changes = (fault.next_change(self.now) for fault, _ in self._faults)
        self._next_change = min(changes, default=math.inf)
        for wire in self.wires.values():
            wire.check_plug()


class Wire:
    """One line of a rig. Every device on it hears every request."""

    def __init__(self, world: World, name: str, devices: Mapping[str, Simulator]) -> None:
        self._world = world
        self._name = name
        self._devices = devices
        self._receiver: Receiver | None = None
        self._busy_until = dict.fromkeys(devices, 0.0)

    @property
    def unplugged(self) -> bool:
        faults = self._world.active
        return any(fault.kind == "unplug" for name in self._devices for fault in faults[name])

    def attach(self, receiver: Receiver | None) -> None:
        if receiver is not None:
            self._world.catch_up()
            if self.unplugged:
                raise PortError(f"{SCHEME}{self._name} is unplugged")
        self._receiver = receiver

    def check_plug(self) -> None:
        if self.unplugged:
            self.hang_up("was unplugged")

    def hang_up(self, reason: str) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver:
            receiver.lost(reason)

    def accept(self, data: bytes) -> None:
        now = self._world.catch_up()
        if self._receiver is None:
            return
        for name, simulator in self._devices.items():
            if faults := self._world.active[name]:
                self._answer_under(faults, name, data, now)
            else:
                for reply in simulator.receive(data, now):
                    self._send(name, [(simulator.latency, reply)], now)

    def _answer_under(self, faults: list[Fault], name: str, data: bytes, now: float) -> None:
        simulator, chance = self._devices[name], self._world.rig.noise.random
        struck = {
            fault.kind: fault
            for fault in faults
            if fault.kind not in REPLY_FAULTS or chance() < fault.chance
        }
        if not struck.keys().isdisjoint(POWER_FAULTS):
            return
        if "silence" in struck and chance() < 0.5:
            return  # Either the request is lost, or only its reply.
        for reply in simulator.receive(data, now):
            if "silence" not in struck:
                self._send(name, self._pieces(simulator, reply, struck), now)

    def _pieces(
        self, simulator: Simulator, reply: bytes, struck: Mapping[str, Fault]
    ) -> list[tuple[float, bytes]]:
        """What goes out, each piece with the delay before it."""
        noise = self._world.rig.noise
        delay = simulator.latency + (struck["late"].delay if "late" in struck else 0.0)
        if "garbled" in struck:
            at = noise.randrange(len(reply))
            # One flipped bit often leaves a digit a digit, which no parser can notice.
            flipped = bytes([reply[at] ^ 1 << noise.randrange(8)])
            reply = reply[:at] + noise.choice([flipped, flipped, b""]) + reply[at + 1 :]
        pieces = [(delay, reply)]
        if "split" in struck:
            at = noise.randrange(1, max(len(reply), 2))
            pieces = [(delay, reply[:at]), (0.03, reply[at:])]
        if "unrequested" in struck:
            pieces.insert(noise.choice([0, len(pieces)]), (0.003, simulator.unrequested()))
        return pieces

    def _send(self, name: str, pieces: list[tuple[float, bytes]], now: float) -> None:
        moment = now
        for delay, piece in pieces:
            # A device answers in order, so a late reply holds back the ones after it.
            moment = self._busy_until[name] = max(moment + delay, self._busy_until[name] + 0.002)
            self._world.call_at(moment, self._deliver, piece)

    def _deliver(self, data: bytes) -> None:
        if self._receiver and data:
            self._receiver.received(data)
