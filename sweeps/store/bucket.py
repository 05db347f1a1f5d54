"""A store in an object store, through fsspec."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import Any

from bla_engine.errors import InputError
from sweeps.store.storage import WRITE_ATTEMPTS, Bytes, Check, Storage
from sweeps.text import shorten

_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_SHORTEST_SECRET = 8
_CONDITION_BROKEN = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


class Bucket(Storage):
    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url.rstrip("/")
        if not re.fullmatch(r"[\w+-]+://[^/*\[\]][^*\[\]]*", self.url):
            raise InputError(f"Cannot use {url}: write s3://BUCKET/PATH, without *, [ or ].")
        # A cached listing would hide what workers have written since.
        options: dict[str, Any] = {"use_listings_cache": False}
        self._has_conditions = self.url.startswith(("s3://", "s3a://"))
        if self._has_conditions:
            options["max_concurrency"] = 1  # or each read first asks for the size
        try:
            self._fs, self._root = fsspec.core.url_to_fs(self.url, **options)
        except ImportError:
            raise InputError(
                f"{self.url} needs a package that is not installed. "
                "For s3://, run: pip install s3fs"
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

    def put(
        self, key: str, *parts: Bytes, durable: bool = True, check: Check | None = None
    ) -> None:
        data = b"".join(parts)
        for _ in range(WRITE_ATTEMPTS):
            # Read before the check, so that any write that follows the check breaks the condition.
            condition = self._unchanged(key) if check and self._has_conditions else {}
            if check:
                check()
            if self._try_put(key, data, condition):
                return
        raise OSError(f"Cannot write {self.url}/{key}: another program keeps changing it.")

    def _unchanged(self, key: str) -> dict[str, str]:
        """Return the condition that the object is still as it is now."""
        with contextlib.suppress(FileNotFoundError), self._path(key) as path:
            return {"IfMatch": self._call_s3("head_object", path)["ETag"]}
        return {"IfNoneMatch": "*"}

    def _try_put(self, key: str, data: bytes, condition: dict[str, str]) -> bool:
        with self._path(key) as path:
            if not condition:
                self._fs.pipe_file(path, data)
                return True
            try:
                self._call_s3("put_object", path, Body=data, **condition)
                return True
            except Exception as error:
                if _code_of(error) == "NotImplemented":  # a server without conditional writes
                    self._has_conditions = False
                elif _code_of(error) not in _CONDITION_BROKEN:
                    raise
                return False

    def _call_s3(self, method: str, path: str, **arguments: Any) -> Any:
        bucket, _, key = path.partition("/")
        return self._fs.call_s3(method, Bucket=bucket, Key=key, **arguments)

    def delete(self, key: str, *, check: Check | None = None) -> None:
        if not (files := self._files(key)):
            return
        if check:
            check()
        with contextlib.suppress(FileNotFoundError), self._path(key):
            self._fs.rm(files)
        # s3fs drops the errors of a bulk delete. A single delete raises them.
        for survivor in set(files).intersection(self._files(key)):
            if check:
                check()
            with contextlib.suppress(FileNotFoundError), self._path(key):
                self._fs.rm_file(survivor)

    def _files(self, key: str) -> list[str]:
        with contextlib.suppress(FileNotFoundError), self._path(key) as path:
            return self._fs.find(path)
        return []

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
    if _code_of(error) in ("AccessDenied", "403"):
        return (
            f"{said}. Check the credentials: a run must be allowed to list, read, write and delete"
        )
    return f"{said}. Check the endpoint (AWS_ENDPOINT_URL) and the credentials"
