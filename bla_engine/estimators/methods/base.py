"""What every method provides. Arrays here have realisations first and the pair's parts last."""

from typing import NamedTuple, Protocol

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.settings import Settings


class Grid(NamedTuple):
    """The shape of the records and the harmonics of interest."""

    samples: int
    periods: int
    lines: Index
    gap_lines: Index

    @property
    def harmonics(self) -> Index:
        """The excited lines, then the gap lines."""
        return np.concatenate([self.lines, self.gap_lines])


class Spectra(NamedTuple):
    """Unsmoothed values at L harmonics, which start with those of `Grid.harmonics`."""

    z: Complex  # (M, L, 2)
    noise: Real  # (M, L, 4) covariance of z
    misfit: Real  # (M, L, 4)


class Response(NamedTuple):
    """Each realisation's response from r to (y, u). Its covariances are noise/weight and so on."""

    h: Complex  # (M, F, 2)
    weight: Real  # (M, F) in the mean over realisations; scales as |R|²
    noise: Real  # (M, F or more, 4)
    total: Real  # (M, F, 4)


class Measurement(Protocol):
    """Turns records (M, N·P) into spectra."""

    dof: float  # of the noise covariance
    span: float  # excited lines that one noise window covers

    def __call__(self, u: Real, y: Real) -> Spectra: ...


class Method:
    """An estimator for one realisation. Unless a subclass says otherwise, it works line by line."""

    measure: Measurement
    dof_total: float = np.nan
    response_span: float = 1.0

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self.settings, self.grid = settings, grid

    def respond(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        """Estimate the response from spectra whose excited lines were multiplied by `phase`.

        `amplitude` is |R| and `phase` is conj(R)/|R|, both (M, F). A method that finds the
        transient only here takes it out of `spectra.z`.
        """
        h = np.empty((*amplitude.shape, 2), complex)
        for part in range(2):  # numpy is slow along an axis of two
            np.multiply(spectra.z[:, : h.shape[1], part], 1 / amplitude, out=h[..., part])
        return Response(h, amplitude**2, spectra.noise, unknown(amplitude.shape))

    def on_its_own(self, response: Response, z: Complex, amplitude: Real) -> Response:
        """Add to `response` what only the estimate of a single realisation needs."""
        return response


def unknown(shape: tuple[int, ...]) -> Real:
    """Covariances that cannot be estimated."""
    return np.full((*shape, 4), np.nan)


def transform(u: Real, y: Real) -> Complex:
    """Fourier coefficients along the last axis, as pairs: shape (..., bins, 2)."""
    pairs = np.empty((*u.shape[:-1], u.shape[-1] // 2 + 1, 2), complex)
    np.fft.rfft(y, norm="forward", out=pairs[..., 0])
    np.fft.rfft(u, norm="forward", out=pairs[..., 1])
    return pairs
