"""What the lines around a table state about its sampling and its units.

Instruments differ in their words and hardly in their layout. A setting is "key: value" in free
text, a key with its values in the next cells, or a key with its value in the cell below.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sweeps.recordings.files.quantity import stated_quantity
from sweeps.recordings.files.roles import named_roles
from sweeps.recordings.files.units import bare_unit, hertz, seconds
from sweeps.recordings.files.variable import Role, Variable
from sweeps.text import cells
from sweeps.text.cells import Row

_LONGEST_LINE = 2000
_WORD = re.compile(r"[^\W\d]\w*")
_KEY = re.compile(r"[^\W\d]\w*(?:[ -][^\W\d]\w*){0,4}")
_KEY_UNIT = re.compile(r" ?[(\[][^()\[\]]{1,20}[)\]]| ?/ ?[^\W\d][\w/]{0,4}(?=[\s:=;,])")
_LINK = re.compile(r"(?:[\s\"=:;,|]|\b(?:is|of|was)\b)*")
_CHANNEL_TAG = re.compile(r"\b([A-Za-z]+\d+): ?")  # as in "CH1:V CH2:A"
_DATE_OR_TIME = re.compile(r"\d+([-/.:])\d+\1\d+")
_SIGNAL_UNITS = re.compile(r"(vertical|y)[ _]?units?:?", re.IGNORECASE)
_TIME_UNITS = re.compile(r"(horizontal|x|h|time)[ _]?units?:?", re.IGNORECASE)


@dataclass
class Settings:
    """The settings of one table."""

    clock: list[Variable] = field(default_factory=list)
    time_unit: str = ""
    units_by_cell: dict[int, str] = field(default_factory=dict)
    units_by_name: dict[str, str] = field(default_factory=dict)
    first_cell: dict[int, int] = field(default_factory=dict)  # per line that holds a setting

    def signal_unit(self, column: int, names: Sequence[str]) -> str:
        """The unit stated for a channel's name, else the nearest one at or left of its column."""
        if named := [self.units_by_name[name] for name in names if name in self.units_by_name]:
            return named[0]
        if not self.units_by_cell:
            return ""
        left = [cell for cell in self.units_by_cell if cell <= column]
        return self.units_by_cell[max(left, default=min(self.units_by_cell))]


def read_settings(
    lines: Sequence[str], separator: str | None, decimal: str, path: Path
) -> Settings:
    """Collect the settings of consecutive lines."""
    settings = Settings()
    lines = [unicodedata.normalize("NFKC", line[:_LONGEST_LINE]) for line in lines]
    separator = "," if separator in (None, cells.BLANKS) else separator
    rows = [cells.trimmed(row) for row in cells.split_rows(lines, separator)]
    for number, (line, row) in enumerate(zip(lines, rows, strict=True)):
        below = next(filter(None, rows[number + 1 :]), [])
        found = [*_in_line(line, separator, decimal, path), *_above(row, below, decimal, path)]
        settings.clock += [variable for _, variable in found]
        used = [cell for cell, _ in found] + _read_units(row, settings)
        if used:
            settings.first_cell[number] = min(used)
    settings.clock = [
        replace(v, unit=v.unit or settings.time_unit) if v.role != "rate" else v
        for v in settings.clock
    ]
    return settings


def _in_line(line: str, separator: str, decimal: str, path: Path) -> Iterator[tuple[int, Variable]]:
    """Yield each setting whose value follows its key, with the cell that the key is in."""
    position = 0
    for word in _WORD.finditer(line):
        key = _key_at(line, word.start()) if word.start() >= position else None
        if key is None:
            continue
        name, role, unit = key
        position = word.start() + len(name)
        # "Frequency increment" is not the time between samples.
        if role != "rate" and re.search(r"[^\W\d][ -]$", line[: word.start()]):
            continue
        link = _LINK.match(line, position)
        assert link
        text, in_cells = line[link.end() :].strip(), separator in link[0]
        if in_cells:
            text = _from_cells(line[position:], separator)
        text = _CHANNEL_TAG.sub("", text, 1) if _CHANNEL_TAG.match(text) else text
        is_number = re.match(r"[+-]?[.,]?\d", text) and not _DATE_OR_TIME.match(text)
        is_rate = role == "rate" and text and (text[0].isdigit() or re.search("[:=]", link[0]))
        if is_number or is_rate:
            variable = stated_quantity(name, path, role, text, unit, decimal)
            yield line.count(separator, 0, word.start()), variable


def _key_at(line: str, start: int) -> tuple[str, Role, str] | None:
    """Return the longest key that starts here, with its role and the unit written in it."""
    words = _KEY.match(line, start)
    assert words
    for word in reversed(list(_WORD.finditer(words[0]))):
        name = words[0][: word.end()]
        if bracket := _KEY_UNIT.match(line, start + len(name)):
            name += bracket[0]
        roles, unit = named_roles(name)
        if role := next((role for role in roles if role in ("rate", "step", "start")), None):
            return name, role, unit
    return None


def _from_cells(rest: str, separator: str) -> str:
    """Join a value with a unit in the next cell, and with any other channel's different value."""
    row = next(cells.split_rows([rest.lstrip('":= ')], separator))
    value, *others = [cell.strip() for cell in row if cell.strip()] or [""]
    others = [cell for cell in others if cell != value]
    if not others or not cells.is_number(value):
        return value
    is_next_key = len(others) > 1 or named_roles(others[0])[0]
    if cells.is_number(others[0]):
        return f"{value} or {others[0]}"
    if seconds(others[0]) or hertz(others[0]) or not is_next_key:
        return f"{value} {others[0]}"
    return value


def _above(row: Row, below: Row, decimal: str, path: Path) -> Iterator[tuple[int, Variable]]:
    """Yield the settings of a row of keys that stands above a row of values.

    They count as right of the row's last cell, since the row may name the columns too.
    """
    if any(map(cells.is_number, row[1:])) and not cells.is_number(row[0]):
        return
    for name, value in zip(row, below, strict=False):
        roles, unit = named_roles("t0" if name.casefold() == "start" else name)
        role = next((role for role in roles if role in ("rate", "step", "start")), None)
        if role and re.match(r"[+-]?\d", value) and not _DATE_OR_TIME.match(value):
            yield len(row), stated_quantity(name, path, role, value, unit, decimal)


def _read_units(row: Row, settings: Settings) -> list[int]:
    """Note the units in a row, and return the cells that hold their keys."""
    keys = [i for i, c in enumerate(row) if _SIGNAL_UNITS.fullmatch(c) or _TIME_UNITS.fullmatch(c)]
    for key, end in zip(keys, [*keys[1:], len(row)], strict=False):
        for index in range(key + 1, end):
            if _TIME_UNITS.fullmatch(row[key]):
                settings.time_unit = settings.time_unit or bare_unit(row[index])
            elif tagged := re.findall(rf"{_CHANNEL_TAG.pattern}(\S+)", row[index]):
                settings.units_by_name.update(tagged)
            elif row[index]:
                settings.units_by_cell[index] = bare_unit(row[index])
    return keys
