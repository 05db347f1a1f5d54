"""The names and units of columns, from the rows of text above them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sweeps.recordings.files.roles import named_roles
from sweeps.recordings.files.units import bare_unit, is_unit, is_usual_unit, seconds, split_unit
from sweeps.text.cells import Row

_CHANNEL_AND_UNIT = re.compile(r"(CH\d+)(m?[VAW])")
_CIRCUIT_PROBE = re.compile(r"([VI])\w?\(.+\)")  # SPICE's V(out) and I(R1)


class Heading(NamedTuple):
    """What a column is called."""

    name: str
    aliases: tuple[str, ...]
    unit: str


def read_headings(rows: Sequence[Row], numeric: Sequence[int]) -> list[Heading]:
    """Return a heading per column, from rows of names and perhaps one of units."""
    if not rows:
        return []
    units = [i for i, row in enumerate(rows) if _is_units(row, rows[:i], numeric)]

    def likeness_to_names(index: int) -> tuple[bool, int, int]:
        return index not in units, len(set(_cells(rows[index], numeric)) - {""}), index

    best = max(range(len(rows)), key=likeness_to_names)
    names = rows[best]
    unit_row = next((rows[index] for index in reversed(units) if index != best), [])
    others = [
        row for row in rows if row is not names and (len(row) == len(names) or row is unit_row)
    ]
    headings = []
    for index, name in enumerate(names):
        bare, unit = name_and_unit(name)
        below = bare_unit(_cells(unit_row, [index])[0])
        if below and below.casefold() != "value" and not is_usual_unit(unit):
            unit = below
        if not unit and len(name) > 3 and best in units and is_usual_unit(name):
            unit = name  # "Second,Volt" without names
        aliases = (bare, *(row[index] for row in others if index < len(row)))
        headings.append(Heading(name, aliases, unit))
    return headings


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading, unless what looks like its unit is a part of its name."""
    if match := _CHANNEL_AND_UNIT.fullmatch(heading):
        return match[1], match[2]
    bare, unit = split_unit(heading)
    if not unit or is_usual_unit(unit):
        return bare, bare_unit(unit)
    if match := _CIRCUIT_PROBE.fullmatch(heading):
        return heading, "V" if match[1] == "V" else "A"
    is_path = heading == f"{bare}/{unit}" and not named_roles(bare)[0] and not is_unit(unit)
    return bare, "" if is_path or unit.isdigit() else bare_unit(unit)


def looks_like_units(texts: Sequence[str]) -> bool:
    """Whether most of these cells are the usual spellings of units."""
    filled = [text for text in texts if text]
    like = [text[0] in "([" or text in ("-", "1") or is_usual_unit(text) for text in filled]
    return 2 * sum(like) > len(like)


def _is_units(row: Row, above: Sequence[Row], numeric: Sequence[int]) -> bool:
    texts = _cells(row, numeric)
    if any(map(_names_time, texts)):
        return False
    # What stands under "Time" is its unit, however it is spelled: it must not be lost.
    under_time = bool(above) and any(map(_names_time, _cells(above[-1], numeric)))
    return under_time or looks_like_units(texts) or (len(texts[0]) > 1 and bool(seconds(texts[0])))


def _names_time(text: str) -> bool:
    return "time" in named_roles(text)[0] and not seconds(text)


def _cells(row: Row, columns: Sequence[int]) -> list[str]:
    return [row[index] if index < len(row) else "" for index in columns]
