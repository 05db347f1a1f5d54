"""Find the samples of one experiment that stand out from its noise, and their true values.

The differences d[t] = x[t + N] − x[t] hold only noise. A vector autoregression over all channels
whitens them, so a spike shows even under coloured noise, hum or noise that the channels share.
A bad sample at time s adds to d[s − N] and takes from d[s]. Such samples are picked greedily, and
their errors are fitted together by least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bla_engine.arrays import Index, Mask, Real
from bla_engine.records.artefacts.noise_model import (
    LEAST_THRESHOLD,
    ORDER,
    NoiseModel,
    beyond_tails,
    tail_threshold,
)
from bla_engine.records.artefacts.unexplained import unexplained_spikes

_LONGEST_BURST = 40  # samples; each round of the search adds one sample to each burst
_MOST_BAD = 0.08  # of a channel's samples
_DECISIVE = 3.0  # standard deviations


class Event(NamedTuple):
    """A spike or a short burst."""

    channels: Index  # of each bad sample
    times: Index  # counted from the first period
    errors: Real  # what to subtract from each
    score: float  # the largest, in standard deviations of the whitened noise; 0 if known bad
    repairable: bool  # not if it is a step, lasts long, or could be in either of two periods
    step: bool = False

    @property
    def peak(self) -> int:
        """Position of the largest error."""
        return int(np.argmax(np.abs(self.errors)))


def find_events(x: Real, floor: Real, known: Mask, reference: Real | None) -> list[Event]:
    """Find the outliers in signals of shape (channel, P, N), with P of 2 or more.

    `floor` is each channel's rounding noise, and `known` marks samples that are bad for certain.
    """
    channels, periods, samples = x.shape
    d = np.diff(x, axis=1).reshape(channels, -1)
    d = d - np.median(d, axis=1, keepdims=True)
    scale = np.hypot(np.quantile(np.abs(d), 0.68, axis=1), floor)
    d = d / scale[:, np.newaxis]
    model = NoiseModel(d, floor / scale, periods)
    known = known.reshape(channels, -1)
    bad, errors, rest = _search(model, d, _first_guess(x, floor, known, model.start), periods)
    if not bad.any():
        return []

    # Only once the candidates are out does the noise show its own tails, which may explain them.
    scores = np.abs(errors) * model.sensitivity
    limits = [[max(LEAST_THRESHOLD, tail_threshold(s))] for s in np.where(bad, scores, rest)]
    bad = known | (scores > LEAST_THRESHOLD / 2)
    for group in _bursts(bad, model.order):
        bad[:, group] &= np.any((scores[:, group] > limits) | known[:, group])
    if not bad.any():
        return []
    errors = model.fit(d, bad)
    left = (d - model.differences(errors)) * scale[:, np.newaxis]
    errors *= scale[:, np.newaxis]
    remains = beyond_tails(left / scale[:, np.newaxis]) & (np.arange(d.shape[1]) >= model.start)
    remains = np.pad(remains, (0, samples)) | np.pad(remains, (samples, 0))
    unfinished = ndimage.maximum_filter1d((rest > limits).any(axis=0), 4 * model.order + 1)
    # Differences cannot tell errors in half of the periods from their opposites in the others.
    shared = 2 * bad.reshape(x.shape).sum(axis=1) >= max(periods, 3)
    events = []
    for group in _bursts(bad, model.order):
        which, at = np.nonzero(bad[:, group])
        at = group[at]
        score = 0.0 if known[which, at].any() else float(scores[which, at].max())
        if score and len(group) > 2 and group[0] <= model.start:
            continue  # a run from the very start is a transient, which is the estimators' task
        event = Event(which, at, errors[which, at], score, True)
        step = _is_step(event, left, samples)
        lasting = step or (unfinished | remains)[group].any()
        repairable = not (lasting or shared[which, at % samples].any())
        events.append(event._replace(repairable=repairable, step=step))
    if periods == 2:
        return _assign_periods(events, x, reference)
    return events


def _first_guess(x: Real, floor: Real, known: Mask, start: int) -> Mask:
    """The known bad samples, and those from `start` on that stand out without whitening.

    In closed loop a burst in y and its image in u are alike once whitened, so these go first.
    """
    rest = x - np.median(x, axis=1, keepdims=True)
    rest = (rest - np.median(rest, axis=2, keepdims=True)).reshape(len(x), -1)
    noise = np.diff(x, axis=1)
    noise = (noise - np.median(noise, axis=2, keepdims=True)).reshape(len(x), -1)
    limits = np.maximum([tail_threshold(row) for row in noise], LEAST_THRESHOLD * floor)
    plain = np.abs(rest) > limits[:, np.newaxis]
    plain[:, :start] = False
    if x.shape[1] == 2:  # both periods show it, and `_assign_periods` chooses
        plain[:, x.shape[2] :] = False
        plain[:, : x.shape[2]] &= ~known[:, x.shape[2] :]
    return known | (plain & (plain.mean(axis=1, keepdims=True) < _MOST_BAD))


def _search(model: NoiseModel, d: Real, first: Mask, periods: int) -> tuple[Mask, Real, Real]:
    """Return the candidates, their errors, and the scores that remain once those are removed."""
    bad, errors = first.copy(), np.zeros(first.shape)
    for remaining in range(_LONGEST_BURST, -1, -1):
        if bad.any():
            errors = model.fit(d, bad)
        scores = np.abs(model.scores(d - model.differences(errors))) * ~bad
        new = _peaks(np.where(scores > LEAST_THRESHOLD, scores, 0), periods, model.order)
        if not (remaining and new.any()) or bad.mean(axis=1).max() > _MOST_BAD:
            break
        bad |= new
    return bad, errors, scores


def _bursts(bad: Mask, reach: int) -> list[Index]:
    """The times of bad samples, in groups that lie more than `reach` apart."""
    times = np.flatnonzero(bad.any(axis=0))
    return np.split(times, np.flatnonzero(np.diff(times) > reach) + 1)


def _peaks(score: Real, periods: int, reach: int) -> Mask:
    """The best sample of each neighbourhood. A spike also scores in other channels and periods."""
    by_phase = score.reshape(len(score) * periods, -1)
    best = by_phase.max(axis=0)
    tops = np.flatnonzero(
        (best > 0) & (best == ndimage.maximum_filter1d(best, 2 * reach + 1, mode="wrap"))
    )
    peaks = np.zeros(by_phase.shape, bool)
    peaks[by_phase[:, tops].argmax(axis=0), tops] = True
    return peaks.reshape(score.shape)


def _is_step(event: Event, left: Real, samples: int) -> bool:
    """Whether the differences that the repair leaves have another level after the event."""
    x, reach = left[event.channels[event.peak]], 4 * ORDER
    for shift in (0, samples):
        first, last = event.times.min() - shift, event.times.max() + 1 - shift
        if first > 0 and last < len(x):
            before, after = x[max(first - reach, 0) : first], x[last : last + reach]
            step = abs(np.median(after) - np.median(before))
            if step > max(np.abs(event.errors).max() / 2, 3 * (before.std() + after.std())):
                return True
    return False


def _assign_periods(events: list[Event], x: Real, reference: Real | None) -> list[Event]:
    """Decide in which of two periods each event lies: their difference cannot tell.

    The mean of the two holds half of the error, with the sign of the period that it is in.
    """
    mean, samples = x.mean(axis=1), x.shape[2]
    evidence = {}
    for channel in {int(event.channels[event.peak]) for event in events}:
        others = np.delete(mean, channel, axis=0)
        views = [unexplained_spikes(mean[channel], s) for s in (others, reference) if s is not None]
        evidence[channel] = np.array(views)
    assigned = []
    for event in events:
        channel, time = int(event.channels[event.peak]), int(event.times[event.peak])
        if not event.score:
            assigned.append(event)
            continue
        own = event.channels == channel
        errors = event.errors[own]
        votes = evidence[channel][:, event.times[own] % samples] @ errors / np.linalg.norm(errors)
        vote = votes[np.argmax(np.abs(votes))]
        values = x[channel].ravel()
        low, centre, high = np.quantile(values, [0.02, 0.5, 0.98])
        here, there = np.abs(values[[time, (time + samples) % len(values)]] - centre)
        if max(here, there) > 1.5 * (high - low):  # six standard deviations of a Gaussian signal
            vote = np.copysign(np.inf, here - there)
        if vote < 0:
            event = event._replace(
                times=(event.times + samples) % len(values), errors=-event.errors
            )
        assigned.append(event._replace(repairable=event.repairable and abs(vote) > _DECISIVE))
    return assigned
