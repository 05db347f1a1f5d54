"""Find a user's function, send it to other processes, and check that it is the same there."""

import functools
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable
from typing import Any

import cloudpickle

from bla_engine.errors import InputError, suggestion
from bla_engine.systems.fingerprint import Fingerprint, fingerprint, is_library

Simulator = Callable[..., Any]

_ADDRESS = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")

# What this process has checked. Checking once spares every later task the hashing, and lets a
# simulator change its own state as it runs.
_verified: set[tuple[str, Fingerprint]] = set()


class Code:
    """A user's function. A pickled copy loads it when first asked, and checks its fingerprint."""

    def __init__(self, simulator: str | Simulator) -> None:
        self._pickled: bytes | None = None
        self._search_path = [os.getcwd(), *_own_folders()]
        if isinstance(simulator, str):
            self.name, function = simulator, _import(simulator, self._search_path)
        else:
            self.name, function = _name_of(simulator), simulator
        _check_signature(self.name, function)
        self.fingerprint = self._hash(function)
        if not isinstance(simulator, str):
            self._pickled = _pickle(self.name, function)
        self._function: Simulator | None = function
        self._python = sys.version_info[:2]
        _verified.add((self.name, self.fingerprint))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for copies that load the same function."""
        return self.name, self.fingerprint, self._pickled

    def function(self) -> Simulator:
        """Return the function, loading it if this is a pickled copy."""
        if self._function is None:
            self._function = self._load()
        return self._function

    def _hash(self, function: Simulator) -> Fingerprint:
        return fingerprint(function, self.name.partition(":")[0])

    def _load(self) -> Simulator:
        _search(self._search_path)
        if self._pickled is None:
            function = _import(self.name, [])
        else:
            try:
                function = cloudpickle.loads(self._pickled)
            except ImportError as error:
                raise InputError(
                    f"The simulator {self.name} cannot be loaded on this worker: {error}. "
                    "Install its module there, or put it on a shared file system."
                ) from error
        if (self.name, self.fingerprint) not in _verified:
            if not self._is_same(self._hash(function)):
                raise InputError(
                    f"The simulator {self.name} on this worker differs from the one the sweep "
                    "started with. Give every worker the same code, and restart those that "
                    "imported an older version."
                )
            _verified.add((self.name, self.fingerprint))
        return function

    def _is_same(self, found: Fingerprint) -> bool:
        expected = self.fingerprint
        if self._python == sys.version_info[:2] and found.loaded != expected.loaded:
            return False
        # What came in the pickle is the same by construction, though it may be laid out anew.
        return found.imported == expected.imported if self._pickled else found.code == expected.code


def _own_folders() -> list[str]:
    """The folders on the import path that are not part of this Python's installation."""
    installation = (sys.prefix, sys.base_prefix)
    folders = (os.path.abspath(folder) for folder in sys.path if os.path.isdir(folder))
    return [f for f in folders if not f.startswith(installation) and "site-packages" not in f]


def _search(folders: Iterable[str]) -> None:
    # Appended, so that a stray file cannot take the place of an installed library.
    sys.path.extend(folder for folder in dict.fromkeys(folders) if folder not in sys.path)
    importlib.invalidate_caches()


def _import(address: str, folders: list[str]) -> Simulator:
    module_name, _, path = address.partition(":")
    if not _ADDRESS.fullmatch(address) or module_name.endswith(".py"):
        raise InputError(
            f'`simulator` must be "module:function", as in "my_model:simulate" for a file '
            f"my_model.py in the current directory, not {address!r}."
        )
    _search(folders)
    try:
        found: Any = importlib.import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"The `simulator` {address} cannot be imported: {error}. Its module must be "
            "installed, or lie in the current directory."
        ) from error
    for attribute in path.split("."):
        if not hasattr(found, attribute):
            hint = suggestion(attribute, dir(found))
            if not hint and is_library(module_name):
                hint = " That is an installed module: if yours has the same name, rename it."
            raise InputError(f"The `simulator` {module_name} has no `{attribute}`.{hint}")
        found = getattr(found, attribute)
    return found


def _name_of(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def _check_signature(name: str, function: Any) -> None:
    try:
        inspect.signature(function).bind("r", "parameters", "rng")
    except TypeError:
        raise InputError(
            f"The `simulator` {name} must be a function of three arguments, (r, parameters, rng)."
        ) from None
    except ValueError:  # compiled functions may not tell
        pass


def _pickle(name: str, function: Simulator) -> bytes:
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"The `simulator` {name} cannot be sent to workers: {error}. Open files and "
            'connections inside it, or name it as "module:function".'
        ) from error
