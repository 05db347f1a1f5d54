"""From the files of one or more levels to checked records."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bla_engine.errors import InputError
from bla_engine.periodicity.detection import detect_lines
from bla_engine.records.artefacts.overloads import without_extremes
from bla_engine.records.cutting import Keep, cut, uncut
from bla_engine.records.generator import samples_per_period, with_one_period
from bla_engine.records.record import Record, prepare, without_artefacts
from bla_engine.records.recording import Recording, warn
from bla_engine.records.resampling import nearest_samples
from bla_engine.records.second_input import is_second_input
from sweeps.recordings import lookup
from sweeps.recordings.conversion import in_common_units
from sweeps.recordings.files.units import ratio_unit
from sweeps.recordings.lines import stated_lines
from sweeps.recordings.options import RecordOptions
from sweeps.recordings.signals import Signals, gather
from sweeps.recordings.timeline import Timeline, on_one_timeline, same_rate


@dataclass(frozen=True)
class Source:
    """The files of one level. Signals found in several are experiments, in that order."""

    files: Sequence[Path]
    options: RecordOptions
    references: Sequence[Path] = ()
    name: str = ""  # how errors name the level


@dataclass(frozen=True)
class Bench:
    """What the files say about the signals of all levels."""

    inputs: dict[str, str]  # the unit of each, by name; "" if none is stated
    outputs: dict[str, str]
    fs: float | None  # Hz, of the records; it differs from the recorder's after resampling
    recorded_fs: float | None
    rate_source: str
    notes: list[str]  # choices made on the user's behalf

    @property
    def multichannel(self) -> bool:
        return len(self.inputs) + len(self.outputs) > 2

    def unit(self, output: str, input_: str) -> str | None:
        """The unit of one element of G."""
        return ratio_unit(self.outputs[output], self.inputs[input_])

    @property
    def common_unit(self) -> str | None:
        """The unit of G, if all its elements have the same."""
        units = {self.unit(output, input_) for output in self.outputs for input_ in self.inputs}
        return units.pop() if len(units) == 1 else None


def load(sources: Sequence[Source], *, periodic: bool | None) -> tuple[list[Record], Bench]:
    """Read, convert, cut and clean each level. With `periodic` None, the signals decide."""
    notes: list[str] = []
    variables, signals, timelines, records = [], [], [], []
    for source in sources:
        with about(source.name):
            own, references = (
                lookup.read_files(source.files, notes),
                lookup.read_files(source.references, []),
            )
            variables.append([*own, *references])
            signals.append(gather(own, references, source.options))
    signals = in_common_units(signals)
    for source, own, level in zip(sources, variables, signals, strict=True):
        with about(source.name):
            timelines.append(on_one_timeline(level, own, source.options.fs))
            notes += level.notes + timelines[-1].notes
    _check_rates(sources, timelines)

    recordings = without_artefacts(_cut(sources, timelines, periodic, notes))
    for source, own, level, recording in zip(sources, variables, signals, recordings, strict=True):
        with about(source.name):
            lines = stated_lines(source.options.lines, own, recording.signals.shape[-1])
            _check_inputs_named(level, recording)
            _check_no_copies(recording)
            records.append(prepare(recording, lines))
            notes += records[-1].notes
    rate, first = timelines[0].rate, recordings[0]
    fs = rate.fs and rate.fs * (first.signals.shape[-1] / first.period)
    inputs, outputs = ({c.name: c.unit for c in group} for group in (signals[0].u, signals[0].y))
    return records, Bench(inputs, outputs, fs, rate.fs, rate.source, notes)


@contextmanager
def about(name: str) -> Iterator[None]:
    """Put the name of a level in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}" if name else str(error)) from None


def _check_rates(sources: Sequence[Source], timelines: list[Timeline]) -> None:
    first = timelines[0].rate.fs
    for source, timeline in zip(sources, timelines, strict=True):
        if not same_rate(timeline.rate.fs or 1.0, first or 1.0):
            raise InputError(
                f"The sampling rates differ: {first or 'none'} at {sources[0].name}, "
                f"{timeline.rate.fs or 'none'} at {source.name}. All levels must share one (`fs`)."
            )


def _cut(
    sources: Sequence[Source], timelines: list[Timeline], periodic: bool | None, notes: list[str]
) -> list[Recording]:
    def ratio(timeline: Timeline) -> float | None:
        return timeline.generator_rate and (timeline.rate.fs or 1) / timeline.generator_rate

    options, first = sources[0].options, timelines[0].takes[0]
    label, length = first.labels[first.pacing_channel], first.signals.shape[1]
    samples = None
    if periodic is not False:
        samples = samples_per_period(
            first, options.samples, ratio(timelines[0]), options.offset, notes
        )
        one_period = f"if it is one whole period, use --samples {length}"
        if samples is None and (periodic or options.skip_periods or options.periods):
            raise InputError(
                f"{label} does not plainly repeat. Give its period (--samples); {one_period}. "
                "If it is not periodic, use --method arbitrary_lpm."
            )
        if samples is None:
            warn(f"{label} does not repeat, so the method is arbitrary_lpm; {one_period}")
    elif options.skip_periods or options.periods:
        raise InputError("This method uses no periods. To drop samples at the start, use --offset.")
    elif options.samples not in (None, length):
        warn("this method takes the whole recording as one record, so --samples is not used")
    if samples is None:
        return uncut([t.takes for t in timelines], [source.options.offset for source in sources])
    recordings = []
    for source, timeline in zip(sources, timelines, strict=True):
        with about(source.name):
            keep = Keep(source.options.offset, source.options.skip_periods, source.options.periods)
            takes = [with_one_period(take, samples, ratio(timeline)) for take in timeline.takes]
            recordings.append(cut(takes, samples, keep))
    return recordings


def _check_inputs_named(signals: Signals, recording: Recording) -> None:
    """Refuse a further input that the outputs respond to, since it would pass for distortion."""
    u, (_, _, periods, samples) = recording.u, recording.u.shape
    start = round(recording.starts[0])
    length = len(signals.u[0].rows[0].values) - start
    kept = start + nearest_samples(length, recording.period, samples, periods)
    candidates = [
        (other.row.values[kept].astype(float), other.row.label, other.sibling)
        for other in signals.others
    ]
    if recording.inputs == 1:  # channels that were taken for realisations show in the same way
        candidates += [(u[i, 0], recording.labels[i][0], True) for i in range(1, min(len(u), 4))]
    if not candidates or not (lines := detect_lines(u[:1, 0]).lines).size:
        return
    driven = [
        label
        for x, label, sibling in candidates
        if np.isfinite(x).all()
        and any(
            is_second_input(
                without_extremes(x).reshape(-1, samples), u[0], y, lines, sibling=sibling
            )
            for y in recording.y[0]
        )
    ]
    if driven:
        raise InputError(
            f"This is a multi-input record: several inputs are driven at once. Besides "
            f"{recording.labels[0][0]}, the output responds to {' and '.join(driven[:3])}, which "
            "would pass for distortion. Name every input, each with its own --u."
            + " If that signal is the loop's reference, name it (--r)."
            * (not signals.r and len(driven) == 1)
        )


def _check_no_copies(recording: Recording) -> None:
    first: dict[bytes, int] = {}
    labels = [row[recording.inputs] for row in recording.labels]
    for index, periods in enumerate(recording.as_recorded[:, recording.inputs]):
        if (twin := first.setdefault(periods[0].tobytes(), index)) != index:
            raise InputError(f"{labels[index]} is a copy of {labels[twin]}. Leave one out.")
