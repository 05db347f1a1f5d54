"""The Bode curves of all points in a few MB.

A point is the slot and the line of its peak (uint32), then its curves. A curve is an offset and a
step (float32), and one unsigned integer a line, of which the largest stands for "no value".
"""

import base64
import struct
from typing import Any

import numpy as np

from bla_engine.arrays import Real
from sweeps.plots.curves import is_logarithmic, read_curves
from sweeps.plots.response import PANELS
from sweeps.plots.theory import Theory
from sweeps.results.view import View

BUDGET = 7 * 10**6  # bytes
MOST_LINES = 8192
FEWEST_LINES = 16

_THEORY = ("magnitude", "phase", "total")
_HEADER = 8


def pack_curves(view: View, points: int) -> tuple[dict[str, Any], list[dict[str, int]]]:
    """Return the curves of the view's `points`, as the page reads them, and each one's position."""
    known = _THEORY if Theory(view.manifest).applies else ()
    room = BUDGET // (max(points, 1) * (len(PANELS) + len(known))) - _HEADER
    frequency = view.frequency
    # One byte resolves a plot's height, so it is the first thing to give up.
    dtype = np.dtype("<u2" if room >= 2 * min(len(frequency), MOST_LINES) else "u1")
    count = min(len(frequency), MOST_LINES, max(room // dtype.itemsize, FEWEST_LINES))
    spread = np.linspace(0, len(frequency) - 1, count).round().astype(int)

    data, positions, peaks = bytearray(), [], {}
    for curves in read_curves(view):
        # Each curve keeps its peak, which evenly spread lines could miss.
        peak = int(np.nan_to_num(curves.estimate["magnitude"], nan=-np.inf).argmax())
        lines, slot = spread.copy(), int(np.abs(spread - peak).argmin())
        if 0 < slot < count - 1:
            lines[slot] = peak
        peaks[int(lines[slot])] = float(frequency[lines[slot]])
        data += struct.pack("<II", slot, lines[slot])
        rows = [curves.estimate[name][lines] for name in PANELS]
        rows += [curves.theory[n][lines] if n in curves.theory else lines * np.nan for n in known]
        data += _quantise(np.array(rows), dtype)
        positions.append(curves.position)
    return {
        "frequency": frequency[spread].tolist(),
        "peaks": peaks,
        "allLines": len(frequency),
        "logarithmic": is_logarithmic(frequency),
        "names": [*PANELS, *(f"theory_{name}" for name in known)],
        "bytes": dtype.itemsize,
        "data": base64.b64encode(data).decode(),
    }, positions


def _quantise(rows: Real, dtype: np.dtype[Any]) -> bytes:
    absent = np.iinfo(dtype).max
    low = np.nan_to_num(np.fmin.reduce(rows, axis=1, keepdims=True))
    step = np.nan_to_num(np.fmax.reduce(rows, axis=1, keepdims=True) - low) / (absent - 1)
    codes = np.nan_to_num(np.round((rows - low) / np.where(step > 0, step, 1)), nan=absent)
    parts = np.hstack([low, step]).astype("<f4"), codes.astype(dtype)
    return np.hstack([part.view("u1") for part in parts]).tobytes()
