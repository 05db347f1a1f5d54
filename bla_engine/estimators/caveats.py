"""Signs in a summary that the method's assumptions do not hold.

The tests look at each output's Y − G·U, since what cancels there does no harm to G. They ask for
an effect that is large, beyond chance and not negligible beside the signal.
"""

from typing import Any

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.errors import Caveat, Probed
from bla_engine.estimators import bias
from bla_engine.estimators.channels.matrices import diagonal, residual_power
from bla_engine.estimators.channels.ratio import MatrixEstimate
from bla_engine.estimators.grid import MISFIT_VALUES, period_misfit_width
from bla_engine.estimators.linewise import AnySummary, linewise
from bla_engine.estimators.local.windows import window_mean
from bla_engine.estimators.pairs import as_matrix, power
from bla_engine.estimators.peaks import NEGLIGIBLE_MISFIT
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary

_BEYOND_CHANCE = 20.0  # log likelihood ratio


def find_caveats(summary: AnySummary, settings: Settings, estimate: MatrixEstimate) -> Caveat:
    """Return the summary's own caveats, and those that its numbers show."""
    # A simulation that waits for steady state reports a transient itself. The test on the data
    # would mistake the leakage of noise behind an integrator or a resonance for one.
    settled = Probed.SETTLED in summary.probed or (settings.finds_settling and summary.settle > 0)
    unsettled = summary.dof_noise > 0 and not settled
    found, G = summary.caveats, estimate.G
    if unsettled and settings.steady_state and _is_smooth(summary, settings, G, bias.NEGLIGIBLE):
        found |= Caveat.TRANSIENT

    fits_transient = unsettled and not settings.steady_state
    if not (fits_transient or settings.smooths):
        return found
    misfit = fits_transient and not settings.rational
    misfit = misfit and _is_smooth(summary, settings, G, NEGLIGIBLE_MISFIT)
    if not (isinstance(summary, Summary) or summary.has_lines):
        return found | Caveat.UNDER_RESOLVED if misfit else found
    check, cause = bias.BiasCheck(linewise(summary), settings, estimate), Caveat(0)
    if settings.smooths:
        noise = _covariances(summary)[0] if summary.dof_noise > 0 else None
        cause = check.of_smoothing(round(summary.response_span), noise)
    if fits_transient and not cause:
        cause = check.of_transient_fit(summary.noise_span, misfit, summary.settle)
    return found | cause


def _covariances(summary: AnySummary) -> tuple[Complex, Complex]:
    """Return the noise and the misfit (nz, nz, F), summed over all experiments."""
    noise: Any = sum(summary.noise[group] for group in np.flatnonzero(summary.counts))
    if isinstance(summary, Summary):
        return as_matrix(noise), as_matrix(summary.misfit)
    return noise, summary.misfit


def _is_smooth(summary: AnySummary, settings: Settings, G: Complex, negligible: float) -> bool:
    """Whether what counts as noise is smooth over frequency, as a transient is and noise is not.

    `negligible` is the noise power, relative to the output's, under which nothing is reported.
    """
    noise, misfit = _covariances(summary)
    outputs, n_lines = len(G), G.shape[-1]
    if settings.local:
        dof, span = summary.dof_noise, summary.noise_span
    else:
        width = period_misfit_width(summary.dof_noise, n_lines)
        noise, dof, span = window_mean(noise, width), width * summary.dof_noise, float(width)
    if isinstance(summary, Summary):
        records, signal = summary.count, power(summary.response[:1])
    else:
        records, signal = summary.count * summary.experiments, power(summary.response[:outputs])
        if settings.smooths:  # its response is per unit of R
            signal = signal * summary.reference_power / summary.count
        signal = signal.sum(axis=1)
    noise_power = residual_power(G, noise)
    matters = noise_power * summary.count > negligible * signal
    matters &= noise_power > 1e-12 * diagonal(noise)[:outputs]  # else rounding where Y, G·U cancel
    ratios = np.where(matters, residual_power(G, misfit) / noise_power, 0)
    return dof >= 3 and any(_beyond_chance(ratio, dof, span, records) for ratio in ratios)


def _beyond_chance(ratio: Real, dof: float, span: float, records: int) -> bool:
    """Judge the misfit over the noise at each line, a ratio from about 1 up to `dof`.

    The misfit is one of the `dof` values that make up the noise, so under stationary noise its
    share follows a beta distribution.
    """
    # A burst of process noise, or the leakage of resonant noise, lifts the ratio across the band
    # in one record, so few records must show more.
    suspect = ratio > 1 + (min(dof, MISFIT_VALUES) - 1) * (1 + records**-0.5) / 3
    if not suspect.any():
        return False
    windows, by_chance = len(ratio) / span, 0.1 / records
    ratio = np.minimum(ratio[suspect], 0.99 * dof)
    evidence = (dof - 1) * np.log((dof - 1) / (dof - ratio)) - np.log(ratio)
    over_band = evidence.sum() / span - by_chance * windows
    return bool(records * max(evidence.max(), over_band) > _BEYOND_CHANCE)
