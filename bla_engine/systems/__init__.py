"""Systems to simulate: catalogue entries, equations, or a simulator of the user's own."""

from bla_engine.systems.base import System
from bla_engine.systems.build import build_system, system_from_identity

__all__ = ["System", "build_system", "system_from_identity"]
