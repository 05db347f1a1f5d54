"""Workers that the launcher starts itself, and so has to replace and stop."""

import queue
import threading
import warnings
import weakref
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Self

from bla_engine.errors import BlaWarning
from sweeps.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

POOLS: "weakref.WeakKeyDictionary[Client, Pool]" = weakref.WeakKeyDictionary()

_TEND_SECONDS = 0.2


class Pool(ABC):
    """Tended by a thread of its own, so that Ctrl-C cannot make it lose track of a worker."""

    def __init__(self) -> None:
        self.demand = 0  # tasks that could run now; the dispatcher keeps it up to date
        self.worker_bytes: int | None = None  # memory per worker, unless Dask knows it
        self._warnings: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._error: Exception | None = None
        self._stop = threading.Event()
        self._stopped = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, name="bla-pool", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        try:
            self._stopped.wait()
        except KeyboardInterrupt:  # an impatient second Ctrl-C must not leave jobs behind
            self._stopped.wait()
            raise
        finally:
            for message in self._new_warnings():
                warnings.warn(message, BlaWarning, stacklevel=2)

    def check(self) -> list[str]:
        """Return new warnings. Raises if the pool has given up."""
        self._raise_if_given_up()
        return self._new_warnings()

    def _raise_if_given_up(self) -> None:
        if self._error is not None:
            raise self._error

    def _new_warnings(self) -> list[str]:
        return [self._warnings.get() for _ in range(self._warnings.qsize())]

    def describe(self) -> str:
        """Say, to a user who is waiting, why there are no workers."""
        return ""

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                self._tend()
                self._stop.wait(_TEND_SECONDS)
        except OSError as error:
            self._error = RunError(f"Cannot start workers: {error}.")
        except Exception as error:
            self._error = error
        finally:
            try:
                self._clear()
            finally:
                self._stopped.set()

    @abstractmethod
    def _tend(self) -> None:
        """Start and stop workers as needed."""

    @abstractmethod
    def _clear(self) -> None:
        """Stop all workers."""
