"""The reference signal: its design and its synthesis."""

# Pickles written by release 0.1 look for the class here.
from bla_engine.excitation.design import Excitation

__all__ = ["Excitation"]
