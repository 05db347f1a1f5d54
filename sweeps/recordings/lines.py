"""Excited lines as people write them."""

import re
from collections.abc import Sequence

import numpy as np

from bla_engine.arrays import Index
from bla_engine.errors import InputError
from sweeps.recordings import lookup
from sweeps.recordings.files.variable import Variable

_RANGE = re.compile(r"(\d{1,12})(?:(?:[-–:]|\.\.)(\d{1,12})(?:[:/](\d{1,12}))?)?")


def _is_name(text: str) -> bool:
    """Whether `text` names a variable, rather than spelling lines out."""
    return bool(re.match(r"\s*[^\W\d]", text))


def parse_lines(text: str, samples: int) -> Index:
    """Read "1-100", "1:100", "1-99:2", "1:2:99" or a list of these; ends are included."""
    found: list[Index] = []
    for part in re.split(r"[\s,;]+", re.sub(r"\s*([-–:/])\s*", r"\1", text.strip("[] \t\n,"))):
        if not (match := _RANGE.fullmatch(part)):
            raise InputError(
                f"lines: cannot read '{part}'. Write DFT lines as 1-100, 1-99:2 or 3,5,9."
            )
        first, last, step = int(match[1]), int(match[2] or match[1]), int(match[3] or 1)
        if part.count(":") == 2 and step > last:  # MATLAB's first:step:last
            last, step = step, last
        if last < first or step < 1:
            raise InputError(f"lines: '{part}' is empty. Write first-last or first-last:step.")
        checked_lines([first, last - (last - first) % step], samples)
        found.append(np.arange(first, last + 1, step))
    return checked_lines(np.concatenate(found), samples)


def checked_lines(values: Sequence[float] | np.ndarray, samples: int) -> Index:
    """Return the lines in order, once each; refuse any that a period cannot hold."""
    lines = np.unique(np.asarray(values, dtype=float))
    if not lines.size or not np.all(lines == np.round(lines)):
        raise InputError("lines must be whole numbers: DFT lines, not frequencies in Hz.")
    highest = (samples - 1) // 2
    if lines[0] < 1 or lines[-1] > highest:
        raise InputError(
            f"lines: {lines[0] if lines[0] < 1 else lines[-1]:.0f} is outside 1-{highest}, "
            f"the lines between DC and half the sampling rate for {samples} samples."
        )
    return lines.astype(np.int64)


def stated_lines(
    lines: str | Sequence[int] | None, variables: Sequence[Variable], samples: int
) -> Index | None:
    """Read lines given as numbers, as text, or as the name of a variable."""
    if lines is None:
        return None
    if not isinstance(lines, str):
        return checked_lines(lines, samples)
    if not _is_name(lines):
        return parse_lines(lines, samples)
    found = [
        checked_lines(pick.variable.numbers(), samples) for pick in lookup.find(variables, lines)
    ]
    if not all(np.array_equal(found[0], other) for other in found):
        raise InputError(f"'{lines}' differs between the files. All must excite the same lines.")
    return found[0]
