"""A clay ring that creeps by the law of Meschyan and Galstyan, and fails if loaded too far.

The law is kept here as state that steps through time, apart from the form that the fits use.
"""

import bisect
import math
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, Self

from pydantic import model_validator

from labctl.settings import (
    Duration,
    Length,
    Number,
    Rate,
    Settings,
    Stress,
    Temperature,
    Unit,
    setting,
)
from labctl.units import DAY, ZERO_CELSIUS

# Past its strength the clay slips, and softens as it slips. The paper has no law for that.
_SLIP_RATE = 50 / DAY
_RESIDUAL_STRENGTH = 0.7
_SLIP_TO_RESIDUAL = 0.3
_CONSOLIDATION_TIME = 3 * DAY
_SETTLEMENT_AT_20C, _SETTLEMENT_PER_KELVIN = 0.8e-3, 0.01e-3


class ClayParameters(Settings):
    A: Number = setting(0.31, "Fast creep at the reference stress", ge=0, le=10)
    C: Number = setting(0.39, "All decaying creep at the reference stress", ge=0, le=10)
    gamma1: Rate = setting("10 /day", "How fast the fast creep dies out", gt=0, le=1)
    gamma2: Rate = setting("0.19 /day", "How fast the slow creep dies out", gt=0, le=1)
    n: Number = setting(2.14, "The power of stress", ge=1, le=6)
    q: Rate | None = setting(None, "Flow at q_temperature; unset, the paper's q(T)", ge=0, le=1)
    q_slope: Annotated[float, Unit("1/s/K")] = setting("0 /day/K", "How a set q grows with heat")
    q_temperature: Temperature = setting("21 degC", "Where a set q holds")
    tau0: Stress = setting("0.28 kgf/cm^2", "The stress at which flow starts", ge=0)
    delay: Duration = setting("1 day", "When the slow creep starts", ge=0)
    reference_stress: Stress = setting("1 kgf/cm^2", "The unit of stress in the law", ge=1)
    strength: Stress = setting("99 kPa", "Above it, creep accelerates", gt=0)
    shear_modulus: Stress | None = setting(None, "An instant response, which the law lacks", gt=0)
    compaction: Length = setting("0.15 mm", "Settlement per unit of shear strain")
    outer_diameter: Length = setting("101 mm", gt=0)
    inner_diameter: Length = setting("50 mm", ge=0)
    height: Length = setting("24 mm", gt=0)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.inner_diameter >= self.outer_diameter:
            raise ValueError("inner_diameter must be less than outer_diameter")
        if self.C < self.A:
            raise ValueError(f"C ({self.C:g}) includes A ({self.A:g}), so set C at least as large")
        return self

    def flow_coefficient(self, kelvin: float) -> float:
        if self.q is None:
            return max(0.000425 + 0.00002 * (kelvin - ZERO_CELSIUS - 14), 0.0) / DAY
        return max(self.q + self.q_slope * (kelvin - self.q_temperature), 0.0)


@dataclass
class ClayState:
    now: float = 0.0
    fast: float = 0.0
    slow: float = 0.0
    # The slow creep shows only after the delay, so this keeps (time, slow) for that long.
    slow_history: list[list[float]] = field(default_factory=lambda: [[0.0, 0.0]])
    flow: float = 0.0
    slip: float = 0.0
    creep: float = 0.0
    rate: float = 0.0
    consolidation: float = 0.0
    # The flow coefficient's sum, weighted by the stress above tau0, and the weights' sum.
    flow_weighted: float = 0.0
    flow_weight: float = 0.0


class _Strains(NamedTuple):
    fast: float
    slow: float
    flow: float
    slip: float
    creep: float


