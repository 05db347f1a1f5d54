"""Signs in a `Summary` that the method's assumptions do not hold.

Both tests look at Y − G·U, since what cancels there does no harm to G. Both ask for an effect that
is large, beyond chance and not negligible beside the signal.
"""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import Caveat, Probed
from bla_engine.estimators.local.fit import fit_signal
from bla_engine.estimators.local.windows import orthonormal, sliding, window_mean
from bla_engine.estimators.pairs import equation_power, power
from bla_engine.estimators.settings import MISFIT_VALUES, Settings, period_misfit_width
from bla_engine.estimators.summary import Summary

# Powers relative to |Y|² under which nothing is reported.
_NEGLIGIBLE_TRANSIENT = 1e-10
_NEGLIGIBLE_MISFIT = 1e-5

_BEYOND_CHANCE = 20.0  # log likelihood ratio
_PEAK_GAIN = 5.0  # times less residual variance with poles than without
_PEAKS_TRIED = 12
_PEAK_TERMS, _PEAK_POLES, _PEAK_WIDTH = 5, 2, 13


def find_caveats(summary: Summary, settings: Settings, G: Complex) -> Caveat:
    """Return the summary's own caveats, and those that its numbers show."""
    found, noise = summary.caveats, summary.noise[summary.counts > 0].sum(axis=0)
    polynomial = settings.method.endswith("_lpm")
    # A simulation that waits for steady state reports a transient itself. The test on the data
    # would mistake the leakage of noise behind an integrator or a resonance for one.
    settled = Probed.SETTLED in summary.probed or (settings.finds_settling and summary.settle > 0)
    if summary.dof_noise > 0 and not settled:
        if settings.steady_state:
            if _smooth_remainder(summary, settings, G, noise, _NEGLIGIBLE_TRANSIENT):
                found |= Caveat.TRANSIENT
        elif polynomial and _smooth_remainder(summary, settings, G, noise, _NEGLIGIBLE_MISFIT):
            found |= Caveat.UNDER_RESOLVED
    if polynomial and settings.smooths and _missed_peak(summary, settings, G, noise):
        found |= Caveat.UNDER_RESOLVED
    return found


def _smooth_remainder(
    summary: Summary, settings: Settings, G: Complex, noise: Real, negligible: float
) -> bool:
    """Whether what counts as noise is smooth over frequency, as a transient is and noise is not.

    The misfit is one of the q values that make up the noise, so under stationary noise its share
    follows a beta distribution.
    """
    if not settings.local:
        width = period_misfit_width(summary.dof_noise, len(G))
        noise, q, span = window_mean(noise, width), width * summary.dof_noise, float(width)
    else:
        q, span = summary.dof_noise, summary.noise_span
    if q < 3:
        return False
    misfit_power, noise_power = equation_power(G, summary.misfit), equation_power(G, noise)
    ratio = misfit_power / noise_power
    # The ratio runs from 1 to q. A burst of process noise, or the leakage of resonant noise, lifts
    # it across the band in one realisation, so few realisations must show more.
    suspect = ratio > 1 + (min(q, MISFIT_VALUES) - 1) * (1 + summary.count**-0.5) / 3
    suspect &= noise_power * summary.count > negligible * power(summary.response[0])
    suspect &= noise_power > 1e-12 * noise[0]  # else it is rounding, left where Y and G·U cancel
    if not suspect.any():
        return False
    ratio = np.minimum(ratio[suspect], 0.99 * q)
    evidence = (q - 1) * np.log((q - 1) / (q - ratio)) - np.log(ratio)
    windows, by_chance = len(G) / span, 0.1 / summary.count
    over_band = summary.count * (evidence.sum() / span - by_chance * windows)
    return bool(max(summary.count * evidence.max(), over_band) > _BEYOND_CHANCE)


def _missed_peak(summary: Summary, settings: Settings, G: Complex, noise: Real) -> bool:
    """Whether poles explain what the polynomial left of the response. Distortion has no poles."""
    width = max(round(summary.response_span), _PEAK_WIDTH)
    if len(G) < width:
        return False
    z = summary.spectrum[summary.counts > 0].sum(axis=0)
    left = window_mean(power(z[0] - G * z[1]), width)
    negligible = _NEGLIGIBLE_MISFIT * window_mean(power(z[0]), width)
    suspect = left > negligible
    if summary.dof_noise > 0:
        suspect &= left > 2 * window_mean(equation_power(G, noise), width)
    if not suspect.any():
        return False

    centres = _highest(np.where(suspect, left / power(summary.response[1]), 0), width // 2)
    window = sliding(centres - width // 2, width, 0, len(G))
    offsets = summary.lines[window] - summary.lines[centres, None]
    amplitude = np.sqrt(summary.counts[:, None] * summary.power_by_group()).sum(axis=0)
    x, carriers = offsets / np.abs(offsets).max(axis=1, keepdims=True), [amplitude[window]]
    error = z[0, window] - G[centres, None] * z[1, window]
    basis = orthonormal(x, carriers, max(_PEAK_TERMS, settings.terms) + 1)
    rational = fit_signal(error, x, carriers, basis[: _PEAK_TERMS + 1], _PEAK_POLES)
    basis = basis[: settings.terms + 1]
    polynomial = fit_signal(error, x, carriers, basis, 0).residual
    # A pole also explains one stray line, such as mains hum, so the worst line is let off.
    leverage = np.sum(basis[:-1, :, :width] ** 2, axis=0)
    missed = power(polynomial).sum(axis=1) - np.max(power(polynomial) / (1 - leverage), axis=1)
    unexplained = rational.cost / (width - _PEAK_TERMS)
    missed /= width - settings.terms - 1
    return bool((missed > np.maximum(_PEAK_GAIN * unexplained, negligible[centres])).any())


def _highest(score: Real, apart: int) -> Index:
    """Positions of the highest positive scores, more than `apart` from each other."""
    found: list[int] = []
    while len(found) < _PEAKS_TRIED and score.max() > 0:
        found.append(int(score.argmax()))
        score[max(found[-1] - apart, 0) : found[-1] + apart + 1] = 0
    return np.array(found, dtype=np.int64)
