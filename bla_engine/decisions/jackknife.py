"""Standard errors of band sums, from theory and from the scatter between groups of seeds."""

import math

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.compiled.cache import inlined, kernel
from bla_engine.compiled.quad import add_to, load, quad, store, zero
from bla_engine.decisions.bands import Bands
from bla_engine.decisions.thresholds import MIN_SEEDS, MODEL_DOF, POOLED_BANDS

# Deviations (K, F) of the groups, and what divides their sum in each band.
Part = tuple[Real, Real]


class Jackknife:
    """The variance of one statistic in every band, which independent parts add to."""

    def __init__(self, grid: Bands) -> None:
        self._grid = grid
        self._sums = np.zeros((2, grid.start.size))  # the variance, and Σ part²/dof
        self._groups: list[int] = []

    def add(self, weights: Real, part: Part, less: Part | None = None) -> None:
        """Add a weighted band sum, or its difference to another over the same groups."""
        less = less or (part[0][:0], part[1])
        _add_scatter(self._grid.start, self._grid.stop, weights, *part, *less, self._sums)
        self._groups.append(len(part[0]))

    def standard_error(self, model: Real, valid: Real) -> tuple[Real, Real]:
        """Return the standard error of each band's statistic, and its degrees of freedom.

        Theory for independent Gaussian lines (`model`, a variance) is precise but too small under
        heavy tails or correlated lines; the jackknife is right but rough. The largest is taken of
        the two and of theory scaled by what the jackknife finds in all bands of the same width,
        except those where `valid` is 0.
        """
        if not self._groups:
            return np.sqrt(model), np.full(len(model), MODEL_DOF)
        # With two or three groups the test rests on theory, and the jackknife only adds caution.
        fewest = 1.0 if min(self._groups) >= MIN_SEEDS else MODEL_DOF / MIN_SEEDS
        return _combine(self._grid.peers, model, valid, self._sums, fewest)


@kernel
def _add_scatter(
    start: Index,
    stop: Index,
    weights: Real,
    plus: Real,
    plus_divisor: Real,
    minus: Real,
    minus_divisor: Real,
    sums: Real,
) -> None:
    """`minus` may have no rows. Four groups are summed side by side."""
    squares, up, down = np.zeros((len(start), 4)), np.empty(len(start)), np.empty(len(start))
    for b in range(len(start)):
        up[b], down[b] = 1 / plus_divisor[b], 1 / minus_divisor[b]
    added, taken = np.zeros((len(weights) + 1, 4)), np.zeros((len(weights) + 1, 4))
    for group in range(0, len(plus), 4):
        _running_sums(weights, plus, group, added)
        if len(minus):
            _running_sums(weights, minus, group, taken)
        for b in range(len(start)):
            first, end = (start[b],), (stop[b],)
            deviation = up[b] * (load(added, end) - load(added, first))
            if len(minus):
                deviation -= down[b] * (load(taken, end) - load(taken, first))
            add_to(squares, (b,), deviation * deviation)
    for b in range(len(start)):
        variance = squares[b, 0] + squares[b, 1] + squares[b, 2] + squares[b, 3]
        sums[0, b] += variance
        sums[1, b] += variance**2 * (1 / (len(plus) - 1))


@inlined
def _running_sums(weights: Real, deviations: Real, group: int, running: Real) -> None:
    """Fill `running` from its second row on, for four groups. Those past the last give zero."""
    last, total = len(deviations) - 1, zero()
    a, b = deviations[group], deviations[min(group + 1, last)]
    c, d = deviations[min(group + 2, last)], deviations[min(group + 3, last)]
    exists = quad(1.0, group + 1 <= last, group + 2 <= last, group + 3 <= last)
    for f in range(len(weights)):
        total += (weights[f] * exists) * quad(a[f], b[f], c[f], d[f])
        store(running, (f + 1,), total)


@kernel
def _combine(
    peers: Index, model: Real, valid: Real, sums: Real, fewest_dof: float
) -> tuple[Real, Real]:
    error, dof, first = np.empty(len(model)), np.empty(len(model)), 0
    while first < len(model):
        end, inflation, counted = first + peers[first], 0.0, 1e-300
        for b in range(first, end):
            if valid[b]:
                inflation += sums[0, b] / model[b]
                counted += 1
        inflation = np.maximum(inflation / counted, 1.0)
        pooled = np.minimum((peers[first] + 1) / 2, POOLED_BANDS)
        for b in range(first, end):
            variance = np.maximum(sums[0, b], model[b] * inflation)
            error[b] = math.sqrt(variance)
            found = variance**2 / (sums[1, b] + 1e-300) * pooled
            dof[b] = np.minimum(np.maximum(found, fewest_dof), MODEL_DOF)
        first = end
    return error, dof
