import os
import pickle
import subprocess
import sys
import threading
import time
from dataclasses import replace

import cloudpickle
import pytest

import sweeps
from bla_engine.simulation.engine import Engine
from sweeps.config.load import load_config
from sweeps.execution.task import Job, Tile, UnfitWorkerError, run_tile
from sweeps.results.status import read_status
from sweeps.store import lease
from sweeps.store.manifest import read_manifest
from sweeps.store.storage import open_storage


@pytest.fixture
def storage(tmp_path, client, small_config, monkeypatch):
    sweeps.run(small_config(seeds=2), out=tmp_path, client=client)
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.05)
    return open_storage(tmp_path)


def test_a_live_launcher_keeps_others_out_and_a_killed_one_does_not(storage, client, small_config):
    code = (
        "import sys; from sweeps.store import lease, storage\n"
        "with lease.hold(storage.open_storage(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, storage.url], **pipes) as other:
        other.stdout.readline()
        assert read_status(storage.url).state == "running"
        with pytest.raises(sweeps.InputError, match=f"in use .* {other.pid} "):
            sweeps.run(small_config(), out=storage.url, client=client)
        other.kill()
    assert read_status(storage.url).state == "complete"
    assert (sweeps.run(small_config(), out=storage.url, client=client).seeds == 20).all()


def test_a_launcher_on_another_host_is_respected_while_its_heart_beats(storage, monkeypatch):
    # Its clock is five minutes slow, which must not make it look dead.
    other = lease.Holder("token", "elsewhere", 1, 0.0, time.time() - 300)
    lease._write(storage, other)
    beat = threading.Thread(
        target=lease._write, args=(storage, replace(other, heartbeat=time.time()))
    )
    with (
        pytest.raises(sweeps.InputError, match="elsewhere"),
        lease.hold(storage, note=lambda _: beat.start()),
    ):
        pass
    beat.join()
    monkeypatch.setattr(lease, "WATCH_SECONDS", 0.1)
    with lease.hold(storage, note=lambda _: None) as token:
        assert lease.is_current(storage, token)


def test_a_leftover_worker_writes_nothing(storage, small_config, snapshot):
    config = load_config(small_config(root_seed=5))
    engine = Engine(config.system, config.excitation, config.settings, config.root_seed)
    [(box, slab)] = read_manifest(storage).slabs
    tile = pickle.dumps(Tile(slab, 0, [box.point(n) for n in slab.points_of(0)]))
    with lease.hold(storage) as old:
        job = cloudpickle.dumps(Job(storage.url, old, "compute", os.getpid(), engine))
    before = snapshot(storage.path / slab.path)
    with lease.hold(storage), pytest.raises(UnfitWorkerError):
        run_tile(sweeps.__version__, job, tile)
    assert snapshot(storage.path / slab.path) == before
