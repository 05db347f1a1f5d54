import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import cloudpickle
import pytest

import sweeps
from sweeps.config.load import load_config
from sweeps.execution.task import Job, UnfitWorkerError, run_tile
from sweeps.execution.tile import Tile
from sweeps.results.status import read_status
from sweeps.store import lease
from sweeps.store.commit import read_manifest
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


@pytest.fixture(params=[True, False], ids=["a lock per host", "no lock"])
def shared(request, tmp_path, monkeypatch):
    """A folder whose kernel lock keeps nobody out, as on NFS."""
    monkeypatch.setattr(lease, "_kernel_lock", lambda _: contextlib.nullcontext(request.param))
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 3600)
    return open_storage(tmp_path)


def stall_next_rename(monkeypatch, meanwhile):
    """Run `meanwhile` between the next write's check of the lease and its rename."""
    rename = Path.replace

    def late(source, target):
        monkeypatch.setattr(Path, "replace", rename)
        meanwhile()
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", late)


def test_of_two_launchers_that_start_together_one_gets_the_lease(shared, monkeypatch):
    with contextlib.ExitStack() as stack:
        won = []
        stall_next_rename(monkeypatch, lambda: won.append(stack.enter_context(lease.hold(shared))))
        with pytest.raises(sweeps.InputError, match="in use"), lease.hold(shared):
            pass
        assert lease.is_current(shared, won[0])


@pytest.mark.parametrize(
    "change", [lambda s: s.put("results/a", b"old"), lambda s: s.delete("results")]
)
def test_a_launcher_that_sleeps_through_a_takeover_changes_nothing(shared, monkeypatch, change):
    def take_over():
        monkeypatch.setattr("socket.gethostname", lambda: "elsewhere")
        monkeypatch.setattr(lease, "STALE_SECONDS", 0)
        with lease.hold(shared) as token:
            lease.guard(shared, token).put("results/a", b"new")

    shared.put("results/a", b"first")
    with lease.hold(shared) as token:
        stall_next_rename(monkeypatch, take_over)
        with contextlib.suppress(lease.LeaseLostError):
            change(lease.guard(shared, token))
        with pytest.raises(lease.LeaseLostError):
            change(lease.guard(shared, token))
    assert shared.get("results/a") == b"new"
    assert not list(shared.path.rglob("*.partial"))


def test_a_notebook_is_not_locked_out_by_its_own_interrupted_run(shared):
    with lease.hold(shared):
        left_behind = lease.read_holder(shared)
        assert left_behind.seems_alive()
    lease._write(shared, left_behind)
    assert not left_behind.seems_alive()
    with lease.hold(shared) as token:
        assert lease.is_current(shared, token)


def test_a_leftover_worker_writes_nothing(storage, small_config, snapshot):
    config = load_config(small_config(root_seed=5))
    [(box, segment)] = read_manifest(storage).segments
    tile = pickle.dumps(Tile.of(box, segment, 0, segment.points_of(0), {}))
    with lease.hold(storage) as old:
        job = cloudpickle.dumps(Job(storage.url, old, "compute", os.getpid(), config.engine))
    before = snapshot(storage.path / segment.path)
    with lease.hold(storage), pytest.raises(UnfitWorkerError):
        run_tile(sweeps.__version__, job, tile)
    assert snapshot(storage.path / segment.path) == before
