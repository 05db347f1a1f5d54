"""Read a file of any supported format into named arrays. Nothing in a file is ever run."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.errors import BlaWarning, InputError
from sweeps.recordings.files.table import read_table
from sweeps.recordings.files.variable import Variable

MAX_BYTES = 2**30  # of one file, on disk and once unpacked
_HDF5 = b"\x89HDF\r\n\x1a\n"
_PICKLED = "holds Python objects, and pickles are never read. Save plain numeric arrays."
_UNSUPPORTED = {".xlsx", ".xls", ".ods", ".pkl", ".pickle", ".tdms", ".parquet", ".gz", ".zip"}


def read_file(path: Path, notes: list[str]) -> list[Variable]:
    """Return the variables of a table, MAT, NPY, NPZ or WAV file; remarks go to `notes`."""
    if not path.is_file():
        raise InputError(f"{path} is {'a folder, not a file' if path.is_dir() else 'not there'}.")
    suffix = path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise InputError(f"{path.name}: save it as CSV, TSV, MAT, NPY, NPZ or WAV.")
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty.")
    _check_size(path, path.stat().st_size)
    try:
        if suffix in _READERS:
            return _READERS[suffix](path)
        return read_table(path, notes)
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read: permission denied.") from None
    except Exception as error:  # the libraries raise all kinds on a damaged file
        kind = suffix[1:].upper() if suffix in _READERS else "text"
        raise InputError(f"{path.name} is damaged, or is no {kind} file: {error}") from None


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path.name} holds {size / 2**30:.1f} GiB; the limit is {MAX_BYTES / 2**30:g} GiB "
            "a file. Save fewer channels, or one realisation a file."
        )


def _named(name: str, path: Path, values: NDArray, unnamed: bool = False) -> Iterator[Variable]:
    """One variable, or one for each field of a structure, named `outer.inner`."""
    if not values.dtype.names:
        yield Variable(name, path, values, (name.rpartition(".")[2],), unnamed=unnamed)
        return
    for field in values.dtype.names:
        inner = values[field]
        if inner.dtype == object and inner.size == 1:
            inner = np.asarray(inner.item())
        yield from _named(f"{name}.{field}", path, inner)


def _read_array(stream: Any, name: str, path: Path, unnamed: bool = False) -> list[Variable]:
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return [Variable(name, path, np.empty(0), fault=_PICKLED, unnamed=unnamed)]
    _check_size(path, math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return list(_named(name, path, npy.read_array(stream, allow_pickle=False), unnamed))


def _read_npy(path: Path) -> list[Variable]:
    with path.open("rb") as stream:
        return _read_array(stream, path.stem, path, unnamed=True)


def _read_npz(path: Path) -> list[Variable]:
    variables = []
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    variables += _read_array(stream, member.removesuffix(".npy"), path)
    return variables


def _read_mat(path: Path) -> list[Variable]:
    with path.open("rb") as stream:
        start = stream.read(520)
    if _HDF5 in (start[:8], start[512:]):
        return _read_mat_hdf5(path)
    from scipy.io import loadmat, whosmat

    _check_size(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)))
    return [
        variable
        for name, values in loadmat(path).items()
        if not name.startswith("__")
        for variable in _named(name, path, np.asarray(values))
    ]


def _read_mat_hdf5(path: Path) -> list[Variable]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path.name} is a MAT v7.3 file, which needs h5py: "
            "pip install 'bla-sweeps[hdf5]', or save it with -v7."
        ) from None
    datasets = {}

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
            return
        if item.dtype.kind in "fiuV" and item.attrs.get("MATLAB_class") != b"char":
            datasets[name.replace("/", ".")] = item

    variables: list[Variable] = []
    with h5py.File(path, "r") as file:
        file.visititems(collect)
        _check_size(path, sum(item.nbytes for item in datasets.values()))
        for name, item in datasets.items():
            values = np.asarray(item[()]).T  # MATLAB stores its axes in reverse
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            variables += _named(name, path, values)
    return variables


def _read_wav(path: Path) -> list[Variable]:
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, values = wavfile.read(path)
    if any("EOF" in str(warning.message) for warning in caught):
        message = f"{path.name} is cut short: it holds fewer samples than its header states"
        warnings.warn(message, BlaWarning, stacklevel=2)
    if values.dtype.kind in "iu":  # full scale is 1, so that files of different depths agree
        half = 2.0 ** (8 * values.dtype.itemsize - 1)
        values = values / half - (values.dtype.kind == "u")
    return [Variable(path.stem, path, values, unnamed=True), Variable("fs", path, np.array(rate))]


_READERS = {".npy": _read_npy, ".npz": _read_npz, ".mat": _read_mat, ".wav": _read_wav}
