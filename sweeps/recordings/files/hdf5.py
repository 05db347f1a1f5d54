"""HDF5 files, plain or as MATLAB's version 7.3 lays them out."""

from pathlib import Path
from typing import Any

import numpy as np

from sweeps.recordings.files.limits import check_size, optional_library
from sweeps.recordings.files.tree import Annotated, fields_of, flatten
from sweeps.recordings.files.variable import Variable

MATLAB_OBJECT = (
    "is a MATLAB object, such as a timeseries, table or Dataset, which only MATLAB can read. "
    "Save its data as arrays or as a structure."
)
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    """Whether the file is HDF5, with or without MATLAB's header in front."""
    with path.open("rb") as stream:
        start = stream.read(520)
    return _SIGNATURE in (start[:8], start[512:])


def read_hdf5(path: Path, matlab: bool = False) -> list[Variable]:
    """Return the datasets of a file, and the attributes of its groups."""
    h5py = optional_library("h5py", path)
    with h5py.File(path, "r") as file:
        return flatten(_Reader(h5py, file, path, matlab).content(file), path)


class _Reader:
    def __init__(self, h5py: Any, file: Any, path: Path, matlab: bool) -> None:
        self._h5py, self._file, self._path, self._matlab = h5py, file, path, matlab
        self._bytes = 0
        self._groups: set[Any] = set()

    def content(self, item: Any) -> Any:
        if "MATLAB_object_decode" in item.attrs:
            return Annotated(fault=MATLAB_OBJECT)
        if isinstance(item, self._h5py.Group):
            return self._group(item)
        if not isinstance(item, self._h5py.Dataset) or item.shape is None:
            return Annotated()
        if item.external or item.is_virtual:
            return Annotated(fault="keeps its data in other files. Give those files.")
        if "MATLAB_empty" in item.attrs:
            return ""
        self._bytes += item.nbytes
        check_size(self._path, self._bytes)
        values = np.asarray(item[()])
        if self._h5py.check_ref_dtype(item.dtype) is self._h5py.Reference and self._matlab:
            items = [self.content(self._file[reference]) for reference in values.ravel()]
            return items[0] if len(items) == 1 else items
        if item.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, values.ravel()))
        plain = _plain(values.T if self._matlab else values)  # MATLAB stores its axes in reverse
        if isinstance(plain, dict):
            return _attributes(item) | plain
        return (
            plain if isinstance(plain, str) or self._matlab else Annotated(plain, _attributes(item))
        )

    def _group(self, group: Any) -> Any:
        if group.id in self._groups:  # links can form loops
            return {}
        self._groups.add(group.id)
        members = {
            name: group.get(name)
            for name in group
            if not name.startswith("#")
            and not isinstance(group.get(name, getlink=True), self._h5py.ExternalLink)
        }
        members = {name: item for name, item in members.items() if item is not None}
        content = {name: self.content(item) for name, item in members.items()}
        # In an array of structures, each field is a list of references without a class.
        is_array = all("MATLAB_class" not in item.attrs for item in members.values())
        if self._matlab and is_array and {type(field) for field in content.values()} == {list}:
            return [
                dict(zip(content, row, strict=True)) for row in zip(*content.values(), strict=True)
            ]
        return content if self._matlab else _attributes(group) | content


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.attrs:
        try:
            found[name] = _plain(np.asarray(item.attrs[name]))
        except (OSError, TypeError):  # of a type that h5py cannot read
            continue
    return found


def _plain(values: Any) -> Any:
    if values.size == 1 and values.dtype.kind in "SUO":
        text = values.item()
        if isinstance(text, bytes | str):
            return text.decode(errors="replace") if isinstance(text, bytes) else text
    return fields_of(values)
