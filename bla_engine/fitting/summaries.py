"""Fitting a summary, which knows more than G and its variance: the noise on U, and the groups.

Noise that reaches the input, as all noise does in closed loop, makes the error of G = Y/U depend
on its own estimated variance. A fit with those weights is biased, by about √(lines/SNR) standard
deviations. The cure is the errors-in-variables cost Σ|Y − model·U|²/var(Y − model·U). It is
minimised here by a few ordinary fits, each to the lines as the model before sees them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.errors import InputError
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.result import unsmoothed
from bla_engine.fitting.order import Structure
from bla_engine.fitting.residuals import description_length
from bla_engine.fitting.result import Fit
from bla_engine.fitting.spectra import Data, Spectra

Fitter = Callable[[Data, Structure], Fit]

_NEGLIGIBLE_BIAS = 0.1  # in standard deviations
# By how many standard deviations a pass may move the model: to be the last, and, once the passes
# are used up, to leave it inside its own 95 % interval.
_SETTLED, _WAVERING = 0.5, 2.0
_PASSES = 12

_UNCORRECTED = (
    "The inputs are noisy, and for these records of several channels the fit cannot allow for it. "
    "It may be biased by more than its standard deviations."
)
_UNSETTLED = (
    "The input is so noisy that the correction for it did not converge, so the fit may be biased. "
    "Use more realisations, a higher level or a narrower band."
)


def fit_summary(summary: AnySummary, frequency: Real, structure: Structure, fit: Fitter) -> Fit:
    """Fit the unsmoothed lines of a summary. `fit` makes one ordinary fit."""
    lines = with_variance(*unsmoothed(summary))
    with np.errstate(all="ignore"):
        spectra = Spectra(summary, lines[0].shape)
        model = fit(spectra.as_measured(*lines), structure)
        bias = spectra.bias(np.isfinite(model.residual))
        if bias < _NEGLIGIBLE_BIAS:
            return model
        # Unpooled variances do not come from the covariance that the correction needs.
        if getattr(summary, "unpooled", None):
            return model.with_note(_UNCORRECTED) if bias > 1 else model
        correct = partial(_correct, spectra, frequency, fit)
        model = correct(model, structure)
        # Poles that followed the bias shape the lines in their own favour, so try without them.
        while structure.order is None and model.order:
            orders = range(model.order - 1, max(model.order - 3, -1), -1)
            lower = (correct(model, structure._replace(order=n), 2 * model.cost) for n in orders)
            if not (simpler := next((f for f in lower if not clearly_better(model, f)), None)):
                break
            model = simpler
        return model


def with_variance(
    G: Complex, variance: Real | None, dof: float | None
) -> tuple[Complex, Real, float]:
    """Return the arguments, or raise InputError if there is no variance."""
    if variance is None or not dof or not dof > 0:
        raise InputError("These lines have no variance to weight a fit with. Use more seeds.")
    return G, variance, dof


def _correct(
    spectra: Spectra,
    frequency: Real,
    fit: Fitter,
    model: Fit,
    structure: Structure,
    hopeless: float = math.inf,
) -> Fit:
    """Iterate from `model`, and give up on a cost above `hopeless`."""
    response, share, last_step = model.response(frequency), 1.0, np.zeros(1, complex)
    for _ in range(_PASSES):
        data = spectra.seen_by(response)
        model = fit(data, structure)
        change = model.response(frequency) - response
        step = np.where(np.isfinite(model.residual), change / np.sqrt(data.variance), 0)
        moved = math.sqrt(2 * np.nansum(np.abs(step) ** 2) / _excess(model))
        if moved < _SETTLED or model.cost > hopeless:
            return model
        if np.nansum(step * last_step.conj()).real < 0:  # the passes overshoot
            share /= 2
        response, last_step = response + share * change, step
    return model if moved < _WAVERING else replace(model.with_note(_UNSETTLED), poor=True)


def _excess(fit: Fit) -> float:
    return max(fit.cost / fit.expected_cost, 1)


def clearly_better(fit: Fit, other: Fit) -> bool:
    """Compare by description length. Among models of equal size, `other` wins a close call."""
    values, poles = int(np.isfinite(fit.residual).sum()), fit.order - other.order
    parameters = poles + fit.zeros.size - other.zeros.size
    excess = min(_excess(fit), _excess(other))
    return other.cost - fit.cost > description_length(values, parameters or 1, poles) * excess
