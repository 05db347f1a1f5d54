"""A store in an object store, through fsspec."""

import contextlib
from collections.abc import Iterator

from bla_engine.errors import InputError
from sweeps.store.volume import Bytes, Volume


class Bucket(Volume):
    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url.rstrip("/")
        try:
            # A cached listing would hide what workers have written since.
            self._fs, self._root = fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except ImportError:
            raise InputError(
                f"{self.url} needs a package that is not installed. "
                "For s3://, install bla-sweeps with its `s3` extra."
            ) from None
        except ValueError:
            raise InputError(f"Cannot use {self.url}: give a folder or an s3:// URL.") from None

    @contextlib.contextmanager
    def _path(self, key: str) -> Iterator[str]:
        # Each back end has exceptions of its own; callers handle OSError alone.
        try:
            yield f"{self._root}/{key}".rstrip("/")
        except FileNotFoundError:
            raise
        except Exception as error:
            raise OSError(
                f"Cannot use {self.url}: {str(error).rstrip('.')}. "
                "Check the endpoint and the credentials."
            ) from None

    def get(self, key: str) -> bytes | None:
        with contextlib.suppress(FileNotFoundError), self._path(key) as path:
            return self._fs.cat_file(path)
        return None

    def put(self, key: str, *parts: Bytes, durable: bool = True) -> None:
        with self._path(key) as path:
            self._fs.pipe_file(path, b"".join(parts))

    def delete(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError), self._path(key) as path:
            if files := self._fs.find(path):
                self._fs.rm(files)

    def names(self, key: str = "") -> list[str]:
        with contextlib.suppress(FileNotFoundError), self._path(key) as path:
            entries = self._fs.ls(path, detail=False)
            found = (entry.rstrip("/") for entry in entries if entry != f"{path}/")
            return [entry.rpartition("/")[2] for entry in found]
        return []
