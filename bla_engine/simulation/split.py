"""Split a simulated response into its linear part, distortion and process noise."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import BlaWarning, Caveat, InputError
from bla_engine.excitation.design import Excitation
from bla_engine.systems import System

MAX_VALUES = 2**26  # references × repeats × lines
_BATCH = 64


@dataclass(frozen=True)
class Split:
    """Y = G·U + Y_S + Y_P in Fourier coefficients, for K references, L repeats and F lines."""

    lines: Index  # (F,) excited harmonics
    G: Complex  # (F,)
    R: Complex  # (K, F)
    U: Complex  # (K, L, F)
    Y: Complex  # (K, L, F)
    Y_S: Complex  # (K, F) stochastic nonlinear distortion, plus 1/L of the noise power
    Y_P: Complex  # (K, L, F) process noise, and measurement noise if there is any
    var_S: Real  # (F,) unbiased, so it scatters around zero where there is no distortion
    var_P: Real  # (F,) unbiased


def split_response(
    system: System,
    excitation: Excitation,
    parameters: Mapping[str, float],
    *,
    references: int = 32,
    repeats: int = 32,
    root_seed: int = 0,
    G: ArrayLike | None = None,
) -> Split:
    """Repeat each reference under fresh noise, and take E{·|r} as the mean over the repeats.

    G = E{Y·conj R}/E{U·conj R}, Y_S = E{Y − G·U | r} and Y_P = Y − G·U − Y_S.

    Parameters
    ----------
    system : System
        From `build_system`.
    excitation : Excitation
        A periodic one. At least one period settles, and the recorded ones are averaged.
    parameters : mapping
        Values by name. Those with a default may be left out.
    references, repeats : int
        K realisations of r, each simulated L times.
    root_seed : int
        Chooses the random numbers.
    G : array_like, shape (F,), optional
        The BLA where it is known. By default it is estimated from the same K·L simulations.

    Raises
    ------
    InputError
        If a realisation diverges, since the expected values then do not exist.

    Examples
    --------
    The paper's example is linear in u once the noise is averaged out, so it has no distortion:

    >>> from bla_engine import Excitation, build_system, split_response
    >>> point = {"alpha": 0.3, "sigma_w": 0.75}
    >>> split = split_response(build_system("nfir"), Excitation(samples=128), point)
    >>> bool(abs(split.var_S.mean()) < 0.02 * split.var_P.mean())
    True
    """
    from bla_engine.simulation.experiment import Experiment  # imports numba

    lines = excitation.excited
    _check(excitation, references, repeats, G)
    if system.multichannel:
        raise InputError("The split needs a system with one input and one output.")
    if system.is_unstable(system.complete(parameters)):
        raise InputError("The system is unstable at these parameters, so it has no BLA.")
    experiment = Experiment(system, replace(excitation, settle=excitation.settle or 1), root_seed)
    R = np.empty((references, len(lines)), np.complex128)
    U, Y = np.empty((2, references, repeats, len(lines)), np.complex128)
    caveats = Caveat(0)
    for k in range(references):
        for first in range(0, repeats, _BATCH):
            seeds = range(k * repeats, (k + 1) * repeats)[first : first + _BATCH]
            records = experiment.simulate(parameters, seeds, reference_seed=k)
            if records.diverged.any():
                raise InputError("The system diverged at these parameters, so it has no BLA.")
            R[k], caveats = records.R[0], caveats | records.caveats
            for spectra, signal in ((U, records.u), (Y, records.y)):
                period = signal.reshape(len(seeds), excitation.periods, -1).mean(axis=1)
                spectra[k, first : first + _BATCH] = np.fft.rfft(period, norm="forward")[:, lines]
    for message in caveats.messages():
        warnings.warn(message, BlaWarning, stacklevel=2)

    fitted = G is None
    if G is None:
        G = np.sum(Y.mean(axis=1) * R.conj(), axis=0) / np.sum(U.mean(axis=1) * R.conj(), axis=0)
    bla = np.asarray(G, np.complex128)
    residual = Y - bla * U
    Y_S = residual.mean(axis=1)
    Y_P = residual - Y_S[:, None]
    var_P = np.sum(np.abs(Y_P) ** 2, axis=(0, 1)) / (references * (repeats - 1))
    var_S = np.sum(np.abs(Y_S) ** 2, axis=0) / (references - fitted) - var_P / repeats
    return Split(lines, bla, R, U, Y, Y_S, Y_P, var_S, var_P)


def _check(excitation: Excitation, references: int, repeats: int, G: ArrayLike | None) -> None:
    count = len(excitation.excited)
    if excitation.kind == "gaussian_noise":
        raise InputError('The split needs a periodic reference: use kind = "periodic_noise".')
    if not all(isinstance(n, int | np.integer) and n >= 2 for n in (references, repeats)):
        raise InputError("`references` and `repeats` must be whole numbers, 2 or more.")
    if references * repeats * count > MAX_VALUES:
        raise InputError(f"`references` × `repeats` × lines may be at most {MAX_VALUES:,}.")
    if G is not None and np.shape(G) != (count,):
        raise InputError(f"`G` needs one value for each excited line: shape ({count},).")
