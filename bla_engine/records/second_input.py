"""Notice a second input. Its response would pass for distortion of the first."""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.periodicity.detection import detect_lines

_BLOCK = 12  # lines over which a response is taken as a straight line
_TERMS = 2


def is_second_input(other: Real, u: Real, y: Real, lines: Index, *, sibling: bool) -> bool:
    """Whether `other` is an excitation, independent of u, that drives y too.

    `other` and y have shape (period, sample), and u (input, period, sample).

    Another output shares y's noise and distortion, so it
    explains y as well; but it follows u, or lacks the even amplitudes of a multisine. A `sibling`
    (another channel of the input's array) need not have those.
    """
    if not np.isfinite(other).all() or not np.ptp(other):
        return False
    X, U, Y = (np.fft.rfft(signal.mean(axis=-2)) for signal in (other, u, y))
    own = detect_lines(other[np.newaxis]).lines
    if len(own) < 2 * _BLOCK:
        return False
    roughness = np.median(np.abs(np.diff(np.log(np.abs(X[own]) + np.finfo(float).tiny))))
    if roughness > 0.2 and not (sibling and len(other) > 1):
        return False
    # Inputs on interleaved lines leave G intact, but fill the lines watched for distortion.
    own = own[(own >= lines[0]) & (own <= lines[-1])]
    width = _BLOCK * len(U)
    blocks = own[: len(own) // width * width].reshape(-1, width)
    if len(blocks) < 2:
        return False

    by_u = np.concatenate([_basis(spectrum, blocks) for spectrum in U], axis=-1)
    if np.median(_power(_residual(X[blocks], by_u)) / _power(X[blocks])) < 0.4:
        return False
    unexplained = _residual(Y[blocks], by_u)

    def share_explained(spectrum: Complex) -> float:
        by_both = np.concatenate([by_u, _basis(spectrum, blocks)], axis=-1)
        return float(1 - np.mean(_power(_residual(unexplained, by_both)) / _power(unexplained)))

    # The same amplitudes with other phases show what an unrelated signal explains by chance.
    phases = np.random.default_rng(0).random((8, len(X)))
    chance = np.mean([share_explained(X * np.exp(2j * np.pi * row)) for row in phases])
    # One block's share scatters by about 0.13, so this margin is six standard deviations.
    return bool(share_explained(X) > chance + max(0.05, 0.8 / np.sqrt(len(blocks))))


def _basis(spectrum: Complex, blocks: Index) -> Complex:
    offset = (blocks - blocks.mean(axis=1, keepdims=True)) / np.ptp(blocks, axis=1, keepdims=True)
    return spectrum[blocks][..., np.newaxis] * offset[..., np.newaxis] ** np.arange(_TERMS)


def _residual(values: Complex, basis: Complex) -> Complex:
    q = np.linalg.qr(basis).Q
    return values - np.matmul(q, q.conj().mT @ values[..., np.newaxis])[..., 0]


def _power(values: Complex) -> Real:
    return np.sum(np.abs(values) ** 2, axis=-1) + np.finfo(float).tiny
