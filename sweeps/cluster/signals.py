"""Signals that end a run. Each must first cancel the jobs, remove the key and free the store."""

import contextlib
import signal
import threading
from collections.abc import Iterator

# A batch system's notice at the walltime, and a closed terminal or a dropped ssh connection.
_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

# Set in a worker once the queue has told it that its job ends.
job_ending = threading.Event()


def interrupt_on_signals() -> list[int]:
    """Handle the signals as Ctrl-C. Return a list to which each is added as it arrives.

    One that is ignored, as under nohup, or that has a handler, is left alone.
    """
    arrived: list[int] = []

    def interrupt(number: int, _: object) -> None:
        arrived.append(number)
        # The shell and the terminal each send a hang-up. The second must not stop the cleanup.
        if len(arrived) == 1 or number == signal.SIGTERM:
            raise KeyboardInterrupt

    for number in _ENDING:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, interrupt)
    return arrived


@contextlib.contextmanager
def cleaning_up_first() -> Iterator[None]:
    """Let a signal that would kill the caller's program unwind this block, and kill it then."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    fatal = [number for number in _ENDING if signal.getsignal(number) is signal.SIG_DFL]
    arrived = interrupt_on_signals()
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if arrived:
            signal.raise_signal(arrived[0])
