"""One input and one output, line by line: mean and scatter over the periods, and the response."""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.quad import covariance, load, outer, partner, store, zero


@kernel
def average_periods(
    periods: Complex,
    harmonics: Index,
    near: Index,
    excess: Complex,
    z: Complex,
    noise: Real,
    misfit: Real,
) -> None:
    """Fill `z`, `noise` and `misfit` as `PeriodMean` describes them. `excess` is scratch space."""
    count, width = periods.shape[1], near.shape[1]
    for m in range(len(periods)):
        for k in range(len(excess)):
            first, total = load(periods, (m, 0, k)), zero()
            for p in range(1, count):
                total += first - load(periods, (m, p, k))
            store(excess, (k,), (1 / count) * total)
        for line in range(len(harmonics)):
            k = harmonics[line]
            mean = load(periods, (m, 0, k)) - load(excess, (k,))
            squares = products = drift = zero()
            for p in range(count):
                e = load(periods, (m, p, k)) - mean
                squares += e * e
                products += e * partner(e)
            for i in range(width):
                drift += load(excess, (near[line, i],))
            store(z, (m, line), mean)
            store(noise, (m, line), 1 / (count * (count - 1)) * covariance(squares, products))
            store(misfit, (m, line), 1 / (width * (count - 1)) * outer(drift))


@kernel
def per_reference(z: Complex, amplitude: Real) -> tuple[Complex, Real]:
    """Return z/|R| at the excited lines, and |R|²."""
    count, lines = amplitude.shape
    h, weight = np.empty((count, lines, 2), np.complex128), np.empty((count, lines))
    for m in range(count):
        for k in range(lines):
            store(h, (m, k), 1 / amplitude[m, k] * load(z, (m, k)))
            weight[m, k] = amplitude[m, k] ** 2
    return h, weight
