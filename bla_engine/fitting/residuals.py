"""What the residuals say: whether the model fits, and how far its error bars must widen."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bla_engine.arrays import Real
from bla_engine.fitting.lines import Lines, weights
from bla_engine.fitting.solver import Model

FALSE_ALARM = 1e-4  # chance that a test below objects to a right model
_SIGMAS = float(-special.ndtri(FALSE_ALARM))

# Weights from variances with ν degrees of freedom raise the expected cost by ν/(ν − 1), and the
# variance of the parameters by (ν − 1)/(ν − 2). Below FEW_DOF that is over a third, so such
# variances are averaged over lines until they have the estimators' default.
FEW_DOF, _DEFAULT_DOF = 5, 10
# Callers need not state ν, so the cost may always exceed its expectation by this factor.
_SLACK = _DEFAULT_DOF / (_DEFAULT_DOF - 1)
# Correlated residuals make the cost scatter more, but a wrong model must not excuse itself by its
# own smooth misfit. With the slack, this span covers a G from the default local polynomial.
_SMOOTHING_SPAN = 3


@dataclass(frozen=True)
class Quality:
    expected_cost: float
    poor: bool  # the cost is higher than chance allows
    excess: float  # cost over expected cost, at least 1
    span: float  # lines over which residuals are correlated; 1 if they are white
    dof: float

    @property
    def adequate(self) -> bool:
        return not self.poor and self.span == 1

    @property
    def inflation(self) -> float:
        """Factor on the variance that white errors of the stated size would give a parameter."""
        return self.excess * self.span / (1 - 2 / self.dof)

    def penalty(self, lines: Lines, parameters: int, poles: int = 0) -> float:
        return description_length(lines.count, parameters, poles) * self.inflation


def description_length(values: int, parameters: int, poles: int) -> float:
    """Return the fall in cost that justifies more parameters, of which `poles` are poles.

    A pole counts twice, because a narrow resonance can be placed on whichever line is furthest
    off. Counted once, noise passes for a mode in about one fit of twenty.
    """
    return (parameters + poles) / 2 * math.log(2 * values)


def assess(model: Model, dof: float) -> Quality:
    """Compare the residuals with white errors of the stated variance."""
    expected = model.freedom / (1 - 1 / dof)
    span = _correlation_span(model, max(model.cost, expected))
    # The cost is about gamma distributed; each of its terms follows F(2, 2ν).
    terms = model.freedom * (1 - 2 / dof) / (min(span, _SMOOTHING_SPAN) * _channels_alike(model))
    limit = _SLACK * expected * special.gammainccinv(terms, FALSE_ALARM) / terms
    return Quality(expected, model.cost > limit, max(model.cost / expected, 1.0), span, dof)


def _channels_alike(model: Model) -> float:
    """Return 1 for independent channels, up to their number if all have the same residual."""
    if len(model.target) == 1 or not model.cost:
        return 1.0
    power = np.abs(model.residual) ** 2
    power = np.minimum(power, -math.log(FALSE_ALARM) * power.mean())  # a missed mode is no noise
    apart = power.var(axis=1).sum()
    return max(float(power.sum(axis=0).var() / apart), 1.0) if apart else 1.0


def _correlation_span(model: Model, power: float) -> float:
    """Sum the residuals' autocorrelation over its central lobe, if it has one beyond chance."""
    residual = model.residual
    products = (residual[:, 1:] * residual[:, :-1].conj()).real.sum(axis=0)
    # Without correlation the products have random signs, whatever their sizes.
    chance = max(math.sqrt(products @ products), power / math.sqrt(2 * model.lines.count))
    if products.sum() <= _SIGMAS * chance:
        return 1.0
    count = residual.shape[1]
    spectrum = (np.abs(np.fft.fft(residual, 2 * count)) ** 2).sum(axis=0)
    correlation = np.fft.ifft(spectrum).real[1 : count + 1] / power
    correlation[-1] = 0
    return float(1 + 2 * correlation[: np.argmax(correlation <= 0)].sum())


def infer_dof(model: Model) -> float:
    """Return the degrees of freedom that the variances appear to have.

    Variances may jump from line to line because they are rough estimates, or because the errors
    truly do. In the first case a line with too small a variance has too large a residual, so
    log|residual|² follows −log(variance) with a slope of 1. In the second the slope is 0.
    """
    lines = model.lines
    real = lines.used & (lines.variance > lines.floor)
    inner = real[:, 2:] & real[:, 1:-1] & real[:, :-2]
    jumps = _jumps(-np.log(lines.variance))[inner]
    roughness = float(jumps @ jumps)
    if not roughness:
        return math.inf
    followed = float(jumps @ _jumps(np.log(np.abs(model.residual) ** 2 + 1e-300))[inner])
    # log|residual|² has a variance of π²/6, which overlapping differences raise by 70/36 here.
    chance = math.sqrt(roughness * math.pi**2 / 6 * 70 / 36)
    if followed < roughness / 2:
        return math.inf
    # The logarithm of a variance with ν degrees of freedom has a variance near 1/(ν − ½).
    dof = len(jumps) / roughness + 0.5
    return dof if followed > _SIGMAS * chance else max(dof, FEW_DOF)


def _jumps(values: Real) -> Real:
    """Second differences over lines, scaled to keep the variance of independent values."""
    return (values[:, 2:] - 2 * values[:, 1:-1] + values[:, :-2]) / math.sqrt(6)


def steady_variances(lines: Lines, dof: float) -> tuple[Lines, float]:
    """Average variances with too few degrees of freedom over lines. Return the new dof too."""
    if dof >= FEW_DOF:
        return lines, dof
    width = min(math.ceil(_DEFAULT_DOF / dof) // 2 * 2 + 1, len(lines.x))
    means = np.lib.stride_tricks.sliding_window_view(lines.variance, width, axis=1).mean(axis=2)
    variance = np.pad(means, [(0, 0), (width // 2, (width - 1) // 2)], mode="edge")
    weight = weights(variance, lines.floor, lines.used)
    return replace(lines, variance=variance, weight=weight), max(dof * width, FEW_DOF)
