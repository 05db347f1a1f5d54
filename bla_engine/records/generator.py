"""Match a generator's own signal, at any rate, to the period of a recording."""

from dataclasses import replace

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.periodicity.clock import CLOCK_RANGE, find_period
from bla_engine.records.cutting import period_of
from bla_engine.records.period import check_period
from bla_engine.records.recording import Take


def samples_per_period(
    take: Take, stated: int | None, rate_ratio: float | None, offset: int, notes: list[str]
) -> int | None:
    """Return N for a recording, or None if it does not repeat.

    `rate_ratio` is the recorder's rate over the generator's, where the two are known to differ.
    A `stated` number may then count the samples of either.
    """
    own = None if take.generator is None else _own_period(take.generator[0])
    expected = None if own is None else own * (rate_ratio or 1)
    if stated:
        if not (expected and rate_ratio and stated == own):
            return stated
        notes.append(f"the generator's period of {own} samples lasts {expected:.8g} recorded ones")
        return round(expected)
    found = period_of(take, offset)
    if expected and expected <= take.signals.shape[1] and (not found or _close(found, expected)):
        notes.append(f"the period is {expected:.8g} samples, from {take.generator_label}")
        return round(expected)
    if found:
        notes.append(f"found a period of {found:.8g} samples in {take.labels[take.pacing_channel]}")
        return round(found)
    return None


def with_one_period(take: Take, samples: int, rate_ratio: float | None) -> Take:
    """Reduce a take's generator signal to one period, which may have another length than N."""
    if take.generator is None:
        return take
    length, label = take.generator.shape[1], take.generator_label
    if rate_ratio is None and length % samples == 0:
        own = samples
        check_period(take.generator[0], samples, label, must_repeat=True)
    else:
        own = _own_period(take.generator[0])
        # A generator may also play its table at any rate, whatever the file states.
        if not _close(own * (rate_ratio or 1), samples) and not _close(period_of(take), samples):
            if rate_ratio:
                raise InputError(
                    f"One period of {label} lasts {own * rate_ratio:.8g} samples of the recording, "
                    f"not {samples}. Correct --samples, or leave it out."
                )
            raise InputError(
                f"Unequal lengths: {label} has {length} samples, which is neither whole periods of "
                f"{samples} nor the {take.signals.shape[1]} of the input. "
                f"If it is one period, use --samples {length}."
            )
    whole = take.generator[:, : length - length % own]
    return replace(take, generator=whole.reshape(len(whole), -1, own).mean(axis=1))


def _own_period(x: Real) -> int:
    """A generator's file holds one period, unless it plainly holds more."""
    found = find_period(x)
    exact = isinstance(found, int) and (x[found:] - x[:-found]).var() < 1e-4 * x.var()
    return round(found) if found and exact else len(x)


def _close(period: float | None, other: float) -> bool:
    return period is not None and abs(period - other) <= max(1, CLOCK_RANGE * other)
