"""Does the BLA change between two levels?"""

import math

import numpy as np

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.elementwise import elementwise
from bla_engine.decisions.bands import bands, smooth
from bla_engine.decisions.jackknife import standard_error
from bla_engine.decisions.layout import Field, Link
from bla_engine.decisions.level import Level
from bla_engine.decisions.scan import (
    BAND_FIELDS,
    Averaging,
    Band,
    Power,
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
    usable, inputs = low.usable & high.usable, len(low.G)
    transfer, before, change, stretch = _outputs(low.G, high.G, low.inverse, high.U)
    low_variance = low.variance * stretch
    value = low_variance + high.variance
    steers, coherent, (gain, energy, share) = _weigh(
        transfer, before, change, low_variance, value, usable
    )
    unsure = share @ share / low.total.dof + (1 - share) @ (1 - share) / high.total.dof
    variance = Power(value, usable.size / unsure, max(low.total.span, high.total.span))
    of_gain_and_phase, shared = _coherent_scans(low, high, steers, coherent, variance, frequency)

    grid = bands(usable.size, 1)
    lines = energy, value, gain, low.drift * stretch / low.count + high.drift / high.count
    sums = grid.sum(*_weigh_change(*lines, usable, inputs, variance.averaging))
    table = _any_shape(*sums, grid.width, variance.averaging, inputs, shared)
    for field in (Field.STATISTIC, Field.MARGIN):
        table[field] = np.cbrt(table[field]) - 1
    return [Scan(grid, frequency, Link.CUBE_EXCESS, table), *of_gain_and_phase]


@kernel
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


@kernel
def _weigh(
    transfer: Complex,
    before: Complex,
    change: Complex,
    low_variance: Real,
    variance: Real,
    usable: Mask,
) -> tuple[Complex, Real, Real]:
    """Return what turns each level's residuals into ΔG/G, and two sets of rows.

    The first set is summed over bands in `_coherent_scans`, which names it. The second is the
    power of the output, that of its change, and the low level's share of the variance.
    """
    inputs, lines = before.shape
    typical, of_low = smooth(variance, WEIGHT_SPAN), smooth(low_variance, WEIGHT_SPAN)
    steers = np.zeros((2, inputs, lines), np.complex128)
    coherent, rows = np.empty((5, lines)), np.empty((3, lines))
    for f in range(lines):
        weight, share = usable[f] / typical[f], of_low[f] / typical[f]
        gain, energy, along = 0.0, 0.0, 0j
        for e in range(inputs):
            # Weighted by precision, the mean of the two is uncorrelated with their difference.
            output = before[e, f] + share * change[e, f]
            steers[1, e, f] = steer = weight * output.conjugate()
            for a in range(inputs):
                steers[0, a, f] += transfer[a, e, f] * steer
            gain += output.real**2 + output.imag**2
            energy += change[e, f].real ** 2 + change[e, f].imag ** 2
            along += steer * change[e, f]
        coherent[0, f], coherent[1, f] = weight * gain, weight**2 * gain * variance[f] / 2
        coherent[2, f], coherent[3, f], coherent[4, f] = usable[f], along.real, along.imag
        rows[0, f], rows[1, f], rows[2, f] = gain, energy / inputs, share
    return steers, coherent, rows


@kernel
def _weigh_change(
    energy: Real,
    variance: Real,
    gain: Real,
    drift: Real,
    usable: Mask,
    inputs: int,
    averaging: Averaging,
) -> tuple[Real, Real]:
    """Return the weights and the rows whose band sums `_any_shape` takes."""
    (dof, span, _), rows = averaging, np.empty((5, len(usable)))
    for f in range(len(usable)):
        rows[0, f] = (energy[f] + dof * variance[f]) / (1 + dof)
    weights = smooth(rows[0], max(WEIGHT_SPAN, span))
    for f in range(len(usable)):
        weights[f] = usable[f] / weights[f]
        rows[0, f], rows[1, f], rows[2, f] = energy[f], variance[f], gain[f] / inputs
        rows[3, f], rows[4, f] = drift[f], weights[f] * variance[f] ** 2
    return weights, rows


def _coherent_scans(
    low: Level, high: Level, steers: Complex, rows: Real, variance: Power, frequency: Real
) -> tuple[list[Scan], float]:
    """Return the scans of gain and phase, and the error of G that all lines share."""
    grid = bands(rows.shape[1], int(max(WEIGHT_SPAN - 1, variance.span)))
    usable = rows[2]  # 0 or 1
    information, model, lines, *parts = grid.sum(usable, rows)
    valid = 1.0 * ((lines > 0) & (information > 0) & (model > 0))
    if not (low.total.replicated and high.total.replicated):
        model = UNSEEN_COHERENCE * model
    model, scans, shared = model / information**2, [], 0.0
    shifts = [
        _shifts(level.residual, level.sums.amplitude, steer, level.count)
        if level.total.deviations is not None
        else (None, None)
        for level, steer in ((low, steers[0]), (high, steers[1]))
    ]
    for index, part in enumerate(parts):
        terms = [(shift[index], information) for shift in shifts]
        error, dof = standard_error(grid, model, valid, usable, *terms, paired=False)
        if valid[0]:
            shared += (error[0] ** 2 / model[0] - 1) / (2 * len(low.G) * lines[0])
        table = _coherent(valid, part / information, error, dof, lines, variance.averaging)
        scans.append(Scan(grid, frequency, Link.AMPLITUDE, table, signed=True))
    return scans, max(shared, 0.0)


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


@elementwise(BAND_FIELDS)
def _coherent(
    valid: float, change: float, error: float, dof: float, lines: float, averaging: Averaging
) -> Band:
    dof = np.minimum(dof, 2 / relative_variance(averaging, lines))
    return band(valid, change, error, dof, 0.0, 0.0, 0.0, 1.0)


@elementwise(BAND_FIELDS)
def _any_shape(
    seen: float, chance: float, reference: float, drifted: float, squares: float,
    lines: float, averaging: Averaging, inputs: int, shared: float,
) -> Band:  # fmt: skip
    """The statistic and its margin are still ratios, since numpy takes cube roots faster."""
    own_scatter = 1 + 1 / (averaging[0] * averaging[1])
    width = np.minimum(np.maximum(own_scatter * chance**2 / squares, 1.0), lines)
    unsure = relative_variance(averaging, width)
    # Running sums resolve 1e-13 at best, which a very large change would undercut.
    valid = 1.0 * ((seen > 1e-9) | (chance > 1e-9))
    chance = np.maximum(chance, 1e-11)
    error, dof = math.sqrt(1 / (inputs * width) + unsure) / 3, np.minimum(2 / unsure, 4 * MODEL_DOF)
    margin = 1 + SHARED_ERROR_QUANTILE * np.maximum(drifted / chance, shared)
    return band(valid, seen / chance, error, dof, margin, 0.0, 0.0, chance / reference)
