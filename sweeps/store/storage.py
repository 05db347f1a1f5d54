"""Where a store's bytes live: a folder, or an object store through fsspec."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from bla_engine.errors import InputError
from sweeps.store.filesystem import make_folder, patiently, refresh_lookups, sync_file, sync_folder

Location = str | os.PathLike[str]
Bytes = bytes | memoryview
Check = Callable[[], None]
T = TypeVar("T")

PARTIAL = ".partial"
WRITE_ATTEMPTS = 3


class Storage(ABC):
    """Files by key. A reader sees a file whole or not at all."""

    url: str
    folder: Path | None = None  # None in an object store

    @abstractmethod
    def get(self, key: str) -> bytes | None:
        """Return the file's bytes, or None if it is absent."""

    @abstractmethod
    def put(
        self, key: str, *parts: Bytes, durable: bool = True, check: Check | None = None
    ) -> None:
        """Replace the file. If `durable`, it survives a power cut once this returns.

        `check` runs in the middle of the write and may raise to prevent it. A writer that stalls
        after its check cannot overwrite the work of one that has since called `sweep_up` and
        written the same key: its write fails, and starts again with a new check.
        """

    @abstractmethod
    def delete(self, key: str, *, check: Check | None = None) -> None:
        """Remove a file or a tree, if it is there. `check` may raise to prevent it."""

    @abstractmethod
    def names(self, key: str = "") -> list[str]:
        """List what lies directly below `key`, without half-written files."""

    def sweep_up(self) -> None:  # noqa: B027 - object stores leave nothing half-written
        """Remove half-written files, so that their writers, dead or stalled, never finish them."""

    def uncache(self, key: str) -> None:  # noqa: B027
        """Hint that a file will not be read soon, so that its memory can serve the next write."""


class Folder(Storage):
    def __init__(self, path: Path) -> None:
        self.path = self.folder = path
        self.url = str(path)

    def get(self, key: str) -> bytes | None:
        return self._use(key, Path.read_bytes)

    def names(self, key: str = "") -> list[str]:
        return [name for name in self._use(key, os.listdir) or [] if not _is_partial(name)]

    def _use(self, key: str, action: Callable[[Path], T]) -> T | None:
        """Apply `action` to a path. Return None if a second look confirms that it is absent."""
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            try:
                return patiently(action, self.path / key)
            except FileNotFoundError:
                refresh_lookups(self.path, key)
                return patiently(action, self.path / key)
        return None

    def put(
        self, key: str, *parts: Bytes, durable: bool = True, check: Check | None = None
    ) -> None:
        target = self.path / key
        for attempts_left in reversed(range(WRITE_ATTEMPTS)):
            try:
                _write_and_rename(target, parts, durable, check)
                break
            except OSError as error:
                # Another launcher has swept up the half-written file.
                if error.errno not in (errno.ENOENT, errno.ESTALE) or not attempts_left:
                    raise
        if durable:
            sync_folder(target.parent)

    def delete(self, key: str, *, check: Check | None = None) -> None:
        self._use(key, lambda target: _move_away_and_remove(target, check))

    def sweep_up(self) -> None:
        for folder, folders, files in os.walk(self.path):
            for name in filter(_is_partial, folders):
                shutil.rmtree(Path(folder, name), ignore_errors=True)
            for name in filter(_is_partial, files):
                # Windows refuses while the writer has the file open, which is before its check.
                with contextlib.suppress(FileNotFoundError, PermissionError):
                    Path(folder, name).unlink()

    def uncache(self, key: str) -> None:
        if hasattr(os, "posix_fadvise"):
            with contextlib.suppress(OSError), (self.path / key).open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _write_and_rename(
    target: Path, parts: tuple[Bytes, ...], durable: bool, check: Check | None
) -> None:
    if check and not target.parent.is_dir():
        check()  # so that a store which was removed does not come back as empty folders
    make_folder(target.parent)
    partial = _partial_beside(target)
    try:
        with partial.open("wb") as file:
            file.writelines(parts)
            if durable:
                file.flush()
                sync_file(file.fileno())
        if check:
            check()
        patiently(partial.replace, target)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def _move_away_and_remove(target: Path, check: Check | None) -> None:
    """Remove a tree in one step, which fails if `sweep_up` has run since the check."""
    target.lstat()  # raises if there is nothing to remove
    trash = _partial_beside(target)
    trash.mkdir()
    try:
        if check:
            check()
        target.replace(trash / target.name)
    finally:
        shutil.rmtree(trash, ignore_errors=True)


def _partial_beside(target: Path) -> Path:
    return target.with_name(f"{target.name}.{uuid.uuid4().hex}{PARTIAL}")


def _is_partial(name: str) -> bool:
    return name.endswith(PARTIAL) and bool(re.search(r"\.[0-9a-f]{32}\.\w+$", name))


class Checked(Storage):
    """A storage that is changed only while `check` does not raise."""

    def __init__(self, inner: Storage, check: Check) -> None:
        self.url, self.folder = inner.url, inner.folder
        self._inner = inner
        self._check = check

    def get(self, key: str) -> bytes | None:
        return self._inner.get(key)

    def put(
        self, key: str, *parts: Bytes, durable: bool = True, check: Check | None = None
    ) -> None:
        self._inner.put(key, *parts, durable=durable, check=lambda: self._check_with(check))

    def delete(self, key: str, *, check: Check | None = None) -> None:
        self._inner.delete(key, check=lambda: self._check_with(check))

    def _check_with(self, further: Check | None) -> None:
        self._check()
        if further:
            further()

    def names(self, key: str = "") -> list[str]:
        return self._inner.names(key)

    def sweep_up(self) -> None:
        self._check()
        self._inner.sweep_up()

    def uncache(self, key: str) -> None:
        self._inner.uncache(key)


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
