"""Find resonances that are too sharp for a local polynomial."""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.channels.matrices import residual, residual_power
from bla_engine.estimators.linewise import Linewise
from bla_engine.estimators.local.fit import fit_signal
from bla_engine.estimators.local.windows import orthonormal, sliding, window_mean
from bla_engine.estimators.pairs import power
from bla_engine.estimators.settings import Settings

# Power relative to |Y|² under which a misfit, which need not reach G, is not reported.
NEGLIGIBLE_MISFIT = 1e-5

_PEAK_GAIN = 5.0  # times less residual variance with poles than without
_PEAKS_TRIED = 12
_PEAK_TERMS, _PEAK_POLES, _PEAK_WIDTH = 5, 2, 13


def misses_a_peak(
    lines: Linewise, settings: Settings, G: Complex, noise: Complex | None, width: int
) -> bool:
    """Whether poles explain what the polynomial left of the response. Distortion has no poles.

    This needs only one realisation. `noise` (nz, nz, F) is summed over all experiments.
    """
    width, outputs = max(width, _PEAK_WIDTH), len(G)
    if len(lines.lines) < width:
        return False
    left = window_mean(power(residual(G, lines.z)), width)
    negligible = NEGLIGIBLE_MISFIT * window_mean(power(lines.z[:outputs]).sum(axis=1), width)
    suspect = left > negligible[:, None]
    if noise is not None:
        suspect &= left > 2 * window_mean(residual_power(G, noise), width)[:, None] / lines.inputs
    size = window_mean(power(lines.z[outputs:]).sum(axis=0), width)
    for i, j in np.argwhere(suspect.any(axis=-1)):
        centres = _highest(np.where(suspect[i, j], left[i, j] / size[j], 0), width // 2)
        window = sliding(centres - width // 2, width, 0, len(lines.lines))
        z = lines.z[:, j, window]
        error = z[i] - np.einsum("uc,ucw->cw", G[i][:, centres], z[outputs:])
        offsets = lines.lines[window] - lines.lines[centres, None]
        missed, unexplained = _with_poles(
            error, offsets, lines.amplitude[j, window], settings.terms
        )
        if (missed > np.maximum(_PEAK_GAIN * unexplained, negligible[i, centres])).any():
            return True
    return False


def _with_poles(error: Complex, offsets: Index, amplitude: Real, terms: int) -> tuple[Real, Real]:
    """Return the residual variance of each window of `error`, without poles and with them."""
    width = error.shape[1]
    x, carriers = offsets / np.abs(offsets).max(axis=1, keepdims=True), [amplitude]
    basis = orthonormal(x, carriers, max(_PEAK_TERMS, terms) + 1)
    rational = fit_signal(error, x, carriers, basis[: _PEAK_TERMS + 1], _PEAK_POLES)
    basis = basis[: terms + 1]
    polynomial = fit_signal(error, x, carriers, basis, 0).residual
    # A pole also explains one stray line, such as mains hum, so the worst line is left out.
    leverage = np.sum(basis[:-1, :, :width] ** 2, axis=0)
    missed = power(polynomial).sum(axis=1) - np.max(power(polynomial) / (1 - leverage), axis=1)
    return missed / (width - terms - 1), rational.cost / (width - _PEAK_TERMS)


def _highest(score: Real, apart: int) -> Index:
    """Positions of the highest positive scores, more than `apart` from each other."""
    found: list[int] = []
    while len(found) < _PEAKS_TRIED and score.max() > 0:
        found.append(int(score.argmax()))
        score[max(found[-1] - apart, 0) : found[-1] + apart + 1] = 0
    return np.array(found, dtype=np.int64)
