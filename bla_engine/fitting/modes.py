"""From poles to natural frequencies and damping ratios."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.fitting.solver import Model
from bla_engine.fitting.uncertainty import Uncertainty

# Two real poles a distance d apart have standard deviations of std(d²)/(4d). So d² is within two
# standard deviations of zero, where the pair would be complex, while d is below 8 of theirs.
_UNRESOLVED = 8


class Modes(NamedTuple):
    frequency: Real
    damping: Real
    frequency_std: Real
    damping_std: Real
    supported: Mask


def find_modes(model: Model, uncertainty: Uncertainty, needed: Mask) -> Modes:
    """Return the modes by frequency, the unsupported last so that they shift no other's number.

    A pole z counts as s = fs·log z.
    """
    lines = model.lines
    s: Complex = np.multiply(model.roots, lines.scale)
    gradients: Complex = np.multiply(uncertainty.pole_gradients, lines.scale)
    if lines.fs is not None:
        gradients = gradients * (lines.fs / (1 + s))[:, None]
        s = np.multiply(lines.fs, np.log(1 + s))
    groups = _join_unresolved(model.factors, s, uncertainty.std(gradients))

    # Row m of `mean` averages over the poles of mode m.
    mean = np.zeros((len(groups), model.order))
    for row, group in zip(mean, groups, strict=True):
        row[group] = 1 / len(group)
    proper = np.isfinite(s) & (s != 0)  # so that one pole at 0 does not spoil all modes
    odd = mean @ ~proper > 0
    safe, gradients = np.where(proper, s, 1), np.where(proper[:, None], gradients, 0)

    # For poles s₁ and s₂: ω² = |s₁·s₂| and 2ζω = −Re(s₁ + s₂).
    omega = np.exp(mean @ np.log(np.abs(safe)))
    relative = mean @ (gradients / safe[:, None]).real
    damping = -(mean @ safe.real) / omega
    damping_gradients = -(mean @ gradients.real) / omega[:, None] - damping[:, None] * relative
    relative_std, damping_std = uncertainty.std(relative), uncertainty.std(damping_gradients)

    # A real pole has a damping of ±1, and only the sign can be in doubt, as for an integrator.
    single = (mean == 1) @ (s.imag == 0)
    wrong_side = special.ndtr(-1 / relative_std)
    damping = np.where(single, np.sign(damping), damping)
    damping_std = np.where(single, 2 * np.sqrt(wrong_side * (1 - wrong_side)), damping_std)

    frequency = omega / (2 * np.pi)
    frequency_std = frequency * relative_std
    if odd.any():
        frequency[odd] = np.abs(s[mean[odd].argmax(axis=1)])
        damping[odd], frequency_std[odd], damping_std[odd] = 1.0, np.nan, np.nan
    supported = mean @ needed > 0
    rank = np.lexsort((frequency, ~supported))
    return Modes(
        frequency[rank], damping[rank], frequency_std[rank], damping_std[rank], supported[rank]
    )


def _join_unresolved(groups: list[list[int]], s: Complex, std: Real) -> list[list[int]]:
    """Make one mode of two real poles that might as well be a critically damped pair."""
    joined = [group for group in groups if s[group[0]].imag != 0 or len(group) == 2]
    real = [group[0] for group in groups if s[group[0]].imag == 0 and len(group) == 1]
    real.sort(key=lambda pole: s[pole].real)
    while real:
        pair = real[:2]
        low, high = s[pair[0]].real, s[pair[-1]].real
        together = low * high > 0 and high - low < _UNRESOLVED * std[pair].min()
        joined.append(pair if together else pair[:1])
        del real[: len(joined[-1])]
    return joined
