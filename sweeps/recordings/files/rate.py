"""The one sampling rate of several files."""

from collections.abc import Sequence

from sweeps.recordings.files.timing import timing
from sweeps.recordings.files.variable import Variable


def sampling_rate(variables: Sequence[Variable], given: float | None) -> float | None:
    """Return the rate in Hz: the one given, else a stated one, else that of a time column."""
    return timing(variables, given).fs
