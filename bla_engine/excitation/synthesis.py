"""From Fourier coefficients to reference signals, for simulations and for generators."""

import math
import numbers
from typing import Any

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import InputError
from bla_engine.excitation.design import Excitation

# NumPy transforms rows in SIMD groups and the rest one by one, which may round differently.
_FFT_ROWS = 2


def multisine(
    excitation: Excitation, sigma_r: float = 1.0, seeds: int | range = 8, root_seed: int = 0
) -> Real:
    """Return one period of each of several random-phase multisines.

    r(t) = Σ_k A_k·cos(2πkt/N + φ_k), with independent phases φ_k that are uniform on [0, 2π).
    Each `sigma_r` has phases of its own, since the tests of Table I take levels as independent.

    Parameters
    ----------
    excitation : Excitation
        The lines and their relative amplitudes. If it has `levels`, there is one input for each,
        and a realisation is a full orthogonal set of as many experiments.
    sigma_r : float
        The rms value of every signal, or of an input whose level is 1.
    seeds : int or range
        The number of realisations M, or their seeds.
    root_seed : int
        Chooses the phases.

    Returns
    -------
    (M, N) array, or (M, experiments, inputs, N) array with `levels`
        The reference r, as `estimate` takes it.

    Examples
    --------
    >>> from bla_engine import Excitation, multisine
    >>> r = multisine(Excitation(samples=256, band=(0.0, 0.2)), sigma_r=0.5, seeds=4)
    >>> r.shape, round(float(r.std()), 6)
    ((4, 256), 0.5)
    >>> multisine(Excitation(samples=256, levels=(1.0, 0.5)), seeds=4).shape
    (4, 2, 2, 256)
    """
    seeds = _check(excitation, sigma_r, seeds, root_seed)
    return np.array([_realisation(excitation, float(sigma_r), seed, root_seed) for seed in seeds])


def _realisation(excitation: Excitation, sigma_r: float, seed: int, root_seed: int) -> Real:
    rng = np.random.default_rng([root_seed, seed, int(np.float64(sigma_r).view(np.uint64))])
    lines, samples = excitation.excited, excitation.samples
    levels = np.array(excitation.levels or [1.0])

    def phasors() -> Complex:
        return np.exp(1j * rng.uniform(0, 2 * np.pi, (len(levels), len(lines))))

    R = (excitation.amplitudes * phasors())[None]
    if len(levels) > 1:
        R = orthogonal(R, phasors(), np.arange(len(levels)))
    # The factor 1/N cancels below, but it decides the last bit of files that users have kept.
    r = synthesise(lines, R, samples) * (1 / samples)
    r *= sigma_r * levels[:, None] / r.std(axis=-1, keepdims=True)
    return r if excitation.levels else r[0, 0]


def _check(excitation: Excitation, sigma_r: Any, seeds: Any, root_seed: Any) -> range:
    def whole(value: Any) -> bool:
        return isinstance(value, numbers.Integral) and not isinstance(value, bool)

    if not isinstance(excitation, Excitation):
        raise InputError("`excitation` must be an Excitation, such as Excitation(samples=1024).")
    if excitation.kind != "multisine":
        raise InputError(f'`multisine` needs kind = "multisine", not "{excitation.kind}".')
    if not (isinstance(sigma_r, numbers.Real) and 0 < float(sigma_r) < 1e150):
        raise InputError(f"`sigma_r` must be one finite rms value above 0, not {sigma_r!r}.")
    if not (whole(root_seed) and root_seed >= 0):
        raise InputError(f"`root_seed` must be a whole number, 0 or more, not {root_seed!r}.")
    chosen = range(seeds) if whole(seeds) else seeds
    if not isinstance(chosen, range) or not chosen or min(chosen[0], chosen[-1]) < 0:
        raise InputError(f"`seeds` must be a number of realisations or a range, not {seeds!r}.")
    return chosen


def orthogonal(per_input: Complex, per_experiment: Complex, experiments: Index) -> Complex:
    """Return R_ie = A_i·exp(j(φ_i + ψ_e + 2π·i·e/nu)) of full orthogonal multisines.

    `per_input` is A_i·exp(jφ_i), shape (rows or 1, nu, F). `per_experiment` is exp(jψ_e), shape
    (rows, F), and `experiments` is each row's e. The result has shape (rows, nu, F).

    Without ψ the experiments of a realisation would share their distortion, and could not be
    pooled as independent ones.
    """
    inputs = per_input.shape[1]
    turns = np.exp(2j * np.pi * (np.outer(experiments, np.arange(inputs)) % inputs) / inputs)
    return per_input * per_experiment[:, None] * turns[:, :, None]


def synthesise(lines: Index, coefficients: Complex, length: int, dc: float = 0.0) -> Real:
    """Return dc + Σ_k 2·Re(R_k·exp(j2πkt/length)), for coefficients R of shape (..., lines)."""
    spectrum = np.zeros((*coefficients.shape[:-1], length // 2 + 1), np.complex128)
    spectrum[..., 0] = dc
    unbroken = lines[-1] - lines[0] == len(lines) - 1
    spectrum[..., slice(lines[0], lines[-1] + 1) if unbroken else lines] = coefficients
    return inverse_fft(spectrum, length)


def forward_fft(signals: Real) -> Complex:
    """Return the Fourier coefficients of each row. Their rounding does not depend on the batch."""
    return _unpadded(np.fft.rfft(_padded(signals), norm="forward"), signals.shape)


def inverse_fft(spectra: Complex, length: int) -> Real:
    """Return the signal of each row of coefficients. Its rounding does not depend on the batch."""
    return _unpadded(np.fft.irfft(_padded(spectra), length, norm="forward"), spectra.shape)


def _padded(array: Any) -> Any:
    rows = array.reshape(-1, array.shape[-1])
    missing = -len(rows) % _FFT_ROWS
    return np.concatenate([rows, np.zeros((missing, rows.shape[1]))]) if missing else rows


def _unpadded(rows: Any, shape: tuple[int, ...]) -> Any:
    return rows[: math.prod(shape[:-1])].reshape(*shape[:-1], rows.shape[1])
