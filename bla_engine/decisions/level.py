"""One excitation level, line by line, in terms of the output residual Y − G·U.

The residual holds what the plant adds to its linear response, whatever the loop gain, and whatever
a nonlinear actuator or controller does to u. Line values are never smoothed, so no misfit of G
enters it, and G is a ratio of means, so single noisy realisations do no harm.
"""

from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.decisions import roughness
from bla_engine.decisions.bands import smooth
from bla_engine.decisions.drift import drift_ceiling
from bla_engine.decisions.scan import WEIGHT_SPAN, Power
from bla_engine.decisions.transient import (
    leakage_floor,
    misfit_floor,
    misfit_leverage,
    ringing_floor,
)
from bla_engine.estimators.pairs import equation_power, power
from bla_engine.estimators.summary import Summary

MIN_INPUT_SNR = 10.0  # in power, of the mean input; below it G = Y/U is biased and heavy-tailed
ROUNDING = 1e-14  # in power, of the mean output: the resolution of single precision
SHAPE_RESIDUE = 1e-10  # in power: what differences leave of even a very smooth G
CANCELLATION = 1e-12  # of the terms that cancel when a covariance is projected


@dataclass(frozen=True)
class Level:
    """Powers refer to one realisation and to the output. Arrays are (F,) unless marked."""

    summary: Summary
    G: Complex
    input_power: Real  # |mean U|²
    output_power: Real  # |G·mean U|²
    input_scatter: Real  # variance of mean U over its square
    usable: Mask  # the input stands clear of its noise
    total: Power | None  # noise and distortion
    noise: Power | None
    noise_covariance: Real  # (4, F) of (Y, U)
    floor: Real  # what rounding and leftover transient can add to either
    leftover: Real  # unbiased but rough: what a faint, smooth transient adds to the noise
    shape_floor: Real  # what the shape of G can add to the total of a single realisation
    drift: Real  # what a change of G between realisations can add to the total
    shifts: Complex | None  # (K, F) jackknife deviations of G

    @property
    def variance(self) -> Real:
        """Variance of G, erring on the large side."""
        assert self.total is not None
        scatter = self.total.value
        if self.summary.count == 1 and self.noise is not None:
            scatter = np.maximum(scatter, self.noise.value)
        return (scatter + self.floor) / (self.summary.count * self.input_power)


def filled_groups(summary: Summary) -> Index | slice:
    """Return an index of the groups that hold seeds; a slice if possible, which copies nothing."""
    filled = np.flatnonzero(summary.counts)
    return slice(filled.size) if filled[-1] < filled.size else filled


def from_groups(sums: Real, counts: Index, divisor: Real | float, dof: float, span: float) -> Power:
    """Return the power Σ sums / divisor, from the sums (K, n) of the groups that hold seeds."""
    total = sums.sum(axis=0)
    deviations = None
    if (groups := counts.size) > 1:
        deviations = sums - (counts / counts.sum())[:, None] * total
        deviations *= np.sqrt(groups / (groups - 1)) / divisor
    return Power(total / divisor, dof, span, deviations)


def describe(summary: Summary) -> Level:
    """Reduce the sums of one level to what the tests compare."""
    filled = filled_groups(summary)
    counts, count = summary.counts[filled], summary.count
    spectrum, scatter = summary.spectrum[filled], summary.scatter[filled]
    noise_sums = summary.noise[filled]
    # Each group's rms |R| over that of all: 1 unless the reference is noise.
    size = np.sqrt(
        summary.power_by_group()[filled] * count / summary.reference_power / counts[:, None]
    )
    Y, U = np.einsum("kif,kf->if", spectrum, size) / count
    live = (np.abs(U) > 0) & np.isfinite(Y)
    U = np.where(live, U, 1.0)
    G = np.where(live, Y / U, 0.0)
    input_power = np.abs(U) ** 2
    output_power = np.abs(G) ** 2 * input_power

    input_groups = np.abs(spectrum[:, 1] - counts[:, None] * size * U) ** 2 / counts[:, None]
    input_variance = (scatter[:, 1] + input_groups).sum(axis=0) / max(count - 1, 1)
    covariance = noise_sums.sum(axis=0) / count
    has_noise = bool(np.isfinite(covariance).all()) and summary.dof_noise > 0
    input_noise = covariance[1] if has_noise else input_variance
    blur = input_noise / (count * input_power)
    typical_blur = smooth(input_noise, WEIGHT_SPAN) / (count * smooth(input_power, WEIGHT_SPAN))
    usable = live & (typical_blur < 1 / MIN_INPUT_SNR) & (blur < 1)

    floor = ROUNDING * output_power.mean() + 1e-300
    floor = floor + CANCELLATION * np.abs(G) ** 2 * np.maximum(input_variance, input_noise)

    total, shifts = None, None
    leftover = shape_floor = drift = np.zeros(G.size)
    if count > 1:
        residual = spectrum[:, 0] - G * spectrum[:, 1]
        sums = equation_power(G, scatter) + power(residual) / counts[:, None]
        total = from_groups(sums, counts, count - 1, count - 1, 1.0)
        drift = drift_ceiling(residual, counts, total.value)
        if counts.size > 1:
            shifts = residual * size * (np.sqrt(counts.size / (counts.size - 1)) / (count * U))
    elif G.size >= roughness.MIN_LINES:
        total, suspect = roughness.single_total(summary.lines, G, input_power)
        shape_floor = 4 * suspect * total.value + SHAPE_RESIDUE * output_power

    noise = None
    if has_noise and total is not None:
        span = max(summary.noise_span, 1.0)
        # The error of G lets input noise into the residual; the divisor takes it out again.
        divisor = count * (1 + np.minimum(blur, 1))
        dof = count * summary.dof_noise / span
        noise = from_groups(equation_power(G, noise_sums), counts, divisor, dof, span)
        misfit = equation_power(G, summary.misfit) / divisor
        leftover = (misfit - noise.value) / max(misfit_leverage(summary) - 1, 3)
        chance = total.value if count > 1 else roughness.baseline(total.value)
        floor = floor + np.maximum(
            misfit_floor(misfit, noise.value, count, span),
            ringing_floor(summary, np.array([Y, U]), G, noise.value, chance),
        )
    elif total is not None:
        floor = floor + leakage_floor(summary, np.array([Y, U]), G, total.value)
    input_scatter = np.maximum(input_variance / (count * input_power), blur)
    return Level(
        summary, G, input_power, output_power, input_scatter, usable, total, noise, covariance,
        floor, leftover, shape_floor, drift, shifts,
    )  # fmt: skip
