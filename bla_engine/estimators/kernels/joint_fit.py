"""Local polynomials for the response and the transient at once, as a single period needs.

The design holds the reference's phases, so nothing can be planned. Four windows go side by side.
"""

from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import inlined, kernel
from bla_engine.compiled.quad import add_to, aligned, load, store, zero

_RE, _IM = 0, 1


class JointFit(NamedTuple):
    """Fits to pairs on L windows, in M realisations."""

    response: Complex  # (M, L, 2)
    transient: Complex  # (M, L, 2)
    residual: Real  # (M, L, 4) covariance of one point
    gain: Real  # (M, L) variance of the response for unit variance of the points


def fit_jointly(
    z: Complex, amplitude: Real, phase: Complex, index: Index, offsets: Index, terms: int
) -> JointFit:
    """Fit z ≈ amplitude·response(offset) + phase·transient(offset), each with `terms` terms.

    `z` is (M, points, 2), the carriers are (M, points), and `index` and `offsets` are (L, w).
    """
    shape, width = (len(z), len(index)), index.shape[1]
    pairs = np.empty((2, *shape, 2), complex)
    fit = JointFit(pairs[0], pairs[1], np.empty((*shape, 4)), np.empty(shape))
    x = offsets / np.abs(offsets).max(axis=1, keepdims=True)
    # Column, point, real or imaginary part, window. As in `windows.orthonormal`, two more points
    # carry each column's polynomials at offset 0 along.
    columns = aligned(2 * terms + 2, width + 2, 2)
    scratch = aligned(width), aligned(2 * terms), aligned(1)
    _fit(z, amplitude, phase, np.ascontiguousarray(index), x, columns, *scratch, *fit)
    return fit


@kernel
def _fit(
    z: Complex,
    amplitude: Real,
    phase: Complex,
    index: Index,
    x: Real,
    columns: Real,
    abscissa: Real,
    per_energy: Real,
    lanes: Real,
    response: Complex,
    transient: Complex,
    residual: Real,
    gain: Real,
) -> None:
    """Run Gram–Schmidt over the model's columns and then Y and U, which leaves the residuals."""
    n_lines, width = index.shape
    count = len(per_energy)
    Y, U = count, count + 1
    for m in range(len(z)):
        for first in range(0, n_lines, 4):
            for column in range(count + 2):
                for part in (_RE, _IM):
                    store(columns, (column, width, part), zero())
                    store(columns, (column, width + 1, part), zero())
            for lane in range(4):
                line = min(first + lane, n_lines - 1)
                for i in range(width):
                    k = index[line, i]
                    abscissa[i, lane] = x[line, i]
                    _put(columns, 0, i, lane, complex(amplitude[m, k]))
                    _put(columns, 1, i, lane, phase[m, k])
                    _put(columns, Y, i, lane, z[m, k, 0])
                    _put(columns, U, i, lane, z[m, k, 1])
                columns[0, width, _RE, lane] = columns[1, width + 1, _RE, lane] = 1.0

            for column in range(count + 2):
                if 2 <= column < count:
                    for i in range(width):
                        for part in (_RE, _IM):
                            raised = load(abscissa, (i,)) * load(columns, (column - 2, i, part))
                            store(columns, (column, i, part), raised)
                for earlier in range(min(column, count) - 1, -1, -1):
                    _remove(columns, column, earlier, width, per_energy)
                if column < count:
                    store(per_energy, (column,), _inner(columns, column, column, width)[0])
                    for lane in range(4):
                        energy = per_energy[column, lane]
                        per_energy[column, lane] = 1 / energy if energy > 0 else 0.0

            sums = _inner(columns, Y, Y, width)[0], _inner(columns, U, U, width)[0]
            for entry, total in enumerate((*sums, *_inner(columns, Y, U, width))):
                store(lanes, (0,), 1 / (width - count) * total)
                for lane in range(min(4, n_lines - first)):
                    residual[m, first + lane, entry] = lanes[0, lane]
            for lane in range(min(4, n_lines - first)):
                for signal in range(2):
                    response[m, first + lane, signal] = -_get(columns, Y + signal, width, lane)
                    transient[m, first + lane, signal] = -_get(columns, Y + signal, width + 1, lane)
                variance = 0.0
                for column in range(count):
                    value = _get(columns, column, width, lane)
                    variance += (value.real**2 + value.imag**2) * per_energy[column, lane]
                gain[m, first + lane] = variance


@inlined
def _put(columns: Real, column: int, point: int, lane: int, value: complex) -> None:
    columns[column, point, _RE, lane] = value.real
    columns[column, point, _IM, lane] = value.imag


@inlined
def _get(columns: Real, column: int, point: int, lane: int) -> complex:
    return complex(columns[column, point, _RE, lane], columns[column, point, _IM, lane])


@inlined
def _inner(columns: Real, a: int, b: int, width: int) -> tuple:
    """Return the real and imaginary part of Σ a·conj b."""
    re_re = im_im = im_re = re_im = zero()
    for i in range(width):
        a_re, a_im = load(columns, (a, i, _RE)), load(columns, (a, i, _IM))
        b_re, b_im = load(columns, (b, i, _RE)), load(columns, (b, i, _IM))
        re_re, im_im = re_re + a_re * b_re, im_im + a_im * b_im
        im_re, re_im = im_re + a_im * b_re, re_im + a_re * b_im
    return re_re + im_im, im_re - re_im


@inlined
def _remove(columns: Real, a: int, b: int, width: int, per_energy: Real) -> None:
    """Subtract from column a its projection on column b."""
    re, im = _inner(columns, a, b, width)
    scale = -1.0 * load(per_energy, (b,))
    re, im = re * scale, im * scale
    for i in range(width + 2):
        b_re, b_im = load(columns, (b, i, _RE)), load(columns, (b, i, _IM))
        add_to(columns, (a, i, _RE), re * b_re - im * b_im)
        add_to(columns, (a, i, _IM), re * b_im + im * b_re)
