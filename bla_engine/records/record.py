"""A measured record, checked and ready for the estimators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.errors import InputError
from bla_engine.records import reference
from bla_engine.records.artefacts.clipping import find_clipping
from bla_engine.records.artefacts.impulses import repair_outliers
from bla_engine.records.artefacts.trend import remove_trends
from bla_engine.records.lines import excited_band, excited_lines
from bla_engine.records.period import unsettled_periods
from bla_engine.records.recording import Recording, warn

_ORTHOGONAL = 1.5  # condition number; two inputs with independent phases have a median of 2.4


@dataclass(frozen=True)
class Record:
    """The experiments at one level, with their references and excited lines."""

    recording: Recording
    r: Real  # (row, input, N), in step with u; without a reference, the mean period of u
    lines: Index
    experiments: int  # rows in one realisation
    has_reference: bool
    noise_share: float  # of r's power, in the worst tenth of the band; NaN for one period
    notes: tuple[str, ...]  # choices made on the user's behalf

    @property
    def realisations(self) -> int:
        """Number of different references."""
        return len({row.tobytes() for row in self.r[:: self.experiments]})

    @property
    def level(self) -> float:
        """Root mean square of the strongest reference on the excited lines."""
        return rms_on_lines(self.r, self.lines)


def rms_on_lines(periods: Real, lines: Index) -> float:
    """The rms on `lines` of the strongest channel of signals shaped (row, channel, N)."""
    spectra = np.fft.rfft(periods, norm="forward")[..., lines]
    return float(np.sqrt(2 * np.max(np.sum(np.abs(spectra) ** 2, axis=2).mean(axis=0))))


def without_artefacts(recordings: Sequence[Recording]) -> list[Recording]:
    """Remove outliers and trends from the levels of one measurement, and report clipping."""
    return [find_clipping(remove_trends(recording)) for recording in repair_outliers(recordings)]


def prepare(recording: Recording, lines: Index | None) -> Record:
    """Settle the lines and the references of a recording, and check that they fit it."""
    try:
        return _prepare(_without_skew(recording), lines)
    except InputError as error:
        causes = [finding.text for finding in recording.findings if finding.spoils]
        raise InputError(" ".join([str(error), *causes])) from None


def _prepare(recording: Recording, lines: Index | None) -> Record:
    rows, inputs, periods, samples = recording.u.shape
    has_reference, labels = recording.r is not None, recording.reference_labels
    source = recording.u if recording.r is None else recording.r
    r, notes = source.mean(axis=2), list[str]()
    if not recording.periodic:
        lines = excited_band(r.reshape(-1, samples), notes) if lines is None else lines
        return Record(recording, r, lines, 1, has_reference, np.nan, tuple(notes))

    every_input = source.reshape(rows * inputs, -1, samples)
    lines = excited_lines(every_input, lines, labels[0], notes, is_reference=has_reference)
    if has_reference and (inputs == 1 or recording.generator is not None):
        r, delays = reference.align(r, recording.u[:, 0], lines, labels)
        if delays.any():
            by = f" by {delays[0]:.6g} samples" * (len(delays) == 1)
            notes.append(f"the reference was delayed{by} to meet the input")
    _check_one_level(r, lines, labels)
    experiments = inputs if _in_orthogonal_sets(r, lines) else 1
    twins = reference.first_repeats(r[::experiments, 0], lines, labels[::experiments])
    r = r.reshape(-1, experiments, inputs, samples)[twins].reshape(r.shape)
    if not has_reference:
        warn(
            "no reference (--r), so the input serves as one: "
            "in closed loop, noise and distortion then bias G"
        )
    outputs = np.moveaxis(recording.y, 1, 0).reshape(recording.outputs, rows, -1)
    if count := max(unsettled_periods(y, samples) for y in outputs):
        warn(
            f"the output has a transient in its first {count} of {periods} periods: "
            f"consider --skip-periods {recording.skipped + count}"
        )
    share = reference.noise_share(every_input, lines)
    record = Record(recording, r, lines, experiments, has_reference, share, tuple(notes))
    if record.realisations < len(twins):
        warn(
            f"{len(twins)} recordings hold only {record.realisations} different realisations: "
            "those with the same reference are averaged, and count as one"
        )
    return record


def _without_skew(recording: Recording) -> Recording:
    """Delay the channels that were sampled a fraction of a sample after the first input."""
    if recording.skews is None or not recording.skews.any():
        return recording
    shape = recording.signals.shape
    flat = reference.delayed(recording.signals.reshape(*shape[:2], -1), recording.skews)
    return replace(recording, signals=flat.reshape(shape), skews=None)


def _in_orthogonal_sets(r: Real, lines: Index) -> bool:
    """Whether each run of as many experiments as inputs forms an orthogonal matrix."""
    rows, inputs, _ = r.shape
    if inputs == 1 or rows % inputs:
        return False
    R = np.fft.rfft(r)[..., lines[:: len(lines) // 200 + 1]]
    R = np.moveaxis(R.reshape(rows // inputs, inputs, inputs, -1), 3, 1)
    R /= np.linalg.norm(R, axis=2, keepdims=True) + np.finfo(float).tiny
    return bool(np.all(np.median(np.linalg.cond(R), axis=1) < _ORTHOGONAL))


def _check_one_level(r: Real, lines: Index, labels: list[str]) -> None:
    rms = np.linalg.norm(np.fft.rfft(r)[..., lines], axis=(1, 2))
    if r.shape[1] == 1 and rms.max() > rms.min() * (1.2 + 4 / np.sqrt(len(lines))):
        raise InputError(
            f"{labels[int(rms.argmax())]} is {rms.max() / rms.min():.3g} times as strong as "
            f"{labels[int(rms.argmin())]}, so they are not realisations of one level. "
            "List levels apart, in a measurement TOML."
        )
