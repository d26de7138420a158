"""The torsion creep rig: a geared stepper twists a clay ring in a bath, through a spring."""

import json
import math
import random
from collections.abc import Mapping
from importlib import resources
from string import Template
from typing import Annotated

from labctl.settings import Length, Torque, Unit, setting
from labctl.simulation import SimulatedRig
from labctl.units import DAY

from .adam import AdamSimulator
from .bath import Bath, BathParameters
from .clay import Clay, ClayParameters
from .julabo import JulaboSimulator
from .mark10 import Mark10Simulator
from .sylvac import SylvacSimulator
from .tmcl import TmclSimulator

# 200 steps of 256 microsteps, through a 100 to 1 worm gear, which holds when the power is off.
RADIANS_PER_MICROSTEP = math.tau / (200 * 256 * 100)
_LVDT_VOLTS_PER_METRE = 2000.0
_LONGEST_STEP = 300.0


class TorsionParameters(ClayParameters, BathParameters):
    train_stiffness: Annotated[float, Unit("N*m/rad")] = setting("60 N*m/rad", gt=0, le=1e5)
    backlash: Annotated[float, Unit("rad")] = setting("0 deg", "Slack before it loads", ge=0)
    gauge_resolution: Length = setting("0.01 mm", ge=1e-6)
    gauge_noise: Length = setting("0.002 mm", ge=0)
    gauge_travel: Length = setting("25 mm", gt=0)
    torque_resolution: Torque = setting("0.005 N*m", ge=1e-5)
    torque_noise: Torque = setting("0.0015 N*m", ge=0)
    lvdt_noise: Length = setting("0.0005 mm", ge=0)


class TorsionSimulation(SimulatedRig):
    Parameters = TorsionParameters
    shared_settings = ("outer_diameter", "inner_diameter", "height", "reference_stress", "delay")

    def __init__(self, parameters: TorsionParameters, noise: random.Random) -> None:
        super().__init__(parameters, noise)
        self.parameters = parameters
        self.bath = Bath(parameters)
        self.clay = Clay(parameters)
        self.motor = TmclSimulator()
        outer, inner = parameters.outer_diameter / 2, parameters.inner_diameter / 2
        self._stress_per_torque = 2 * outer / (math.pi * (outer**4 - inner**4))
        self._twist_per_strain = parameters.height / outer
        self._strain_per_torque = self._stress_per_torque / (parameters.shear_modulus or math.inf)
        elastic_twist = self._strain_per_torque * self._twist_per_strain
        self._stiffness = 1 / (1 / parameters.train_stiffness + elastic_twist)
        # Nobody mounts a gauge on an exact count.
        self._gauge_seat = noise.uniform(1e-3, 2e-3)

        dial = SylvacSimulator(self._plunger, parameters.gauge_resolution, parameters.gauge_travel)
        self.parts = {"bath": self.bath, "clay": self.clay}
        self.lines = {
            "bath": {"bath": JulaboSimulator(self.bath)},
            "dial": {"dial": dial},
            "analog": {"analog": AdamSimulator({0: self._lvdt})},
            "indicator": {"indicator": Mark10Simulator(self._cell, parameters.torque_resolution)},
            "motor": {"motor": self.motor},
        }

    @property
    def torque(self) -> float:
        drive = self.motor.state.shaft * RADIANS_PER_MICROSTEP
        wound = drive - self.clay.state.creep * self._twist_per_strain
        return self._stiffness * (wound - min(max(wound, 0.0), self.parameters.backlash))

    @property
    def rim_displacement(self) -> float:
        strain = self.clay.state.creep + self.torque * self._strain_per_torque
        return strain * self.parameters.height

    def advance(self, now: float) -> None:
        state = self.clay.state
        # Creep unwinds the spring, so a step must be short beside the time that takes.
        reference = self.parameters.reference_stress
        unwinding = self._stiffness * self._twist_per_strain * self._stress_per_torque / reference
        while (remaining := now - state.now) > 1e-9:
            stress = self.torque * self._stress_per_torque
            longest = 0.5 if self.motor.velocity else _LONGEST_STEP
            if remaining > 1e-3:
                longest = min(longest, 0.02 / (unwinding * self.clay.quickest_rate(stress) + 1e-9))
            seconds = min(remaining, longest)
            self.motor.step(seconds)
            self.bath.step(seconds)
            # The stress at the step's middle: the motor has wound it up, and creep unwinds it.
            stress = (stress + self.torque * self._stress_per_torque) / 2
            stress -= unwinding * reference * state.rate * seconds / 2
            self.clay.step(seconds, stress, self.bath.state.specimen)

    def truth(self) -> dict[str, tuple[float, str]]:
        clay, state = self.parameters, self.clay.state
        flow = clay.flow_coefficient(self.bath.state.specimen)
        if state.flow_weight:
            flow = state.flow_weighted / state.flow_weight
        return {
            "A": (clay.A, ""),
            "C": (clay.C, ""),
            "gamma1": (clay.gamma1 * DAY, "1/day"),
            "gamma2": (clay.gamma2 * DAY, "1/day"),
            "n": (clay.n, ""),
            "q": (flow * DAY, "1/day"),
            "tau0": (clay.tau0 / 1000, "kPa"),
        }

    def bench(self, ports: Mapping[str, str]) -> str:
        template = resources.files(__package__).joinpath("torsion_bench.toml").read_text("utf-8")
        return Template(template).substitute(
            {name: json.dumps(port) for name, port in ports.items()},
            gauge_resolution=f"{self.parameters.gauge_resolution * 1000:g}",
            torque_resolution=f"{self.parameters.torque_resolution:g}",
        )

    def _plunger(self) -> float:
        noise = self.noise.gauss(0, self.parameters.gauge_noise)
        return self._gauge_seat + self.rim_displacement + noise

    def _cell(self) -> float:
        return self.torque + self.noise.gauss(0, self.parameters.torque_noise)

    def _lvdt(self) -> float:
        core = self.clay.settlement + self.noise.gauss(0, self.parameters.lvdt_noise)
        return core * _LVDT_VOLTS_PER_METRE
