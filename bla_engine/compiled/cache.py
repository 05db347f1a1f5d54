"""How kernels are compiled, and kept between runs.

Numba's own cache numbers its files through a shared index, which collides between nodes on a
shared file system, and it cannot hold generated code. Here each compiled signature is one
checksummed file, named by everything that it depends on and put in place by a rename.
"""

import contextlib
import enum
import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils
from numba.core.runtime import rtsys
from numba.extending import is_jitted

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` for one thread, without the GIL, and keep the result between runs."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `kernel`, but add in any order, so that a sum along a loop vectorises."""
    return _compile(function, fastmath={"contract", "reassoc"})


def exact_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `kernel`, but round as written, so that SIMD and scalar code give the same bits."""
    return _compile(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the kernels that call it, so that their loops still vectorise."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


@functools.lru_cache(maxsize=256)
def generated_kernel(source: str, name: str, scope: ModuleType) -> Callable[..., Any]:
    """Compile the function `name` of generated `source`, which sees the globals of `scope`."""
    return kernel_from_source(source, name, dict(vars(scope)))


def kernel_from_source(source: str, name: str, namespace: dict[str, Any]) -> Callable[..., Any]:
    """Compile the function `name` of `source`, with `namespace` as its globals."""
    exec(compile(source, "<generated>", "exec"), namespace)
    function = namespace[name]
    # Machine code is linked by name, and cached code comes from many processes.
    function.__qualname__ = f"{name}_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    return _compile(function, source)


def cache_directory() -> Path:
    """Return where compiled code is kept: $BLA_CACHE_DIR, or the user's cache directory."""
    if chosen := os.environ.get("BLA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bla-sweeps"


def _compile(function: Callable[..., Any], source: str = "", **options: Any) -> Callable[..., Any]:
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    dispatcher._cache = _Cache(function, source)
    return dispatcher


class _Cache(caching.NullCache):
    """The two hooks of a numba dispatcher. Whatever goes wrong in them only costs a compile."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._function = function
        self._source = source

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception), self._path(sig, target_context).open("rb") as file:
            checksum, payload = file.read(_CHECKSUM_BYTES), file.read()
            if _is_private(file.fileno()) and hashlib.sha256(payload).digest() == checksum:
                # Numba's own cache also loads all that compiling needs, which is most of the wait.
                rtsys.initialize(target_context)
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        logging.getLogger(__name__).debug("compiling %s", self._function.__qualname__)
        return None

    def save_overload(self, sig: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # holds addresses of this process
            return
        with contextlib.suppress(Exception):
            payload = serialize.dumps(result._reduce())
            path = self._path(sig, result.target_context)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
            try:
                partial.touch(mode=0o600)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, sig: Any, context: Any) -> Path:
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = [vars(numba.config)[key] for key in ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE")]
        arguments = sigutils.normalize_signature(sig)[0]
        cpu = context.codegen().magic_tuple()
        digest = hashlib.sha256(repr((versions, settings, cpu, arguments, self._source)).encode())
        digest.update(_toolkit_source())
        for part in _ingredients(self._function, set()):
            digest.update(part)
        return cache_directory() / f"{digest.hexdigest()[:40]}.kernel"


def _is_private(descriptor: int) -> bool:
    """Loading a file runs it, so it must be one that only this user could have written."""
    if not hasattr(os, "getuid"):
        return True
    status = os.fstat(descriptor)
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def _ingredients(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """Yield the source of a kernel, of the kernels it calls and of the constants it freezes."""
    if function in seen:
        return
    seen.add(function)
    yield function.__qualname__.encode()
    yield _module_source(function.__module__)
    # The file may have been edited since it was imported.
    codes = list(_nested_code(function.__code__))
    for code in codes:
        constants = [value for value in code.co_consts if not inspect.iscode(value)]
        yield code.co_code + repr((code.co_names, constants)).encode()
    values = [function.__globals__.get(name) for code in codes for name in code.co_names]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in values:
        if is_jitted(value):
            yield from _ingredients(value.py_func, seen)
        elif isinstance(value, int | float | complex | str | tuple | np.generic | np.ndarray):
            yield pickle.dumps((value, getattr(value, "_fields", ())))
        elif isinstance(value, type) and issubclass(value, enum.Enum):
            yield repr(list(value)).encode()
        elif isinstance(value, type) and issubclass(value, tuple):
            yield repr(getattr(value, "_fields", ())).encode()


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _nested_code(constant)


@functools.cache
def _module_source(name: str) -> bytes:
    return Path(inspect.getfile(sys.modules[name])).read_bytes()


@functools.cache
def _toolkit_source() -> bytes:
    """Return a digest of this package, whose intrinsics and overloads any kernel may use."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()
