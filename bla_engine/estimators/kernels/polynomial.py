"""Local polynomial fits to one input and one output, with the weights of a `PolynomialFit`."""

from typing import Any

from numba.extending import register_jitable

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.quad import covariance, load, outer, partner, store, zero


@kernel
def fit_pairs(
    data: Complex,
    index: Index,
    pattern: Index,
    basis: Real,
    degrees: tuple[int, ...],  # a tuple's length is known when compiling, so empty loops vanish
    per_dof: float,
    factor: Real,
    scale: Real,
    spilled: Real,
    value: Complex,
    residual: Real,
    misfit: Real,
) -> None:
    """Project each window on its orthonormal basis, subtract the fit and square what is left.

    Two realisations, m and n, go side by side to keep the processor busy. Their first four
    coefficients stay in registers; those of orders above 2 are `spilled` to memory.
    """
    width, vectors = index.shape[1], len(degrees)
    for m in range(0, len(data), 2):
        n = min(m + 1, len(data) - 1)
        for line in range(len(index)):
            p = pattern[line]
            of_m = of_n = (zero(), zero(), zero(), zero())
            for i in range(width):
                b = basis[p, i, 0], basis[p, i, 1], basis[p, i, 2], basis[p, i, 3]
                of_m = _project(of_m, b, load(data, (m, index[line, i])))
                of_n = _project(of_n, b, load(data, (n, index[line, i])))
            for s in range(4, vectors):
                c_m = c_n = zero()
                for i in range(width):
                    c_m += basis[p, i, s] * load(data, (m, index[line, i]))
                    c_n += basis[p, i, s] * load(data, (n, index[line, i]))
                store(spilled, (s, 0), c_m)
                store(spilled, (s, 1), c_n)

            left_m = left_n = (zero(), zero())
            for i in range(width):
                b = basis[p, i, 0], basis[p, i, 1], basis[p, i, 2], basis[p, i, 3]
                e_m = _subtract(load(data, (m, index[line, i])), of_m, b)
                e_n = _subtract(load(data, (n, index[line, i])), of_n, b)
                for s in range(4, vectors):
                    e_m -= basis[p, i, s] * load(spilled, (s, 0))
                    e_n -= basis[p, i, s] * load(spilled, (s, 1))
                left_m, left_n = _square(left_m, e_m), _square(left_n, e_n)

            for side, row, of, left in ((0, m, of_m, left_m), (1, n, of_n, left_n)):
                h = basis[p, width, 1] * of[1] + basis[p, width, 2] * of[2]
                h += basis[p, width, 3] * of[3]
                for s in range(4, vectors):
                    h += basis[p, width, s] * load(spilled, (s, side))
                store(value, (row, line), scale[row] * h)
                store(residual, (row, line), factor[line] * per_dof * covariance(left[0], left[1]))
                store(misfit, (row, line), factor[line] * outer(of[0]))


@register_jitable
def _project(sums: Any, b: Any, z: Any) -> Any:
    return sums[0] + b[0] * z, sums[1] + b[1] * z, sums[2] + b[2] * z, sums[3] + b[3] * z


@register_jitable
def _subtract(z: Any, coefficients: Any, b: Any) -> Any:
    return z - b[1] * coefficients[1] - b[2] * coefficients[2] - b[3] * coefficients[3]


@register_jitable
def _square(sums: Any, e: Any) -> Any:
    return sums[0] + e * e, sums[1] + e * partner(e)
