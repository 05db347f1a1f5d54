"""MATLAB files. Version 7.3 is HDF5; SciPy reads the others."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque

from sweeps.recordings.files.hdf5 import MATLAB_OBJECT, is_hdf5, read_hdf5
from sweeps.recordings.files.limits import check_size
from sweeps.recordings.files.tree import Annotated, flatten
from sweeps.recordings.files.variable import Variable

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a data element


def read_mat(path: Path) -> list[Variable]:
    """Return the arrays of a MAT file, also those in structures and cells."""
    if is_hdf5(path):
        return read_hdf5(path, matlab=True)
    check_size(path, _unpacked_size(path))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy names every object "None", and warns of that
        loaded = loadmat(path)
    content = {}
    for name, values in loaded.items():
        if name == "None" and isinstance(values, MatlabOpaque):
            name = bytes(values[0][0]).decode(errors="replace")
        if not name.startswith("__"):
            content[name] = _content(values)
    return flatten(content, path)


def _content(values: Any) -> Any:
    if isinstance(values, MatlabOpaque):
        return Annotated(fault=MATLAB_OBJECT)
    if not isinstance(values, np.ndarray):
        return Annotated(fault="is sparse, or could not be read. Save it as a full array.")
    if values.dtype.kind == "U":
        return " ".join(values.ravel())
    if names := values.dtype.names:
        items = [{name: _content(item[name]) for name in names} for item in values.ravel("F")]
    elif values.dtype == object:
        items = [_content(item) for item in values.ravel("F")]
    else:
        return np.asarray(values)
    return items[0] if len(items) == 1 else items


def _unpacked_size(path: Path) -> int:
    """Add up the sizes that the file's top-level elements state, without unpacking them."""
    total = 0
    with path.open("rb") as stream:
        order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[-2:])
        while order and len(tag := stream.read(8)) == 8:  # version 4 is never compressed
            kind, size = struct.unpack(f"{order}II", tag)
            end = stream.tell() + size
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(stream.read(min(size, 2**16)), 8)
            total += struct.unpack(f"{order}II", tag)[1]
            stream.seek(end)
    return total
