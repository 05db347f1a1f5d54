"""WAV files."""

import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from bla_engine.errors import BlaWarning
from sweeps.recordings.files.variable import Variable


def read_wav(path: Path) -> list[Variable]:
    """Return the channels as one array, and the rate."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, values = wavfile.read(path)
    if any("EOF" in str(warning.message) for warning in caught):
        message = f"{path.name} is cut short: it holds fewer samples than its header states"
        warnings.warn(message, BlaWarning, stacklevel=2)
    if values.dtype.kind in "iu":  # full scale is 1, so that files of different depths agree
        half = 2.0 ** (8 * values.dtype.itemsize - 1)
        values = values / half - (values.dtype.kind == "u")
    return [Variable(path.stem, path, values, unnamed=True), Variable("fs", path, np.array(rate))]
