"""Folders on NFS, Windows and macOS, with each system's behaviour injected."""

import errno
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from sweeps.store import filesystem
from sweeps.store.storage import Folder


def failing(function, errors):
    def call(*arguments):
        if errors:
            raise errors.pop()
        return function(*arguments)

    return call


def test_a_cached_not_found_is_asked_again(tmp_path, monkeypatch):
    """NFS keeps the answer until the parent folder is opened."""
    folder = Folder(tmp_path)
    folder.put("done/c/0", b"1")
    opened, scandir, listdir = set(), os.scandir, os.listdir

    def cached(path):
        if tmp_path / "done" not in opened:
            raise FileNotFoundError
        return listdir(path)

    monkeypatch.setattr(os, "scandir", lambda path: opened.add(path) or scandir(path))
    monkeypatch.setattr(os, "listdir", cached)
    assert folder.names("done/c") == ["0"]
    assert folder.names("done/absent") == []


def test_a_file_replaced_on_another_host_is_read_again(tmp_path, monkeypatch):
    (tmp_path / "lease").write_bytes(b"new")
    stale = [OSError(errno.ESTALE, "Stale file handle")]
    monkeypatch.setattr(Path, "read_bytes", failing(Path.read_bytes, stale))
    assert Folder(tmp_path).get("lease") == b"new"


@pytest.mark.parametrize(("platform", "content"), [("win32", b"new"), ("linux", b"old")])
def test_only_windows_waits_for_a_file_in_use(tmp_path, monkeypatch, platform, content):
    folder = Folder(tmp_path)
    folder.put("key", b"old")
    monkeypatch.setattr(filesystem, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(Path, "replace", failing(Path.replace, [PermissionError()] * 3))
    try:
        folder.put("key", b"new")
    except PermissionError:
        assert platform == "linux"
    assert (folder.get("key"), os.listdir(tmp_path)) == (content, ["key"])


@pytest.mark.parametrize(("errors", "expected"), [([], "full"), ([OSError()] * 2, "plain")])
def test_macos_flushes_the_drives_cache_where_it_can(tmp_path, monkeypatch, errors, expected):
    syncs = []
    fcntl = SimpleNamespace(F_FULLFSYNC="full", fcntl=failing(lambda _, c: syncs.append(c), errors))
    monkeypatch.setattr(filesystem, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", fcntl)
    monkeypatch.setattr(os, "fsync", lambda _: syncs.append("plain"))
    Folder(tmp_path).put("key", b"1")
    assert syncs == [expected] * 2  # the file, and its folder


def test_a_missing_drive_is_named(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(FileNotFoundError, match="No such drive"):
        patch.setattr(Path, "is_dir", lambda _: False)
        filesystem.make_folder(tmp_path / "store")
