"""Put the signals of each experiment on one time axis, at one sampling rate."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bla_engine.errors import InputError
from bla_engine.records.recording import Take, warn
from sweeps.recordings.files.timing import Timing, timing
from sweeps.recordings.files.variable import Variable
from sweeps.recordings.signals import Row, Signals

_AGREEMENT = 1e-3  # rates this close are one rate, written with four digits or more
_NEGLIGIBLE_SKEW = 1e-3  # samples: at most 0.2° at half the sampling rate


@dataclass(frozen=True)
class Timeline:
    """The experiments of one level. A generator's signal is still as long as its file."""

    takes: list[Take]
    rate: Timing  # of the recorder
    generator_rate: float | None  # where its files state one that is not the recorder's
    notes: list[str]


def same_rate(a: float | None, b: float | None) -> bool:
    """Whether two rates are one, as far as they are known."""
    return a is None or b is None or math.isclose(a, b, rel_tol=_AGREEMENT)


def on_one_timeline(
    signals: Signals, variables: Sequence[Variable], given_fs: float | None
) -> Timeline:
    """Find the rate, and line up the inputs and outputs by the times that their files state."""
    measured = [row for channel in (*signals.u, *signals.y) for row in channel.rows]
    recorder_files = {row.variable.path for row in measured}
    generated = [
        row for c in signals.r for row in c.rows if row.variable.path not in recorder_files
    ]
    with warnings.catch_warnings(record=True) as caught:  # each signal repeats its file's warnings
        warnings.simplefilter("always")
        generator = _agreed(_timings(generated, variables, None, lenient=bool(given_fs)))
        if generator.fs and given_fs and same_rate(generator.fs, given_fs):
            # A measurement file states the generator's rate; the recorder may have its own.
            stated = _agreed(_timings(measured, variables, None, lenient=True))
            given_fs = given_fs if same_rate(stated.fs, given_fs) else None
        timings = _timings(measured, variables, given_fs)
        rate = _agreed(timings)
        if rate.fs is None:  # perhaps in a file of its own, such as t.npy
            with_signals = recorder_files | {row.variable.path for row in generated}
            rate = timing([v for v in variables if v.path not in with_signals], None)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)
    if rate.fs is None and generator.fs:
        rate = Timing(generator.fs, f"{generator.source}, as the recording states none")
    generator_rate = None if same_rate(rate.fs, generator.fs) else generator.fs

    count, notes = len(signals.u[0].rows), list[str]()
    recorded = generator_rate is None and all(
        len(row.values) == len(u.values)
        for channel in signals.r
        for row, u in zip(channel.rows, signals.u[0].rows, strict=True)
    )
    takes = [
        _take(signals, index, timings[index::count], rate.fs, recorded, notes)
        for index in range(count)
    ]
    return Timeline(takes, rate, generator_rate, notes)


def _timings(
    rows: list[Row], variables: Sequence[Variable], given_fs: float | None, lenient: bool = False
) -> list[Timing]:
    """The timing of each row. With `lenient`, a file that cannot tell gives an unknown one."""
    known: dict[int, Timing] = {}
    for variable in {id(row.variable): row.variable for row in rows}.values():
        own = [other for other in variables if other.path == variable.path]
        try:
            known[id(variable)] = timing(own, given_fs, variable)
        except InputError:
            if not lenient:
                raise
            known[id(variable)] = Timing(None, "")
    return [known[id(row.variable)] for row in rows]


def _agreed(timings: list[Timing]) -> Timing:
    stated = [own for own in timings if own.fs]
    for other in stated:
        if not same_rate(other.fs, stated[0].fs):
            raise InputError(
                f"The sampling rates differ: {stated[0].source} gives {stated[0].fs:g} Hz, "
                f"{other.source} gives {other.fs:g} Hz. If one is right for all, give it (--fs)."
            )
    return stated[0] if stated else Timing(None, "")


def _take(
    signals: Signals,
    index: int,
    timings: list[Timing],
    fs: float | None,
    recorded: bool,
    notes: list[str],
) -> Take:
    rows = [channel.rows[index] for channel in (*signals.u, *signals.y)]
    late = np.array([_samples_after(own, timings[0], fs) for own in timings])
    firsts = (np.rint(late).max() - np.rint(late)).astype(int)
    lengths = np.array([len(row.values) for row in rows])
    length = int((lengths - firsts).min())
    if not late.any() and np.ptp(lengths):
        a, b = rows[0], rows[int(np.argmax(lengths != lengths[0]))]
        raise InputError(
            f"Unequal lengths: {a.label} has {len(a.values)} samples and {b.label} has "
            f"{len(b.values)}. Input and output must be recorded together; is one cut short?"
        )
    if late.any():
        apart = int(np.argmax(np.abs(late)))
        assert fs is not None
        start = (
            f"{rows[apart].label} starts {abs(late[apart]) / fs:.6g} s ({abs(late[apart]):.6g} "
            f"samples) {'after' if late[apart] > 0 else 'before'} {rows[0].label}"
        )
        if length < lengths.min() / 2:
            raise InputError(
                f"The times do not match: {start}, so they share {max(length, 0)} samples. "
                "Input and output must be recorded together; correct the time columns."
            )
        notes.append(f"{start}: they were aligned by their times")
    skews = late - np.rint(late)

    references = [channel.rows[index] for channel in signals.r]
    generator = None
    if recorded:
        rows += references
        firsts = np.append(firsts, np.full(len(references), firsts[0]))
        skews = np.append(skews, [0.0] * len(references))
    elif references:
        if len({len(row.values) for row in references}) > 1:
            raise InputError(f"The references, from {references[0].label} on, differ in length.")
        generator = np.array([row.values for row in references])
    return Take(
        np.array([row.values[a : a + length] for row, a in zip(rows, firsts, strict=True)]),
        tuple(row.label for row in rows),
        len(signals.u),
        len(signals.y),
        generator,
        "" if generator is None else references[0].label,
        skews,
        int(firsts[0]),
    )


def _samples_after(own: Timing, first: Timing, fs: float | None) -> float:
    """How many samples after `first` a signal starts; a whole number if the times allow it."""
    if own.start is None or first.start is None or fs is None:
        return 0.0
    late = (own.start - first.start) * fs
    error = max((own.start_error + first.start_error) * fs, _NEGLIGIBLE_SKEW)
    if abs(late) <= error:
        return 0.0
    return round(late) if abs(late - round(late)) <= error else late
