"""Read the columns of a table of text as variables."""

import io
import itertools
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bla_engine.errors import InputError
from sweeps.recordings.files.roles import rises, role_and_unit, with_clocks
from sweeps.recordings.files.table.column import Column
from sweeps.recordings.files.table.headings import Heading, read_headings
from sweeps.recordings.files.table.shape import COMMENT, HEAD_LINES, Shape, find_shape
from sweeps.recordings.files.units import seconds
from sweeps.recordings.files.variable import Variable
from sweeps.text import cells, shorten

MAX_COLUMNS = 1024
_BLOCK_ROWS = 8192
_SAMPLED_BYTES = 2**16
_SAMPLED_LINES = 50
_OPEN_QUOTE = re.compile(r'^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"', re.MULTILINE)
_QUOTED_CELL = re.compile(r'(?<![^,;|\t\n])"(?:[^"]|""){0,300}+"(?![^,;|\t\n])')


def read_table(text: str, path: Path, notes: list[str], name: str = "") -> list[Variable]:
    """Read each column as a variable; a table of numbers without names is one array."""
    name = name or path.name
    data = _unwrapped(text).encode(errors="replace")  # far smaller than a StringIO
    head = list(itertools.islice(_lines(data), HEAD_LINES))
    middle = list(_lines(data[len(data) // 2 :][:_SAMPLED_BYTES]))[:_SAMPLED_LINES][1:-1]
    tail = list(_lines(data[-_SAMPLED_BYTES:]))[1:][-_SAMPLED_LINES:]
    shape = find_shape(head, middle * (len(head) == HEAD_LINES), tail, path, name)
    headings = read_headings(shape.headings, shape.numeric)
    width = len(headings) or shape.width
    if width > MAX_COLUMNS:
        raise InputError(
            f"{name} has {width} columns; the limit is {MAX_COLUMNS}. "
            "Save one signal per column and one sample per row."
        )
    if sum(bool(line.strip()) for line in head[: shape.start]) > 1:
        notes.append(f"{name}: the samples start on line {shape.start + 1}")
    if shape.footer:
        footer = tail[-shape.footer :]
        data = data[: -len("".join(footer).encode())]
        notes.append(f"{name}: the samples end before '{shorten(footer[0].strip(), 40)}'")

    columns = [Column(shape.decimal) for _ in range(width)]
    line_numbers = array("q")
    body = _sample_rows(data, shape, width, name, notes)
    while block := list(itertools.islice(body, _BLOCK_ROWS)):
        numbers, rows = zip(*block, strict=True)
        line_numbers.extend(numbers)
        for column, texts in zip(columns, zip(*rows, strict=True), strict=True):
            column.extend(texts, numbers)

    plain = len(shape.numeric) == width and all(c.values.dtype == float for c in columns)
    if not headings and plain and not shape.settings.time_unit:
        return [_one_array(path, columns, shape, line_numbers), *shape.settings.clock]
    return _named_columns(path, columns, headings, shape, line_numbers)


def _unwrapped(text: str) -> str:
    """Put a row whose quoted cells hold line breaks on one line, and keep the lines' numbers."""
    if '"' not in text or not _OPEN_QUOTE.search(text):
        return text
    marked = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    return "\n".join(
        "\n" * line.count("\0") + line.replace("\0", " ") for line in marked.split("\n")
    )


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="replace")


def _sample_rows(
    data: bytes, shape: Shape, width: int, name: str, notes: list[str]
) -> Iterator[tuple[int, cells.Row]]:
    comments = []
    rows = cells.split_rows(itertools.islice(_lines(data), shape.start, None), shape.separator)
    for number, row in enumerate(rows, shape.start + 1):
        if not "".join(row).strip():
            continue
        if COMMENT.match(row[0]):
            comments.append(number)
            continue
        if len(row) > width and "".join(row[width:]).strip():
            hint = " Decimal commas need semicolons or tabs between the cells."
            raise InputError(
                f"{name}: line {number} has {len(cells.trimmed(row))} cells, "
                f"but the table has {width} columns.{hint * (shape.separator == ',')}"
            )
        yield number, row[:width] + [""] * (width - len(row))
    if comments:
        notes.append(f"{name}: skipped {len(comments)} comment lines from line {comments[0]} on")


def _one_array(path: Path, columns: list[Column], shape: Shape, line_numbers: array) -> Variable:
    faults = [column.fault for column in columns if column.fault]
    faults += [f"has a gap: a cell on line {c.ended_at} is empty." for c in columns if c.ended_at]
    whole = Variable(path.stem, path, np.empty(0), unnamed=True, line_numbers=line_numbers)
    if faults:
        return replace(whole, fault=faults[0])
    values = np.column_stack([column.values for column in columns])
    clock = list(shape.settings.clock)
    if len(columns) > 1 and rises(values[:, 0]):
        name = f"{path.stem}[0]"
        clock.append(Variable(name, path, values[:, 0], line_numbers=line_numbers, role="axis"))
    units = {shape.settings.signal_unit(index, ()) for index in range(len(columns))}
    unit = units.pop() if len(units) == 1 else ""
    return replace(whole, values=values, unit=unit, clock=tuple(clock))


def _named_columns(
    path: Path, columns: list[Column], headings: list[Heading], shape: Shape, line_numbers: array
) -> list[Variable]:
    settings, variables = shape.settings, []
    for index, column in enumerate(columns):
        by_position = f"{path.stem}[{index}]"
        name, aliases, unit = headings[index] if headings else Heading(by_position, (), "")
        if not headings and index not in shape.numeric:
            continue
        aliases = (*aliases, by_position, *[f"[{index}]"] * (not headings))
        variable = Variable(
            name, path, column.values, aliases, unit, column.fault, line_numbers=line_numbers
        )
        role, named_unit = role_and_unit(variable)
        leads = index == shape.numeric[0] or (index - 1 not in shape.numeric and not headings)
        if role is None and leads and len(shape.numeric) > 1 and seconds(unit):
            role = "time"
        elif role is None and leads and len(shape.numeric) > 1 and rises(variable.values):
            # Of unknown meaning, unless the header speaks of a horizontal axis.
            is_time = settings.time_unit and np.any(variable.values % 1)
            role = "time" if is_time else "axis"
        if role == "time":
            variable = replace(variable, role=role, unit=named_unit or settings.time_unit)
        elif role:
            variable = replace(variable, role=role, unit=named_unit)
        elif not unit:
            variable = replace(variable, unit=settings.signal_unit(index, (name, *aliases)))
        if variable.values.size or variable.fault or not (role or index > shape.numeric[-1]):
            variables.append(variable)
    return with_clocks(variables, settings.clock) + settings.clock
