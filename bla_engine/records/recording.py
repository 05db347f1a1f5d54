"""Measured signals: as they were recorded, and cut into periods."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Index, Mask, Real
from bla_engine.errors import BlaWarning


@dataclass(frozen=True)
class Take:
    """The signals of one experiment, on one time axis."""

    signals: Real  # (channel, time): inputs, outputs, then any references recorded with them
    labels: tuple[str, ...]  # how messages name each channel
    inputs: int
    outputs: int
    generator: Real | None = None  # (input, time): one period of the references, at any rate
    generator_label: str = ""
    skews: Real | None = None  # (channel,) fraction of a sample by which each was sampled late
    first_sample: int = 0  # the number of the first sample in the recording of the first input

    @cached_property
    def driven_input(self) -> int:
        """The first input, unless this experiment leaves it all but silent."""
        spread = np.ptp(np.quantile(self.signals[: self.inputs], [0.1, 0.9], axis=1), axis=0)
        return int(np.argmax(spread >= 0.1 * spread.max()))

    @property
    def pacing_channel(self) -> int:
        """The channel that shows the period best: a recorded reference, or else an input."""
        measured = self.inputs + self.outputs
        return self.driven_input + measured * (len(self.signals) > measured)


class Finding(NamedTuple):
    """An artefact, and what was done about it."""

    text: str  # a sentence that names the artefact and its place
    spoils: bool  # it is still in the data, and no verdict can rest on them
    places: tuple[tuple[int, int, Index], ...] = ()  # row, channel, samples from the first period
    repaired: bool = False  # those samples were replaced


@dataclass(frozen=True)
class Recording:
    """The experiments at one level, one per row, in P whole periods of N samples."""

    signals: Real  # (row, channel, P, N), with the channels of a `Take`
    as_recorded: Real  # the nearest recorded sample to each of those, never repaired
    inputs: int
    outputs: int
    generator: Real | None  # (row, input, N)
    labels: list[tuple[str, ...]]  # per row and channel
    reference_labels: list[str]  # per row; the input's where there is no reference
    starts: Real  # (row,) the recorded sample at which the first period begins
    period: float  # in recorded samples; N unless the recording was resampled
    periodic: bool = True  # if not, the whole recording stands as one period
    skipped: int = 0  # periods that the user had dropped
    skews: Real | None = None  # (row, channel), as in `Take`
    findings: tuple[Finding, ...] = ()

    @property
    def u(self) -> Real:
        return self.signals[:, : self.inputs]

    @property
    def y(self) -> Real:
        return self.signals[:, self.inputs : self.inputs + self.outputs]

    @property
    def r(self) -> Real | None:
        """The references, shape (row, input, periods, N), if there are any."""
        if self.generator is not None:
            return self.generator[:, :, np.newaxis]
        recorded = self.signals[:, self.inputs + self.outputs :]
        return recorded if recorded.size else None

    def last_periods(self, count: int) -> "Recording":
        """Return the recording without its earlier periods."""
        _, _, periods, samples = self.signals.shape
        dropped = (periods - count) * samples
        findings = tuple(
            finding._replace(
                places=tuple((row, c, at[at >= dropped] - dropped) for row, c, at in finding.places)
            )
            for finding in self.findings
        )
        return replace(
            self,
            signals=self.signals[:, :, -count:],
            as_recorded=self.as_recorded[:, :, -count:],
            starts=self.starts + (periods - count) * self.period,
            findings=findings,
        )

    def place(self, row: int, channel: int, samples: Index) -> str:
        """Say where samples, counted from the first period, stand in the recording."""
        step = self.period / self.signals.shape[-1]
        numbers = [str(round(self.starts[row] + step * sample)) for sample in samples[:3]]
        listed = ", ".join(numbers) + ", …" * (len(samples) > 3)
        return f"{self.labels[row][channel]} at sample{'s' * (len(samples) > 1)} {listed}"

    def locate(self, marked: Mask) -> tuple[str, tuple[tuple[int, int, Index], ...]]:
        """Describe a mask shaped as the signals, in words and as the places of a `Finding`."""
        places = tuple(
            (int(row), int(channel), np.flatnonzero(marked[row, channel]))
            for row, channel in np.argwhere(marked.any(axis=(2, 3)))
        )
        more = f" and in {counted(len(places) - 2, 'more signal')}" if len(places) > 2 else ""
        return "; ".join(self.place(*place) for place in places[:2]) + more, places


def counted(number: int, noun: str) -> str:
    """Write "1 period" or "2 periods"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def warn(message: str) -> None:
    """Issue a `BlaWarning`."""
    warnings.warn(message, BlaWarning, stacklevel=3)
