"""Make the records of several levels comparable: one grid, and no bias that varies with level."""

from dataclasses import replace

import numpy as np

from bla_engine.errors import InputError
from bla_engine.records.lines import format_lines
from bla_engine.records.record import Record
from bla_engine.records.recording import warn

_HARMLESS_BIAS = 5e-4  # half of the least effect that the verdicts count by default


def on_common_grid(records: list[Record], names: list[str]) -> list[Record]:
    """Give all levels the same lines and number of periods, so that their variances compare."""
    lines = records[0].lines
    for record in records:
        if record.has_reference != records[0].has_reference:
            raise InputError("Name the reference `r` for every level, or for none.")
        lines = np.intersect1d(lines, record.lines)
    for record, name in zip(records, names, strict=True):
        lost = np.setdiff1d(record.lines, lines)
        if record.recording.periodic and len(lost) > 0.1 * len(record.lines):
            raise InputError(
                f"The levels excite different lines: only {name} has {format_lines(lost, 5)}. "
                "All levels must share one set; state it as `lines`."
            )
        if lost.size:
            warn(f"left out lines {format_lines(lost, 5)}, which not every level excites")
    counts = [record.recording.signals.shape[2] for record in records]
    if (periods := min(counts)) < max(counts):
        warn(
            f"the levels have {periods} to {max(counts)} periods; using the last {periods} of each"
        )
    return [replace(r, recording=r.recording.last_periods(periods), lines=lines) for r in records]


def without_noise_bias(records: list[Record]) -> list[Record]:
    """Where a noisy input is its own reference, take the reference from periods set aside.

    The bias that shared noise gives G shrinks as the level rises, and would pass for Type I.
    """
    if records[0].has_reference:
        return records
    periods = records[0].recording.signals.shape[2]
    if periods == 1:
        warn("with one period and no reference, noise on the input can pass for Type I")
        return records
    # A bias b matters if it is an effect that counts, and beyond the error √(b/2FM) of a band mean.
    if all(
        r.noise_share < max(_HARMLESS_BIAS, 0.5 / (len(r.lines) * r.realisations)) for r in records
    ):
        return records
    aside = max(periods // 3, 1)
    warn(
        f"noise on the input would bias G and pass for Type I, so the first {aside} of {periods} "
        "periods serve only as the reference: name the generator's signal `r` to use them all"
    )

    def split(record: Record) -> Record:
        first: dict[bytes, int] = {}
        twins = [first.setdefault(row.tobytes(), index) for index, row in enumerate(record.r)]
        return replace(
            record,
            recording=record.recording.last_periods(periods - aside),
            r=record.recording.u[twins, :, :aside].mean(axis=2),
            has_reference=True,
            noise_share=0.0,
        )

    return [split(record) for record in records]
