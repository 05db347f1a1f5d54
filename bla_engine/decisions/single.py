"""The total variance of a single realisation, from how rough G is between neighbouring lines.

Noise and distortion are independent from line to line, while G is smooth. A difference of high
order removes G, except near a peak that is only a few lines wide; those lines are marked.
"""

from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.decisions.bands import smooth, widen
from bla_engine.decisions.scan import Power

LOW_ORDER, HIGH_ORDER = 2, 6
SPAN = 21  # lines averaged
MIN_LINES = 24


def _difference_power(lines: Index, G: Complex, input_power: Real, order: int) -> Real:
    """Power of the divided difference of G, scaled to that of white noise on the output."""
    nodes = sliding_window_view(lines.astype(float), order + 1)
    distances = nodes[:, :, None] - nodes[:, None, :] + np.eye(order + 1)
    weights = 1 / distances.prod(axis=2)
    difference = (weights * sliding_window_view(G, order + 1)).sum(axis=1)
    gain = (weights**2 / sliding_window_view(input_power, order + 1)).sum(axis=1)
    return np.pad(np.abs(difference) ** 2 / gain, order // 2, mode="edge")


def roughness(lines: Index, G: Complex, input_power: Real) -> tuple[Power | None, Mask]:
    """Return the total power at the output, and the lines where the shape of G adds nothing."""
    if lines.size < MIN_LINES:
        return None, np.zeros(lines.size, dtype=bool)
    low, high = (
        smooth(_difference_power(lines, G, input_power, order), SPAN)
        for order in (LOW_ORDER, HIGH_ORDER)
    )
    # Differences of overlapping lines are correlated: this many give one independent value.
    overlap = comb(4 * HIGH_ORDER, 2 * HIGH_ORDER) / comb(2 * HIGH_ORDER, HIGH_ORDER) ** 2
    return Power(high, 1 / overlap, SPAN), widen((low > 4 * high).astype(float), SPAN // 2) == 0
