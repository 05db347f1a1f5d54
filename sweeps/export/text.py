"""CSV and JSON: a record per point, channel and frequency, with every digit."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, TextIO

import numpy as np

from sweeps.export.source import POINT_VARIABLES, Query
from sweeps.results.table.formats import spreadsheet_text
from sweeps.results.view import free_names

# Found in every file of these formats.
MARK = b"G_phase_upper"

_RECORDS_AT_ONCE = 4096
_NOT_FINITE = re.compile(r"(?<=: )-?(?:nan|inf)\b")


class _Records:
    """The columns: axes, inner dimensions, estimates, point variables and constants."""

    def __init__(self, query: Query, cell: Callable[[Any], str]) -> None:
        self._query, self._cell = query, cell
        view = query.view
        self._by_line = [*query.inner, "G_real", "G_imag", *query.variables[1:]]
        self._unit = {"G_unit": view.reader.unit} if view.reader.unit else {}
        self._leading = len(swept := view.along(view.positions))
        taken = [*self._by_line, *POINT_VARIABLES, *self._unit]
        names = free_names([*swept, *view.reader.fixed], taken)
        self.columns = [*names[: len(swept)], *self._by_line, *POINT_VARIABLES]
        self.columns += [*names[len(swept) :], *self._unit]

    def __iter__(self) -> Iterator[tuple[list[str], Iterator[tuple[Any, ...]]]]:
        """Yield the cells of a %-template, and the values that fill it from line to line."""
        query, view = self._query, self._query.view
        slots = ["%s" if name in view.channels else "%r" for name in self._by_line]
        names = [np.array([*map(self._cell, view.channel_names(s))], object) for s in view.channels]
        channels = [names[0][:, None, None], names[1][:, None]] if names else []
        for piece in query.pieces():
            parameters = list(view.parameters(piece.position).values())
            after = [*piece.point.values(), *parameters[self._leading :], *self._unit.values()]
            cells = [*map(self._constant, parameters[: self._leading]), *slots]
            cells += map(self._constant, after)
            G = piece.arrays["G"]
            seeds = np.zeros(1, int) if piece.seeds is None else piece.seeds
            arrays = [*[seeds[:, None, None, None]] * query.per_seed, *channels, view.frequency]
            arrays += [G.real, G.imag, *(piece.arrays[name] for name in query.variables[1:])]
            asked = seeds < piece.point["seeds"]
            columns = [np.broadcast_to(array, G.shape)[asked].ravel() for array in arrays]
            for start in range(0, len(columns[0]), _RECORDS_AT_ONCE):
                lists = [column[start : start + _RECORDS_AT_ONCE].tolist() for column in columns]
                yield cells, zip(*lists, strict=True)

    def _constant(self, value: Any) -> str:
        return self._cell(value).replace("%", "%%")


def write_csv(query: Query, out: TextIO) -> None:
    records = _Records(query, csv_cell)
    out.write(",".join(records.columns) + "\n")
    for cells, lines in records:
        out.write("".join(map((",".join(cells) + "\n").__mod__, lines)))


def write_json(query: Query, out: TextIO) -> None:
    records = _Records(query, json_cell)
    keys = list(map(json.dumps, records.columns))
    separator = "\n"
    out.write("[")
    for cells, lines in records:
        template = "{" + ", ".join(map("{}: {}".format, keys, cells)) + "}"
        out.write(separator + _NOT_FINITE.sub("null", ",\n".join(map(template.__mod__, lines))))
        separator = ",\n"
    out.write("\n]\n")


def csv_cell(value: Any) -> str:
    if not isinstance(value, str):
        return str(value)
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow([spreadsheet_text(value)])
    return line.getvalue()


def json_cell(value: Any) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        return "null"
    return json.dumps(value).replace(": ", ":\\u0020")  # or _NOT_FINITE could match inside a text
