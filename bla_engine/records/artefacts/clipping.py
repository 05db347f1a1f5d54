"""Find a converter that clips.

A device that saturates is measured with noise, so its peaks still differ from each other. A
converter writes exactly one value for all that is out of its range.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bla_engine.arrays import Mask, Real
from bla_engine.records.artefacts.overloads import overloaded
from bla_engine.records.artefacts.quantisation import step_sizes
from bla_engine.records.artefacts.unexplained import unexplained_power, unexplained_spikes
from bla_engine.records.recording import Finding, Recording

_NEIGHBOURS = 6  # values under the extreme one that show how often values recur anyway
_CHANCE = 1e-3  # of a false alarm, per signal and level
_CUT = 6.0  # standard deviations by which a peak falls short of the linear response
_NOISE_FREE = 1e-7  # of a signal's standard deviation


def find_clipping(recording: Recording) -> Recording:
    """Report the signals that lie flat on their highest or lowest value."""
    signals, recorded = recording.signals, recording.as_recorded
    steps, noise = step_sizes(recording), np.zeros(signals.shape[:2])
    if signals.shape[2] > 1:
        noise = np.quantile(np.abs(np.diff(signals, axis=2)), 0.68, axis=(2, 3)) / np.sqrt(2)
        noise *= noise > _NOISE_FREE * signals.std(axis=(2, 3))
        if not noise.any() and not steps.any():
            return recording  # computed signals, which passed no converter
    sound = np.ones(signals.shape, bool)
    for finding in recording.findings:
        for row, channel, samples in finding.places if finding.repaired else ():
            sound[row, channel].flat[samples] = False
    clipped = np.zeros(signals.shape, bool)
    for channel, sign in itertools.product(range(recording.inputs + recording.outputs), (1, -1)):
        x = recorded[:, channel]
        values = np.where(sound[:, channel] & ~overloaded(x), sign * x, -np.inf)
        step, sigma = steps[:, channel], noise[:, channel]
        chances = [_chance(*row) for row in zip(values[:, np.newaxis], step, sigma, strict=True)]
        rails = np.array(chances) < _CHANCE / len(x)
        clipped[:, channel] |= _tops(values, (1, 2)) & rails[:, np.newaxis, np.newaxis]
        # Rows add up their evidence, but inputs that are scaled to one peak have it once each.
        top = _tops(values, None)
        once_each = channel < recording.inputs and top.any(axis=1).sum(axis=1).max() == 1
        if not once_each and _chance(values, step.max(), sigma.min()) < _CHANCE:
            clipped[:, channel] |= top
    for row, channel in np.argwhere(steps[:, : recording.inputs + recording.outputs]):
        clipped[row, channel] |= _cut_peaks(recording, row, channel)
    if _outputs_follow(recording, clipped[:, : recording.inputs]):
        clipped[:, : recording.inputs] = False
    if not clipped.any():
        return recording
    where, places = recording.locate(clipped)
    first = recorded[clipped][0]
    text = (
        f"The converter clips {100 * clipped.mean(axis=(2, 3)).max():.2g} % of a signal, which "
        f"lies flat and without noise at {first:.6g} ({where}): "
        "widen the input range, and record again."
    )
    return replace(recording, findings=(*recording.findings, Finding(text, True, places)))


def _tops(x: Real, axis: tuple[int, int] | None) -> Mask:
    return np.asarray(x == x.max(axis=axis, keepdims=True))


def _chance(x: Real, step: float, noise: float) -> float:
    """The probability that the highest value of x (row, P, N) recurs so often without a rail."""
    if (count := int(_tops(x, None).sum())) < 2:
        return 1.0
    values = np.unique(x[np.isfinite(x)])[::-1][: _NEIGHBOURS + 1]
    if len(values) <= _NEIGHBOURS:
        return 1.0  # a binary or ternary signal
    # The same peak recurs in each period, so count the places within a period.
    places, *usual = (int(np.sum((x == value).any(axis=1))) for value in values)
    # Near the peak of a sine, the top step of a converter holds up to 2.4 times as many samples.
    if places > 3 * max(usual) + 1:
        return 0.0
    # Two values agree by chance with about the probability resolution/spread.
    gaps = -np.diff(values)
    # Off a grid, values are still rounded to single precision or to six digits.
    resolution = step or min(gaps.min(), 1e-5 * abs(values[0]))
    flat = (resolution / gaps.mean()) ** max(places - max(usual), 0)
    quiet = (resolution / noise) ** (count - places) if noise > resolution else 1.0
    return float(flat * quiet)


def _cut_peaks(recording: Recording, row: int, channel: int) -> Mask:
    """Mark the extreme values if they are the same in all periods, and alone fall short.

    On a coarse grid a few equal peaks prove nothing. But a nonlinear device bends the lower peaks
    too, and a converter leaves them exact.
    """
    x = recording.as_recorded[row, channel]
    side = (x == x.max()).all(axis=0).astype(int) - (x == x.min()).all(axis=0)
    if not side.any() or len(x) < 2:
        return np.zeros(x.shape, bool)
    sources = recording.y if channel < recording.inputs else recording.u
    spikes = unexplained_spikes(recording.signals[row, channel].mean(axis=0), sources[row].mean(1))
    short = -side * spikes
    # The residual of a band-limited fit rings for a few samples about each spike.
    away = ~ndimage.maximum_filter1d(side != 0, 9, mode="wrap")
    alone = short.max() > max(_CUT, 3 * np.abs(spikes[away]).max(initial=0))
    return np.broadcast_to(alone & (short > _CUT), x.shape)


def _outputs_follow(recording: Recording, clipped: Mask) -> bool:
    """Whether the outputs respond to the inputs as recorded, as when an actuator saturates.

    Behind a converter that clips, they follow the reference better than they follow the inputs,
    or respond to something more at the clipped samples.
    """
    if recording.r is None or not clipped.any():
        return False
    by_reference, by_place = [], []
    for row in np.flatnonzero(clipped.any(axis=(1, 2, 3))):
        u, r = recording.u[row].mean(axis=1), recording.r[row].mean(axis=1)
        places = clipped[row].mean(axis=1) * np.sign(u - np.median(u, axis=1, keepdims=True))
        for y in recording.y[row].mean(axis=1):
            by_reference.append(np.log(unexplained_power(y, u) / unexplained_power(y, r)))
            # The same places in reverse order show what they explain by chance.
            real, chance = (unexplained_power(y, u, x) for x in (places, places[:, ::-1]))
            by_place.append(np.log(real / chance))
    gains = np.concatenate(by_place)
    # A block of 30 lines, with 3 terms exchanged, scatters by √(2·3)/24 = 0.1.
    return bool(np.mean(by_reference) < 0 and gains.mean() > -3 * 0.1 / np.sqrt(len(gains)))
