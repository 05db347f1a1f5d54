"""Mean and scatter over the periods of one input and one output."""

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
