"""Workers whose own memory grows from task to task."""

import json
import sys
from collections import Counter

import pytest

pytestmark = pytest.mark.services

PROGRAM = """
import json, sys, types
from distributed import Client
from gated_device import leak
from sweeps.cluster import local
from sweeps.cluster.profile import Profile
from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.reporter import Reporter
from sweeps.execution.workers import Workers
from sweeps.store import lease, storage

if __name__ == "__main__":
    local.usable_memory = lambda: 1_200_000_000  # 700 MB for the worker
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    cluster = {
        "local": lambda: local.local_cluster(Profile(workers=1)),
        "nanny": lambda: Client(n_workers=1, threads_per_worker=1, memory_limit=750e6, **loopback),
    }[sys.argv[1]]
    store = storage.open_storage("store")
    with cluster() as client, lease.hold(store) as token:
        job = types.SimpleNamespace(url=store.url, token=token, check_lease=int)
        dispatcher = Dispatcher(client, Workers(client, job.url, token, 200, Reporter()), 1)
        print(json.dumps(list(dispatcher.run(leak, job, iter(range(9))))))
"""


@pytest.mark.parametrize("kind", ["local", "nanny"])
def test_a_worker_that_leaks_is_replaced_and_no_task_is_lost(lab, kind):
    (lab.folder / "program.py").write_text(PROGRAM)
    run = lab.start(
        sys.executable, "program.py", kind, DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE="False"
    ).finish()
    done = dict(json.loads(run.stdout))
    assert sorted(done) == list(range(9))
    # The first task sets the mark, and three more pass it by over 256 MiB.
    assert max(Counter(done.values()).values()) == 4
    assert run.stderr.count("so it is replaced") == 1
