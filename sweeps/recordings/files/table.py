"""CSV, TSV and other tables of text, as instruments, spreadsheets and people save them."""

import io
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bla_engine.errors import InputError
from sweeps.recordings.files import cells
from sweeps.recordings.files.units import split_unit
from sweeps.recordings.files.variable import Variable
from sweeps.text import decode

MAX_COLUMNS = 1024
_HEAD_LINES = 400  # titles, names and units must end within these
_BLOCK_ROWS = 8192
_COMMENT = re.compile(r"\s*(#(?![\w/]+[!?]|N/A)|%|//|```)\s*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]|[kmunµμ]?(s|V|A|N|g|m|Pa|Hz|m/s\S*)|(?i:sec|seconds?|volts?|counts?)"
)
_STATED_RATE = re.compile(
    r"\b(?:fs|sampl(?:e|ing)[ _]?(?:rate|frequency))\W*?(?:[(\[](\w+)[)\]])?[\s\"=:;,]+"
    r"(\d(?:[\d.,]*\d)?(?:e[+-]?\d+)?)[\s\";,]*([kM]?(?:Hz|Sa?/s))?",
    re.IGNORECASE,
)

Row = list[str]


@dataclass
class _Column:
    """A column as it is read, block by block. It may end early, as `Fs` does, but not resume."""

    values: array = field(default_factory=lambda: array("d"))
    ended_at: int = 0
    fault: str = ""

    def extend(self, texts: Sequence[str], line_numbers: Sequence[int], decimal: str) -> None:
        joined = "\n".join(texts)
        if self.fault or (self.ended_at and not joined.strip()):
            return
        if not self.ended_at and "_" not in joined and (decimal == "." or "." not in joined):
            try:
                self.values.extend(array("d", map(float, joined.replace(decimal, ".").split("\n"))))
            except ValueError:
                pass  # cell by cell, below, knows more spellings and finds the line at fault
            else:
                return
        for text, line in zip(texts, line_numbers, strict=True):
            if not text.strip():
                self.ended_at = self.ended_at or line
            elif self.ended_at:
                self.fault = f"has a gap: the cell on line {self.ended_at} is empty."
                return
            elif (value := cells.parse_number(text, decimal)) is None:
                self.fault = (
                    f"has '{text.strip()[:40]}' on line {line}, which is not a number "
                    f"(this table's decimal mark is '{decimal}')."
                )
                return
            else:
                self.values.append(value)


