"""Cut recordings down to whole periods of steady excitation, and say what was dropped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.periodicity.clock import CLOCK_RANGE, find_period, measure_period
from bla_engine.records import period as checks
from bla_engine.records.artefacts.overloads import without_extremes, without_overloads
from bla_engine.records.recording import Recording, Take, warn
from bla_engine.records.resampling import at_rate, nearest_samples, resample
from bla_engine.records.slips import check_slips

_SHORTFALL = 0.02  # of a period: this much may be missing from the last one when resampling
_CRYSTALS = 3e-4  # relative; the most that two ordinary clocks differ


@dataclass(frozen=True)
class Keep:
    """The part of each recording to use."""

    offset: int = 0  # samples to drop first
    skip_periods: int = 0  # periods to drop after those
    periods: int | None = None  # to keep; by default all


class _Part(NamedTuple):
    signals: Real  # (channel, P, N)
    as_recorded: Real
    start: float
    period: float


def cut(takes: Sequence[Take], samples: int, keep: Keep, *, check: bool = True) -> Recording:
    """Return equally many whole periods of each take, resampled where the clocks differ.

    Without `check`, the takes are trusted to be whole periods of steady excitation.
    """
    parts = [_periods(take, samples, keep, check) for take in takes]
    counts = [part.signals.shape[1] for part in parts]
    if (count := min(counts)) < max(counts):
        warn(
            f"unequal lengths: {takes[int(np.argmin(counts))].labels[0]} has only {count} periods, "
            f"so only the last so many of each realisation are used, out of up to {max(counts)}"
        )
    if drifting := [(t, p) for t, p in zip(takes, parts, strict=True) if p.period != samples]:
        take, part = drifting[0]
        warn(
            f"{take.labels[0]} repeats every {part.period:.2f} samples "
            f"({1e6 * (part.period / samples - 1):+.3g} ppm from {samples}), so the generator and "
            f"the recorder do not share a clock: resampled to {samples} samples per period"
        )
    parts = [
        _Part(
            p.signals[:, -count:],
            p.as_recorded[:, -count:],
            p.start + (n - count) * p.period,
            p.period,
        )
        for p, n in zip(parts, counts, strict=True)
    ]
    return replace(_stacked(takes, parts), skipped=keep.skip_periods)


def uncut(levels: Sequence[Sequence[Take]], offsets: Sequence[int]) -> list[Recording]:
    """Return signals that do not repeat as one period each, of the same length at all levels."""
    pairs = list(zip(levels, offsets, strict=True))
    lengths = [take.signals.shape[1] - offset for takes, offset in pairs for take in takes]
    if (length := min(lengths)) < 8:
        raise InputError(f"Only {max(length, 0)} samples are left of a recording. Lower --offset.")
    if length < max(lengths):
        warn(f"unequal lengths: only the first {length} samples of each recording are used")

    def whole(take: Take, offset: int) -> tuple[Take, _Part]:
        x = take.signals[:, offset : offset + length]
        if take.generator is not None:
            if take.generator.shape[1] != take.signals.shape[1]:
                raise InputError(
                    f"{take.generator_label} must be as long as the input, for a method that "
                    "takes it not to repeat."
                )
            take = replace(take, generator=take.generator[:, offset : offset + length])
        signals = np.array([without_overloads(channel) for channel in x])
        part = _Part(signals[:, np.newaxis], x[:, np.newaxis], 0, length)
        return replace(take, first_sample=take.first_sample + offset), part

    return [
        replace(_stacked(*zip(*(whole(t, offset) for t in takes), strict=True)), periodic=False)
        for takes, offset in pairs
    ]


def _stacked(takes: Sequence[Take], parts: Sequence[_Part]) -> Recording:
    samples = parts[0].signals.shape[-1]
    generators = [
        np.roll(at_rate(take.generator, samples), -round(part.start), axis=-1)
        for take, part in zip(takes, parts, strict=True)
        if take.generator is not None
    ]
    no_skew = np.zeros(len(takes[0].signals))
    return Recording(
        signals=np.stack([part.signals for part in parts]),
        as_recorded=np.stack([part.as_recorded for part in parts]),
        inputs=takes[0].inputs,
        outputs=takes[0].outputs,
        generator=np.stack(generators) if generators else None,
        labels=[take.labels for take in takes],
        reference_labels=[t.generator_label or t.labels[t.pacing_channel] for t in takes],
        starts=np.array([t.first_sample + p.start for t, p in zip(takes, parts, strict=True)]),
        period=float(np.median([part.period for part in parts])),
        skews=np.array([no_skew if take.skews is None else take.skews for take in takes]),
    )


def period_of(take: Take, offset: int = 0) -> float | None:
    """Return the period of a take in samples, or None if it does not plainly repeat."""
    x = take.signals[take.pacing_channel, offset:]
    if not len(x):
        raise InputError(
            f"{take.labels[0]} has only {take.signals.shape[1]} samples. Lower --offset."
        )
    return find_period(without_extremes(x))


def _periods(take: Take, samples: int, keep: Keep, check: bool) -> _Part:
    signals = np.array([without_overloads(x) for x in take.signals])
    calm = np.array([without_extremes(x) for x in signals])
    pace, label = take.pacing_channel, take.labels[take.pacing_channel]
    start, stop, silences = _steady_stretch(calm[pace], samples, keep, label, check)
    periods = _true_periods(take, calm[:, start:stop], samples, check)
    if check:
        for x, name, own in zip(calm[:, start:stop], take.labels, periods, strict=True):
            check_slips(x, round(own), name)
    resampled = np.any(periods != samples)
    if resampled:
        count = keep.periods or int((stop - start) / periods[0] + _SHORTFALL)
        stop = min(len(calm[0]) if keep.periods else stop, start + round(count * periods[0]) + 1)
        pairs = zip(signals[:, start:stop], periods, strict=True)
        kept = np.array([resample(x, own, samples, count) for x, own in pairs])
        nearest = start + nearest_samples(stop - start, periods[0], samples, count)
        pacing = without_extremes(kept[pace].ravel())
    else:
        pacing = calm[pace, start:stop]
    if check:
        # Beside a generator's reference, an input may be mostly process noise.
        checks.check_period(pacing, samples, label, must_repeat=take.generator is None)
    for message in silences:
        warn(message)
    if not resampled:
        start, stop = _whole_periods(pacing, start, samples, label)
        kept, nearest = signals[:, start:stop], np.arange(start, stop)
        pacing = calm[pace, start:stop]
    if check:
        checks.check_steady(pacing, samples, label, keep.skip_periods)
    shape = (len(signals), -1, samples)
    return _Part(kept.reshape(shape), take.signals[:, nearest].reshape(shape), start, periods[0])


def _steady_stretch(
    x: Real, samples: int, keep: Keep, label: str, check: bool
) -> tuple[int, int, list[str]]:
    """Return the samples that are asked for, less any silence, and what to say of that."""
    start = keep.offset + keep.skip_periods * samples
    stop = len(x) if keep.periods is None else start + keep.periods * samples
    if start + samples > len(x) or stop > len(x):
        raise _too_short(x, samples, keep, label)
    if not np.ptp(x[start:stop]):
        raise InputError(f"{label} is constant in the periods that are kept.")
    if keep.periods is not None or not check:
        return start, stop, []
    start += (before := _silence(x[start:stop], samples))
    stop -= (after := _silence(x[start:stop][::-1], samples))
    silences = [
        f"{label}: dropped {count} samples of silence {where} the excitation"
        for count, where in ((before, "before"), (after, "after"))
        if count
    ]
    return start, stop, silences


def _true_periods(take: Take, signals: Real, samples: int, check: bool) -> Real:
    """The period of each channel: `samples`, unless the recorder has a clock of its own."""
    periods = np.full(len(signals), float(samples))
    pace, length = take.pacing_channel, signals.shape[1]
    best = measure_period(signals[take.driven_input], samples)
    if best is None:
        return periods
    # A cleaner channel may refine the input's period, but not overrule it: the output's phase can
    # drift with the device, and a reference can be the generator's own file.
    own_clock = False
    for channel in sorted({take.inputs, pace} - {take.driven_input}):
        clock = measure_period(signals[channel], samples)
        assert clock is not None
        if best.differs_from(clock.period):
            own_clock |= channel == pace and not clock.differs_from(samples)
        elif clock.error < best.error and clock.mismatch < 0.5:
            best = clock
    if not best.differs_from(samples):
        return periods
    whole, offset = round(best.period), abs(best.period / samples - 1)
    if not best.differs_from(whole):
        wrong = offset > _CRYSTALS or (length % whole == 0 and length % samples != 0)
    else:
        wrong = offset > max(CLOCK_RANGE, 1 / samples)
    x = signals[take.driven_input]
    if wrong and np.var(x[whole:] - x[:-whole]) > np.var(x[samples:] - x[:-samples]) * 0.9:
        return periods  # narrow-band noise misled the measurement
    if wrong:
        if check:
            check_slips(signals[pace], samples, take.labels[pace])
            checks.check_period(signals[pace], samples, take.labels[pace], must_repeat=False)
        raise checks.wrong_period(take.labels[0], samples, whole)
    periods[: take.inputs + take.outputs if own_clock else None] = best.period
    return periods


def _whole_periods(x: Real, start: int, samples: int, label: str) -> tuple[int, int]:
    """Drop the samples that do not fill a period from a stretch `x` that begins at `start`."""
    stop = start + len(x)
    if not (spare := len(x) % samples):
        return start, stop
    side = "first" if _start_is_worse(x, samples, spare) else "last"
    near = [n for n in (samples - 1, samples + 1) if len(x) % n == 0]
    warn(
        f"{label}: dropped the {side} {spare} samples, which do not fill a period of {samples}"
        + (f"; periods of {near[0]} would leave none over" if near else "")
    )
    return (start + spare, stop) if side == "first" else (start, stop - spare)


def _silence(x: Real, samples: int) -> int:
    """Number of samples to drop before the excitation starts; 0 if it is there from the first."""
    quiet = int(np.argmax(np.abs(x - np.median(x[:9])) > 0.3 * x.std()))
    if quiet < 8 or quiet + samples > len(x):
        return 0
    silence, later = x[:quiet], x[samples : quiet + samples]
    if np.mean((later - silence.mean()) ** 2) < 50 * silence.var() + 0.05 * x.var():
        return 0
    # A slow start is a transient, and not worth a whole period.
    excess = (quiet - len(x)) % samples
    if excess <= max(32, samples // 16):
        quiet -= excess
    return quiet if quiet >= 8 else 0


def _start_is_worse(x: Real, samples: int, spare: int) -> bool:
    """Whether the spare samples repeat less well at the start, where a transient would be."""
    change = (x[samples:] - x[:-samples]) ** 2
    return bool(change[:spare].sum() > 2 * change[-spare:].sum() + 1e-12 * spare * x.var())


def _too_short(x: Real, samples: int, keep: Keep, label: str) -> InputError:
    if len(x) < samples:
        found = round(find_period(x) or 0)
        hint = f"It repeats every {found}: use --samples {found}." if found else "Check --samples."
        return InputError(f"{label} has {len(x)} samples, less than a period of {samples}. {hint}")
    return InputError(
        f"{label} has {len(x) / samples:.6g} periods of {samples} samples: too few to skip "
        f"{keep.skip_periods + keep.offset / samples:.6g} and keep {keep.periods or 1}. "
        "Lower --skip-periods, --offset or --periods."
    )
