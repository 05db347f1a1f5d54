"""Writing in a thread, so that computing goes on while a disk syncs."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

Submit = Callable[..., None]


@contextlib.contextmanager
def in_background() -> Iterator[Submit]:
    """Yield a function that takes a function and its arguments, and calls it in a thread.

    Calls run in order. Each waits for the one before, and raises what that one raised. The block
    ends when the last is done.
    """
    pending: list[Future[None]] = []

    def wait() -> None:
        if pending:
            pending[0].result()

    def submit(function: Callable[..., None], *arguments: Any) -> None:
        wait()
        pending[:] = [thread.submit(function, *arguments)]

    with ThreadPoolExecutor(1) as thread:
        yield submit
        wait()
