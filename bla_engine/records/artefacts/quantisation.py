"""Find converter steps that are coarse enough to change a verdict.

Rounding to steps of q adds an error of variance q²/12. Under noise of standard deviation σ, at
most the share exp(−4π²σ²/q²) of it repeats in each period and passes for distortion; the rest is
noise. A change of input range changes q, and with it the noise, which passes for Type II.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.estimators.result import Estimate
from bla_engine.records.gaps import output_spectrum
from bla_engine.records.recording import Finding, Recording

_BANDS = 8
_SUSPECT = 2.5  # standard errors; just short of what a test over many bands calls significant
_SMALLEST_EFFECT = 5e-4  # relative amplitude; half of the least that the verdicts count by default
# A recorder's own noise grows with its range too, and is a few steps. This share is nine steps.
_SHARE_OF_NOISE = 1e-3


class _Powers(NamedTuple):
    """Means of Y − G·U over bands of lines, shape (output, band). The last band is the whole."""

    output: Real  # of Y itself
    noise: Real  # of the mean over periods
    excess: Real  # of the total over the noise
    rounding: Real  # (channel, output, band): what q²/12 adds to `noise`
    repeating: Real  # the same, for the part that passes for distortion
    error: Real  # (band,) relative standard error of one period's noise power


def step_sizes(recording: Recording) -> Real:
    """The converter's step in each row and channel; 0 where the values lie on no grid."""
    return np.array([[_step(x) for x in row] for row in recording.as_recorded])


def _step(x: Real) -> float:
    gaps = np.diff(np.unique(x.ravel()[: 2**16]))
    gaps = gaps[gaps > 1e-9 * np.median(gaps)] if len(gaps) else gaps
    if len(gaps) < 6:
        return 0.0
    step = gaps[gaps < 1.5 * np.quantile(gaps, 0.01, method="lower")].mean()
    multiples = gaps[gaps < 8.5 * step] / step
    on_grid = np.abs(multiples - np.rint(multiples)) < 0.2  # printing rounds the values again
    return float(step) if len(multiples) >= min(12, len(gaps)) and on_grid.mean() > 0.95 else 0.0


def find_coarse_steps(
    recordings: Sequence[Recording], estimates: Sequence[Estimate], smoothed: bool
) -> list[list[Finding]]:
    """Return, for each level, the quantisation that could pass for distortion or for Type II."""
    measured = recordings[0].inputs + recordings[0].outputs
    steps = [step_sizes(recording)[:, :measured] for recording in recordings]
    found: list[list[Finding]] = [[] for _ in recordings]
    if not any(step.any() for step in steps) or any(e.var_noise is None for e in estimates):
        return found
    levels = [_powers(*level, smoothed) for level in zip(recordings, estimates, steps, strict=True)]

    # Distortion that dwarfs the rounding at any level is real, whatever the rounding adds.
    real = np.any(
        [
            np.median(p.excess / (10 * p.repeating.sum(axis=0) + 4 * p.error * p.noise), axis=1) > 1
            for p in levels
        ],
        axis=0,
    )
    for index, p in enumerate(levels):
        repeating, chance = p.repeating.sum(axis=0), p.error * p.noise
        shows = (p.excess > np.maximum(_SUSPECT * chance, repeating / 10)) & (repeating > chance)
        shows &= (repeating > _SMALLEST_EFFECT**2 * p.output) & ~real[:, np.newaxis]
        if shows.any():
            channel = int(p.repeating[:, shows].sum(axis=1).argmax())
            row = int(steps[index][:, channel].argmax())
            text = (
                f"The quantisation of {recordings[index].labels[row][channel]}, in steps of "
                f"{steps[index][row, channel]:.3g}, is coarser than its noise and passes for "
                "distortion: record with more resolution or a smaller range."
            )
            found[index].append(Finding(text, True))

    typical = np.array([np.sqrt(np.mean(step**2, axis=0)) for step in steps])
    for channel, sizes in enumerate(typical.T):
        fine, coarse = int(sizes.argmin()), int(sizes.argmax())
        a, b = levels[fine], levels[coarse]
        if sizes[coarse] <= 1.1 * sizes[fine]:
            continue
        differs = np.abs(np.log(b.noise / a.noise)) > _SUSPECT * np.hypot(a.error, b.error)
        if np.any(differs & (b.rounding[channel] > _SHARE_OF_NOISE * b.noise)):
            text = (
                f"The input range changed: {recordings[coarse].labels[0][channel]} is quantised in "
                f"steps of {sizes[coarse]:.3g}, and {recordings[fine].labels[0][channel]} in "
                f"{f'steps of {sizes[fine]:.3g}' if sizes[fine] else 'finer ones'}, so the "
                "recorder's noise differs between the levels: record all with one range."
            )
            found[coarse].append(Finding(text, True))
    return found


def _powers(recording: Recording, estimate: Estimate, steps: Real, smoothed: bool) -> _Powers:
    rows, _, periods, samples = recording.signals.shape
    lines = estimate.lines
    G = estimate.G.reshape(recording.outputs, recording.inputs, -1)
    # How each channel, inputs first, enters Y − G·U.
    own = np.repeat(np.eye(recording.outputs)[..., np.newaxis], len(lines), axis=2)
    gain = np.concatenate([-G, own], axis=1)
    measured = recording.signals[:, : gain.shape[1]]
    spectrum = output_spectrum(recording, estimate, smoothed)
    noise = _by_band(spectrum.noise[:, lines]) + 1e-300

    variance = np.diff(measured, axis=2).var(axis=(2, 3)) / 2
    q = np.maximum(steps, 1e-150)
    # Noise far under a step shows only where it flips one, with the variance σ·q/√π.
    sigma = np.where(
        variance < q**2 / 6, np.sqrt(np.pi) * variance / q, np.sqrt(np.abs(variance - q**2 / 12))
    )
    share = np.exp(-((2 * np.pi * np.minimum(sigma / q, 10)) ** 2))
    reach = _by_band(np.abs(gain) ** 2).transpose(1, 0, 2) / (12 * samples)
    widths = np.array([len(band) for band in _bands(len(lines))])
    return _Powers(
        output=_by_band(spectrum.output[:, lines]),
        noise=noise,
        excess=_by_band(spectrum.total) - noise,
        rounding=reach * np.mean(steps**2, axis=0)[:, np.newaxis, np.newaxis] / periods,
        repeating=reach * np.mean(steps**2 * share, axis=0)[:, np.newaxis, np.newaxis],
        error=(widths * rows * (periods - 1.0)) ** -0.5,
    )


def _bands(count: int) -> list[Index]:
    every = np.arange(count)
    return [*np.array_split(every, int(np.clip(count // 12, 1, _BANDS))), every]


def _by_band(values: Real) -> Real:
    return np.stack([values[..., band].mean(axis=-1) for band in _bands(values.shape[-1])], -1)
