"""A system given by a function of the user's own: f(r, parameters, rng) -> (u, y)."""

from __future__ import annotations

import functools
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import Caveat, InputError, suggestion
from bla_engine.simulation.divergence import blown_up, grows_exponentially, levels_of
from bla_engine.systems.base import COMMON_PARAMETERS, STREAM_VERSION, Response, System
from bla_engine.systems.fingerprint import Fingerprint, fingerprint, is_library

if TYPE_CHECKING:
    from bla_engine.simulation.realisations import Realisations

Simulator = Callable[..., Any]

_ADDRESS = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")
_TYPICAL_COST = 100.0  # a loop over samples in Python

# What this process has checked. Checking once spares every later task the hashing, and lets a
# simulator change its own state as it runs.
_verified: set[tuple[str, Fingerprint]] = set()


class SimulatorSystem(System):
    """A user's simulator. It is loaded where it first runs, and checked against its identity."""

    open_ended = True

    def __init__(
        self,
        simulator: str | Simulator,
        *,
        timeout: float | None = None,
        options: Mapping[str, Any] | None = None,
        references: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
    ) -> None:
        self.timeout, self.options = timeout, dict(options or {})
        self.references = tuple(references or ("r",))
        self.inputs, self.outputs = tuple(inputs or ("u",)), tuple(outputs or ("y",))
        self._pickled: bytes | None = None
        self._search_path = [os.getcwd(), *_own_folders()]
        if isinstance(simulator, str):
            self._name, function = simulator, _import(simulator, self._search_path)
        else:
            self._name, function = _name_of(simulator), simulator
        _check_signature(self._name, function)
        self._fingerprint = self._hash(function)
        if not isinstance(simulator, str):
            self._pickled = _pickle(self._name, function)
        self._function: Simulator | None = function
        self._python = sys.version_info[:2]
        _verified.add((self._name, self._fingerprint))
        self.parameters = dict(COMMON_PARAMETERS)
        self.cost = _TYPICAL_COST
        self.identity = {
            "simulator": self._name,
            "code": self._fingerprint.code,
            "stream_version": STREAM_VERSION,
        }

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    def respond(self, realisations: Realisations) -> Response:
        function = self._function = self._function or self._load()
        design = realisations.excitation
        signals = np.empty((len(realisations), 2, design.simulated_samples))
        for row, (seed, cycle) in enumerate(
            zip(realisations.seeds, realisations.reference(), strict=True)
        ):
            r = np.resize(cycle, design.simulated_samples)
            rng = realisations.streams.generator("simulator", seed)
            with np.errstate(all="ignore"):  # an overflow is reported as divergence
                returned = function(r, realisations.parameters | self.options, rng)
            signals[row] = self._signals(returned, len(r))
        levels = levels_of(signals)
        diverged = blown_up(levels, realisations.scale) | grows_exponentially(levels)
        u, y = (signals[:, i, design.settle * design.samples :].copy() for i in range(2))
        return Response(u, y, diverged, Caveat(0))

    def _hash(self, function: Simulator) -> Fingerprint:
        return fingerprint(function, self._name.partition(":")[0])

    def _load(self) -> Simulator:
        _search(self._search_path)
        if self._pickled is None:
            function = _import(self._name, [])
        else:
            try:
                function = cloudpickle.loads(self._pickled)
            except ImportError as error:
                raise InputError(
                    f"The simulator {self._name} cannot be loaded on this worker: {error}. "
                    "Install its module there, or put it on a shared file system."
                ) from error
        if (self._name, self._fingerprint) not in _verified:
            if not self._is_same(self._hash(function)):
                raise InputError(
                    f"The simulator {self._name} on this worker differs from the one the sweep "
                    "started with. Give every worker the same code, and restart those that "
                    "imported an older version."
                )
            _verified.add((self._name, self._fingerprint))
        return function

    def _is_same(self, found: Fingerprint) -> bool:
        expected = self._fingerprint
        if self._python == sys.version_info[:2] and found.loaded != expected.loaded:
            return False
        # What came in the pickle is the same by construction, though it may be laid out anew.
        return found.imported == expected.imported if self._pickled else found.code == expected.code

    def _signals(self, returned: Any, length: int) -> list[Real]:
        try:
            u, y = returned
            signals = [np.asarray(u), np.asarray(y)]
        except (TypeError, ValueError):
            raise InputError(
                f"The simulator {self._name} must return two arrays, (u, y), not this "
                f"{type(returned).__name__}."
            ) from None
        for name, signal in zip("uy", signals, strict=True):
            if signal.shape != (length,) or signal.dtype.kind not in "fiub":
                raise InputError(
                    f"The simulator {self._name} returned {name} of shape {signal.shape} and type "
                    f"{signal.dtype}. It must be real and shaped like r, ({length},)."
                )
        return signals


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
