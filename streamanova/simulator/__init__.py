"""Simulated markets that know their true ratio, error and total."""

from streamanova.simulator.day import SimulatedDay, SimulatedDesk
from streamanova.simulator.options import SimulatedOptions, simulate_options
from streamanova.simulator.sampling import MARKETS, simulate

__all__ = [
    "MARKETS",
    "SimulatedDay",
    "SimulatedDesk",
    "SimulatedOptions",
    "simulate",
    "simulate_options",
]