def read_table(path: Path, notes: list[str]) -> list[Variable]:
    """Read each column as a variable; a table without names is one array of channels."""
    data = decode(path.read_bytes(), path.name).encode(errors="replace")
    head = list(itertools.islice(_lines(data), _HEAD_LINES))
    filled = [line for line in head if re.search(r"\d", line) and not _COMMENT.match(line)]
    if not filled:
        raise InputError(f"{path.name} has no rows of numbers in its first {_HEAD_LINES} lines.")
    # A record may start with silence, so its middle has a say in the spelling too.
    middle = list(itertools.islice(_lines(data[len(data) // 2 :][:65536]), 50))[1:-1]
    sample = filled[len(filled) // 2 :][-50:] + middle * (len(head) == _HEAD_LINES)

    separator = cells.find_separator(sample)
    start, headings = _find_start(head, sample, separator, path.name)
    one_name = headings and max(map(len, headings)) == 1
    if separator == "," and one_name and all(map(cells.is_number, sample)):
        separator = None  # one column, with decimal commas
    rows = list(cells.split_rows([*head[start : start + 50], *sample], separator))
    decimal = cells.find_decimal_mark(rows, path.name)
    headings = _names_first(headings)
    width = len(headings[0]) if headings else max(len(_trimmed(row)) for row in rows)
    if width > MAX_COLUMNS:
        raise InputError(
            f"{path.name} has {width} columns; the limit is {MAX_COLUMNS}. "
            "Save one signal a column and one sample a row."
        )

    columns = [_Column() for _ in range(width)]
    line_numbers = array("q")
    body = _data_rows(data, start, separator, width, path.name, notes)
    while block := list(itertools.islice(body, _BLOCK_ROWS)):
        numbers, rows_of_block = zip(*block, strict=True)
        line_numbers.extend(numbers)
        for column, texts in zip(columns, zip(*rows_of_block, strict=True), strict=True):
            column.extend(texts, numbers, decimal)
    if sum(bool(line.strip()) for line in head[:start]) > 1:
        notes.append(f"{path.name}: the samples start on line {start + 1}")
    return _variables(path, columns, headings, line_numbers) + _stated_rate(
        path, head[:start], decimal
    )


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="replace")


def _trimmed(row: Row) -> Row:
    row = [cell.strip() for cell in row]
    while row and not row[-1]:
        row.pop()
    return row


def _find_start(
    head: list[str], sample: list[str], separator: str | None, name: str
) -> tuple[int, list[Row]]:
    """Return the index of the first line of data, and the rows of text just above it."""
    typical = list(cells.split_rows(sample, separator))
    numeric = [
        index
        for index, column in enumerate(itertools.zip_longest(*typical, fillvalue=""))
        if 2 * sum(map(cells.is_value, column)) > len(typical)
    ]
    comments = [_COMMENT.match(line) for line in head]
    bare = (line[c.end() :] if c else line for line, c in zip(head, comments, strict=True))
    rows = [_trimmed(row) for row in cells.split_rows(bare, separator)]
    counts = [
        0 if comment else sum(cells.is_value(row[i]) for i in numeric if i < len(row))
        for row, comment in zip(rows, comments, strict=True)
    ]
    filled = [index for index, row in enumerate(rows) if row]
    whole = [count == len(numeric) for count in counts]
    # Two whole rows running: a lone one may be a setting in the instrument's preamble.
    pairs = zip(filled, [*filled[1:], filled[-1]], strict=True)
    start = next((a for a, b in pairs if numeric and whole[a] and whole[b]), None)
    if start is None:
        raise InputError(
            f"{name} has no rows of numbers that share a separator (comma, semicolon, tab or "
            f"spaces). A typical line is '{sample[0].strip()[:60]}'."
        )
    above = [index for index in filled if index < start]
    # Damaged first rows are still data, to be reported and not taken for a title.
    texts = [index for index in above if not counts[index]]
    if texts:
        damaged = [i for i in above if i > texts[-1] and not _STATED_RATE.search(head[i])]
    else:
        damaged = [i for i in above[1:] if not _STATED_RATE.search(head[i])]
    start = min(damaged, default=start)
    above = [index for index in above if index < start][-3:]
    headings = [
        _regrouped(rows[index]) if separator == cells.BLANKS else rows[index]
        for index in above
        if not (_STATED_RATE.search(head[index]) or head[index].startswith(("```", "sep=")))
        and not (comments[index] and len(rows[index]) < len(numeric))
    ]
    if separator != ",":  # too few names are a title; with commas they hint at decimal commas
        headings = [row for row in headings if len(row) > numeric[-1]]
    return start, headings


def _regrouped(words: Row) -> Row:
    """Join "time" and "(s)", which white space as the separator has parted."""
    names: Row = []
    for word in words:
        if names and word[0] in "([" and names[-1][0] not in "([":
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _names_first(headings: list[Row]) -> list[Row]:
    """Order the rows by how much they look like names; of equals, the lower one comes first."""

    def distinct_names(row: Row) -> tuple[bool, int]:
        units = all(_UNIT.fullmatch(cell) for cell in row if cell)
        return not units, len(set(row) - {""})

    return sorted(headings, key=distinct_names)[::-1]


def _data_rows(
    data: bytes, start: int, separator: str | None, width: int, name: str, notes: list[str]
) -> Iterator[tuple[int, Row]]:
    comments = []
    rows = cells.split_rows(itertools.islice(_lines(data), start, None), separator)
    for number, row in enumerate(rows, start + 1):
        if not "".join(row).strip():
            continue
        if _COMMENT.match(row[0]):
            comments.append(number)
            continue
        if len(row) > width and "".join(row[width:]).strip():
            hint = " Decimal commas need semicolons or tabs between the cells." * (separator == ",")
            raise InputError(
                f"{name}: line {number} has {len(_trimmed(row))} cells, "
                f"but the table has {width} columns.{hint}"
            )
        yield number, row[:width] + [""] * (width - len(row))
    if comments:
        notes.append(f"{name}: skipped {len(comments)} comment lines from line {comments[0]} on")


def _variables(
    path: Path, columns: list[_Column], headings: list[Row], line_numbers: array
) -> list[Variable]:
    if not headings:
        faults = [column.fault for column in columns if column.fault]
        faults += [
            f"has a gap: a cell on line {c.ended_at} is empty." for c in columns if c.ended_at
        ]
        values = np.empty(0) if faults else np.column_stack([c.values for c in columns])
        fault = faults[0] if faults else ""
        return [
            Variable(path.stem, path, values, fault=fault, unnamed=True, line_numbers=line_numbers)
        ]
    variables = []
    for index, column in enumerate(columns):
        name = headings[0][index]
        others = [row[index] for row in headings[1:] if len(row) == len(columns)]
        bare, unit = split_unit(name)
        unit = unit or next((cell.strip("()[]") for cell in others if _UNIT.fullmatch(cell)), "")
        aliases = (bare, *others, f"{path.stem}[{index}]")
        values = np.asarray(column.values)
        variables.append(
            Variable(name, path, values, aliases, unit, column.fault, line_numbers=line_numbers)
        )
    return variables


def _stated_rate(path: Path, preamble: list[str], decimal: str) -> list[Variable]:
    """The sampling rate of a line such as "# fs = 1 kHz" above the table."""
    for match in filter(None, map(_STATED_RATE.search, preamble)):
        if (rate := cells.parse_number(match[2], decimal)) is not None:
            return [Variable("fs", path, np.array(rate), unit=match[1] or match[3] or "")]
    return []
