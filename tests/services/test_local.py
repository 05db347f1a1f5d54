"""The local cluster as real processes, under signals and crashes."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest

import sweeps

pytestmark = pytest.mark.services


def alive(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(runs, processes))


def test_all_sockets_are_on_loopback_and_ctrl_c_leaves_nothing(lab, assert_clean, eventually):
    lab.hold(3)
    run = lab.run("--workers", 2, OPENBLAS_NUM_THREADS="8")
    # One worker is held, so the other reaches the last task.
    run.until(lambda: len(lab.callers(3) | lab.callers(6)) == 2)
    workers, descendants = run.popen.children(), run.popen.children(recursive=True)
    assert len(workers) == 2
    for process in [run.popen, *workers]:
        sockets = process.net_connections("inet")
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        assert 8787 not in {socket.laddr.port for socket in sockets}
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        assert workers[0].environ()[f"{name}_NUM_THREADS"] == "1"

    os.killpg(run.pid, signal.SIGINT)
    [message] = run.finish(1).messages
    assert "Repeat the command to resume" in message
    assert not alive(workers)
    eventually(lambda: not alive(descendants))
    assert sorted(os.listdir(lab.folder)) == ["sweep.toml", "sweep.zarr"]
    assert not os.listdir(lab.root / "tmp")

    lab.release(3)
    assert " 0 reused" not in lab.run("--workers", 1).finish().stdout
    assert_clean(lab.store)


def test_sigterm_while_workers_start_is_one_message(lab):
    run = lab.run("--workers", 2)
    workers = run.until(run.popen.children)
    run.popen.terminate()
    assert run.finish(1).stderr.count("\n") == 1
    assert not alive(workers)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker needs the GIL to leave")
def test_a_stuck_worker_and_its_simulator_die_with_a_killed_launcher(lab, eventually):
    (lab.control / "freeze-1").write_text("600")
    run = lab.run("--workers", 1)
    run.until(lambda: not (lab.control / "freeze-1").exists())
    workers = run.popen.children(recursive=True)
    os.kill(*lab.callers(1), signal.SIGSTOP)
    run.popen.kill()
    try:
        assert workers and eventually(lambda: not alive(workers))
    finally:
        for worker in alive(workers):
            worker.kill()


def test_a_worker_may_be_silent_for_longer_than_dask_would_wait(lab):
    lab.hold(2)
    run = lab.run("--workers", 1, DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL="1s")
    [worker] = run.until(lambda: lab.callers(2))
    os.kill(worker, signal.SIGSTOP)
    time.sleep(12)  # Dask waits for ten heartbeats at least
    os.kill(worker, signal.SIGCONT)
    lab.release(2)
    run.finish()
    assert lab.callers() == {worker}


def statuses(lab):
    return sweeps.open_results(lab.store).status.values.tolist()


def test_a_task_that_kills_its_worker_fails_alone(lab):
    (lab.control / "kill-worker-2").touch()
    assert "died" in lab.run("--workers", 1).finish(1).stderr
    assert len(lab.callers(2)) == 4  # once in company, then three times alone
    assert statuses(lab) == ["ok", "failed", "ok", "ok", "ok", "ok"]


@pytest.mark.parametrize(("fault", "cause"), [("segfault", "SIGSEGV"), ("hold", "`timeout` = 4 s")])
def test_a_bad_point_fails_alone_and_alone_is_named(lab, fault, cause):
    one_task = {"system": "timeout = 4" * (fault == "hold"), "block": 48}
    lab.write_sweep(**one_task)
    (lab.control / f"{fault}-3").touch()
    said = lab.run("--workers", 1).finish(1).stderr
    assert cause in said and re.findall(r"gain=\d|and \d more", said) == ["gain=3"]
    assert statuses(lab) == ["ok", "ok", "failed", "ok", "ok", "ok"]
    lab.write_sweep([1, 2, 4, 5, 6], **one_task)
    assert "0 computed" in lab.run("--workers", 1).finish().stdout


def test_a_hang_without_a_timeout_is_named_in_the_log_and_the_status(lab, assert_clean):
    lab.write_sweep(block=48)
    lab.hold(3)
    run = lab.run("--workers", 1)
    named = re.compile(r"at gain=3 has run for .* far longer than the rest")
    run.until(lambda: named.search(run.stderr))
    run.until(lambda: named.search(lab.bla("status", lab.store).finish().stdout))
    lab.release(3)
    run.finish()
    assert "has run for" not in lab.bla("status", lab.store).finish().stdout
    assert_clean(lab.store)


SCRIPT = """
import json, logging, threading, psutil, sweeps
print("started")
GAIN = 3

def device(r, parameters, rng):
    print("chatter")
    return r, GAIN * r

config = {"system": {"simulator": device}, "sweep": {"seeds": 2}, "cluster": {"workers": 1}}
G = sweeps.run(config, out="store").G.values
print(json.dumps([G.real.mean(), len(psutil.Process().children())]))
"""


@pytest.mark.parametrize("source", ["script.py", "- < script.py"])
def test_a_script_needs_no_main_guard_and_no_file(lab, source):
    (lab.folder / "script.py").write_text(SCRIPT)
    run = lab.start("sh", "-c", f'exec "$0" {source}', sys.executable).finish()
    started, result = run.stdout.splitlines()
    assert (started, json.loads(result)) == ("started", [pytest.approx(3), 0])
    assert set(run.stderr.split()) == {"chatter"}


def test_local_workers_aggregate_so_that_the_launcher_needs_no_compiler(tmp_path):
    config = {
        "system": {"name": "nfir"},
        "sweep": {"alpha": 0.3, "sigma_w": 0.5, "sigma_r": [1, 2]},
    }
    script = f"import sys, sweeps; sweeps.run({config}, out='store'); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [
        b"False"
    ]
    assert [row["type_ii"] for row in sweeps.decision_table(tmp_path / "store")] == ["yes"]
