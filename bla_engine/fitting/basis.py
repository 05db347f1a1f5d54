"""Polynomials that are orthonormal over the weighted lines, by the Arnoldi iteration.

Powers of s are useless as a basis beyond order 10 or so. These keep a condition number of 1 at
any order, and their roots come from an eigenvalue problem without passing through coefficients.
"""

import numpy as np
from scipy.linalg import lapack

from bla_engine.arrays import Complex, Real


def orthonormal_basis(x: Complex, start: Complex, degree: int) -> tuple[Real, Real]:
    """Return start·p_k(x) for k = 0…degree and each of the C rows of `start`, and the recurrence.

    The p_k have real coefficients. The basis has shape (C, degree + 1, 2F), with real and
    imaginary parts interleaved, so that a plain product of two rows is Re Σ a·conj b. The
    recurrence H, of shape (C, degree, degree + 1), satisfies x·p_k = Σ_j H[k, j]·p_j.
    """
    rows = len(start)
    values = np.empty((rows, degree + 1, len(x)), complex)
    basis = values.view(np.float64)
    recurrence = np.zeros((rows, degree, degree + 1))
    values[:, 0] = start
    first = basis[:, 0]
    first /= np.abs(first).max(axis=1, keepdims=True)  # or the squares might overflow
    first /= np.sqrt(np.vecdot(first, first))[:, None]
    for k in range(degree):
        np.multiply(values[:, k], x, out=values[:, k + 1])
        earlier, new = basis[:, : k + 1], basis[:, k + 1 : k + 2]
        for _ in range(2):  # the second pass removes what rounding left of the first
            overlap = new @ earlier.mT
            new -= overlap @ earlier
            recurrence[:, k : k + 1, : k + 1] += overlap
        length = np.sqrt(np.vecdot(new, new))
        recurrence[:, k, k + 1] = length[:, 0]
        new /= length[..., None]
    return basis, recurrence


def real_factors(roots: Complex) -> list[list[int]]:
    """Group roots into the real factors of their polynomial: [upper, lower] or [real]."""
    ranked = sorted((root.real, abs(root.imag), at) for at, root in enumerate(roots.tolist()))
    sides = roots.imag.tolist()
    upper = [at for *_, at in ranked if sides[at] > 0]
    lower = [at for *_, at in ranked if sides[at] < 0]
    pairs = [[*pair] for pair in zip(upper, lower, strict=True)]
    return pairs + [[at] for *_, at in ranked if sides[at] == 0]


def denominator_roots(recurrence: Real, coefficients: Real) -> Complex:
    """Return the roots of Σ coefficients[k]·p_k, or NaN. Complex ones come in conjugate pairs."""
    degree = len(recurrence)
    if not degree:
        return np.empty(0, complex)
    comrade = recurrence[:, :degree].copy()
    comrade[-1] -= recurrence[-1, -1] / coefficients[-1] * coefficients[:-1]
    if not np.isfinite(comrade[-1]).all():
        return np.full(degree, np.nan, complex)
    real, imaginary, *_ = lapack.dgeev(comrade.T, compute_vl=False, compute_vr=False)
    return real + 1j * imaginary


def numerator_roots(recurrence: Real, coefficients: Real) -> Complex:
    """The same where leading coefficients may vanish. Each that does gives an infinite root."""
    degree, length = len(recurrence), np.linalg.norm(coefficients)
    if not degree or not length:
        return np.full(degree, np.inf, complex)
    coefficients = coefficients / length
    left, right = recurrence[:, :degree].copy(), np.eye(degree)
    left[-1] = coefficients[-1] * left[-1] - recurrence[-1, -1] * coefficients[:-1]
    right[-1, -1] = coefficients[-1]
    real, imaginary, divisor, *_ = lapack.dggev(left.T, right, compute_vl=False, compute_vr=False)
    roots = np.where(divisor == 0, np.inf, (real + 1j * imaginary) / divisor)
    upper = np.flatnonzero(imaginary > 0)
    roots[upper + 1] = roots[upper].conj()  # LAPACK gives the two of a pair different divisors
    return roots
