"""The part of one period of a signal that no linear response to other signals explains."""

import numpy as np
from scipy import fft

from bla_engine.arrays import Complex, Real

_TERMS = 3  # of the polynomial that stands for a response within one block of lines
_LINES_PER_TERM = 5


def _residual_blocks(x: Real, sources: Real, added: Real | None = None) -> Complex:
    """Fit the spectrum of x (N,) on those of `sources` (S, N); return what is left, by block.

    `added` are further sources, one for each of the first and with the same delay to x.
    The blocks cover the lines from 1 up, and the last one is padded with zeros.
    """
    X, S = fft.rfft(x), fft.rfft(sources)
    # A long delay would turn the phase too fast for a polynomial.
    cross = X * S.conj()
    delays = np.argmax(np.abs(fft.irfft(cross / (np.abs(cross) ** 0.5 + 1e-300), len(x))), axis=1)
    if added is not None:
        S, delays = np.vstack([S, fft.rfft(added)]), np.tile(delays, 2)
    S = S * np.exp(-2j * np.pi * np.outer(delays, np.arange(len(X))) / len(x))
    width = _LINES_PER_TERM * _TERMS * len(S)
    padded = np.pad(np.vstack([X, S])[:, 1:], ((0, 0), (0, -(len(X) - 1) % width)))
    values, *carriers = padded.reshape(len(padded), -1, width, 1)
    powers = np.linspace(-1, 1, width)[:, np.newaxis] ** np.arange(_TERMS)
    q = np.linalg.qr(np.concatenate([carrier * powers for carrier in carriers], axis=-1)).Q
    return (values - q @ (q.conj().mT @ values))[..., 0]


def unexplained_power(x: Real, sources: Real, added: Real | None = None) -> Real:
    """Mean power of the residual in each block of lines."""
    return np.mean(np.abs(_residual_blocks(x, sources, added)) ** 2, axis=1) + np.finfo(float).tiny


def unexplained_spikes(x: Real, sources: Real) -> Real:
    """The residual in time, weighted to bring out single samples, in standard deviations."""
    blocks = _residual_blocks(x, sources)
    power = np.mean(np.abs(blocks) ** 2, axis=1, keepdims=True)
    weighted = blocks / (np.maximum(power, 0.1 * np.median(power)) + np.finfo(float).tiny)
    series = fft.irfft(np.append(0, weighted)[: len(x) // 2 + 1], len(x))
    return series / (1.48 * np.median(np.abs(series)) + np.finfo(float).tiny)
