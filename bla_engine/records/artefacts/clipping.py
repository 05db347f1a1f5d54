"""Find a converter that clips.

A device that saturates is measured with noise, so its peaks still differ from each other. A
converter writes exactly one value for all that is out of its range.
"""

from dataclasses import replace

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.records.artefacts.overloads import overloaded
from bla_engine.records.artefacts.quantisation import step_sizes
from bla_engine.records.artefacts.unexplained import unexplained_power
from bla_engine.records.recording import Finding, Recording

_NEIGHBOURS = 6  # values under the extreme one that show how often values recur anyway
_CHANCE = 1e-5
_NOISE_FREE = 1e-7  # of a signal's standard deviation


def find_clipping(recording: Recording) -> Recording:
    """Report the signals that lie flat on their highest or lowest value."""
    signals, recorded = recording.signals, recording.as_recorded
    steps, noise = step_sizes(recording), np.zeros(signals.shape[:2])
    if signals.shape[2] > 1:
        noise = np.quantile(np.abs(np.diff(signals, axis=2)), 0.68, axis=(2, 3)) / np.sqrt(2)
        if np.all(noise <= _NOISE_FREE * signals.std(axis=(2, 3))) and not steps.any():
            return recording  # computed signals, which passed no converter
    sound = np.ones(signals.shape, bool)
    for finding in recording.findings:
        for row, channel, samples in finding.places if finding.repaired else ():
            sound[row, channel].flat[samples] = False
    clipped = np.zeros(signals.shape, bool)
    for row, channel in np.ndindex(len(signals), recording.inputs + recording.outputs):
        x = recorded[row, channel]
        usable = sound[row, channel] & ~overloaded(x)
        for sign in (1, -1):
            values = np.where(usable, sign * x, -np.inf)
            clipped[row, channel] |= _rail(values, steps[row, channel], noise[row, channel])
        if channel < recording.inputs and clipped[row, channel].any():
            clipped[row, channel] &= not _output_follows(recording, row)
    if not clipped.any():
        return recording
    where, places = recording.locate(clipped)
    row, channel, samples = places[0]
    text = (
        f"The converter clips {100 * clipped.mean(axis=(2, 3)).max():.2g} % of a signal, which "
        f"lies flat and without noise at {recorded[row, channel].flat[samples[0]]:.6g} ({where}): "
        "widen the input range, and record again."
    )
    return replace(recording, findings=(*recording.findings, Finding(text, True, places)))


def _rail(x: Real, step: float, noise: float) -> Mask:
    """Mark the highest value of x (P, N) if it recurs more often than chance allows."""
    top = x == x.max()
    if top.sum() < 2:
        return np.zeros_like(top)
    values = np.unique(x[np.isfinite(x)])[::-1]
    if len(values) <= _NEIGHBOURS:
        return np.zeros_like(top)  # a binary or ternary signal
    # The same peak recurs in each period, so count the places within a period.
    places, *usual = (np.sum((x == value).any(axis=0)) for value in values[: _NEIGHBOURS + 1])
    # Near the peak of a sine, the top step of a converter holds up to 2.4 times as many samples.
    crowded = places > 3 * max(usual) + 1
    # Two values agree by chance with about the probability resolution/spread.
    resolution = max(step, np.diff(values[::-1]).min() if not step else 0)
    spacing = (values[0] - values[_NEIGHBOURS]) / _NEIGHBOURS
    too_flat = places > max(usual) and (resolution / spacing) ** (places - 1) < _CHANCE
    too_quiet = noise > resolution and (resolution / noise) ** (top.sum() - 1) < _CHANCE
    return top & bool(crowded or too_flat or too_quiet)


def _output_follows(recording: Recording, row: int) -> bool:
    """Whether the outputs respond to the inputs as recorded, as when an actuator saturates.

    Behind a converter that clips, they follow the reference better than they follow the inputs.
    """
    if recording.r is None:
        return False
    u, r = recording.u[row].mean(axis=1), recording.r[row].mean(axis=1)
    outputs = recording.y[row].mean(axis=1)
    ratios = [unexplained_power(y, u) / unexplained_power(y, r) for y in outputs]
    return bool(np.mean(np.log(ratios)) < 0)
