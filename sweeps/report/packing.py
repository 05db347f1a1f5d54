"""The Bode curves of all points in a few MB.

One record holds an element of G at one point. It opens with two uint32: which of the evenly spread
lines the peak replaces, and the peak's own line. The curves follow. Each is an offset and a step
(float32), and one unsigned integer per line, of which the largest stands for "no value".
"""

import base64
import struct
from typing import Any

import numpy as np

from bla_engine.arrays import Real
from sweeps.fitting.models import Models
from sweeps.plots.curves import read_curves
from sweeps.plots.response import PANELS
from sweeps.plots.scale import is_geometric
from sweeps.plots.theory import Theory
from sweeps.results.view import Position, View

BUDGET = 7 * 10**6  # bytes
MOST_LINES = 8192
FEWEST_LINES = 16

_THEORY = ("magnitude", "phase", "total")
_FIT = ("magnitude", "phase")
_HEADER = 8


def pack_curves(
    view: View, records: int, models: Models | None
) -> tuple[dict[str, Any], list[tuple[Position, tuple[int, ...]]]]:
    """Return up to this many records as the page reads them, and their positions and channels."""
    names = [("estimate", name) for name in PANELS]
    if Theory(view.manifest).applies:
        names += [("theory", name) for name in _THEORY]
    if models:
        names += [("estimate", "residual"), *(("fit", name) for name in _FIT)]
    room = BUDGET // (max(records, 1) * len(names)) - _HEADER
    frequency = view.frequency
    # One byte per value still resolves a plot's height, so precision is given up before lines.
    dtype = np.dtype("<u2" if room >= 2 * min(len(frequency), MOST_LINES) else "u1")
    count = min(len(frequency), MOST_LINES, max(room // dtype.itemsize, FEWEST_LINES))
    spread = np.linspace(0, len(frequency) - 1, count).round().astype(int)

    data, positions, peaks = bytearray(), [], {}
    for curves in read_curves(view, models):
        # Each curve keeps its peak, which evenly spread lines could miss.
        peak = int(np.nan_to_num(curves.estimate["magnitude"], nan=-np.inf).argmax())
        lines, slot = spread.copy(), int(np.abs(spread - peak).argmin())
        if 0 < slot < count - 1:
            lines[slot] = peak
        peaks[int(lines[slot])] = float(frequency[lines[slot]])
        data += struct.pack("<II", slot, lines[slot])
        found = (getattr(curves, kind).get(name) for kind, name in names)
        rows = [lines * np.nan if values is None else values[lines] for values in found]
        data += _quantise(np.array(rows), dtype)
        positions.append((curves.position, curves.channel))
    return {
        "frequency": frequency[spread].tolist(),
        "peaks": peaks,
        "allLines": len(frequency),
        "logarithmic": is_geometric(frequency),
        "names": [f"{kind}_{name}".removeprefix("estimate_") for kind, name in names],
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
