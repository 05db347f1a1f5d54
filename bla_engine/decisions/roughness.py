"""What the roughness of a response between neighbouring lines tells.

Noise and distortion are independent from line to line, while a response is smooth. A difference
of high order removes the response, except near a peak that is only a few lines wide.
"""

from functools import lru_cache

import numpy as np

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.decisions.bands import shifted, smooth, widen
from bla_engine.decisions.scan import Power

ORDER = 6
SPAN = 21  # lines averaged
MIN_LINES = 24
OVERLAP = 4.0  # filtered values overlap: about this many hold one independent value


@lru_cache(maxsize=16)
def _weights(line_bytes: bytes, order: int) -> Real:
    lines = np.frombuffer(line_bytes, dtype=np.int64).astype(float)
    nodes = np.lib.stride_tricks.sliding_window_view(lines, order + 1)
    weights = 1 / (nodes[:, :, None] - nodes[:, None, :] + np.eye(order + 1)).prod(axis=2)
    return (weights / np.linalg.norm(weights, axis=1, keepdims=True)).T.copy()


def difference_weights(lines: Index, order: int) -> Real:
    """Return the taps (order + 1, F − order) of the divided difference, of unit noise gain."""
    return _weights(lines.astype(np.int64).tobytes(), order)


def filtered(taps: Real | Complex, values: Real | Complex) -> Complex:
    """Apply taps (n, F − n + 1) along the last axis, and repeat the ends to keep F values."""
    width, inner = taps.shape
    result = sum(taps[i] * values[..., i : i + inner] for i in range(width))
    return np.take(result, np.arange(values.shape[-1]) - width // 2, axis=-1, mode="clip")


def baseline(power: Real) -> Real:
    """Return a smoothed power with its lone peaks cut off."""
    return np.minimum(power, np.maximum(shifted(power, SPAN), shifted(power, -SPAN)))


def single_total(lines: Index, G: Complex, input_power: Real) -> tuple[Power, Mask]:
    """Return the total output power of one realisation, and the lines where G may inflate it.

    Filtering over frequency is windowing in time. A causal impulse response dies out early in
    the period, while noise and distortion fill all of it. So the late part gives the power, and
    an early part far above it shows that G has not been removed.
    """
    difference = difference_weights(lines, ORDER)
    inner = difference.shape[1] - 2
    taps = np.zeros((ORDER + 3, inner), dtype=complex)
    for i, factor in enumerate((1, -2j, -1)):
        taps[i : i + ORDER + 1] += factor * difference[:, i : i + inner]
    gain = filtered(np.abs(taps) ** 2, 1 / input_power).real
    late, early = (smooth(np.abs(filtered(t, G)) ** 2 / gain, SPAN) for t in (taps, taps.conj()))
    # A mode that outlasts the period fills both parts alike, but stands out as a peak.
    suspect = (early > 4 * late) | (late > 8 * baseline(late))
    return Power(late, 1 / OVERLAP, SPAN), widen(suspect.astype(float), SPAN // 2) > 0
