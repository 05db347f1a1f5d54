"""Does the BLA change between two levels?"""

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions.bands import bands, smooth
from bla_engine.decisions.layout import Link
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import MODEL_DOF, WEIGHT_SPAN, Power, Scan, standard_error

# A gain error that all lines of a realisation share is a single χ² value in the energy test.
SHARED_ERROR_QUANTILE = 12.0
# Distortion ties lines together, which inflates a coherent sum. Only replicates show how much.
UNSEEN_COHERENCE = 4.0


def bla_scans(low: Level, high: Level, frequency: Real) -> list[Scan]:
    """Scan for a change of gain, a change of phase, and a change of any shape.

    The first two add ΔG/G coherently, and see small broad changes. The last compares |ΔG|² with
    its variance, and sees changes that alternate in sign or sit on a single line.
    """
    assert low.total is not None and high.total is not None
    usable = low.usable & high.usable
    change = high.G - low.G
    low_variance, high_variance = low.variance, high.variance
    value = low_variance + high_variance
    typical = smooth(value, WEIGHT_SPAN)
    share = smooth(low_variance, WEIGHT_SPAN) / typical
    # Weighted by precision, the mean of the two is uncorrelated with their difference.
    G = low.G + share * change
    gain = np.abs(G) ** 2
    dof = 1 / np.mean(share**2 / low.total.dof + (1 - share) ** 2 / high.total.dof)
    variance = Power(value, float(dof), max(low.total.span, high.total.span))

    grid = bands(G.size, max(8, int(variance.span)))
    weights = usable / typical
    steer = weights * G.conj()
    along = steer * change
    information, model, lines, *parts = grid.sum(
        np.array([weights * gain, weights**2 * gain * value / 2, usable, along.real, along.imag])
    )
    valid = (lines > 0) & (information > 0) & (model > 0)
    if not (low.total.replicated and high.total.replicated):
        model = UNSEEN_COHERENCE * model
    shifts = []
    if low.shifts is not None and high.shifts is not None:
        shifts = [low.shifts * steer, high.shifts * steer]
    scans, shared = [], 0.0
    for part, take in zip(parts, (np.real, np.imag), strict=True):
        error, t_dof = standard_error(grid, model, valid, [grid.sum(take(s)) for s in shifts])
        t_dof = np.minimum(t_dof, 2 / variance.relative_variance(lines))
        if valid[0]:
            shared += (error[0] ** 2 / model[0] - 1) / (2 * lines[0])
        scans.append(
            Scan(
                grid, frequency, Link.AMPLITUDE, valid, part / information, error / information,
                t_dof, signed=True,
            )
        )  # fmt: skip

    energy = np.abs(change) ** 2
    grid = bands(G.size, 1)
    pool = (energy + variance.dof * value) / (1 + variance.dof)
    weights = usable / smooth(pool, max(WEIGHT_SPAN, variance.span))
    expected = weights * value
    seen, chance, squares, reference = grid.sum(
        np.array([weights * energy, expected, expected**2, weights * gain])
    )
    drift = sum(level.drift / (level.summary.count * level.input_power) for level in (low, high))
    own_scatter = 1 + 1 / (variance.dof * variance.span)
    width = np.clip(own_scatter * chance**2 / squares, 1, grid.stop - grid.start)
    unsure = variance.relative_variance(width)
    # Running sums resolve 1e-13 at best, which a very large change would undercut.
    valid = (seen > 1e-9) | (chance > 1e-9)
    chance = np.maximum(chance, 1e-11)
    shared_error = np.maximum(grid.sum(weights * drift) / chance, max(shared, 0))
    scans.append(
        Scan(
            grid, frequency, Link.CUBE_EXCESS, valid,
            statistic=np.cbrt(seen / chance) - 1,
            error=np.sqrt(1 / width + unsure) / 3,
            dof=np.minimum(2 / unsure, 4 * MODEL_DOF),
            margin=np.cbrt(1 + SHARED_ERROR_QUANTILE * shared_error) - 1,
            scale=chance / reference,
        )
    )  # fmt: skip
    return scans
