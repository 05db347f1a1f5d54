"""Exporting quantities: one record per point, or arrays with one dimension per axis."""

import io
import itertools
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, TextIO

import numpy as np
from numpy.typing import NDArray

from sweeps.config.points import LEVEL
from sweeps.export.binary import add_to_npz, describe_arrays, for_matlab
from sweeps.export.text import csv_cell, json_cell
from sweeps.quantities.catalogue import QUANTITIES, Quantity
from sweeps.quantities.read import Options, dimensions, read_quantities
from sweeps.results.table.rows import gravest
from sweeps.results.view import View, free_names

_SUFFIXES = ("", "_lower", "_upper")
# One of these is found in every CSV or JSON file of quantities.
MARKS = tuple(
    mark.encode()
    for name in QUANTITIES
    for mark in (f",{name}_lower,{name}_upper,", f', "{name}_upper": ')
)


class QuantityTable:
    """Quantities and the status, as arrays over the dimensions that any of them depends on."""

    def __init__(self, view: View, quantities: Sequence[Quantity], options: Options) -> None:
        self.view, self.confidence = view, options.confidence
        readings = read_quantities(view, quantities, options)
        self._notes = readings.notes
        dims = dimensions(view, quantities)
        self.axes = [name for name in view.positions if name in dims]
        self.inner = {side: np.array(view.channel_names(side)) for side in dims[len(self.axes) :]}
        status = readings.status
        if LEVEL in view.positions and LEVEL not in dims:
            status = np.apply_along_axis(lambda row: np.array([gravest(row)], "U8"), -1, status)
        arrays = {
            name + suffix: values
            for name, bounded in readings.values.items()
            for suffix, values in zip(_SUFFIXES, bounded, strict=True)
        } | {"status": status[..., None, None]}
        along = [view.positions[name] for name in self.axes]
        self.shape = tuple(map(len, [*along, *self.inner.values()]))
        self.arrays: dict[str, NDArray[Any]] = {
            name: values.reshape(self.shape)
            for name, values in zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True)
        }

    def records(self) -> Iterator[list[Any]]:
        """Yield the columns' names, and then a record for each point that a run has asked for."""
        view = self.view
        unit = {"G_unit": view.reader.unit} if view.reader.unit else {}
        swept = view.along(self.axes)
        names = free_names([*swept, *view.reader.fixed], [*self.inner, *self.arrays, *unit])
        yield [*names[: len(swept)], *self.inner, *self.arrays, *names[len(swept) :], *unit]
        labels = [view.positions[name].tolist() for name in self.axes]
        labels += [values.tolist() for values in self.inner.values()]
        for at, place in zip(np.ndindex(self.shape), itertools.product(*labels), strict=True):
            if self.arrays["status"][at]:
                parameters = list(
                    view.parameters(dict(zip(self.axes, place, strict=False))).values()
                )
                results = [values.item(at) for values in self.arrays.values()]
                before, after = parameters[: len(swept)], parameters[len(swept) :]
                yield [*before, *place[len(self.axes) :], *results, *after, *unit.values()]

    def variables(self, *, matlab: bool) -> dict[str, Any]:
        labels = describe_arrays(
            self.view, self.axes, self.inner, self.arrays, self.confidence, matlab=matlab
        )
        return labels | {n: for_matlab(x) if matlab else x for n, x in self.arrays.items()}

    def warn(self) -> None:
        self.view.warn(*self._notes)


def write_csv(table: QuantityTable, out: TextIO) -> None:
    for record in table.records():
        out.write(",".join(map(csv_cell, record)) + "\n")


def write_json(table: QuantityTable, out: TextIO) -> None:
    records = table.records()
    keys = list(map(json_cell, next(records)))
    out.write("[")
    for number, record in enumerate(records):
        pairs = ", ".join(map("{}: {}".format, keys, map(json_cell, record)))
        out.write(f"{',' * (number > 0)}\n{{{pairs}}}")
    out.write("\n]\n")


def write_npz(table: QuantityTable, out: IO[bytes], folder: Path | None) -> None:
    with zipfile.ZipFile(out, "w") as archive:
        add_to_npz(archive, table.variables(matlab=False))


def write_mat(table: QuantityTable, out: IO[bytes], folder: Path | None) -> None:
    from scipy.io import savemat

    whole = io.BytesIO()  # scipy goes back to fill in sizes, which a pipe does not allow
    savemat(whole, table.variables(matlab=True), oned_as="column")
    out.write(whole.getbuffer())
