"""What a bench adds to the records of a loop: artefacts, drift, and traits of real devices.

Each function changes `u` and `y`, of shape (level, realisation, time), in place. Sizes are drawn
over several decades, so that they run from harmless through borderline to gross.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from random_systems import Rng, log_uniform

from bla_engine.arrays import Real


def _either(rng: Rng, u: Real, y: Real) -> Real:
    return u if rng.random() < 0.3 else y


def _time(x: Real) -> Real:
    return np.linspace(0, 1, x.shape[-1])


def spikes(rng: Rng, u: Real, y: Real) -> None:
    x = _either(rng, u, y)[rng.integers(2)]
    size = x.std() * log_uniform(rng, 0.01, 100)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 5, 20])):
        x[rng.integers(len(x)), rng.integers(x.shape[1])] += size * rng.choice([-1, 1])


def dropout(rng: Rng, u: Real, y: Real) -> None:
    x = _either(rng, u, y)[rng.integers(2), rng.integers(len(y[0]))]
    start = rng.integers(len(x) - 30)
    x[start : start + rng.integers(2, 30)] = 0


def overload_codes(rng: Rng, u: Real, y: Real) -> None:
    x = _either(rng, u, y)[rng.integers(2), rng.integers(len(y[0]))]
    start = rng.integers(len(x) - 3)
    x[start : start + rng.integers(1, 4)] = rng.choice([9.9e37, -32768, 9999])


def trend(rng: Rng, u: Real, y: Real) -> None:
    x = _either(rng, u, y)
    shape = _time(x) if rng.random() < 0.5 else np.exp(-_time(x) / rng.uniform(0.2, 2))
    x += x[0].std() * log_uniform(rng, 0.003, 3) * rng.uniform(0.5, 1.5, (*x.shape[:2], 1)) * shape


def baseline_step(rng: Rng, u: Real, y: Real) -> None:
    x = _either(rng, u, y)[rng.integers(2), rng.integers(len(y[0]))]
    x[rng.integers(len(x)) :] += x.std() * log_uniform(rng, 0.01, 3)


def clipping(rng: Rng, u: Real, y: Real) -> None:
    x = _either(rng, u, y)
    low, high = np.quantile(x[1], 0.5 + np.array([-1, 1]) * (0.5 - log_uniform(rng, 5e-4, 0.05)))
    np.clip(x, low if rng.random() < 0.7 else None, high, out=x)


def _quantise(u: Real, y: Real, bits: int, follow_level: bool) -> None:
    for x in (u, y):
        ranges = np.ptp(x, axis=(1, 2), keepdims=True)
        step = 1.25 * (ranges if follow_level else ranges.max()) / 2**bits
        x[:] = np.round(x / step) * step


def coarse_steps(rng: Rng, u: Real, y: Real) -> None:
    _quantise(u, y, rng.choice([6, 8, 8, 10, 12]), follow_level=False)


def changed_range(rng: Rng, u: Real, y: Real) -> None:
    _quantise(u, y, rng.choice([6, 8, 8, 10, 12]), follow_level=True)


def gain_drift(rng: Rng, u: Real, y: Real) -> None:
    """The gain wanders over the whole session, with a period of 1 to 30 realisations."""
    session = np.arange(y.size).reshape(y.shape) / y.shape[-1]
    turns = session / log_uniform(rng, 1, 30) + rng.random()
    mean = y.mean(axis=-1, keepdims=True)
    y += (y - mean) * log_uniform(rng, 0.001, 0.1) * np.sin(2 * np.pi * turns)


def saturating_device(rng: Rng, u: Real, y: Real) -> None:
    np.clip(y, *np.quantile(y[1], [0.05, 0.95]), out=y)
    y += y[1].std() * log_uniform(rng, 1e-4, 0.01) * rng.standard_normal(y.shape)


def _impulses(rng: Rng, y: Real) -> Real:
    return rng.standard_normal(y.shape) * (rng.random(y.shape) < log_uniform(rng, 0.003, 0.05))


def impulsive_noise(rng: Rng, u: Real, y: Real) -> None:
    y += y[0].std() * log_uniform(rng, 0.03, 3) * _impulses(rng, y)


def impulsive_gain(rng: Rng, u: Real, y: Real) -> None:
    y += (y - y.mean(axis=-1, keepdims=True)) * log_uniform(rng, 0.3, 3) * _impulses(rng, y)


class Fault(NamedTuple):
    """A change to the records, and the truths that it overrules; None leaves one open."""

    apply: Callable[[Rng, Real, Real], None]
    truth: dict[str, bool | None]


FAULTS = {
    "none": Fault(lambda rng, u, y: None, {}),
    "spikes": Fault(spikes, {}),
    "dropout": Fault(dropout, {}),
    "overload codes": Fault(overload_codes, {}),
    "trend": Fault(trend, {}),
    "baseline step": Fault(baseline_step, {}),
    "clipping converter": Fault(clipping, {}),
    "coarse steps": Fault(coarse_steps, {}),
    "changed range": Fault(changed_range, {}),
    # A gain that wanders is noise that multiplies the input.
    "slow drift of the gain": Fault(gain_drift, {"type_ii": None}),
    "saturating device": Fault(saturating_device, {"type_i": True, "type_ii": None}),
    "impulsive noise": Fault(impulsive_noise, {}),
    "impulsive gain": Fault(impulsive_gain, {"type_ii": True}),
}
