"""One excitation level, line by line, in terms of the output residual Y − G·U.

The residual holds what the plant adds to its linear response, whatever the loop gain, and whatever
a nonlinear actuator or controller does to u. Line values are never smoothed, so no misfit of G
enters it, and G is a ratio of means, so single noisy realisations do no harm.
"""

from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.decisions import leakage, roughness
from bla_engine.decisions.bands import smooth
from bla_engine.decisions.drift import drift_share
from bla_engine.decisions.scan import Power
from bla_engine.decisions.sums import Sums, project, residual_weights
from bla_engine.decisions.thresholds import (
    CANCELLATION,
    MIN_INPUT_SNR,
    ROUNDING,
    SHAPE_RESIDUE,
    SHAPE_SHOWS,
    WEIGHT_SPAN,
)
from bla_engine.decisions.transient import transient_ceiling, unfitted_transient
from bla_engine.errors import Probed
from bla_engine.estimators.pairs import power


@dataclass(frozen=True)
class Noise:
    """The noise of one level, and what its estimate may hold besides."""

    power: Power
    covariance: Real  # (rows, F) of the output and the inputs
    transient: Real  # at most so much of it is leftover transient
    blur: Real  # what it takes up from neighbouring lines; negative at a peak
    leakage: Real  # the part that may have leaked in from noise on the input, at other frequencies
    gap_blur: Real  # (rows, C) the same as `blur`, of the covariance at the unexcited lines


@dataclass(frozen=True)
class Level:
    """Powers refer to one experiment and to the output. Arrays are (F,) unless marked."""

    sums: Sums
    G: Complex  # (n, F) for n inputs
    weights: Real  # (rows, F) of `residual_weights`
    U: Complex  # (n, n, F) mean input: signal, then experiment
    inverse: Complex  # (n, n, F) of U
    input_power: Real  # |U|², or for several inputs what divides the variance of all G together
    output_power: Real  # |G·U|²
    input_scatter: Real  # variance of the mean input over its square
    usable: Mask  # the input stands clear of its noise
    total: Power  # noise and distortion
    noise: Noise | None
    rounding: Real
    sharp: Mask  # around modes that a single realisation does not resolve
    shape: Real  # what the shape of G can add to the total of a single realisation
    drift: Real  # what a change of G between realisations can add to the total
    shifts: Complex | None  # (K, n, F) jackknife deviations of G·U

    @property
    def count(self) -> int:
        return self.sums.summary.count

    @property
    def floor(self) -> Real:
        """What rounding and leftover transient can add to the noise or the total."""
        return self.rounding if self.noise is None else self.rounding + self.noise.transient

    @property
    def variance(self) -> Real:
        """Variance of the mean output at a given input, erring on the large side."""
        scatter = self.total.value
        if self.count == 1 and self.noise is not None:
            scatter = np.maximum(scatter, self.noise.power.value)
        return (scatter + self.floor) / self.count


def from_groups(sums: Real, counts: Index, divisor: Real | float, dof: float, span: float) -> Power:
    """Return the power Σ sums / divisor, from the sums (K, n) of the groups."""
    total = sums.sum(axis=0)
    deviations = None
    if (groups := counts.size) > 1:
        deviations = sums - (counts / counts.sum())[:, None] * total
        deviations *= np.sqrt(groups / (groups - 1)) / divisor
    return Power(np.maximum(total, 0) / divisor, dof, span, deviations)


def has_total(sums: Sums) -> bool:
    """Say whether there are enough realisations or lines to estimate a total variance."""
    lines = sums.summary.lines.size
    single = sums.inputs == 1 and lines >= roughness.MIN_LINES
    known = not np.isnan(sums.spectrum[0, 0]).all()  # which takes one experiment per input
    return known and lines >= 3 and (sums.summary.count > 1 or single)


