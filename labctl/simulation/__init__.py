"""What a simulated rig is made of, and how it is put on a line. Simulators import from here."""

from labctl.simulation.rig import SimulatedRig, Simulator, TextSimulator

__all__ = ["SimulatedRig", "Simulator", "TextSimulator"]
