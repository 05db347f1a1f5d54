"""LabVIEW measurement files: a header, then segments of samples that may each have their own."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from bla_engine.errors import BlaWarning, InputError
from sweeps.recordings.files.quantity import stated_quantity
from sweeps.recordings.files.table.column import Column
from sweeps.recordings.files.table.headings import name_and_unit
from sweeps.recordings.files.units import bare_unit
from sweeps.recordings.files.variable import Variable
from sweeps.text import cells
from sweeps.text.cells import Row
from sweeps.text.stamps import Stamps

_SIGNATURE = "LabVIEW Measurement"
_X = "X_Value"


@dataclass
class _Segment:
    tags: dict[str, Row]
    names: Row
    lines: list[str] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)

    def tag(self, name: str, column: int) -> str:
        """The entry of a header's row for the channel in `column`."""
        row = self.tags.get(name, [])
        return row[column].strip() if column < len(row) else ""


def is_lvm(text: str) -> bool:
    """Whether a text starts as LabVIEW's files do."""
    return text.startswith(_SIGNATURE) and "***End_of_Header***" in text[:65536]


def read_lvm(text: str, path: Path) -> list[Variable]:
    """Return the channels, with their segments joined."""
    separator = "," if text[len(_SIGNATURE)] == "," or "\nSeparator,Comma" in text[:999] else "\t"
    segments = [segment for segment in list(_segments(text, separator)) if segment.lines]
    if not segments:
        raise InputError(f"{path.name} has no samples under a row that starts with {_X}.")
    first = segments[0]
    stated = cells.trimmed(first.tags.get("Decimal_Separator", []))[1:]
    some = [line.split(separator) for line in first.lines[:50]]
    decimal = stated[0] if stated in (["."], [","]) else cells.find_decimal_mark(some, path.name)
    columns = [Column(decimal) for _ in first.names]
    line_numbers = [number for segment in segments for number in segment.line_numbers]
    for segment in segments:
        if segment.names != first.names:
            raise InputError(f"{path.name} changes its channels at line {segment.line_numbers[0]}.")
        for start in range(0, len(segment.lines), 8192):
            block = slice(start, start + 8192)
            rows = (line.split(separator) for line in segment.lines[block])
            by_column = itertools.zip_longest(*rows, fillvalue="")
            for column, texts in zip(columns, by_column, strict=False):
                column.extend(texts, segment.line_numbers[block])

    variables, times = [], None
    for index, (name, column) in enumerate(zip(first.names, columns, strict=True)):
        bare, unit = name_and_unit(name)
        unit = bare_unit(first.tag("Y_Unit_Label", index)) or unit
        aliases = (bare, f"{path.stem}[{index}]")
        variable = Variable(
            name, path, column.values, aliases, unit, column.fault, False, line_numbers
        )
        if name == _X:
            times = replace(variable, role="time") if column.values.size else None
        elif name != "Comment":
            variables.append(_timed(variable, times, segments, index, decimal))
    return variables


def _segments(text: str, separator: str) -> Iterator[_Segment]:
    tags: dict[str, Row] = {}
    segment, special = None, False
    for number, line in enumerate(text.split("\n"), 1):
        key = line.partition(separator)[0]
        if special or key == "***Start_Special***":
            special = key != "***End_Special***"
        elif key == _X:
            names = [name.replace("\\2C", ",") for name in cells.trimmed(line.split(separator))]
            yield (segment := _Segment(dict(tags), names))
        elif key[:1].isalpha() and not cells.is_number(key):
            tags[key] = line.split(separator)
        elif segment and not key.startswith("***") and line.strip(separator + " "):
            segment.lines.append(line)
            segment.line_numbers.append(number)


def _timed(
    signal: Variable, times: Variable | None, segments: list[_Segment], column: int, decimal: str
) -> Variable:
    first, path = segments[0], signal.path
    if (dimension := first.tag("X_Dimension", column)) not in ("", "Time"):
        return replace(signal, fault=f"is not a time signal: its X_Dimension is {dimension}.")
    unit = bare_unit(first.tag("X_Unit_Label", column)) or "s"
    step = stated_quantity("Delta_X", path, "step", first.tag("Delta_X", column), unit, decimal)
    start = stated_quantity("X0", path, "start", first.tag("X0", column), unit, decimal)
    clock = [] if step.fault else [step, start]
    if len(segments) > 1 and not step.fault:
        signal = replace(signal, fault=signal.fault or _break(segments, column, step, decimal))
        if segments[1].tag("X0", column) == first.tag("X0", column):
            times = None  # X starts anew in each segment
    if clock and step.values == 1:  # what LabVIEW writes for samples that have no timing
        if times is None:
            message = f"{path.name} has Delta_X = 1, LabVIEW's default: check the rate (--fs)"
            warnings.warn(message, BlaWarning, stacklevel=2)
        else:
            clock = []
    return replace(signal, clock=(*clock, *([replace(times, unit=unit)] if times else [])))


def _break(segments: list[_Segment], column: int, step: Variable, decimal: str) -> str:
    """Say where a segment does not go on from the one before, by its X0 or its time of day."""
    stamps = Stamps()
    offsets = [
        cells.parse_number(segment.tag("X0", column), decimal) or 0.0 for segment in segments
    ]
    clock = [(stamps.parse(segment.tag("Time", column)) or 0) / 1e9 for segment in segments]
    starts = offsets if len(set(offsets)) > 1 else clock
    for index, (before, segment) in enumerate(itertools.pairwise(segments)):
        line, count = segment.line_numbers[0], len(before.lines)
        if any(
            segment.tag(t, column) != before.tag(t, column) for t in ("Delta_X", "Y_Unit_Label")
        ):
            return f"changes its rate or its unit at line {line}."
        elapsed, exact = starts[index + 1] - starts[index], float(step.values)
        rounded = float(f"{1 / exact:.3g}") != float(f"{1 / exact:.12g}")
        allowed = (exact + rounded * count * step.rounding) / 2
        if len(set(starts)) > 1 and abs(elapsed - count * exact) > allowed:
            return (
                f"has a gap before line {line}: that segment starts {elapsed:.6g} s after one of "
                f"{count * exact:.6g} s. Samples are lost: record without pauses."
            )
    return ""
