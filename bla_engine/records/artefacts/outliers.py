"""Find the samples of one experiment that stand out from its noise, and their true values.

The differences d[t] = x[t + N] − x[t] hold only noise. A vector autoregression over all channels
whitens them, so a spike shows even under coloured noise, hum or noise that the channels share.
A bad sample at time s adds to d[s − N] and takes from d[s]. Such samples are picked greedily, and
their errors are fitted together by least squares.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from bla_engine.arrays import Index, Mask, Real
from bla_engine.records.artefacts.unexplained import unexplained_spikes

_ORDER = 8
# A score scatters by up to √1.5, so Gaussian noise passes this once in 10⁸ samples.
_LEAST_THRESHOLD = 7.0
_LONGEST_BURST = 40  # samples; each round of the search adds one sample to each burst
_FITTED_SAMPLES = 8192
_DECISIVE = 3.0  # standard deviations


class Event(NamedTuple):
    """A spike or a short burst."""

    channels: Index  # of each bad sample
    times: Index  # counted from the first period
    errors: Real  # what to subtract from each
    score: float  # the largest, in standard deviations of the whitened noise; 0 if known bad
    repairable: bool  # not if it is a step, lasts long, or could be in either of two periods

    @property
    def peak(self) -> int:
        """Position of the largest error."""
        return int(np.argmax(np.abs(self.errors)))


def tail_threshold(values: Real) -> float:
    """The size that noise with the tails of these values passes once in a hundred such records.

    The tail is extrapolated from two quantiles as a Weibull law, which spans Gaussian, Laplace and
    heavier noise. Outliers, at up to a few percent of the values, hardly move it.
    """
    size = np.abs(values).ravel()
    low, high = np.quantile(size[:: len(size) // 2**16 + 1], [0.5, 0.9])
    if not low:
        return 0.0
    exponent = np.log(high / low) / np.log(np.log(0.1) / np.log(0.5))
    # 1.2 allows for the scatter of the two quantiles in a few hundred values.
    return float(1.2 * high * (np.log(100 * len(size)) / -np.log(0.1)) ** min(exponent, 3.0))


def find_events(x: Real, floor: Real, known: Mask, reference: Real | None) -> list[Event]:
    """Find the outliers in signals of shape (channel, P, N), with P of 2 or more.

    `floor` is each channel's rounding noise, and `known` marks samples that are bad for certain.
    """
    channels, periods, samples = x.shape
    d = np.diff(x, axis=1).reshape(channels, -1)
    d = d - np.median(d, axis=1, keepdims=True)
    scale = np.hypot(np.quantile(np.abs(d), 0.68, axis=1), floor)
    d = d / scale[:, np.newaxis]
    model = _Model(d, floor / scale, periods)
    known = known.reshape(channels, -1)
    bad, errors, rest = _search(model, d, known, periods)
    if not bad.any():
        return []

    # Only once the candidates are out does the noise show its own tails, which may explain them.
    scores = np.abs(errors) * model.sensitivity
    limits = [[max(_LEAST_THRESHOLD, tail_threshold(s))] for s in np.where(bad, scores, rest)]
    bad = known | (scores > _LEAST_THRESHOLD / 2)
    for group in _bursts(bad, model.order):
        bad[:, group] &= np.any((scores[:, group] > limits) | known[:, group])
    if not bad.any():
        return []
    errors = np.zeros_like(errors)
    errors[bad] = model.fit(d, bad)
    left = (d - model.differences(errors)) * scale[:, np.newaxis]
    errors *= scale[:, np.newaxis]
    unfinished = ndimage.maximum_filter1d((rest > limits).any(axis=0), 4 * model.order + 1)
    # Differences cannot tell errors in half of the periods from their opposites in the others.
    shared = 2 * bad.reshape(x.shape).sum(axis=1) >= max(periods, 3)
    events = []
    for group in _bursts(bad, model.order):
        which, at = np.nonzero(bad[:, group])
        at = group[at]
        score = 0.0 if known[which, at].any() else float(scores[which, at].max())
        event = Event(which, at, errors[which, at], score, True)
        lasting = unfinished[group].any() or _is_step(event, left, samples)
        events.append(event._replace(repairable=not (lasting or shared[which, at % samples].any())))
    if periods == 2:
        return _assign_periods(events, x, reference)
    return events


def _search(model: "_Model", d: Real, known: Mask, periods: int) -> tuple[Mask, Real, Real]:
    """Return the candidates, their errors, and the scores that remain once those are removed."""
    bad, errors = known.copy(), np.zeros(known.shape)
    for remaining in range(_LONGEST_BURST, -1, -1):
        if bad.any():
            errors[bad] += model.fit(d - model.differences(errors), bad)
        scores = np.abs(model.scores(d - model.differences(errors))) * ~bad
        new = _peaks(np.where(scores > _LEAST_THRESHOLD, scores, 0), periods, model.order)
        if not (remaining and new.any()) or bad.mean(axis=1).max() > 0.08:
            break
        bad |= new
    return bad, errors, scores


def _bursts(bad: Mask, reach: int) -> list[Index]:
    """The times of bad samples, in groups that lie more than `reach` apart."""
    times = np.flatnonzero(bad.any(axis=0))
    return np.split(times, np.flatnonzero(np.diff(times) > reach) + 1)


class _Model:
    """A vector autoregression of the differences, fitted where they hold no outliers."""

    def __init__(self, d: Real, floor: Real, periods: int) -> None:
        channels, self._length = d.shape
        self._samples = self._length // (periods - 1)
        self.order = int(np.clip(self._length // (24 * channels), 1, _ORDER))
        windows = sliding_window_view(d, self.order + 1, axis=1)[..., ::-1]
        chosen = slice(None, None, windows.shape[1] // _FITTED_SAMPLES + 1)
        rows = windows[:, chosen].transpose(1, 2, 0).reshape(-1, (self.order + 1) * channels)
        suspect = _beyond_tails(d)
        for _ in range(2):
            clean = ~sliding_window_view(suspect, self.order + 1)[chosen].any(axis=1)
            clean |= clean.mean() < 0.3
            covariance = rows[clean].T @ rows[clean] / clean.sum()
            covariance += np.diag(np.tile(floor**2 + 1e-10, self.order + 1))
            # With the present samples last, the last rows of L⁻¹ give their unit innovations.
            inverse = np.linalg.inv(np.linalg.cholesky(covariance[::-1, ::-1]))[::-1, ::-1]
            self._taps = inverse[:channels].reshape(channels, -1, channels).transpose(1, 0, 2)
            self._start = 0
            white = self._whiten(d)
            suspect = suspect | _beyond_tails(white)
        # The first samples have no past to be predicted from, which matters for coloured noise.
        self._start = self.order * bool(
            np.sum(self._taps[1:] ** 2) > np.sum(self._taps[0] ** 2) / 4
        )
        # A disturbance that is there from the start, and for more than a spike, is a transient.
        plain, whitened = (np.any(np.abs(x) > _LEAST_THRESHOLD, axis=0) for x in (d, white))
        if plain[:3].all() or (self._start and whitened[self._start :][:3].all()):
            calm = ~ndimage.maximum_filter1d(whitened, 2 * self.order + 1)
            self._start = int(np.argmax(calm)) if calm.any() else self._length

    def differences(self, x: Real) -> Real:
        return x[:, self._samples :] - x[:, : -self._samples]

    def _whiten(self, d: Real) -> Real:
        white = np.zeros_like(d)
        for lag, tap in enumerate(self._taps):
            white[:, lag:] += tap @ d[:, : self._length - lag]
        white[:, : self._start] = 0
        return white

    def _correlate(self, d: Real) -> Real:
        """Correlate the whitened differences with the trace that each sample of x would leave."""
        white, matched = self._whiten(d), np.zeros_like(d)
        for lag, tap in enumerate(self._taps):
            matched[:, : self._length - lag] += tap.T @ white[:, lag:]
        pad = np.zeros((len(d), self._samples))
        return np.hstack([pad, matched]) - np.hstack([matched, pad])

    @cached_property
    def sensitivity(self) -> Real:
        """The norm of the whitened trace of each sample of x; (channel, P·N)."""
        energy = np.cumsum(np.sum(self._taps**2, axis=1), axis=0).T  # of the first taps
        seen = energy[:, np.minimum(np.arange(self._length)[::-1], self.order)]
        pad = np.zeros((len(seen), self._samples))
        return np.sqrt(np.hstack([pad, seen]) + np.hstack([seen, pad]))

    def scores(self, d: Real) -> Real:
        """The evidence for an error in each sample, in standard deviations."""
        return self._correlate(d) / self.sensitivity

    def fit(self, d: Real, bad: Mask) -> Real:
        """The errors of the `bad` samples that leave the least whitened noise."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        channel, time = np.nonzero(bad)
        lags, outputs = np.indices(self._taps.shape[:2]).reshape(2, -1, 1)
        taps = self._taps.reshape(-1, len(d))[:, channel]
        columns = np.broadcast_to(np.arange(len(time)), taps.shape)
        traces = sparse.csc_array((d.size, len(time)))
        for start, sign in ((time - self._samples, 1), (time, -1)):
            at = start + lags
            inside = (start >= 0) & (at >= self._start) & (at < self._length)
            rows = (outputs * self._length + at)[inside]
            traces += sparse.csc_array((sign * taps[inside], (rows, columns[inside])), traces.shape)
        normal = traces.T @ traces + 1e-9 * sparse.eye_array(len(time))
        return np.atleast_1d(spsolve(normal.tocsc(), self._correlate(d)[bad]))


def _beyond_tails(values: Real) -> Mask:
    """The times at which any channel, given in standard deviations, is an outlier."""
    limits = [[max(_LEAST_THRESHOLD, tail_threshold(row))] for row in values]
    return np.asarray((np.abs(values) > limits).any(axis=0))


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
    x, reach = left[event.channels[event.peak]], 4 * _ORDER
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
