"""Listed points from a CSV file: one column per parameter, under its name.

Separators, decimal marks and encodings are found as for recordings. The layout is stricter: a
table may have a single row, and no row is ever left out.
"""

import itertools
import re
import unicodedata
from pathlib import Path

from bla_engine.errors import InputError
from sweeps.text import cells, decode, shorten

_MAX_BYTES = 64 * 2**20
_SAMPLE_LINES = 200
_NOT_A_ROW = re.compile(r"[\s,;|\"\x1a]*$|\s*(#(?![\w/]+[!?]|N/A)|//|```)|\"?sep=.\"?\s*$")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

Row = tuple[int, list[str]]  # the line's number, and its cells


def read_points_file(path: Path) -> dict[str, list[float]]:
    """Return the columns of a table, by their headings."""
    names, rows = _split(_lines(path), path.name)
    for number, row in rows:
        if len(row) != len(names):
            raise InputError(
                f"{path.name} has {len(names)} column names, but {len(row)} values on line "
                f"{number}. Give every parameter a value at every point; with decimal commas, "
                "separate the values by semicolons."
            )
    mark = _decimal_mark([row for _, row in rows], path.name)
    columns = {
        name: [_number(row[i], mark, f"{path.name}, line {number}") for number, row in rows]
        for i, name in enumerate(names)
    }
    # pandas and R number the rows in a column without a name.
    if names[0] == "" and columns[""] in ([*range(i, i + len(rows))] for i in (0, 1)):
        del columns[names.pop(0)]
    if "" in names or len(set(names)) < len(names):
        raise InputError(f"Each column of {path.name} needs a parameter's name of its own.")
    return columns


def _lines(path: Path) -> list[tuple[int, str]]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read points.file, {path}: {error.strerror}. "
            "A relative path starts at the config's folder."
        ) from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over the limit of 64 MiB for a table of points.")
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path.name} is a workbook or an archive. Save the table as CSV.")
    text = unicodedata.normalize("NFKC", decode(data, path.name))
    lines = enumerate(re.sub("[\u200b\ufeff]", "", text).split("\n"), start=1)
    return [(number, line) for number, line in lines if not _NOT_A_ROW.match(line)]


def _split(lines: list[tuple[int, str]], name: str) -> tuple[list[str], list[Row]]:
    """Return the names and the rows below them. What stands above the names is a title."""
    texts = [line for _, line in lines]
    sample = [line for line in texts[1:] if re.match(r"[\W\d]", line)][-_SAMPLE_LINES:]
    separator = cells.find_separator(sample)
    rows = [cells.trimmed(row) for row in cells.split_rows(texts, separator)]
    start = next((i for i, row in enumerate(rows) if row and all(map(cells.is_value, row))), None)
    start = len(rows) if start is None else start
    while start and any(map(cells.is_value, rows[start - 1])):  # a faulty row is still a point
        start -= 1
    if start in (0, len(rows)):
        raise InputError(
            f"{name} needs a row of parameter names, such as `alpha,sigma_w`, and below it one "
            "row of numbers per point."
        )
    names = rows[start - 1]
    if len(names) == 1 and separator == ",":  # one column, with decimal commas
        rows = [[line.strip(' ",')] for line in texts]
    if start > 1 and len(rows[start - 2]) == len(names) > 1 and separator != cells.BLANKS:
        raise InputError(
            f"{name} has two rows of text above its numbers (lines {lines[start - 2][0]} and "
            f"{lines[start - 1][0]}). Keep only the names: values are used as typed, without units."
        )
    numbers = (number for number, _ in lines)
    return names, list(itertools.islice(zip(numbers, rows, strict=True), start, None))


def _decimal_mark(rows: list[list[str]], name: str) -> str:
    with_comma = [cell for row in rows for cell in row if "," in cell]
    mark = cells.find_decimal_mark(rows, name)
    if mark == "," and with_comma and all(map(_GROUPED.fullmatch, with_comma)):
        raise InputError(
            f"{name}: '{with_comma[0]}' may have a decimal comma or a thousands separator. "
            "Save the table with decimal points, and without thousands separators."
        )
    return mark


def _number(cell: str, mark: str, place: str) -> float:
    value = cells.parse_number(cell, mark)
    if value is None or not abs(value) < float("inf"):
        raise InputError(
            f"{place}: '{shorten(cell, 40)}' is not a finite number (this table's decimal mark is "
            f"'{mark}'). Every column must be a parameter, with a plain number in every row."
        )
    return value
