"""Moved to sweeps.execution.summaries."""

from sweeps.execution.summaries import write_summaries

__all__ = ["write_summaries"]
