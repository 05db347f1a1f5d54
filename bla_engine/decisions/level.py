"""One excitation level, line by line, in terms of the output residual Y − G·U.

The residual holds what the plant adds to its linear response, whatever the loop gain, and whatever
a nonlinear actuator or controller does to u. Line values are never smoothed, so no misfit of G
enters it, and G is a ratio of means, so single noisy realisations do no harm.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.compiled.cache import kernel
from bla_engine.decisions import groups, leakage, roughness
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


class Noise(NamedTuple):
    """The noise of one level, and what its estimate may hold besides."""

    power: Power
    covariance: Real  # (rows, F) of the output and the inputs
    transient: Real  # at most so much of it is leftover transient
    blur: Real  # what it takes up from neighbouring lines; negative at a peak
    leakage: Real  # the part that may have leaked in from noise on the input, at other frequencies
    gap_blur: Real  # (rows, C) the same as `blur`, of the covariance at the unexcited lines


@dataclass(slots=True)
class Level:
    """Powers refer to one experiment and to the output. Arrays are (F,) unless marked."""

    sums: Sums
    count: int  # realisations
    G: Complex  # (n, F) for n inputs
    weights: Real  # (rows, F) of `residual_weights`
    U: Complex  # (n, n, F) mean input: signal, then experiment
    inverse: Complex  # (n, n, F) of U
    gain: Real  # |G|², summed over the inputs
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
    floor: Real  # what rounding and leftover transient can add to the noise or the total
    total_floor: Real  # `floor`, `shape` and `drift` together
    variance: Real  # of the mean output at a given input, erring on the large side
    residual: Complex | None  # (K, n, F) Y − G·U, summed over each group; None for one realisation


def has_total(sums: Sums) -> bool:
    """Say whether there are enough realisations or lines to estimate a total variance."""
    lines = sums.summary.lines.size
    single = sums.inputs == 1 and lines >= roughness.MIN_LINES
    known = not np.isnan(sums.spectrum[0, 0]).all()  # which takes one experiment per input
    return known and lines >= 3 and (sums.summary.count > 1 or single)


def describe(sums: Sums) -> Level:
    """Reduce the sums of one level to what the tests compare."""
    summary, counts, inputs, count = sums.summary, sums.counts, sums.inputs, sums.summary.count
    U, inverse, live = _invert_one(sums.mean) if inputs == 1 else _invert_several(sums.mean)
    input_variance = groups.input_scatter(sums.spectrum, counts, sums.amplitude, U, sums.scatter)
    input_variance /= max(count - 1, 1)
    covariance, finite = groups.mean_covariance(sums.noise, count)
    has_noise = summary.dof_noise > 0 and finite
    input_noise = covariance[sums.input_rows] if has_noise else input_variance
    G, usable, rows = _response(sums.mean[0], inverse, live, input_variance, input_noise, count)
    gain, input_power, output_power, input_scatter, rounding, inflation = rows
    weights = residual_weights(G)

    residual, sharp = None, np.zeros(live.size, bool)
    shape = drift = np.zeros(live.size)
    if count > 1:
        by_group, dof = project(weights, sums.scatter), (count - 1) * inputs
        residual = groups.add_residuals(sums.spectrum, counts, G, by_group)
        total = groups.from_groups(by_group, counts, (count - 1) * inflation, dof, 1.0)
        drift = total.value * drift_share(residual, counts)
    else:
        total, sharp = roughness.single_total(summary.lines, G[0], input_power)
        shape = SHAPE_SHOWS * sharp * total.value + SHAPE_RESIDUE * output_power

    noise = _noise(sums, weights, covariance, count * inflation, total) if has_noise else None
    floor = rounding + noise.transient if noise else rounding
    scatter = np.maximum(total.value, noise.power.value) if noise and count == 1 else total.value
    return Level(
        sums, count, G, weights, U, inverse, gain, input_power, output_power, input_scatter, usable,
        total, noise, rounding, sharp, shape, drift, floor, floor + shape + drift,
        (scatter + floor) / count, residual,
    )  # fmt: skip


def _invert_several(mean: Complex) -> tuple[Complex, Complex, Mask]:
    """Return U, its inverse, and the lines where it has one. Elsewhere both are the identity."""
    live = np.isfinite(mean[0]).all(axis=0)
    live &= np.abs(np.linalg.det(np.moveaxis(mean[1:], -1, 0))) > 0
    U = np.ascontiguousarray(np.where(live, mean[1:], np.eye(len(mean) - 1)[..., None]))
    inverse = np.asarray(np.linalg.inv(np.moveaxis(U, -1, 0)), np.complex128)
    return U, np.ascontiguousarray(np.moveaxis(inverse, 0, -1)), live


@kernel
def _invert_one(mean: Complex) -> tuple[Complex, Complex, Mask]:
    """The same for one input."""
    lines = mean.shape[2]
    U, inverse = np.empty((1, 1, lines), np.complex128), np.empty((1, 1, lines), np.complex128)
    live = np.empty(lines, np.bool_)
    for f in range(lines):
        y, u = mean[0, 0, f], mean[1, 0, f]
        live[f] = math.isfinite(y.real + y.imag) and abs(u.real) + abs(u.imag) > 0
        U[0, 0, f] = u if live[f] else 1.0
        inverse[0, 0, f] = 1 / U[0, 0, f]
    return U, inverse, live


@kernel
def _response(
    Y: Complex, inverse: Complex, live: Mask, input_variance: Real, input_noise: Real, count: int
) -> tuple[Complex, Mask, Real]:
    """Return G, the usable lines, and six rows that `describe` names."""
    inputs, lines = Y.shape
    G, rows = np.empty((inputs, lines), np.complex128), np.empty((6, lines))
    gain, input_power, output_power = rows[0], rows[1], rows[2]
    input_scatter, rounding, inflation = rows[3], rows[4], rows[5]
    error, error_power, mean_output = np.empty(lines), np.empty(lines), 0.0
    for f in range(lines):
        squared = output = amplified = noise = scatter = cancelled = 0.0
        for i in range(inputs):
            g, sensitivity = 0j, 0.0  # the variance of G per unit of output variance
            for e in range(inputs):
                g += Y[e, f] * inverse[e, i, f]
                sensitivity += inverse[e, i, f].real ** 2 + inverse[e, i, f].imag ** 2
            G[i, f] = g = g if live[f] else 0j
            size = g.real**2 + g.imag**2
            squared += size
            output += Y[i, f].real ** 2 + Y[i, f].imag ** 2 if live[f] else 0.0
            amplified += sensitivity
            noise += input_noise[i, f] * sensitivity
            scatter += input_variance[i, f] * sensitivity
            cancelled += size * np.maximum(input_variance[i, f], input_noise[i, f])
        gain[f], input_power[f], output_power[f] = squared, 1 / amplified, output / inputs
        error[f], input_scatter[f] = noise / count, np.maximum(scatter, noise) / count
        error_power[f], rounding[f] = error[f] * input_power[f], CANCELLATION * cancelled
        # The error of G lets input noise into the residual, which grows by this factor.
        inflation[f] = 1 + np.minimum(error[f], 1.0)
        mean_output += output_power[f] / lines
    typical_error, typical_input = (
        smooth(error_power, WEIGHT_SPAN),
        smooth(input_power, WEIGHT_SPAN),
    )
    usable = np.empty(lines, np.bool_)
    for f in range(lines):
        clear = typical_error[f] / typical_input[f] < 1 / MIN_INPUT_SNR
        usable[f] = live[f] and clear and error[f] < 1
        rounding[f] += ROUNDING * mean_output + 1e-300
    return G, usable, rows


def _noise(sums: Sums, weights: Real, covariance: Real, divisor: Real, total: Power) -> Noise:
    summary = sums.summary
    count, span = summary.count, float(max(summary.noise_span, 1))
    dof = count * sums.inputs * summary.dof_noise / span
    noise = groups.from_groups(project(weights, sums.noise), sums.counts, divisor, dof, span)
    misfit, transient = project(weights, sums.misfit) / divisor, np.zeros(noise.value.size)
    if Probed.SETTLED not in summary.probed:
        transient = transient_ceiling(misfit, noise.value, count * sums.inputs, span)

    gap_covariance = groups.mean_covariance(sums.gap_noise, count)[0]
    if span > 1:
        # A local fit averages over its window. Only the total still shows a peak within it.
        smoothed = np.array([smooth(row, span) for row in covariance])
        leaked = project(weights, smoothed) - smooth(noise.value, span)
        blur = np.maximum(leaked, 0)
        if total.span < span:
            blur = blur + smooth(total.value, span) - total.value
            if Probed.SETTLED not in summary.probed:
                unfitted = unfitted_transient(noise.value - np.maximum(leaked, 0), total, span)
                transient = np.maximum(transient, unfitted)
        return Noise(noise, covariance, transient, blur, leaked, 0 * gap_covariance)

    harmonics, lines = np.concatenate([summary.lines, summary.gap_lines]), summary.lines.size
    spectra = np.concatenate([covariance, gap_covariance], axis=1)
    blurred = leakage.blur(spectra, harmonics, (len(spectra) - 1 - sums.inputs) // 2)
    blur = project(weights, blurred[:, :lines])
    leaked = leakage.from_afar(misfit, noise.value, summary.dof_noise, lines)
    return Noise(noise, covariance, transient, blur, leaked, blurred[:, lines:])
