"""A rate or a time that a file states as text, such as "125 MSps" or "10 000 Hz"."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from sweeps.recordings.files.units import bare_unit, hertz, seconds
from sweeps.recordings.files.variable import Role, Variable
from sweeps.text import shorten
from sweeps.text.cells import parse_number

_NUMBER = re.compile(
    r"[+-]?(?:[1-9]\d{0,2}(?:[ '’.,]\d{3})+(?!\d)|\d*)(?:[.,]\d+|\.(?![^\W\deE]))?(?:[eE][+-]?\d+)?"
)
_SETTING = re.compile(r"\b[^\W\d]\w* ?[:=]")  # the next one on the line, as in "N = 256"
_LONGEST_UNIT = 4  # words, as in "k samples per second"


def stated_quantity(
    name: str, path: Path, role: Role, text: str, unit: str = "", decimal: str = "."
) -> Variable:
    """Read a number and its unit. Whatever else follows the number is taken as an unknown unit."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    match = _NUMBER.match(text)
    assert match
    # A header may come from another program than the table, with the other decimal mark.
    marks = (decimal, ",."[decimal == ","])
    mark = next((mark for mark in marks if parse_number(match[0], mark) is not None), None)
    rest = text[match.end() :]
    if mark is None or re.match(r"[-_/^*:.,]\d| ?[-/^*x×] ?\d| +(or )?[+-]?\d", rest):
        fault = f"is '{shorten(text, 40)}', which is not understood as one number."
        return Variable(name, path, np.empty(1), fault=fault, role=role)
    value = np.array(parse_number(match[0], mark))
    digits, _, exponent = match[0].lower().partition("e")
    rounding = 10.0 ** min(int(exponent or 0) - len(digits.partition(mark)[2]), 300)
    return Variable(name, path, value, unit=_unit(rest) or unit, role=role, rounding=rounding)


def _unit(rest: str) -> str:
    """Return the unit at the start of the text after a number, or "" if there is none."""
    same_cell, *later = (cell.strip() for cell in re.split(r'[,;|\t"]+', rest))
    if not same_cell:  # a header need not have the separator of its table
        unit = bare_unit(later[0]) if later else ""
        return unit if seconds(unit) or hertz(unit) else ""
    if same_cell[0] in "#)" or _SETTING.match(same_cell):
        return ""
    words = _SETTING.split(same_cell)[0].removesuffix(".").split()[:_LONGEST_UNIT]
    for count in range(len(words), 0, -1):
        unit = bare_unit(" ".join(words[:count])).removesuffix(")")
        is_bare_prefix = len(unit) == 1 and count < len(words) and not seconds(unit)
        if (seconds(unit) or hertz(unit)) and not is_bare_prefix:
            return unit
    return bare_unit(" ".join(words))
