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
from sweeps.config.load import load_config
from sweeps.launcher.engine import Engine
from sweeps.launcher.task import Job, Tile, UnfitWorkerError, run_tile
from sweeps.status import read_status
from sweeps.store import lease
from sweeps.store.manifest import read_manifest
from sweeps.store.volume import open_volume


@pytest.fixture
def volume(tmp_path, client, small_config, monkeypatch):
    sweeps.run(small_config(seeds=2), out=tmp_path, client=client)
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.05)
    return open_volume(tmp_path)


def test_a_live_launcher_keeps_others_out_and_a_killed_one_does_not(volume, client, small_config):
    code = (
        "import sys; from sweeps.store import lease, volume\n"
        "with lease.hold(volume.open_volume(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, volume.url], **pipes) as other:
        other.stdout.readline()
        assert read_status(volume.url).state == "running"
        with pytest.raises(sweeps.InputError, match=f"in use .* {other.pid} "):
            sweeps.run(small_config(), out=volume.url, client=client)
        other.kill()
    assert read_status(volume.url).state == "complete"
    assert (sweeps.run(small_config(), out=volume.url, client=client).seeds == 20).all()


def test_a_launcher_on_another_host_is_respected_while_its_heart_beats(volume, monkeypatch):
    # Its clock is five minutes slow, which must not make it look dead.
    other = lease.Holder("token", "elsewhere", 1, 0.0, time.time() - 300)
    lease._write(volume, other)
    beat = threading.Thread(
        target=lease._write, args=(volume, replace(other, heartbeat=time.time()))
    )
    with (
        pytest.raises(sweeps.InputError, match="elsewhere"),
        lease.hold(volume, note=lambda _: beat.start()),
    ):
        pass
    beat.join()
    monkeypatch.setattr(lease, "WATCH_SECONDS", 0.1)
    with lease.hold(volume, note=lambda _: None) as token:
        assert lease.is_current(volume, token)


def test_a_leftover_worker_writes_nothing(volume, small_config, snapshot):
    config = load_config(small_config(root_seed=5))
    engine = Engine(config.system, config.excitation, config.settings, config.root_seed)
    [(box, slab)] = read_manifest(volume).slabs
    tile = pickle.dumps(Tile(slab, 0, [box.point(n) for n in slab.points_of(0)]))
    with lease.hold(volume) as old:
        job = cloudpickle.dumps(Job(volume.url, old, "compute", os.getpid(), engine))
    before = snapshot(volume.path / slab.path)
    with lease.hold(volume), pytest.raises(UnfitWorkerError):
        run_tile(sweeps.__version__, job, tile)
    assert snapshot(volume.path / slab.path) == before
