"""Tell bad samples from a device's own impulsive noise, and repair the former.

A few outliers are faults of the recording. Many that grow with the signal are the device's noise,
and the evidence for Type II. Many that do not can be left out, since they only blur that test.
All levels are treated alike, or the repair itself would make their noise differ.
"""

import enum
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.records.artefacts.noise_model import tail_threshold
from bla_engine.records.artefacts.outliers import Event, find_events
from bla_engine.records.artefacts.overloads import overloaded
from bla_engine.records.artefacts.quantisation import step_sizes
from bla_engine.records.recording import Finding, Recording, counted

_FEW = 8  # events in all; with no more, even all at one level is chance at the 1 % level
_APART = 5.0  # times the next score; the largest of Student's t₃ noise is that once in 125 times
_SIGNIFICANT = 0.002
_SEEN_AT_ANY_LEVEL = 70.0  # a score that would still be an outlier at a tenth of the level
_REPLICATED = 4  # rows per level from which the tests measure the scatter of heavy-tailed noise
_ROUNDING = 1e-6  # of a signal's standard deviation: single precision, or six printed digits

_Events = list[tuple[int, Event]]  # with the row of each


class _Origin(enum.Enum):
    BENCH = enum.auto()
    DEVICE = enum.auto()
    UNKNOWN = enum.auto()


def repair_outliers(recordings: Sequence[Recording]) -> list[Recording]:
    """Repair outliers and overload codes where that is sound, and report all of them."""
    if min(recording.signals.shape[2] for recording in recordings) < 2:
        return [_single_period(recording) for recording in recordings]
    codes = [_overload_codes(recording) for recording in recordings]
    found = [_events(recording, known) for recording, known in zip(recordings, codes, strict=True)]
    gross = _gross_score([event.score for events in found for _, event in events])
    others = [[(row, e) for row, e in events if 0 < e.score < gross] for events in found]
    origin = _origin(recordings, others)
    return [_repair(*level, origin, gross) for level in zip(recordings, found, codes, strict=True)]


def _gross_score(scores: list[float]) -> float:
    """The score from which a few outliers stand apart from many smaller ones."""
    top = np.sort([score for score in scores if score])[-_FEW - 1 :]
    gaps = np.flatnonzero(top[1:] > _APART * top[:-1])
    return float(top[gaps[0] + 1]) if gaps.size else np.inf


def _overload_codes(recording: Recording) -> Mask:
    return np.array([[overloaded(x) for x in row] for row in recording.as_recorded])


def _events(recording: Recording, codes: Mask) -> _Events:
    if recording.signals[0, 0, 1:].size < 64:
        return []
    spread = np.ptp(np.quantile(recording.signals, [0.16, 0.84], axis=(2, 3)), axis=0) / 2
    # The difference of two rounded values has the variance step²/6.
    floors = np.hypot(step_sizes(recording) / np.sqrt(6), _ROUNDING * spread) + 1e-150
    generator, events = recording.generator, []
    for row, x in enumerate(recording.signals):
        reference = None if generator is None else generator[row]
        events += [(row, event) for event in find_events(x, floors[row], codes[row], reference)]
    if recording.period != recording.signals.shape[3]:
        # Whitening would bring out the small errors of interpolating hum.
        return [(row, e) for row, e in events if not e.score or _is_plain(recording, row, e)]
    return events


def _origin(recordings: Sequence[Recording], found: list[_Events]) -> _Origin:
    counts = np.array([len(events) for events in found])
    if counts.sum() <= _FEW:
        return _Origin.BENCH
    if len(recordings) < 2:
        return _Origin.DEVICE
    from scipy import stats

    rows = np.array([len(recording.signals) for recording in recordings])
    uneven = stats.chisquare(counts, counts.sum() * rows / rows.sum())[1] < _SIGNIFICANT
    # A device that saturates passes less noise at its peaks. That stands out only after whitening,
    # where a spike stands out in the signal itself.
    levels = list(zip(recordings, found, strict=True))
    plain = np.mean([_is_plain(r, *event) for r, events in levels for event in events]) > 0.5
    scores = [event.score for events in found for _, event in events]
    if uneven and plain and not counts.min() and np.median(scores) > _SEEN_AT_ANY_LEVEL:
        return _Origin.UNKNOWN

    # Sizes compare within one channel only, so take the one with most events.
    channel = np.bincount([e.channels[e.peak] for events in found for _, e in events]).argmax()
    own = [[(row, e) for row, e in events if e.channels[e.peak] == channel] for events in found]
    sizes = [np.log([abs(e.errors[e.peak]) + 1e-300 for _, e in events]) for events in own]
    signal = np.vstack([_signal_at(*level) for level in zip(recordings, own, strict=True)])
    size = np.concatenate(sizes)
    columns = [column for column in signal.T if np.ptp(column) and np.ptp(size)]
    p_values = [stats.kendalltau(column, size, alternative="greater").pvalue for column in columns]
    if columns and min(p_values) * len(columns) < _SIGNIFICANT:
        return _Origin.DEVICE

    if uneven:
        return _Origin.UNKNOWN if plain else _Origin.DEVICE

    drive = np.log([np.median(np.abs(r.u - np.median(r.u))) + 1e-300 for r in recordings])
    low, high = sizes[drive.argmin()], sizes[drive.argmax()]
    repairable = all(event.repairable for events in found for _, event in events)
    if repairable and min(len(low), len(high)) > 1:
        error = np.sqrt(low.var(ddof=1) / len(low) + high.var(ddof=1) / len(high))
        if high.mean() - low.mean() + 2.33 * error < np.ptp(drive):  # they do not grow with it
            return _Origin.BENCH
    return _Origin.DEVICE if rows.min() >= _REPLICATED else _Origin.UNKNOWN


