"""Where NFS, Windows and macOS differ from a local Linux disk."""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# Five seconds in all: readers and virus scanners hold a file for far less.
_PAUSES = [0.005 * 2**n for n in range(10)]


def patiently(action: Callable[[Path], T], path: Path) -> T:
    """Repeat an action while it fails only because another process uses the same file."""
    for pause in _PAUSES:
        try:
            return action(path)
        except OSError as error:
            if not _will_pass(error):
                raise
        time.sleep(pause)
    return action(path)


def _will_pass(error: OSError) -> bool:
    # Windows denies access to a file that is open elsewhere or is being replaced.
    # NFS reports a stale handle if another host replaces a file while it is read.
    in_use = sys.platform == "win32" or getattr(error, "winerror", None) is not None
    return error.errno == errno.ESTALE or (in_use and isinstance(error, PermissionError))


def refresh_lookups(root: Path, key: str) -> None:
    """Make NFS forget a cached "not found" on the way from `root` to `key`.

    A client keeps that answer until it sees the parent folder change, and opening a folder makes
    it ask the server whether it has.
    """
    with contextlib.suppress(OSError):
        for parent in reversed(Path(key).parents):
            os.scandir(root / parent).close()


def make_folder(path: Path) -> None:
    """Create a folder and its parents, durably."""
    if path.is_dir():
        return
    if path.parent == path:  # a drive letter or network share that is not there
        raise FileNotFoundError(errno.ENOENT, "No such drive", str(path))
    make_folder(path.parent)
    path.mkdir(exist_ok=True)
    sync_folder(path.parent)


def sync_file(descriptor: int) -> None:
    """Wait until an open file is on the disk."""
    if sys.platform == "darwin":
        import fcntl

        # There, fsync leaves the data in the drive's cache. Network drives offer only fsync.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(path: Path) -> None:
    """Wait until a folder's entries are on the disk."""
    # Windows and some network file systems cannot sync a folder; they journal renames instead.
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            sync_file(descriptor)
        finally:
            os.close(descriptor)
