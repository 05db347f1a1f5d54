"""A measured record, checked and ready for the estimators."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.errors import BlaWarning, InputError
from bla_engine.records import period, reference
from sweeps.recordings import lookup
from sweeps.recordings.cutting import whole_periods
from sweeps.recordings.excited import excited_lines, stated_lines
from sweeps.recordings.files.rate import sampling_rate
from bla_engine.records.second_input import is_second_input
from sweeps.recordings.options import RecordOptions
from sweeps.recordings.signals import Row, Signals, gather


@dataclass(frozen=True)
class Record:
    """M realisations of P periods of N samples, at one level."""

    r: Real  # (M, N), in step with u
    u: Real  # (M, P, N)
    y: Real  # (M, P, N)
    lines: Index
    fs: float | None  # Hz
    has_reference: bool
    noise_share: float  # of r's power, in the worst tenth of the band; NaN for one period
    notes: list[str]  # choices made on the user's behalf

    @property
    def realisations(self) -> int:
        """Number of different references."""
        return len({row.tobytes() for row in self.r})

    @property
    def level(self) -> float:
        """Root mean square of the reference on the excited lines."""
        R = np.fft.rfft(self.r, norm="forward")[:, self.lines]
        return float(np.sqrt(2 * np.sum(np.abs(R) ** 2) / len(R)))


def load_record(
    files: Sequence[Path], options: RecordOptions, references: Sequence[Path] = ()
) -> Record:
    """Read and check one level. Signals found in several files are realisations, in that order."""
    notes: list[str] = []
    variables = lookup.read_files(files, notes)
    generator = lookup.read_files(references, [])
    signals = gather(variables, generator, options)
    notes += signals.notes
    samples = options.samples
    assert samples is not None
    fs = sampling_rate(variables, options.fs) or sampling_rate(generator, None)

    kept = _kept_parts(signals, samples, options)
    u, y = (_cut(rows, kept, samples) for rows in (signals.u, signals.y))
    r = _references(signals, kept, samples) if signals.r else u
    source = signals.r or signals.u
    lines = stated_lines(options.lines, [*variables, *generator], samples)
    lines = excited_lines(r, lines, source[0].label, notes, is_reference=bool(signals.r))

    _check_single_input(signals, kept, u, y, lines)
    labels = [row.label for row in source]
    one_period = r.mean(axis=1)
    if signals.r:
        one_period, delays = reference.align(one_period, u, lines, labels)
        if delays.any():
            by = f" by {delays[0]:.6g} samples" * (len(delays) == 1)
            notes.append(f"the reference was delayed{by} to meet the input")
    _check_one_level(one_period, lines, labels)
    _check_no_copies(y, [row.label for row in signals.y])
    one_period = reference.merge_repeats(one_period, lines, labels)
    if not signals.r:
        _warn(
            "no reference (--r), so the input serves as one: "
            "in closed loop, noise and distortion then bias G"
        )
    if count := period.unsettled_periods(y.reshape(len(y), -1), samples):
        _warn(
            f"the output has a transient in its first {count} of {y.shape[1]} periods: "
            f"consider --skip-periods {options.skip_periods + count}"
        )
    noise_share = reference.noise_share(r, lines)
    record = Record(one_period, u, y, lines, fs, bool(signals.r), noise_share, notes)
    if record.realisations < len(u):
        _warn(
            f"{len(u)} recordings hold only {record.realisations} different realisations: "
            "those with the same reference are averaged, and count as one"
        )
    return record


def _warn(message: str) -> None:
    warnings.warn(message, BlaWarning, stacklevel=3)


def _kept_parts(signals: Signals, samples: int, options: RecordOptions) -> list[slice]:
    """Whole periods of each realisation, equally many."""
    kept = []
    for index, u in enumerate(signals.u):
        r = signals.r[index] if signals.r else u
        recorded = len(r.values) == len(u.values)
        source = r if recorded else u
        # Beside a reference, an input may be mostly process noise.
        part = whole_periods(source.values, samples, options, source.label, must_repeat=recorded)
        for other in (u, signals.y[index]):
            if other is not source:
                period.check_slips(other.values[part], samples, other.label)
        kept.append(part)
    lengths = [part.stop - part.start for part in kept]
    if min(lengths) < max(lengths):
        _warn(
            f"unequal lengths: {signals.u[int(np.argmin(lengths))].label} has only "
            f"{min(lengths) // samples} periods, so only the last so many of each realisation "
            f"are used, out of up to {max(lengths) // samples}"
        )
    return [slice(part.stop - min(lengths), part.stop) for part in kept]


def _cut(rows: list[Row], kept: list[slice], samples: int) -> Real:
    parts = [row.values[part] for row, part in zip(rows, kept, strict=True)]
    return np.stack(parts).reshape(len(rows), -1, samples)


def _references(signals: Signals, kept: list[slice], samples: int) -> Real:
    """Shape (M, periods, N): as recorded, or one period of the generator's own."""
    if all(len(r.values) == len(u.values) for r, u in zip(signals.r, signals.u, strict=True)):
        return _cut(signals.r, kept, samples)
    rows = []
    for r, u, part in zip(signals.r, signals.u, kept, strict=True):
        if len(r.values) % samples:
            raise InputError(
                f"Unequal lengths: {r.label} has {len(r.values)} samples, which is neither whole "
                f"periods of {samples} nor the {len(u.values)} of the input. "
                f"If it is one period, use --samples {len(r.values)}."
            )
        period.check_period(r.values, samples, r.label, must_repeat=True)
        rows.append(np.roll(r.values.reshape(-1, samples).mean(axis=0), -part.start))
    return np.stack(rows)[:, np.newaxis]


def _check_single_input(
    signals: Signals, kept: list[slice], u: Real, y: Real, lines: Index
) -> None:
    candidates = [
        (other.row.values[kept[0]].astype(float).reshape(u[0].shape), other.row, other.sibling)
        for other in signals.others
    ]
    # Channels taken for realisations show in the same way.
    candidates += [(u[i], signals.u[i], True) for i in range(1, min(len(u), 4))]
    driven = [
        row.label
        for values, row, sibling in candidates
        if is_second_input(values, u[0], y[0], lines, sibling=sibling)
    ]
    if driven:
        raise InputError(
            f"This is a multi-input record: several inputs are driven at once. Besides "
            f"{signals.u[0].label}, the output responds to {' and '.join(driven[:3])}, which would "
            "pass for distortion. Only one input can be analysed: drive one at a time."
            + " If that signal is the loop's reference, name it (--r)."
            * (not signals.r and len(driven) == 1)
        )
    if signals.channel_choice is not None:
        raise signals.channel_choice


def _check_one_level(r: Real, lines: Index, labels: list[str]) -> None:
    rms = np.linalg.norm(np.fft.rfft(r)[:, lines], axis=1)
    if rms.max() > rms.min() * (1.2 + 4 / np.sqrt(len(lines))):
        raise InputError(
            f"{labels[int(rms.argmax())]} is {rms.max() / rms.min():.3g} times as strong as "
            f"{labels[int(rms.argmin())]}, so they are not realisations of one level. "
            "List levels apart, in a measurement TOML."
        )


def _check_no_copies(y: Real, labels: list[str]) -> None:
    first: dict[bytes, int] = {}
    for index, periods in enumerate(y):
        if (twin := first.setdefault(periods[0].tobytes(), index)) != index:
            raise InputError(f"{labels[index]} is a copy of {labels[twin]}. Leave one out.")
