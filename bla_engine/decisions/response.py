"""Does the BLA change between two levels?"""

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions.bands import bands, smooth
from bla_engine.decisions.layout import Link
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import Power, Scan, standard_error
from bla_engine.decisions.thresholds import (
    MODEL_DOF,
    SHARED_ERROR_QUANTILE,
    UNSEEN_COHERENCE,
    WEIGHT_SPAN,
)
from bla_engine.estimators.pairs import power


def bla_scans(low: Level, high: Level, frequency: Real) -> list[Scan]:
    """Scan for a change of any shape, a change of gain, and a change of phase.

    The first compares |ΔG|² with its variance, and sees changes that alternate in sign or sit on
    a single line. The others add ΔG/G coherently, and see small broad changes.
    """
    usable, inputs = low.usable & high.usable, len(low.G)
    # Both BLAs are applied to the input of the high level, which weighs several inputs by what
    # they add to the output.
    transfer = np.einsum("aif,ibf->abf", low.inverse, high.U)
    before, after = (np.einsum("if,ief->ef", level.G, high.U) for level in (low, high))
    stretch = power(transfer).sum(axis=(0, 1)) / inputs
    change, low_variance = after - before, low.variance * stretch
    value = low_variance + high.variance
    typical = smooth(value, WEIGHT_SPAN)
    share = smooth(low_variance, WEIGHT_SPAN) / typical
    # Weighted by precision, the mean of the two is uncorrelated with their difference.
    output = before + share * change
    gain = power(output).sum(axis=0)
    dof = 1 / np.mean(share**2 / low.total.dof + (1 - share) ** 2 / high.total.dof)
    variance = Power(value, float(dof), max(low.total.span, high.total.span))

    grid = bands(usable.size, max(WEIGHT_SPAN - 1, int(variance.span)))
    weights = usable / typical
    steer = weights * output.conj()
    along = (steer * change).sum(axis=0)
    information, model, lines, *parts = grid.sum(
        np.array([weights * gain, weights**2 * gain * value / 2, usable, along.real, along.imag])
    )
    valid = (lines > 0) & (information > 0) & (model > 0)
    if not (low.total.replicated and high.total.replicated):
        model = UNSEEN_COHERENCE * model
    shifts = []
    if low.shifts is not None and high.shifts is not None:
        steers = np.einsum("abf,bf->af", transfer, steer), steer
        shifts = [
            (s * t).sum(axis=1) for s, t in zip((low.shifts, high.shifts), steers, strict=True)
        ]
    coherent, shared = [], 0.0
    most_dof = 2 / variance.relative_variance(lines)
    for part, take in zip(parts, (np.real, np.imag), strict=True):
        error, t_dof = standard_error(grid, model, valid, [grid.sum(take(s)) for s in shifts])
        if valid[0]:
            shared += (error[0] ** 2 / model[0] - 1) / (2 * inputs * lines[0])
        coherent.append(
            Scan(
                grid, frequency, Link.AMPLITUDE, valid, part / information, error / information,
                np.minimum(t_dof, most_dof), signed=True,
            )
        )  # fmt: skip

    energy = power(change).sum(axis=0) / inputs
    grid = bands(usable.size, 1)
    pool = (energy + variance.dof * value) / (1 + variance.dof)
    weights = usable / smooth(pool, max(WEIGHT_SPAN, variance.span))
    drift = low.drift * stretch / low.count + high.drift / high.count
    seen, chance, reference, drifted, squares = grid.sum(
        weights * np.array([energy, value, gain / inputs, drift, weights * value**2])
    )
    own_scatter = 1 + 1 / (variance.dof * variance.span)
    width = np.minimum(np.maximum(own_scatter * chance**2 / squares, 1), grid.width)
    unsure = variance.relative_variance(width)
    # Running sums resolve 1e-13 at best, which a very large change would undercut.
    valid = (seen > 1e-9) | (chance > 1e-9)
    chance = np.maximum(chance, 1e-11)
    shared_error = np.maximum(drifted / chance, max(shared, 0))
    any_shape = Scan(
        grid, frequency, Link.CUBE_EXCESS, valid,
        statistic=np.cbrt(seen / chance) - 1,
        error=np.sqrt(1 / (inputs * width) + unsure) / 3,
        dof=np.minimum(2 / unsure, 4 * MODEL_DOF),
        margin=np.cbrt(1 + SHARED_ERROR_QUANTILE * shared_error) - 1,
        scale=chance / reference,
    )  # fmt: skip
    return [any_shape, *coherent]
