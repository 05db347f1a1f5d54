"""Does the BLA change between two levels?"""

import math
from typing import Any, NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.compiled.cache import inlined, kernel
from bla_engine.compiled.elementwise import elementwise
from bla_engine.decisions.bands import bands, smooth
from bla_engine.decisions.jackknife import Error, standard_error
from bla_engine.decisions.layout import Field, Link
from bla_engine.decisions.level import Level
from bla_engine.decisions.line import ROW
from bla_engine.decisions.scan import (
    Averaging,
    Band,
    Scan,
    band,
    relative_variance,
)
from bla_engine.decisions.thresholds import (
    MODEL_DOF,
    SHARED_ERROR_QUANTILE,
    UNSEEN_COHERENCE,
    WEIGHT_SPAN,
)


def bla_scans(low: Level, high: Level, frequency: Real) -> list[Scan]:
    """Scan for a change of any shape, a change of gain, and a change of phase.

    The first compares |ΔG|² with its variance, and sees changes that alternate in sign or sit on
    a single line. The others add ΔG/G coherently, and see small broad changes.
    """
    tables, inputs = (low.table, high.table), len(low.G)
    steers, coherent, rows, unsure = _weigh(
        low.G, high.G, low.inverse, high.U, *tables, low.total.dof, high.total.dof
    )
    averaging = 1 / unsure, max(low.total.span, high.total.span), float(low.usable.size)
    of_gain_and_phase, shared = _coherent_scans(low, high, steers, coherent, averaging, frequency)

    grid = bands(low.usable.size, 1)
    sums = grid.sum(*_weigh_energy(rows, *tables, low.count, high.count, averaging))
    table = _any_shape(sums, grid.width, averaging, inputs, shared)
    for field in (Field.STATISTIC, Field.MARGIN):
        table[field] = np.cbrt(table[field]) - 1
    return [Scan(grid, frequency, Link.CUBE_EXCESS, table), *of_gain_and_phase]


@inlined
def _outputs(
    low_G: Complex, high_G: Complex, low_inverse: Complex, high_U: Complex
) -> tuple[Complex, Complex, Complex, Real]:
    """Apply both BLAs to the high level's input, which weighs several inputs by what they add.

    Returns the matrix from the low level's experiments to the high one's, the low BLA's output,
    the change of output, and the factor on the low level's variance.
    """
    inputs, lines = low_G.shape
    transfer, stretch = np.zeros((inputs, inputs, lines), np.complex128), np.zeros(lines)
    before = np.zeros((inputs, lines), np.complex128)
    change = np.zeros((inputs, lines), np.complex128)
    for e in range(inputs):
        for i in range(inputs):
            for f in range(lines):
                before[e, f] += low_G[i, f] * high_U[i, e, f]
                change[e, f] += (high_G[i, f] - low_G[i, f]) * high_U[i, e, f]
        for a in range(inputs):
            for f in range(lines):
                z = 0j
                for i in range(inputs):
                    z += low_inverse[a, i, f] * high_U[i, e, f]
                transfer[a, e, f] = z
                stretch[f] += (z.real**2 + z.imag**2) * (1 / inputs)
    return transfer, before, change, stretch


class _Along(NamedTuple):
    """Sums over a band, for the change of G along the mean of the two."""

    information: float
    model: float  # their variance in theory
    lines: float
    real: float
    imaginary: float


class _Energy(NamedTuple):
    """Weighted sums over a band, for the power of the change of output."""

    seen: float
    chance: float
    signal: float
    drift: float
    squares: float  # of the weighted `chance` of each line


@kernel
def _weigh(
    low_G: Complex, high_G: Complex, low_inverse: Complex, high_U: Complex,
    low: Real, high: Real, low_dof: float, high_dof: float,
) -> tuple[Complex, Real, Real, float]:  # fmt: skip
    """Compare two levels, given their tables.

    Returns what turns each level's residuals into ΔG/G, the rows of `_Along`, four rows for
    `_weigh_energy`, and the reciprocal of the dof of a line's variance.
    """
    transfer, before, change, stretch = _outputs(low_G, high_G, low_inverse, high_U)
    inputs, lines = before.shape
    along, rows, of_low = np.empty((5, lines)), np.empty((4, lines)), np.empty(lines)
    for f in range(lines):
        of_low[f] = low[ROW.variance, f] * stretch[f]
        rows[1, f], rows[3, f] = of_low[f] + high[ROW.variance, f], stretch[f]
    typical, of_low = smooth(rows[1], WEIGHT_SPAN), smooth(of_low, WEIGHT_SPAN)
    steers, unsure = np.zeros((2, inputs, lines), np.complex128), 0.0
    for f in range(lines):
        usable = low[ROW.usable, f] * high[ROW.usable, f]
        weight, share = usable / typical[f], of_low[f] / typical[f]
        unsure += (share**2 / low_dof + (1 - share) ** 2 / high_dof) / lines
        signal, energy, turned = 0.0, 0.0, 0j
        for e in range(inputs):
            # Weighted by precision, the mean of the two is uncorrelated with their difference.
            output = before[e, f] + share * change[e, f]
            steers[1, e, f] = steer = weight * output.conjugate()
            for a in range(inputs):
                steers[0, a, f] += transfer[a, e, f] * steer
            signal += output.real**2 + output.imag**2
            energy += change[e, f].real ** 2 + change[e, f].imag ** 2
            turned += steer * change[e, f]
        along[0, f], along[1, f] = weight * signal, weight**2 * signal * rows[1, f] / 2
        along[2, f], along[3, f], along[4, f] = usable, turned.real, turned.imag
        rows[0, f], rows[2, f] = energy / inputs, signal / inputs
    return steers, along, rows, unsure


