"""NumPy's NPY and NPZ files."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from sweeps.recordings.files.limits import check_size
from sweeps.recordings.files.tree import Annotated, fields_of, flatten
from sweeps.recordings.files.variable import Variable

_PICKLED = "holds Python objects, and pickles are never read. Save plain numeric arrays."


def read_npy(path: Path) -> list[Variable]:
    """Return the one array of an NPY file, named after the file, or those of an NPZ archive."""
    if path.suffix.lower() == ".npz":
        return flatten(_archive(path), path)
    with path.open("rb") as stream:
        content = _array(stream, path)
    if isinstance(content, dict):
        return flatten({path.stem: content}, path)
    array = content if isinstance(content, Annotated) else Annotated(np.asarray(content))
    return [Variable(path.stem, path, array.values, fault=array.fault, unnamed=True)]


def _archive(path: Path) -> dict[str, Any]:
    content = {}
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    content[member.removesuffix(".npy")] = _array(stream, path)
    return content


def _array(stream: IO[bytes], path: Path) -> Any:
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return Annotated(fault=_PICKLED)
    check_size(path, math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    values = npy.read_array(stream, allow_pickle=False)
    return values.item() if dtype.kind == "U" and values.size == 1 else fields_of(values)