def _signal_at(recording: Recording, events: _Events) -> Real:
    """Sizes that noise may be proportional to: the input's level, and u and y about each event."""
    measured = recording.inputs + recording.outputs
    periodic = np.median(recording.signals[:, :measured], axis=2)
    if recording.signals.shape[2] == 2:  # the median of two values holds half of the event
        for row, event in events:
            own = event.channels < measured
            phases = event.times[own] % periodic.shape[2]
            periodic[row, event.channels[own], phases] -= event.errors[own] / 2
    periodic = np.abs(periodic - np.median(periodic, axis=2, keepdims=True))
    level, lags = np.median(periodic[:, 0]), np.arange(4)
    sizes = [
        [level, *periodic[row].take(e.times[e.peak] - lags, axis=1, mode="wrap").ravel()]
        for row, e in events
    ]
    return np.reshape(sizes, (len(events), 1 + measured * len(lags)))


def _is_plain(recording: Recording, row: int, event: Event) -> bool:
    noise = np.abs(np.diff(recording.signals[row, event.channels[event.peak]], axis=0))
    return bool(abs(event.errors[event.peak]) > 6 * np.median(noise))  # 4 σ of a difference


def _repair(
    recording: Recording, events: _Events, codes: Mask, origin: _Origin, gross: float
) -> Recording:
    if not events and not codes.any():
        return recording
    signals = recording.signals.copy()
    flat = signals.reshape(*signals.shape[:2], -1)
    repaired, kept, left = np.zeros((3, *flat.shape), bool)
    energy = 0.0
    for row, event in events:
        own = origin if event.score < gross else _Origin.BENCH
        peak = row, event.channels[event.peak], event.times[event.peak]
        if not event.score or (event.repairable and own is _Origin.BENCH):
            flat[row, event.channels, event.times] -= event.errors
            repaired[row, event.channels, event.times] = True
        elif own is _Origin.DEVICE:
            kept[peak] = True
        elif event.step or _is_plain(recording, row, event):  # others may be the noise's tail
            left[peak] = True
            energy += event.score**2
    lost = codes & codes.all(axis=2, keepdims=True)
    findings = []

    def report(marked: Mask, verb: str, noun: str, rest: str, *, spoils: bool = False) -> None:
        if marked.any():
            where, places = recording.locate(marked.reshape(signals.shape))
            text = f"{verb} {counted(int(marked.sum()), noun)} ({where}) {rest}."
            findings.append(Finding(text, spoils, places, repaired=verb == "Replaced"))

    source = "by values from the other periods"
    report(codes & ~lost, "Replaced", "overload code", source)
    report(lost, "Found", "overload code", "in every period: widen the input range", spoils=True)
    report(repaired & ~codes.reshape(flat.shape), "Replaced", "outlier", source)
    report(kept, "Kept", "outlier", "as the device's own impulsive noise")
    why = "that cannot be repaired, as at a step or a long burst"
    if origin is _Origin.UNKNOWN:
        why = "that may be the device's impulsive noise or a fault of the bench"
    # They matter once they move the noise power by more than its standard error.
    report(left, "Found", "outlier", why, spoils=bool(energy > np.sqrt(2 * signals[:, 0, 1:].size)))
    return replace(recording, signals=signals, findings=(*recording.findings, *findings))


def _single_period(recording: Recording) -> Recording:
    """Without a second period, only values far out of range show, and none can be repaired."""
    signals, bad = recording.signals.copy(), _overload_codes(recording)
    for row, channel in np.ndindex(signals.shape[:2]):
        x, marked = signals[row, channel].reshape(-1), bad[row, channel].reshape(-1)
        centred = x - np.median(x)
        if limit := max(tail_threshold(centred), 3 * np.quantile(np.abs(centred), 0.99)):
            # A peak of the signal itself has neighbours of its own size.
            near = np.maximum(*(np.abs(np.roll(centred, shift)) for shift in (-1, 1)))
            marked |= (np.abs(centred) > limit) & (near < limit / 2)
        x[marked] = np.interp(np.flatnonzero(marked), np.flatnonzero(~marked), x[~marked])
    if not bad.any():
        return recording
    where, places = recording.locate(bad)
    text = (
        f"Found {counted(int(bad.sum()), 'outlier')} far out of range ({where}). Interpolation "
        "stands in, since a repair needs a second period."
    )
    return replace(
        recording,
        signals=signals,
        findings=(*recording.findings, Finding(text, True, places, True)),
    )
