"""A store in an object store, through fsspec."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import Any

from bla_engine.errors import InputError
from sweeps.store.storage import Bytes, Storage
from sweeps.text import shorten

_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_SHORTEST_SECRET = 8


class Bucket(Storage):
    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url.rstrip("/")
        if not re.fullmatch(r"[\w+-]+://[^/*\[\]][^*\[\]]*", self.url):
            raise InputError(f"Cannot use {url}: write s3://BUCKET/PATH, without *, [ or ].")
        # A cached listing would hide what workers have written since.
        options: dict[str, Any] = {"use_listings_cache": False}
        if self.url.startswith(("s3://", "s3a://")):
            options["max_concurrency"] = 1  # or each read first asks for the size
        try:
            self._fs, self._root = fsspec.core.url_to_fs(self.url, **options)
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
        except Exception as error:
            if _code_of(error) in ("NoSuchBucket", "InvalidBucketName") or _is_bad_name(error):
                bucket = self._root.partition("/")[0]
                raise InputError(
                    f"There is no bucket '{bucket}'. Create it, or check its name and the endpoint."
                ) from None
            if isinstance(error, FileNotFoundError):
                raise
            raise OSError(f"Cannot use {self.url}: {_explain(error)}.") from None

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


def _code_of(error: Exception) -> str:
    response = getattr(error.__cause__, "response", None)
    return str(response.get("Error", {}).get("Code")) if isinstance(response, dict) else ""


def _is_bad_name(error: Exception) -> bool:
    return "Invalid bucket name" in str(error)


def _explain(error: Exception) -> str:
    if type(error).__name__ in ("NoCredentialsError", "PartialCredentialsError"):
        return (
            "there are no credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
            "or use a credentials file"
        )
    # Servers and libraries quote the request, and these messages reach logs and the store.
    text = re.sub(r"(?<=://)[^/\s]*@|\?[^\s\"']+", "", str(error))
    text = re.sub(r"(Credential|Signature)=[^,'\"]+", r"\1=…", text)
    for name in _SECRET_VARIABLES:
        if len(secret := os.environ.get(name, "").strip()) >= _SHORTEST_SECRET:
            text = text.replace(secret, f"${name}")
    said = shorten(" ".join(text.split()), 300).rstrip(".")
    return f"{said}. Check the endpoint (AWS_ENDPOINT_URL) and the credentials"
