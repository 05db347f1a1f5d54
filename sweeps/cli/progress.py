"""The command line's reporter."""

from sweeps.execution.progress import TerminalReporter

__all__ = ["TerminalReporter"]
