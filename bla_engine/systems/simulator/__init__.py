"""A system given by a function of the user's own: f(r, parameters, rng) -> (u, y)."""

from bla_engine.systems.simulator.calls import SimulatorError
from bla_engine.systems.simulator.system import SimulatorSystem

__all__ = ["SimulatorError", "SimulatorSystem"]
