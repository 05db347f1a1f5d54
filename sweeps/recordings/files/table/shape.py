"""Find where the samples of a table start and end, and how they are spelled."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bla_engine.errors import InputError
from sweeps.recordings.files.roles import named_roles
from sweeps.recordings.files.table.headings import looks_like_units
from sweeps.recordings.files.table.settings import Settings, read_settings
from sweeps.text import cells
from sweeps.text.cells import Row

HEAD_LINES = 400  # titles, names and units must end within these
COMMENT = re.compile(r"\s*(#(?![\w/]+[!?]|N/A)|%|//|```)\s*")


@dataclass(frozen=True)
class Shape:
    """The layout of a table."""

    separator: str | None
    decimal: str
    numeric: list[int]  # the columns that hold values in most rows
    width: int  # of the typical rows
    start: int  # the index of the first line of samples
    footer: int  # lines at the end that hold no samples
    headings: list[Row]
    settings: Settings


def find_shape(head: list[str], middle: list[str], tail: list[str], path: Path, name: str) -> Shape:
    """Work out the layout from the first lines of a table, some in its middle and its last."""
    filled = [line for line in head if re.search(r"\d", line) and not COMMENT.match(line)]
    if not filled:
        raise InputError(f"{name} has no rows of numbers in its first {HEAD_LINES} lines.")
    # A record may start with silence, so its middle has a say in the spelling too.
    sample = filled[len(filled) // 2 :][-50:] + middle
    separator = cells.find_separator(sample)
    typical = list(cells.split_rows(sample, separator))
    columns = list(itertools.zip_longest(*typical, fillvalue=""))
    numeric = [i for i, c in enumerate(columns) if 2 * sum(map(cells.is_value, c)) > len(typical)]
    lines = _Lines(head, separator, numeric)
    first = lines.first_samples(indented=not "".join(columns[0]).strip())
    if first is None:
        raise InputError(
            f"{name} has no rows of numbers that share a separator (comma, semicolon, tab or "
            f"spaces). A typical line is '{sample[0].strip()[:60]}'."
        )
    # Which lines are settings does not depend on the decimal mark, which is not known yet.
    setting_cells = read_settings(head[:first], separator, ".", path).first_cell
    start = lines.start(first, setting_cells)
    headings = lines.headings(start, setting_cells)
    if separator == "," and {len(row) for row in headings} == {1} and _all_numbers(sample):
        separator, numeric = None, [0]  # one column, with decimal commas
    rows = list(cells.split_rows([*head[start : start + 50], *sample], separator))
    values = [[row[i] for i in numeric if i < len(row)] for row in rows]
    decimal = cells.find_decimal_mark(values, name)

    footer = _Lines(tail, separator, numeric).footer()
    around = [*head[:start], "", *tail[len(tail) - footer :]]
    if not headings and separator not in (None, cells.BLANKS):
        around += lines.beside_samples(start, separator)
    settings = read_settings(around, separator, decimal, path)
    width = max(len(cells.trimmed(row)) for row in rows)
    start = lines.past_bare_times(start, headings)
    return Shape(separator, decimal, numeric, width, start, footer, headings, settings)


def _all_numbers(lines: list[str]) -> bool:
    return all(map(cells.is_number, lines))


class _Lines:
    """Consecutive lines, and how many values each has in the numeric columns."""

    def __init__(self, lines: Sequence[str], separator: str | None, numeric: list[int]) -> None:
        self._lines, self._separator, self._numeric = lines, separator, numeric
        self._comments = [COMMENT.match(line) for line in lines]
        bare = (
            text[c.end() :] if c else text for text, c in zip(lines, self._comments, strict=True)
        )
        self._rows = [cells.trimmed(row) for row in cells.split_rows(bare, separator)]
        self._counts = [
            0 if comment else sum(map(cells.is_value, self._numeric_cells(index)))
            for index, comment in enumerate(self._comments)
        ]
        self._filled = [index for index, row in enumerate(self._rows) if row]

    def first_samples(self, indented: bool) -> int | None:
        """The first of two whole rows running: a lone one may be a setting in the preamble."""
        whole = {index for index in self._filled if self._counts[index] == len(self._numeric)}
        if indented:  # keys in the empty first column stand above the samples, or beside them
            last_text = max(set(self._filled) - whole, default=-1)
            whole -= {index for index in whole if index < last_text and self._rows[index][0]}
        pairs = zip(self._filled, [*self._filled[1:], self._filled[-1]], strict=True)
        return next((a for a, b in pairs if self._numeric and {a, b} <= whole), None)

    def start(self, first: int, setting_cells: dict[int, int]) -> int:
        """Damaged first rows are still samples, to be reported and not taken for a title."""
        above = [index for index in self._filled if index < first]
        texts = [i for i in above if i in setting_cells or self._is_text(i)] or above[:1]
        return min((index for index in above if index > texts[-1]), default=first)

    def headings(self, start: int, setting_cells: dict[int, int]) -> list[Row]:
        """The last rows of text above the samples that can be names or units."""
        rows: list[Row] = []
        for index in [index for index in self._filled if index < start][-3:]:
            row = self._rows[index]
            row = _regrouped(row) if self._separator == cells.BLANKS else row
            is_setting = setting_cells.get(index, len(row) + self._numeric[-1]) <= self._numeric[-1]
            # Channels may be named 1, 2, ..., but any other value shows a line of the preamble.
            values = [
                c for c in self._numeric_cells(index) if cells.is_value(c) and not c.isdigit()
            ]
            # Too few names are a title; with commas they may hint at decimal commas.
            is_short = len(row) <= self._numeric[-1] and not (rows and looks_like_units(row))
            may_be_names = self._separator == "," and len(row) > self._numeric[0]
            is_title = is_short and (
                not may_be_names or self._comments[index] or self._counts[index]
            )
            is_markup = self._lines[index].startswith(("```", "sep="))
            if not (is_setting or values or is_title or is_markup):
                rows.append(row)
        return rows

    def past_bare_times(self, start: int, headings: list[Row]) -> int:
        """Skip the first rows of an oscilloscope's axis if no channel has a value there yet."""
        if len(self._numeric) > 1 and any(row[0].casefold() == "x-axis" for row in headings):
            while start < len(self._rows) - 1 and len(self._rows[start]) == 1:
                start += 1
        return start

    def beside_samples(self, start: int, separator: str) -> list[str]:
        """The first rows of samples with only their other cells, where settings may stand."""
        beside = (
            ["" if index in self._numeric else cell for index, cell in enumerate(row)]
            for row in self._rows[start : start + 50]
        )
        return [separator.join(row) for row in beside if any(row)]

    def footer(self) -> int:
        """Count the last lines from the first on that has text in place of its first value."""
        whole = [index for index in self._filled if self._counts[index] == len(self._numeric)]
        for index in self._filled if whole else ():
            first = self._numeric_cells(index)[0]
            is_text = (
                first and not cells.is_value(first) and re.search(r"[^\W\deE]|[-=*]{3}", first)
            )
            is_apart = not first and not self._rows[index - 1]
            if index > whole[-1] and (is_text or is_apart):
                return len(self._rows) - index
        return 0

    def _is_text(self, index: int) -> bool:
        row, texts = self._rows[index], self._numeric_cells(index)
        if not self._counts[index]:
            return True
        if cells.is_value(row[0]) or not row[0][:1].isalpha():
            return False
        is_short = len(row) <= self._numeric[-1]
        return is_short or looks_like_units(texts) or "time" in named_roles(row[0])[0]

    def _numeric_cells(self, index: int) -> list[str]:
        row = self._rows[index]
        return [row[column] if column < len(row) else "" for column in self._numeric]


def _regrouped(words: Row) -> Row:
    """Join "time" and "(s)", which white space as the separator has parted."""
    names: Row = []
    for word in words:
        if names and word[:1] in ("(", "[") and names[-1][:1] not in ("(", "["):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
