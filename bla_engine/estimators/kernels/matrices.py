"""The inner loops for several channels.

Data have shape (M, channels, columns, points), with a column per experiment. Lines come last, so
that the innermost loops are long and vectorise whatever the number of channels.
"""

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel


@kernel
def add_gram(total: Complex, data: Complex, factor: float) -> None:
    """Add factor·D·Dᴴ to `total` (channels, channels, L), for D (channels, columns, L)."""
    channels, columns, n_lines = data.shape
    for a in range(channels):
        for b in range(a, channels):
            for column in range(columns):
                for k in range(n_lines):
                    x, y = data[a, column, k], data[b, column, k]
                    total[a, b, k] += complex(
                        factor * (x.real * y.real + x.imag * y.imag),
                        factor * (x.imag * y.real - x.real * y.imag),
                    )
            for k in range(n_lines):
                total[b, a, k] = total[a, b, k].conjugate()


@kernel
def sum_windows(data: Complex, index: Index, sums: Complex) -> None:
    """Fill `sums` (rows, L) with the sums of `data` (rows, points) over windows `index` (L, w)."""
    for row in range(len(data)):
        for line in range(len(index)):
            total = 0j
            for i in range(index.shape[1]):
                total += data[row, index[line, i]]
            sums[row, line] = total


@kernel
def fit_windows(
    data: Complex,
    index: Index,
    basis: Real,
    near: Real,
    sums: Real,
    value: Complex,
    unfitted: Complex,
    residual: Complex,
) -> None:
    """Project windows of `data` on orthonormal vectors, for a block of lines at a time.

    `index` is (blocks, w, block) and `basis` is (blocks, vectors, w + 1, block), whose last point
    is the value at offset 0. The last vector is not fitted: its coefficients go to `unfitted`.
    `residual` (M, channels, channels, L) gains Σ e·eᴴ over the points and columns, on and above
    its diagonal. `near` (channels, 2, w, block) and `sums` (2, block) are scratch space for real
    and imaginary parts.
    """
    blocks, width, size = index.shape
    channels, vectors, n_lines = data.shape[1], basis.shape[1], value.shape[3]
    for m in range(len(data)):
        for block in range(blocks):
            first = block * size
            used = min(size, n_lines - first)
            for column in range(data.shape[2]):
                for a in range(channels):
                    for i in range(width):
                        for k in range(size):
                            z = data[m, a, column, index[block, i, k]]
                            near[a, 0, i, k], near[a, 1, i, k] = z.real, z.imag
                    for s in range(vectors):
                        for k in range(size):
                            sums[0, k] = sums[1, k] = 0.0
                        for i in range(width):
                            for k in range(size):
                                sums[0, k] += basis[block, s, i, k] * near[a, 0, i, k]
                                sums[1, k] += basis[block, s, i, k] * near[a, 1, i, k]
                        if s == vectors - 1:
                            for k in range(used):
                                unfitted[m, a, column, first + k] = complex(sums[0, k], sums[1, k])
                            break
                        for k in range(used):
                            weight = basis[block, s, width, k]
                            step = complex(weight * sums[0, k], weight * sums[1, k])
                            value[m, a, column, first + k] += step
                        for i in range(width):
                            for k in range(size):
                                near[a, 0, i, k] -= basis[block, s, i, k] * sums[0, k]
                                near[a, 1, i, k] -= basis[block, s, i, k] * sums[1, k]
                    for b in range(a + 1):
                        for k in range(size):
                            sums[0, k] = sums[1, k] = 0.0
                        for i in range(width):
                            for k in range(size):
                                a_re, a_im = near[a, 0, i, k], near[a, 1, i, k]
                                b_re, b_im = near[b, 0, i, k], near[b, 1, i, k]
                                sums[0, k] += b_re * a_re + b_im * a_im
                                sums[1, k] += b_im * a_re - b_re * a_im
                        for k in range(used):
                            residual[m, b, a, first + k] += complex(sums[0, k], sums[1, k])
