"""Estimates with confidence intervals, as arrays whose first axis is (value, lower, upper)."""

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.errors import InputError
from bla_engine.estimators.confidence import radius


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence:g}.")


def student(value: Real, error: Real, dof: Real | float, confidence: float) -> Real:
    """Return the t interval of a value with a standard error."""
    from scipy.special import stdtrit

    reach = stdtrit(dof, (1 + confidence) / 2) * error
    return np.stack([value, value - reach, value + reach])


def amplitude(power: Real, error: Real, dof: Real, confidence: float) -> Real:
    """Return the root of a power and of its interval. Chance can leave a power below zero."""
    value, lower, upper = student(power, error, dof, confidence)
    # An estimate far below zero must not shrink the interval to nothing.
    return np.sqrt(np.maximum([value, lower, upper + np.maximum(-value, 0)], 0))


def peak(
    G: Complex, variance: Real, dof: Real, frequency: Real, confidence: float
) -> tuple[Real, Real]:
    """Return the largest |G| along the last axis, and its frequency.

    Noise favours a line that it has raised, so the lower bound uses circles that hold at all
    lines together. The upper bound needs only the circle at the true peak to hold. Each takes
    half of the risk. The frequency's interval spans the lines that these bounds leave as
    candidates, and half the distance to the next line on each side.
    """
    size, risk = np.abs(G), (1 - confidence) / 2
    lowest = np.fmax.reduce(size - radius(variance, dof, 1 - risk / len(frequency)), axis=-1)
    highest = size + radius(variance, dof, 1 - risk)
    gain = np.stack(
        [np.fmax.reduce(size, axis=-1), np.maximum(lowest, 0), np.fmax.reduce(highest, axis=-1)]
    )
    candidates = highest >= lowest[..., None]
    edges = np.concatenate([frequency[:1], (frequency[1:] + frequency[:-1]) / 2, frequency[-1:]])
    where = np.stack(
        [
            frequency[np.nan_to_num(size, nan=-1).argmax(axis=-1)],
            edges[candidates.argmax(axis=-1)],
            edges[len(frequency) - candidates[..., ::-1].argmax(axis=-1)],
        ]
    )
    return gain, np.where(np.isnan(gain), np.nan, where)
