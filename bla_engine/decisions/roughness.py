"""The total variance of a single realisation, from the roughness of G between lines.

Noise and distortion are independent from line to line, while a response is smooth. A difference
of high order removes the response, except near a peak that is only a few lines wide.
"""

from functools import lru_cache

import numpy as np

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.decisions.bands import shifted, smooth, widen
from bla_engine.decisions.scan import Power
from bla_engine.decisions.thresholds import (
    ROUGHNESS_ORDER,
    ROUGHNESS_OVERLAP,
    ROUGHNESS_SPAN,
    SAFETY,
    SHAPE_SHOWS,
)

MIN_LINES = ROUGHNESS_SPAN + 3


@lru_cache(maxsize=16)
def _taps(line_bytes: bytes) -> Complex:
    """Return a divided difference, tilted so that it passes the late part of a period."""
    lines = np.frombuffer(line_bytes, dtype=np.int64).astype(float)
    width = ROUGHNESS_ORDER + 1
    nodes = np.lib.stride_tricks.sliding_window_view(lines, width)
    difference = 1 / (nodes[:, :, None] - nodes[:, None, :] + np.eye(width)).prod(axis=2)
    difference = (difference / np.linalg.norm(difference, axis=1, keepdims=True)).T
    inner = difference.shape[1] - 2
    taps = np.zeros((width + 2, inner), dtype=complex)
    for i, factor in enumerate((1, -2j, -1)):
        taps[i : i + width] += factor * difference[:, i : i + inner]
    return taps


def _filtered(taps: Real | Complex, values: Real | Complex) -> Complex:
    """Apply taps (n, F − n + 1) along the last axis, and repeat the ends to keep F values."""
    width, inner = taps.shape
    result = sum(taps[i] * values[..., i : i + inner] for i in range(width))
    return np.take(result, np.arange(values.shape[-1]) - width // 2, axis=-1, mode="clip")


def single_total(lines: Index, G: Complex, input_power: Real) -> tuple[Power, Mask]:
    """Return the total output power of one realisation, and the lines where G may inflate it.

    Filtering over frequency is windowing in time. A causal impulse response dies out early in
    the period, while noise and distortion fill all of it. So the late part gives the power, and
    an early part far above it shows that G has not been removed.
    """
    taps, span = _taps(lines.astype(np.int64).tobytes()), ROUGHNESS_SPAN
    gain = _filtered(np.abs(taps) ** 2, 1 / input_power).real
    late, early = (np.abs(_filtered(t, G)) ** 2 / gain for t in (taps, taps.conj()))
    late, early = smooth(late, float(span)), smooth(early, float(span))
    # A mode that outlasts the period fills both parts alike, but stands out as a peak.
    around = np.maximum(shifted(late, span), shifted(late, -span))
    suspect = (early > SHAPE_SHOWS * late) | (late > SAFETY * SHAPE_SHOWS * around)
    return Power(late, 1 / ROUGHNESS_OVERLAP, float(span)), widen(
        suspect.astype(float), span // 2
    ) > 0
