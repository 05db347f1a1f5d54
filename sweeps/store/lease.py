"""One writer at a time, with nothing to clean up after a crash.

On one host the kernel's lock decides, and it dies with its holder. Between hosts, and on object
stores, the holder renews a heartbeat, and a lease whose heartbeat has stopped is taken over.

A launcher that was only asleep may wake after a takeover. So it writes through `guard`, which
checks the lease inside each write (see `Storage.put`).
"""

import contextlib
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import psutil

from bla_engine.errors import InputError
from sweeps.errors import RunError
from sweeps.store.chunks import METADATA, group_metadata
from sweeps.store.filesystem import make_folder
from sweeps.store.segment import WORK
from sweeps.store.storage import Checked, Storage

HEARTBEAT_SECONDS = 5.0
# A silent lease is watched for this long, since two hosts' clocks need not agree...
WATCH_SECONDS = 60.0
# ...unless it is older than any likely difference between them.
STALE_SECONDS = 900.0
# Some object stores ignore the condition on a write. There, two launchers that write a lease at
# once usually see after this long which of them won; otherwise the loser stops at its next write.
SETTLE_SECONDS = 0.5

_KEY = f"{WORK}/{METADATA}"

# The leases that this process holds, by token, each with its latest reports of slow points.
_held: dict[str, list[str]] = {}


class LeaseLostError(RunError):
    """The store is no longer this launcher's."""

    @classmethod
    def at(cls, url: str) -> "LeaseLostError":
        return cls(f"{url} was removed or taken over by another launcher, so this one stops.")


@dataclass(frozen=True)
class Holder:
    token: str
    host: str
    pid: int
    started: float  # tells a process from a later one with the same pid
    heartbeat: float

    @property
    def is_local(self) -> bool:
        return self.host == socket.gethostname()

    @property
    def process_exists(self) -> bool:
        try:
            process = psutil.Process(self.pid)
            same = abs(process.create_time() - self.started) < 2
            return same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False

    @property
    def has_ended(self) -> bool:
        """Tell whether it is certain that the holder's run is over."""
        if not self.is_local:
            return False
        # A notebook outlives an interrupted run.
        return self.token not in _held if self.pid == os.getpid() else not self.process_exists

    def seems_alive(self) -> bool:
        return not self.has_ended and time.time() - self.heartbeat < WATCH_SECONDS


def _read(storage: Storage, name: str) -> Any:
    try:
        return json.loads(storage.get(_KEY) or b"")["attributes"][name]
    except (ValueError, KeyError, TypeError):
        return None


def read_holder(storage: Storage) -> Holder | None:
    try:
        return Holder(**_read(storage, "launcher"))
    except TypeError:
        return None


def is_current(storage: Storage, token: str | None) -> bool:
    """Tell whether the launcher with this token holds the store; for None, whether nobody does."""
    holder = read_holder(storage)
    return (holder.token if holder else None) == token


def guard(storage: Storage, token: str | None) -> Storage:
    """Return a storage whose changes raise LeaseLostError unless `is_current(storage, token)`."""

    def check() -> None:
        if not is_current(storage, token):
            raise _in_use(storage) if token is None else LeaseLostError.at(storage.url)

    return Checked(storage, check)


def publish_slow_points(token: str, reports: list[str]) -> None:
    """Have the next heartbeats carry these sentences, for `bla status`."""
    if token in _held:
        _held[token] = reports


def read_slow_points(storage: Storage) -> list[str]:
    """Return what the launcher last said about points that run far longer than the rest."""
    reports = _read(storage, "slow_points")
    return list(map(str, reports)) if isinstance(reports, list) else []


@contextlib.contextmanager
def hold(
    storage: Storage,
    prepare: Callable[[], None] = lambda: None,
    note: Callable[[str], None] = print,
) -> Iterator[str]:
    """Hold the store, and yield the token that tasks check. Raises InputError if it is in use.

    `prepare` runs before anything is written, so that it can make the place a store first.
    """
    with _kernel_lock(storage) as locked:
        previous = _wait_until_free(storage, locked, note)
        prepare()
        started = psutil.Process().create_time()
        me = Holder(uuid.uuid4().hex, socket.gethostname(), os.getpid(), started, time.time())
        stop = threading.Event()
        beating = threading.Thread(target=_beat, args=(storage, me, stop), daemon=True)
        try:
            _held[me.token] = []
            _take(storage, me, previous, beating.start)
            yield me.token
        finally:
            stop.set()
            _held.pop(me.token, None)
            if beating.is_alive():
                beating.join()
            # A lease that stays behind is taken over later.
            with contextlib.suppress(OSError, LeaseLostError):
                _write(guard(storage, me.token), None)


def _take(
    storage: Storage, me: Holder, previous: Holder | None, start_beating: Callable[[], None]
) -> None:
    """Replace `previous` as the holder. Of several launchers that try at once, one succeeds.

    The kernel's lock does not settle this: on NFS, each host grants it separately.
    """

    def check() -> None:
        if read_holder(storage) not in (previous, me, None):
            raise _in_use(storage)

    _write(Checked(storage, check), me)
    start_beating()  # sweeping up a large store takes a while
    storage.sweep_up()
    if storage.folder is None:
        time.sleep(SETTLE_SECONDS)
    if not is_current(storage, me.token):
        raise _in_use(storage)


@contextlib.contextmanager
def _kernel_lock(storage: Storage) -> Iterator[bool]:
    if storage.folder is None or sys.platform == "win32":
        yield False
        return
    import fcntl

    make_folder(storage.folder)
    descriptor = os.open(storage.folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            locked = True
        except BlockingIOError:
            raise _in_use(storage) from None
        except OSError:
            locked = False  # some network file systems have no such lock
        yield locked
    finally:
        os.close(descriptor)


def _wait_until_free(storage: Storage, locked: bool, note: Callable[[str], None]) -> Holder | None:
    """Return the holder that may be replaced, or raise InputError if it is alive."""
    holder = read_holder(storage)
    if holder is None or holder.has_ended or (holder.is_local and locked):
        return holder
    if holder.is_local and holder.seems_alive():
        raise _in_use(storage)
    if time.time() - holder.heartbeat < STALE_SECONDS and not holder.is_local:
        note(f"A launcher on {holder.host} had this store; watching whether it is still alive.")
        deadline = time.monotonic() + WATCH_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 5)
            latest = read_holder(storage)
            if latest is None:
                return None
            if latest != holder:
                raise _in_use(storage)
    return holder


def _in_use(storage: Storage) -> InputError:
    holder = read_holder(storage)
    who = f" (process {holder.pid} on {holder.host})" if holder else ""
    return InputError(
        f"{storage.url} is in use by another running launcher{who}. "
        "Wait for it or stop it; `bla status` shows its progress."
    )


def _write(storage: Storage, holder: Holder | None) -> None:
    attributes: dict[str, Any] = {}
    if holder is not None:
        attributes = {"launcher": asdict(holder), "slow_points": _held.get(holder.token, [])}
    storage.put(_KEY, group_metadata(attributes))


def _beat(storage: Storage, me: Holder, stop: threading.Event) -> None:
    guarded = guard(storage, me.token)
    while not stop.wait(HEARTBEAT_SECONDS):
        # The run itself reports a full disk or a lost store. The fault may also pass.
        with contextlib.suppress(OSError, InputError, LeaseLostError):
            _write(guarded, replace(me, heartbeat=time.time()))
