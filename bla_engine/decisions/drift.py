"""A response that differs between realisations, which scatters like distortion but is none.

Process noise that is slower than a record, or a device that warms up, moves G alike at
neighbouring lines. Distortion is independent from line to line.
"""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.decisions.bands import smooth, widen
from bla_engine.estimators.pairs import power

SPAN = 33  # lines
# The groups hold few values of a drift that all lines share, so they may well understate it.
SAFETY = 3.0


def drift_ceiling(residual: Complex, counts: Index, total: Real) -> Real:
    """Bound the part of the `total` power that is drift, from the groups' sums (K, F) of Y − G·U.

    It is zero unless neighbouring lines agree beyond chance.
    """
    dof = 2 * (counts.size - 1)
    if not dof or total.size <= 2:
        return np.zeros(total.size)
    unit = residual / np.sqrt(counts[:, None])
    unit = unit / np.sqrt(power(unit).sum(axis=0) + 1e-300)
    agreement = np.einsum("kf,kf->f", unit[:, 1:], unit[:, :-1].conj()).real
    nearby = smooth(agreement, SPAN)
    nearby *= nearby > 5 / np.sqrt(dof * min(SPAN, agreement.size))
    overall = agreement.mean()
    overall *= overall > 3 / np.sqrt(dof * agreement.size)
    share = np.maximum(widen(np.append(nearby, nearby[-1]), SPAN // 2), overall)
    return np.minimum(SAFETY * share, 1) * total
