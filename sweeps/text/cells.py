"""Numbers as tables spell them, and the separators between them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from bla_engine.errors import InputError
from sweeps.text.stamps import is_stamp

Row = list[str]

BLANKS = " "  # as a separator: any run of white space
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_MISSING = re.compile(r"n/?a|null|none|#[\w/]+[!?]?", re.IGNORECASE)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
# 1.234 and 1,234 may each mean a thousand or so, or one and a bit.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"[+-]?\d{2,3}")
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?"
        r"([eEdD][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans({mark: ".", "d": "e", "D": "e"} | dict.fromkeys(f"{other} '’"))
    for mark, other in (".,", ",.")
}


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the number that a cell spells with this decimal mark, or None."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    if _SPELLING[decimal].fullmatch(cell):
        return float(cell.translate(_PLAIN[decimal]))
    return float(cell) if _NOT_FINITE.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_value(cell: str) -> bool:
    """Whether a cell belongs to data: a number, a time, or the mark for a missing value."""
    return is_number(cell) or is_stamp(cell) or bool(_MISSING.fullmatch(cell.strip()))


def split_rows(lines: Iterable[str], separator: str | None) -> Iterator[list[str]]:
    """Yield the cells of each line; None as the separator means a single column."""
    for line in lines:
        if '"' in line:
            delimiter = separator or "\t"
            yield next(csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True))
        elif separator == BLANKS:
            yield line.split()
        else:
            yield line.rstrip("\n").split(separator or "\n")


def trimmed(row: Row) -> Row:
    """Return a row without white space around its cells, and without empty cells at its end."""
    row = [cell.strip() for cell in row]
    while row and not row[-1]:
        row.pop()
    return row


def find_separator(lines: Sequence[str]) -> str | None:
    """Return the separator that turns most of these lines into numbers."""

    def share_of_numbers(separator: str | None) -> float:
        rows = list(split_rows(lines, separator))
        if separator and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1.0
        cells = [cell for row in rows for cell in row if cell.strip()]
        return sum(is_number(cell) or is_stamp(cell) for cell in cells) / max(len(cells), 1)

    return max((*_SEPARATORS, None), key=share_of_numbers)


def find_decimal_mark(rows: Sequence[Sequence[str]], name: str) -> str:
    """Return "." or ",", whichever these rows use; refuse where they could mean both."""
    cells = [cell.strip() for row in rows for cell in row]
    readable = [[parse_number(cell, mark) is not None for mark in ".,"] for cell in cells]
    points, commas = readable.count([True, False]), readable.count([False, True])
    if points or commas:
        return "," if commas > points else "."
    unclear = [cell for cell in cells if _EITHER_WAY.fullmatch(cell)]
    if not unclear:
        return "."
    for index in range(max(map(len, rows))):
        column = [row[index].strip() for row in rows if index < len(row)]
        if any(map(_WHOLE.fullmatch, column)) and any(map(_EITHER_WAY.fullmatch, column)):
            raise InputError(
                f"{name}: '{unclear[0]}' may have a decimal mark or a thousands separator. "
                "Save the table without thousands separators."
            )
    return "," if 2 * sum("," in cell for cell in unclear) > len(unclear) else "."