@kernel
def _weigh_energy(
    compared: Real, low: Real, high: Real, low_count: int, high_count: int, averaging: Averaging
) -> tuple[Real, Real]:
    """Return the weights and the rows of `_Energy`.

    `compared` holds the first three of those rows, and the factor on the low level's variance.
    """
    (dof, span, _), lines = averaging, compared.shape[1]
    rows = np.empty((5, lines))
    for f in range(lines):
        rows[0, f] = (compared[0, f] + dof * compared[1, f]) / (1 + dof)
    weights = smooth(rows[0], max(WEIGHT_SPAN, span))
    for f in range(lines):
        weights[f] = low[ROW.usable, f] * high[ROW.usable, f] / weights[f]
        rows[0, f], rows[1, f], rows[2, f] = compared[0, f], compared[1, f], compared[2, f]
        of_low = low[ROW.drift, f] * compared[3, f] / low_count
        rows[3, f] = of_low + high[ROW.drift, f] / high_count
        rows[4, f] = weights[f] * compared[1, f] ** 2
    return weights, rows


def _coherent_scans(
    low: Level, high: Level, steers: Complex, rows: Real, averaging: Averaging, frequency: Real
) -> tuple[list[Scan], float]:
    """Return the scans of gain and phase, and the error of G that all lines share."""
    grid, usable = bands(rows.shape[1], int(max(WEIGHT_SPAN - 1, averaging[1]))), rows[2]
    sums, replicated = grid.sum(usable, rows), low.total.replicated and high.total.replicated
    valid, model = _in_theory(sums, 1.0 if replicated else UNSEEN_COHERENCE)
    of_low, of_high = _shifts_of(low, steers[0]), _shifts_of(high, steers[1])
    scans, shared = [], 0.0
    for part in range(2):
        terms = (of_low[part], sums[0]), (of_high[part], sums[0])
        errors = standard_error(grid, model, valid, usable, *terms, paired=False)
        if valid[0]:
            shared += (errors[0, 0] ** 2 / model[0] - 1) / (2 * len(low.G) * sums[2, 0])
        table = _coherent(sums, valid, errors, part, averaging)
        scans.append(Scan(grid, frequency, Link.AMPLITUDE, table, signed=True))
    return scans, max(shared, 0.0)


@elementwise
def _in_theory(sums: _Along, coherence: float) -> tuple[float, float]:
    """Return whether a band is valid, and the variance of ΔG/G in it."""
    valid = sums.lines > 0 and sums.information > 0 and sums.model > 0
    return 1.0 * valid, coherence * sums.model / sums.information**2


def _shifts_of(level: Level, steer: Complex) -> Any:
    if level.total.deviations is None:
        return None, None
    return _shifts(level.residual, level.sums.amplitude, steer, level.count)


@kernel
def _shifts(residual: Complex, amplitude: Real, steer: Complex, count: int) -> Real:
    """Return the jackknife deviations of G·U along `steer`: (real and imaginary part, K, F)."""
    groups, experiments, lines = residual.shape
    shifts, factor = np.zeros((2, groups, lines)), math.sqrt(groups / (groups - 1)) / count
    for k in range(groups):
        for e in range(experiments):
            for f in range(lines):
                along = residual[k, e, f] * steer[e, f]
                shifts[0, k, f] += factor * amplitude[k, f] * along.real
                shifts[1, k, f] += factor * amplitude[k, f] * along.imag
    return shifts


@elementwise
def _coherent(sums: _Along, valid: float, error: Error, part: int, averaging: Averaging) -> Band:
    change = (sums.imaginary if part else sums.real) / sums.information
    dof = np.minimum(error.dof, 2 / relative_variance(averaging, sums.lines))
    return band(valid, change, error.size, dof, 0.0, 0.0, 0.0, 1.0)


@elementwise
def _any_shape(
    sums: _Energy, lines: float, averaging: Averaging, inputs: int, shared: float
) -> Band:
    """The statistic and its margin are still ratios, since numpy takes cube roots faster."""
    own_scatter = 1 + 1 / (averaging[0] * averaging[1])
    width = np.minimum(np.maximum(own_scatter * sums.chance**2 / sums.squares, 1.0), lines)
    unsure = relative_variance(averaging, width)
    # Running sums resolve 1e-13 at best, which a very large change would undercut.
    valid = 1.0 * ((sums.seen > 1e-9) | (sums.chance > 1e-9))
    chance = np.maximum(sums.chance, 1e-11)
    error, dof = math.sqrt(1 / (inputs * width) + unsure) / 3, np.minimum(2 / unsure, 4 * MODEL_DOF)
    margin = 1 + SHARED_ERROR_QUANTILE * np.maximum(sums.drift / chance, shared)
    return band(valid, sums.seen / chance, error, dof, margin, 0.0, 0.0, chance / sums.signal)
