"""Fitting a summary, which knows more than G and its variance: the noise on U, and the groups.

Noise that reaches the input, as all noise does in closed loop, makes the error of G = Y/U depend
on its own estimated variance. A fit with those weights is biased, by about √(lines/SNR) standard
deviations. The cure is the errors-in-variables cost Σ|Y − model·U|²/var(Y − model·U). It is
minimised here by a few ordinary fits, each to the lines as the model before sees them.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.result import unsmoothed
from bla_engine.fitting.order import Structure
from bla_engine.fitting.result import Fit
from bla_engine.fitting.spectra import Data, Spectra

Fitter = Callable[[Data, Structure], Fit]

_NEGLIGIBLE_BIAS = 0.1  # in standard deviations
_PASSES = 8

_UNSETTLED = (
    "The input is so noisy that the correction for it did not converge, so the fit may be biased. "
    "Use more realisations, a higher level or a narrower band."
)


def fit_summary(summary: AnySummary, frequency: Real, structure: Structure, fit: Fitter) -> Fit:
    """Fit the unsmoothed lines of a summary. `fit` makes one ordinary fit."""
    G, variance, dof = unsmoothed(summary)
    if variance is None or not dof:
        raise InputError("These lines have no variance to weight a fit with. Use more seeds.")
    with np.errstate(all="ignore"):
        spectra = Spectra(summary, G.shape)
        model = fit(Data(G, variance, dof, spectra.replicates(*spectra.as_measured())), structure)
        # Unpooled variances do not come from the covariance that the correction needs.
        if getattr(summary, "unpooled", None):
            return model
        if spectra.bias(np.isfinite(model.residual)) < _NEGLIGIBLE_BIAS:
            return model
        correct = partial(_correct, spectra, frequency, fit)
        model = correct(model, structure)
        # Poles that followed the bias shape the lines in their own favour, so try without them.
        while structure.order is None and model.order:
            orders = range(model.order - 1, max(model.order - 3, -1), -1)
            lower = (correct(model, structure._replace(order=order)) for order in orders)
            if not (simpler := next((f for f in lower if not clearly_better(model, f)), None)):
                break
            model = simpler
        return model


def _correct(
    spectra: Spectra, frequency: Real, fit: Fitter, model: Fit, structure: Structure
) -> Fit:
    response = model.response(frequency)
    for _ in range(_PASSES):
        data = spectra.seen_by(response)
        model = fit(data, structure)
        before, response = response, model.response(frequency)
        moved = (np.abs(response - before) ** 2 / data.variance)[np.isfinite(model.residual)].sum()
        # That step was under one standard deviation, and each is a small part of the one before.
        if moved < max(model.cost / model.expected_cost, 1) / 2:
            return model
    return model.with_note(_UNSETTLED)


def clearly_better(fit: Fit, other: Fit) -> bool:
    """Compare by description length. Among models of equal size, `other` wins a close call."""
    lines = np.count_nonzero(np.isfinite(fit.residual))
    more = fit.order + fit.zeros.size - other.order - other.zeros.size
    excess = max(min(fit.cost, other.cost) / fit.expected_cost, 1)
    return other.cost - fit.cost > (more or 1) / 2 * math.log(2 * lines) * excess
