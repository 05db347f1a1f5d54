"""The file behind `--out`: written whole or not at all, and never over someone else's data."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bla_engine.errors import InputError
from sweeps.store.chunks import METADATA

_SNIFFED = 2**16


def check_target(path: Path, *marks: bytes) -> None:
    """Refuse a path unless it is free, or holds an earlier output, known by one of `marks`."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give --out the name of a file.")
    if store := next((up for up in target.parents if (up / METADATA).is_file()), None):
        raise InputError(f"{path} lies inside the store {store}. Choose a path outside it.")
    if target.is_file() and (size := target.stat().st_size):
        with target.open("rb") as file:
            head = file.read(_SNIFFED)
            file.seek(max(size - _SNIFFED, 0))
            ends = head + file.read()
            if not any(mark in ends for mark in marks):
                raise InputError(
                    f"{path} exists and is not an earlier output of this command, so it is left "
                    "as it is. Choose another name, or delete it."
                )


@contextlib.contextmanager
def replacing(path: Path, *marks: bytes) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only if all goes well."""
    if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe or a device
        with path.open("wb") as file:
            yield file
        return
    check_target(path, *marks)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        opened = partial.open("wb")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
    try:
        with opened:
            yield opened
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def store_name(store: str) -> str:
    """Return the last part of a store's path or URL, without its ending."""
    return Path(os.path.abspath(store)).name.removesuffix(".zarr") or "results"


def named_after(store: str, suffix: str) -> Path:
    """Return the default for `--out`: a file in the current folder."""
    return Path(store_name(store) + suffix)
