"""CSV and JSON: a record for each point and frequency, with every digit."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from sweeps.results.export.source import POINT_VARIABLES, Query, free_names

# Found in every file of these formats.
MARK = b"G_phase_upper"

_RECORDS_AT_ONCE = 4096
_NOT_FINITE = re.compile(r"(?<=: )-?(?:nan|inf)\b")


class _Records:
    """The columns: axes, seed, frequency, estimates, point variables and fixed parameters."""

    def __init__(self, query: Query) -> None:
        self._query = query
        axes, fixed = list(query.view.positions), query.view.reader.fixed
        self.by_line = ["seed"] * query.per_seed + ["frequency", "G_real", "G_imag"]
        self.by_line += query.variables[1:]
        names = free_names([*axes, *fixed], [*self.by_line, *POINT_VARIABLES])
        self.before, self.after = names[: len(axes)], [*POINT_VARIABLES, *names[len(axes) :]]

    def __iter__(self) -> Iterator[tuple[list[Any], Iterator[tuple[float, ...]], list[Any]]]:
        """Yield the values before, in and after the columns that change from line to line."""
        query = self._query
        fixed, frequency = query.view.reader.fixed, query.view.frequency
        for piece in query.pieces():
            G = piece.arrays["G"]
            arrays = [frequency, G.real, G.imag, *(piece.arrays[n] for n in query.variables[1:])]
            seeds = np.zeros(1, int) if piece.seeds is None else piece.seeds
            if query.per_seed:
                arrays.insert(0, seeds[:, None])
            asked = seeds < piece.point["seeds"]
            columns = [np.broadcast_to(array, G.shape)[asked].ravel() for array in arrays]
            for start in range(0, len(columns[0]), _RECORDS_AT_ONCE):
                lists = [column[start : start + _RECORDS_AT_ONCE].tolist() for column in columns]
                after = [*piece.point.values(), *fixed.values()]
                yield list(piece.values), zip(*lists, strict=True), after


def write_csv(query: Query, out: TextIO) -> None:
    # No cell needs quoting: names are identifiers, and the rest are numbers and statuses.
    records = _Records(query)
    out.write(",".join([*records.before, *records.by_line, *records.after]) + "\n")
    for before, lines, after in records:
        template = ",".join(map(str, [*before, *["%r"] * len(records.by_line), *after])) + "\n"
        out.write("".join(map(template.__mod__, lines)))


def write_json(query: Query, out: TextIO) -> None:
    records = _Records(query)
    keys = list(map(json.dumps, [*records.before, *records.by_line, *records.after]))
    separator = "\n"
    out.write("[")
    for before, lines, after in records:
        cells = [*map(_json, before), *["%r"] * len(records.by_line), *map(_json, after)]
        template = "{" + ", ".join(map("{}: {}".format, keys, cells)) + "}"
        out.write(separator + _NOT_FINITE.sub("null", ",\n".join(map(template.__mod__, lines))))
        separator = ",\n"
    out.write("\n]\n")


def _json(value: Any) -> str:
    return "null" if isinstance(value, float) and not math.isfinite(value) else json.dumps(value)
