"""Spectra of one input and one output. Arrays have realisations first and the pair's parts last."""

from typing import NamedTuple, Protocol

import numpy as np

from bla_engine.arrays import Complex, Real


class Spectra(NamedTuple):
    """Unsmoothed values at L harmonics, which start with those of `Grid.harmonics`."""

    z: Complex  # (M, L, 2)
    noise: Real  # (M, L, 4) covariance of z
    misfit: Real  # (M, L, 4) the same from the smooth part alone, which a transient inflates


class Measurement(Protocol):
    """Turns records (M, N·P) into spectra."""

    dof: float  # of the noise covariance
    span: float  # excited lines that one noise window covers

    def __call__(self, u: Real, y: Real) -> Spectra: ...


def unknown(shape: tuple[int, ...]) -> Real:
    """Covariances that cannot be estimated."""
    return np.full((*shape, 4), np.nan)


def transform(u: Real, y: Real) -> Complex:
    """Fourier coefficients along the last axis, as pairs: shape (..., bins, 2)."""
    pairs = np.empty((*u.shape[:-1], u.shape[-1] // 2 + 1, 2), complex)
    np.fft.rfft(y, norm="forward", out=pairs[..., 0])
    np.fft.rfft(u, norm="forward", out=pairs[..., 1])
    return pairs
