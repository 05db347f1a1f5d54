"""A scheduler inside the launcher, for the workers of a pool."""

import contextlib
from collections.abc import Iterator
from typing import Any

import dask
from distributed import Client, Scheduler, SchedulerPlugin, Security, SpecCluster
from distributed.scheduler import WorkerState

from sweeps.cluster.settings import CLIENT_CONFIG, HTTP_ADDRESS, SCHEDULER_CONFIG
from sweeps.errors import RunError


class Roster(SchedulerPlugin):
    """Which workers have come, by name, for a pool's thread to read."""

    def __init__(self) -> None:
        self.seen: set[str] = set()
        self._present: dict[str, WorkerState] = {}

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._present[worker] = scheduler.workers[worker]
        self.seen.add(str(self._present[worker].name))

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        self._present.pop(worker, None)

    def busy(self) -> dict[str, bool]:
        """Tell of each worker that is here whether it has a task."""
        return {str(state.name): bool(state.processing) for state in self._present.copy().values()}


@contextlib.contextmanager
def own_scheduler(
    roster: Roster, scratch: str, silence: str | None, security: Security, **listen: Any
) -> Iterator[Client]:
    """Yield a new scheduler's client. A worker that is silent for `silence` is given up."""
    options = {
        "port": 0,
        **listen,
        "dashboard": False,
        "dashboard_address": HTTP_ADDRESS,
        "security": security,
        "plugins": [roster],
    }
    config = {"temporary-directory": scratch, "distributed.scheduler.worker-ttl": silence}
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(CLIENT_CONFIG))  # read again as each worker joins
        with dask.config.set(SCHEDULER_CONFIG | config):
            try:
                cluster = SpecCluster(
                    scheduler={"cls": Scheduler, "options": options},
                    security=security,
                    scheduler_sync_interval=3600,
                )
            except RuntimeError as error:
                raise RunError(f"Cannot start a scheduler: {error.__cause__ or error}") from None
            stack.callback(cluster.close)
            client = Client(cluster, set_as_default=False)
            stack.callback(client.close)
        yield client
