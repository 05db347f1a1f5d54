"""Where a store's bytes live: a folder, or an object store through fsspec."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from pathlib import Path

from bla_engine.errors import InputError

Location = str | os.PathLike[str]
Bytes = bytes | memoryview

PARTIAL = ".partial"


class Storage(ABC):
    """Files by key. A reader sees a file whole or not at all."""

    url: str

    @abstractmethod
    def get(self, key: str) -> bytes | None:
        """Return the file's bytes, or None if it is absent."""

    @abstractmethod
    def put(self, key: str, *parts: Bytes, durable: bool = True) -> None:
        """Replace the file. If `durable`, it survives a power cut once this returns."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove a file or a tree, if it is there."""

    @abstractmethod
    def names(self, key: str = "") -> list[str]:
        """List what lies directly below `key`, without half-written files."""

    def sweep_up(self) -> None:  # noqa: B027 - object stores leave nothing half-written
        """Remove the half-written files that killed processes left."""

    def uncache(self, key: str) -> None:  # noqa: B027
        """Hint that a file will not be read soon, so that its memory can serve the next write."""


class Folder(Storage):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.url = str(path)

    def get(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, *parts: Bytes, durable: bool = True) -> None:
        target = self.path / key
        make_folder(target.parent)
        partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            with partial.open("wb") as file:
                file.writelines(parts)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(target)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise
        if durable:
            _sync_folder(target.parent)

    def delete(self, key: str) -> None:
        target = self.path / key
        if target.is_dir():
            shutil.rmtree(target)
        else:
            target.unlink(missing_ok=True)

    def names(self, key: str = "") -> list[str]:
        try:
            return [name for name in os.listdir(self.path / key) if not _is_partial(name)]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def sweep_up(self) -> None:
        for folder, _, files in os.walk(self.path):
            for name in filter(_is_partial, files):
                Path(folder, name).unlink(missing_ok=True)

    def uncache(self, key: str) -> None:
        if hasattr(os, "posix_fadvise"):
            with contextlib.suppress(OSError), (self.path / key).open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _is_partial(name: str) -> bool:
    return name.endswith(PARTIAL) and bool(re.search(r"\.[0-9a-f]{32}\.\w+$", name))


def make_folder(path: Path) -> None:
    """Create a folder and its parents, durably."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync_folder(path.parent)


def _sync_folder(path: Path) -> None:
    # Windows and some network file systems cannot sync a folder; they journal renames instead.
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def open_storage(location: Location) -> Storage:
    """Return the storage at a path or URL. Nothing is created."""
    text = os.fspath(location).removeprefix("file://")
    if not text:
        raise InputError("The store's path is empty. Give a folder or an s3:// URL.")
    if not re.match(r"[A-Za-z][\w+:-]+://", text):
        # Absolute, because workers have working folders of their own.
        return Folder(Path(os.path.abspath(os.path.expanduser(text))))
    if "@" in text or "?" in text:
        raise InputError(
            "A store's URL must not hold credentials or a query, since it is shown in messages. "
            "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or use a credentials file."
        )
    from sweeps.store.bucket import Bucket

    return Bucket(text)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
