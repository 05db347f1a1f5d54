"""One writer at a time, with nothing to clean up after a crash.

On one host the kernel's lock decides, and it dies with its holder. Between hosts, and on object
stores, the holder renews a heartbeat, and a lease whose heartbeat has stopped is taken over.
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

import psutil

from bla_engine.errors import InputError
from sweeps.store.chunks import METADATA, group_metadata
from sweeps.store.slab import WORK
from sweeps.store.storage import Folder, Storage, make_folder

HEARTBEAT_SECONDS = 5.0
# A silent lease is watched for this long, since two hosts' clocks need not agree...
WATCH_SECONDS = 60.0
# ...unless it is older than any likely difference between them.
STALE_SECONDS = 900.0
# Two launchers that write a lease at once both see, after this long, which of them won.
SETTLE_SECONDS = 0.5

_KEY = f"{WORK}/{METADATA}"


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

    def seems_alive(self) -> bool:
        if not self.is_local:
            return time.time() - self.heartbeat < WATCH_SECONDS
        try:
            process = psutil.Process(self.pid)
            same = abs(process.create_time() - self.started) < 2
            return same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False


def read_holder(storage: Storage) -> Holder | None:
    try:
        return Holder(**json.loads(storage.get(_KEY) or b"")["attributes"]["launcher"])
    except (ValueError, KeyError, TypeError):
        return None


def is_current(storage: Storage, token: str) -> bool:
    """Tell whether the launcher with this token holds the store."""
    holder = read_holder(storage)
    return holder is not None and holder.token == token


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
        _refuse_if_live(storage, locked, note)
        prepare()
        started = psutil.Process().create_time()
        me = Holder(uuid.uuid4().hex, socket.gethostname(), os.getpid(), started, time.time())
        _write(storage, me)
        if not locked:
            time.sleep(SETTLE_SECONDS)
            if not is_current(storage, me.token):
                raise _in_use(storage)
        stop = threading.Event()
        beating = threading.Thread(target=_beat, args=(storage, me, stop), daemon=True)
        beating.start()
        try:
            yield me.token
        finally:
            stop.set()
            beating.join()
            with contextlib.suppress(OSError):  # a lease that stays behind is taken over later
                if is_current(storage, me.token):
                    _write(storage, None)


@contextlib.contextmanager
def _kernel_lock(storage: Storage) -> Iterator[bool]:
    if not isinstance(storage, Folder) or sys.platform == "win32":
        yield False
        return
    import fcntl

    make_folder(storage.path)
    descriptor = os.open(storage.path, os.O_RDONLY)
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


def _refuse_if_live(storage: Storage, locked: bool, note: Callable[[str], None]) -> None:
    holder = read_holder(storage)
    if holder is None:
        return
    if holder.is_local:
        if not locked and holder.seems_alive():
            raise _in_use(storage)
    elif time.time() - holder.heartbeat < STALE_SECONDS:
        note(f"A launcher on {holder.host} had this store; watching whether it is still alive.")
        deadline = time.monotonic() + WATCH_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 5)
            latest = read_holder(storage)
            if latest is None:
                return
            if latest != holder:
                raise _in_use(storage)


def _in_use(storage: Storage) -> InputError:
    holder = read_holder(storage)
    who = f" (process {holder.pid} on {holder.host})" if holder else ""
    return InputError(
        f"{storage.url} is in use by another running launcher{who}. "
        "Wait for it or stop it; `bla status` shows its progress."
    )


def _write(storage: Storage, holder: Holder | None) -> None:
    storage.put(_KEY, group_metadata({"launcher": asdict(holder)} if holder else None))


def _beat(storage: Storage, me: Holder, stop: threading.Event) -> None:
    while not stop.wait(HEARTBEAT_SECONDS):
        with contextlib.suppress(OSError):  # the tasks report a full or lost disk
            if not is_current(storage, me.token):
                return
            _write(storage, replace(me, heartbeat=time.time()))