def describe(sums: Sums) -> Level:
    """Reduce the sums of one level to what the tests compare."""
    summary, counts, inputs = sums.summary, sums.counts, sums.inputs
    count, groups = summary.count, counts.size
    amplitude = np.broadcast_to(sums.amplitude, (groups, summary.lines.size))[:, None]
    mean = (sums.spectrum * amplitude[:, None]).sum(axis=0) / count
    U, inverse, live = _invert(mean[1:], np.isfinite(mean[0]).all(axis=0))
    G = np.where(live, np.einsum("ef,eif->if", mean[0], inverse), 0)
    weights = residual_weights(G)
    output_power = np.where(live, power(mean[0]).mean(axis=0), 0)
    sensitivity = power(inverse).sum(axis=0)  # (n, F): variance of G per unit of output variance

    between = sums.spectrum[:, 1:] - (counts[:, None, None] * amplitude)[:, None] * U
    between = np.einsum("kief,k->if", power(between), 1 / counts) / inputs
    input_variance = (sums.scatter[:, sums.input_rows].sum(axis=0) + between) / max(count - 1, 1)
    covariance = sums.noise.sum(axis=0) / count
    has_noise = summary.dof_noise > 0 and bool(np.isfinite(covariance).all())
    input_noise = covariance[sums.input_rows] if has_noise else input_variance
    input_power = 1 / sensitivity.sum(axis=0)
    input_error = (input_noise * sensitivity).sum(axis=0) / count
    typical = smooth(input_error * input_power, WEIGHT_SPAN) / smooth(input_power, WEIGHT_SPAN)
    usable = live & (typical < 1 / MIN_INPUT_SNR) & (input_error < 1)
    cancelled = (power(G) * np.maximum(input_variance, input_noise)).sum(axis=0)
    rounding = ROUNDING * output_power.mean() + CANCELLATION * cancelled + 1e-300

    # The error of G lets input noise into the residual, which grows by this factor.
    inflation = 1 + np.minimum(input_error, 1)
    shifts, sharp = None, np.zeros(live.size, bool)
    shape = drift = np.zeros(live.size)
    if count > 1:
        residual = sums.spectrum[:, 0] - (sums.spectrum[:, 1:] * G[:, None]).sum(axis=1)
        deviations = residual * counts[:, None, None] ** -0.5
        squares = power(deviations).sum(axis=1)
        by_group = project(weights, sums.scatter) + squares / inputs
        total = from_groups(by_group, counts, (count - 1) * inflation, (count - 1) * inputs, 1.0)
        drift = total.value * drift_share(deviations, squares.sum(axis=0))
        if groups > 1:
            shifts = residual * (amplitude * (np.sqrt(groups / (groups - 1)) / count))
    else:
        total, sharp = roughness.single_total(summary.lines, G[0], input_power)
        shape = SHAPE_SHOWS * sharp * total.value + SHAPE_RESIDUE * output_power

    noise = _noise(sums, weights, covariance, count * inflation, total) if has_noise else None
    input_scatter = np.maximum((input_variance * sensitivity).sum(axis=0) / count, input_error)
    return Level(
        sums, G, weights, U, inverse, input_power, output_power, input_scatter, usable, total,
        noise, rounding, sharp, shape, drift, shifts,
    )  # fmt: skip


def _invert(U: Complex, finite: Mask) -> tuple[Complex, Complex, Mask]:
    """Return U, its inverse, and the lines where it has one. Elsewhere both are the identity."""
    if len(U) == 1:
        live = finite & (np.abs(U[0, 0]) > 0)
        U = np.where(live, U, 1)
        return U, 1 / U, live
    live = finite & (np.abs(np.linalg.det(np.moveaxis(U, -1, 0))) > 0)
    U = np.where(live, U, np.eye(len(U))[..., None])
    inverse = np.asarray(np.linalg.inv(np.moveaxis(U, -1, 0)), np.complex128)
    return U, np.moveaxis(inverse, 0, -1), live


def _noise(sums: Sums, weights: Real, covariance: Real, divisor: Real, total: Power) -> Noise:
    summary = sums.summary
    count, span = summary.count, max(summary.noise_span, 1.0)
    dof = count * sums.inputs * summary.dof_noise / span
    noise = from_groups(project(weights, sums.noise), sums.counts, divisor, dof, span)
    misfit, transient = project(weights, sums.misfit) / divisor, np.zeros(noise.value.size)
    if Probed.SETTLED not in summary.probed:
        transient = transient_ceiling(misfit, noise.value, count * sums.inputs, span)

    gap_covariance = sums.gap_noise.sum(axis=0) / count
    if span > 1:
        # A local fit averages over its window. Only the total still shows a peak within it.
        leaked = project(weights, smooth(covariance, span)) - smooth(noise.value, span)
        blur = np.maximum(leaked, 0)
        if total.span < span:
            blur = blur + smooth(total.value, span) - total.value
            if Probed.SETTLED not in summary.probed:
                unfitted = unfitted_transient(noise.value - np.maximum(leaked, 0), total, span)
                transient = np.maximum(transient, unfitted)
        return Noise(noise, covariance, transient, blur, leaked, 0 * gap_covariance)

    harmonics = np.concatenate([summary.lines, summary.gap_lines])
    order, lines = np.argsort(harmonics), summary.lines.size
    spectra = np.concatenate([covariance, np.nan_to_num(gap_covariance)], axis=1)
    blurred = np.empty_like(spectra)
    imaginary = (len(spectra) - 1 - sums.inputs) // 2
    blurred[:, order] = leakage.blur(spectra[:, order], harmonics[order], imaginary)
    blur = project(weights, blurred[:, :lines])
    leaked = leakage.from_afar(misfit, noise.value, summary.dof_noise, lines)
    return Noise(noise, covariance, transient, blur, leaked, blurred[:, lines:])
