"""Read a file of any supported format into named arrays. Nothing in a file is ever run."""

import importlib
from pathlib import Path

from bla_engine.errors import InputError
from sweeps.recordings.files.limits import check_size
from sweeps.recordings.files.lvm import is_lvm, read_lvm
from sweeps.recordings.files.table.text import read_table
from sweeps.recordings.files.variable import Variable
from sweeps.text import decode

# The binary format of each suffix. Module X of this package reads it with `read_X(path)`.
_BINARY = {
    suffix: name
    for name, suffixes in {
        "hdf5": ".h5 .hdf5 .hdf .he5",
        "mat": ".mat",
        "npy": ".npy .npz",
        "parquet": ".parquet .pq",
        "tdms": ".tdms",
        "uff": ".uff .unv .uff58 .buff",
        "wav": ".wav",
    }.items()
    for suffix in suffixes.split()
}
_WORKBOOKS = (".xlsx", ".xlsm")
_UNSUPPORTED = {
    ".xls .xlsb .ods": "save it as XLSX or CSV",
    ".pkl .pickle": "pickles are never read; save it as NPZ, Parquet or CSV",
    ".gz .zip .bz2 .xz .7z": "unpack it first",
    ".wfm .isf .trc .mf4 .tdm": "export it as CSV or MAT",
}


def read_file(path: Path, notes: list[str]) -> list[Variable]:
    """Return the variables of a file. Remarks on how it was read are added to `notes`."""
    if not path.is_file():
        raise InputError(f"{path} is {'a folder, not a file' if path.is_dir() else 'not there'}.")
    suffix = path.suffix.lower()
    for suffixes, advice in _UNSUPPORTED.items():
        if suffix in suffixes.split():
            raise InputError(f"{path.name} cannot be read: {advice}.")
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty.")
    check_size(path, path.stat().st_size)
    try:
        return _read(path, suffix, notes)
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read: permission denied.") from None
    except Exception as error:  # the libraries raise all kinds on a damaged file
        kind = suffix[1:].upper() if suffix in (*_BINARY, *_WORKBOOKS, ".lvm") else "text"
        raise InputError(f"{path.name} is damaged, or is no {kind} file: {error}") from None


def _read(path: Path, suffix: str, notes: list[str]) -> list[Variable]:
    if name := _BINARY.get(suffix):
        module = importlib.import_module(f"{__package__}.{name}")
        return getattr(module, f"read_{name}")(path)
    if suffix in _WORKBOOKS:
        from sweeps.recordings.files.xlsx import read_xlsx

        return read_xlsx(path, notes)
    text = decode(path.read_bytes(), path.name)
    return read_lvm(text, path) if is_lvm(text) else read_table(text, path, notes)
