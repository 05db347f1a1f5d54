"""Standard errors of band sums, from theory and from the scatter between groups of seeds."""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.quad import add_to, load
from bla_engine.decisions.bands import Bands, running_sums
from bla_engine.decisions.thresholds import MIN_SEEDS, MODEL_DOF, POOLED_BANDS

# The groups' deviations (K, F) of a spectrum, if there are groups, and what divides its band sums.
Term = tuple[Real | None, Real]


class Error(NamedTuple):
    """The standard error of one band's statistic."""

    size: float
    dof: float


def standard_error(
    grid: Bands, model: Real, valid: Real, weights: Real, one: Term, other: Term, *, paired: bool
) -> Real:
    """Return a table of `Error` for the difference of two terms in each band.

    Theory for independent Gaussian lines (`model`, a variance) is precise but too small under
    heavy tails or correlated lines; the jackknife is right but rough. The largest is taken of
    the two and of theory scaled by what the jackknife finds in all bands of the same width,
    except those where `valid` is 0. `paired` terms come from the same realisations.
    """
    if one[0] is None or other[0] is None:
        return np.array([np.sqrt(model), np.full(len(model), MODEL_DOF)])
    bands = grid.start, grid.stop, grid.peers
    return _standard_error(*bands, model, valid, weights, *one, *other, paired)


@kernel
def _standard_error(
    start: Index, stop: Index, peers: Index, model: Real, valid: Real, weights: Real,
    one: Real, one_divisor: Real, other: Real, other_divisor: Real, paired: bool,
) -> Real:  # fmt: skip
    parts, groups = np.zeros((2, len(start))), (len(one), len(other))
    less = other if paired else other[:0]
    _add_scatter(start, stop, weights, one, one_divisor, less, other_divisor, parts[0])
    if not paired:
        _add_scatter(start, stop, weights, other, other_divisor, less, other_divisor, parts[1])
    # With two or three groups the test rests on theory, and the jackknife only adds caution.
    fewest_dof = 1.0 if min(groups) >= MIN_SEEDS else MODEL_DOF / MIN_SEEDS
    result, first = np.empty((2, len(start))), 0
    while first < len(start):
        end, inflation, counted = first + peers[first], 0.0, 1e-300
        for b in range(first, end):
            if valid[b]:
                inflation += (parts[0, b] + parts[1, b]) / model[b]
                counted += 1
        inflation = np.maximum(inflation / counted, 1.0)
        pooled = np.minimum((peers[first] + 1) / 2, POOLED_BANDS)
        for b in range(first, end):
            variance = np.maximum(parts[0, b] + parts[1, b], model[b] * inflation)
            unsure = parts[0, b] ** 2 / (groups[0] - 1) + parts[1, b] ** 2 / (groups[1] - 1)
            dof = np.maximum(variance**2 / (unsure + 1e-300) * pooled, fewest_dof)
            result[0, b], result[1, b] = math.sqrt(variance), np.minimum(dof, MODEL_DOF)
        first = end
    return result


@kernel
def _add_scatter(
    start: Index, stop: Index, weights: Real,
    plus: Real, plus_divisor: Real, minus: Real, minus_divisor: Real, variance: Real,
) -> None:  # fmt: skip
    """Sum the squares of the groups' band sums, four groups at a time. `minus` may be empty."""
    squares, up, down = np.zeros((len(start), 4)), np.empty(len(start)), np.empty(len(start))
    for b in range(len(start)):
        up[b], down[b] = 1 / plus_divisor[b], 1 / minus_divisor[b]
    added, taken = np.empty((len(weights) + 1, 4)), np.empty((len(weights) + 1, 4))
    for group in range(0, len(plus), 4):
        running_sums(weights, plus, group, added)
        if len(minus):
            running_sums(weights, minus, group, taken)
        for b in range(len(start)):
            first, end = (start[b],), (stop[b],)
            deviation = up[b] * (load(added, end) - load(added, first))
            if len(minus):
                deviation -= down[b] * (load(taken, end) - load(taken, first))
            add_to(squares, (b,), deviation * deviation)
    for b in range(len(start)):
        variance[b] += squares[b, 0] + squares[b, 1] + squares[b, 2] + squares[b, 3]
