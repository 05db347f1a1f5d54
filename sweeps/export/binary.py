"""NPZ and MAT: dense arrays with one dimension per axis, as `open_results` has them."""

import contextlib
import json
import math
import re
import shutil
import tempfile
import zipfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bla_engine.errors import InputError
from sweeps.export.source import POINT_VARIABLES, Query
from sweeps.results.view import View, free_names
from sweeps.text import size_text
from sweeps.version import __version__

# Found in every file of these formats.
MARK = b"bla_sweeps_version"
# scipy builds each array of a MAT file in memory, and the format itself ends at 2 GB an array.
MAX_MAT_ARRAY_BYTES = 200 * 10**6

_TYPES = {"G": "<c16", "status": "<U8", "seeds": "<i8"}
_MAT_CELL_BYTES = 64
_MAT_NAME_LENGTH = 60


class _Spool(NamedTuple):
    """One array, row-major, in a temporary file."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    file: IO[bytes]


def _shapes(query: Query) -> dict[str, tuple[int, ...]]:
    points = tuple(map(len, query.view.positions.values()))
    shape = points + tuple(map(len, query.inner.values()))
    return dict.fromkeys(query.variables, shape) | dict.fromkeys(POINT_VARIABLES, points)


@contextlib.contextmanager
def _spooled(query: Query, folder: Path | None) -> Iterator[dict[str, _Spool]]:
    """Read the store once, although the formats want one array after another."""
    with contextlib.ExitStack() as stack:
        spools = {
            name: _Spool(
                shape,
                np.dtype(_TYPES.get(name, "<f8")),
                stack.enter_context(tempfile.TemporaryFile(dir=folder)),
            )
            for name, shape in _shapes(query).items()
        }
        for piece in query.pieces():
            for name, values in (piece.arrays | (piece.point if piece.first else {})).items():
                spools[name].file.write(np.asarray(values, spools[name].dtype).tobytes())
        for spool in spools.values():
            spool.file.seek(0)
        yield spools


def describe_arrays(
    view: View,
    axes: Collection[str],
    inner: Mapping[str, NDArray[Any]],
    results: Collection[str],
    confidence: float,
    *,
    matlab: bool,
) -> dict[str, Any]:
    """Return the small variables that say what arrays over `axes` and `inner` are."""
    labels: dict[str, Any] = {
        MARK.decode(): __version__,
        "dims": None,
        "confidence": confidence,
        "fs": view.manifest.fs,
        "config": json.dumps(view.manifest.config),
    }
    if view.reader.unit:
        labels["G_unit"] = view.reader.unit
    parameters = {name: view.values(name) for name in view.along(axes)} | view.reader.fixed
    names = [_matlab_name(name) if matlab else name for name in parameters]
    renamed = dict(zip(parameters, free_names(names, [*labels, *inner, *results]), strict=True))
    labels["dims"] = np.array([*(renamed[name] for name in axes), *inner], str)
    labels |= dict(inner) | {renamed[name]: values for name, values in parameters.items()}
    return {name: for_matlab(value) if matlab else value for name, value in labels.items()}


def for_matlab(value: Any) -> Any:
    """MATLAB holds texts in cells, and rounds whatever is computed with an integer."""
    if not isinstance(value, np.ndarray):
        return value
    return value.astype({"U": object, "i": float}.get(value.dtype.kind, value.dtype), copy=False)


def _labels(query: Query, *, matlab: bool) -> dict[str, Any]:
    view = query.view
    return describe_arrays(
        view, view.positions, query.inner, _shapes(query), query.confidence, matlab=matlab
    )


def _matlab_name(name: str) -> str:
    plain = re.sub(r"\W", lambda found: f"u{ord(found[0]):04x}", name, flags=re.ASCII)
    return ("p" * plain.startswith("_") + plain)[:_MAT_NAME_LENGTH]


def add_to_npz(archive: zipfile.ZipFile, variables: Mapping[str, Any]) -> None:
    for name, value in variables.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
            np.lib.format.write_array(entry, np.asarray(value), allow_pickle=False)


def write_npz(query: Query, out: IO[bytes], folder: Path | None) -> None:
    with _spooled(query, folder) as spools, zipfile.ZipFile(out, "w") as archive:
        add_to_npz(archive, _labels(query, matlab=False))
        for name, (shape, dtype, file) in spools.items():
            with file, archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(entry, header)
                shutil.copyfileobj(file, entry, 2**22)


def write_mat(query: Query, out: IO[bytes], folder: Path | None) -> None:
    from scipy.io import savemat

    shapes = _shapes(query)
    largest = max(16 * math.prod(shapes["G"]), _MAT_CELL_BYTES * math.prod(shapes["status"]))
    if largest > MAX_MAT_ARRAY_BYTES:
        raise InputError(
            f"This selection has an array of {size_text(largest)}, and the limit for a MAT file "
            f"is {size_text(MAX_MAT_ARRAY_BYTES)}. Narrow it with --where, or export NPZ or CSV."
        )
    # scipy goes back to fill in sizes, which a pipe does not allow.
    with _spooled(query, folder) as spools, tempfile.TemporaryFile(dir=folder) as whole:
        savemat(whole, _labels(query, matlab=True), oned_as="column")
        for name, (shape, dtype, file) in spools.items():
            with file:
                values = np.fromfile(file, dtype).reshape(shape)
            savemat(whole, {name: for_matlab(values)}, oned_as="column")
        whole.seek(0)
        shutil.copyfileobj(whole, out, 2**22)