class Clay:
    def __init__(self, parameters: ClayParameters) -> None:
        self.parameters = clay = parameters
        self.state = ClayState()
        self._quickest_decay = max(clay.gamma1, clay.gamma2) * clay.C * clay.n
        self._quickest_flow = clay.flow_coefficient(ZERO_CELSIUS + 100) + (clay.q or 0.0)

    @property
    def settlement(self) -> float:
        return self.state.consolidation + self.parameters.compaction * abs(self.state.creep)

    def quickest_rate(self, stress: float) -> float:
        """The most that a change of stress changes the strain rate, per reference stress."""
        clay = self.parameters
        # Just after unloading, it still recovers at the pace of the load that it had.
        level = max(abs(stress) / clay.reference_stress, math.pow(abs(self.state.fast), 1 / clay.n))
        slipping = _SLIP_RATE if self._overload(stress) > 0 else 0.0
        return self._quickest_decay * math.pow(level, clay.n - 1) + slipping + self._quickest_flow

    def creep_after(self, seconds: float, stress: float, kelvin: float) -> float:
        """The strain that `step` would leave. Changes nothing."""
        return self._after(seconds, stress, kelvin).creep

    def step(self, seconds: float, stress: float, kelvin: float) -> None:
        """Creep for a while under a steady stress and temperature."""
        clay, state = self.parameters, self.state
        after, before = self._after(seconds, stress, kelvin), state.creep
        state.flow_weighted += abs(after.flow - state.flow)
        state.flow_weight += max(abs(stress) - clay.tau0, 0.0) / clay.reference_stress * seconds
        state.fast, state.slow, state.flow, state.slip, state.creep = after
        state.now += seconds
        self._remember_slow()
        state.rate = (state.creep - before) / seconds if seconds > 1e-4 else state.rate

        final = _SETTLEMENT_AT_20C + _SETTLEMENT_PER_KELVIN * (kelvin - ZERO_CELSIUS - 20)
        remaining = max(final - state.consolidation, 0.0)  # Cooling does not undo it.
        state.consolidation -= remaining * math.expm1(-seconds / _CONSOLIDATION_TIME)

    def _after(self, seconds: float, stress: float, kelvin: float) -> _Strains:
        clay, state = self.parameters, self.state
        power = math.copysign((abs(stress) / clay.reference_stress) ** clay.n, stress)
        fast = state.fast + (state.fast - power) * math.expm1(-clay.gamma1 * seconds)
        slow = state.slow + (state.slow - power) * math.expm1(-clay.gamma2 * seconds)
        flow, slip = state.flow, state.slip
        if (excess := (abs(stress) - clay.tau0) / clay.reference_stress) > 0:
            flow += math.copysign(clay.flow_coefficient(kelvin) * excess * seconds, stress)
        if (overload := self._overload(stress)) > 0:
            slip += math.copysign(_SLIP_RATE * overload * seconds, stress)
        delayed = self._delayed_slow(state.now + seconds, slow)
        creep = clay.A * fast + (clay.C - clay.A) * delayed + flow + slip
        return _Strains(fast, slow, flow, slip, creep)

    def _overload(self, stress: float) -> float:
        strength = self.parameters.strength
        if slip := abs(self.state.slip):
            strength *= 1 - min(slip / _SLIP_TO_RESIDUAL, 1.0) * (1 - _RESIDUAL_STRENGTH)
        return (abs(stress) - strength) / self.parameters.reference_stress

    def _delayed_slow(self, now: float, slow: float) -> float:
        """What the slow creep was one delay before `now`, when it is `slow`."""
        history, then = self.state.slow_history, now - self.parameters.delay
        if then <= 0:
            return 0.0
        if then >= now:
            return slow
        at = bisect.bisect(history, [then, math.inf])
        start, first = history[at - 1]
        end, second = history[at] if at < len(history) else (now, slow)
        return first + (second - first) * (then - start) / (end - start)

    def _remember_slow(self) -> None:
        state, delay = self.state, self.parameters.delay
        history = state.slow_history
        if state.now - history[-1][0] >= delay / 150:
            history.append([state.now, state.slow])
            del history[: max(bisect.bisect(history, [state.now - delay, math.inf]) - 1, 0)]
