"""A response that differs between realisations, which scatters like distortion but is none.

Process noise that is slower than a record, or a device that warms up, moves G alike at
neighbouring lines. Distortion is independent from line to line.
"""

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.decisions.bands import smooth, widen
from bla_engine.decisions.thresholds import BEYOND_CHANCE, DRIFT_SAFETY, DRIFT_SPAN


def drift_share(deviations: Complex, power: Real) -> Real:
    """Bound the share of the scatter between groups that is drift, at each line.

    `deviations` (K, experiments, F) are the groups' Y − G·U at equal variance, and `power` is the
    sum of their squares. The share is zero unless neighbouring lines agree beyond chance.
    """
    groups, experiments, lines = deviations.shape
    if groups < 2 or lines < 3:
        return np.zeros(lines)
    products = np.einsum("kef,kef->f", deviations[..., 1:], deviations[..., :-1].conj()).real
    size = np.sqrt(power + 1e-300)
    agreement = products / (size[1:] * size[:-1])
    values = 2 * (groups - 1) * experiments
    nearby = smooth(agreement, DRIFT_SPAN)
    # One standard error more, since there are many windows to look at, and one less for the whole.
    nearby *= nearby > (BEYOND_CHANCE + 1) / np.sqrt(values * min(DRIFT_SPAN, agreement.size))
    overall = agreement.mean()
    overall *= overall > (BEYOND_CHANCE - 1) / np.sqrt(values * agreement.size)
    if not (overall or nearby.any()):
        return np.zeros(lines)
    share = np.maximum(widen(np.append(nearby, nearby[-1]), DRIFT_SPAN // 2), overall)
    return np.minimum(DRIFT_SAFETY * share, 1)
