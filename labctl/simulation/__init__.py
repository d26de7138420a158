"""What a simulated rig is made of, and how it is put on a line. Simulators import from here."""

from labctl.simulation.rig import SimulatedRig, Simulator, TextSimulator
from labctl.simulation.wiring import Coupling, Motor, Signal, SimulatedBath, Tap, Wiring

__all__ = [
    "Coupling",
    "Motor",
    "Signal",
    "SimulatedBath",
    "SimulatedRig",
    "Simulator",
    "Tap",
    "TextSimulator",
    "Wiring",
]
