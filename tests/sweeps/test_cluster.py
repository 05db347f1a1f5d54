"""Profiles and job scripts. tests/services runs them against the real things."""

import os
import signal
import socket
import ssl
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dask
import pytest
from cryptography import x509

from sweeps import InputError
from sweeps.cluster import machine, remote
from sweeps.cluster.profile import QUEUES, Tls, resolve_profile
from sweeps.cluster.script import JobScripts
from sweeps.cluster.tls import one_run_certificate

ROOT = Path(__file__).parents[2]
TLS = Tls(ca_file="/keys/ca.pem", cert="/keys/cert.pem")
SLURM = {"kind": "slurm", "workers": 8}


def profile(table, path=None, workers=None, scheduler=None):
    return resolve_profile(table, path, workers, scheduler)


def script_for(table):
    return JobScripts(profile(table)).write("tls://127.0.0.1:1", "job0", TLS)


def test_a_profile_file_replaces_the_table_and_flags_override_both():
    shipped = ROOT / "deploy" / "slurm" / "profile.toml"
    found = profile({"workers": 1, "wait": 5}, shipped, workers=20)
    assert (found.kind, found.capacity, found.wait) == ("slurm", 16, 86_400)
    assert profile(SLURM, scheduler="tcp://127.0.0.1:1").kind == "scheduler"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "slrum"}, "slurm"),
        ({"wrokers": 2}, "workers"),
        ({"queue": "long"}, "cluster.queue has no effect"),
        ({"workers": 100_000}, "too many"),
        ({"scheduler": "http://127.0.0.1:8787"}, "tcp://HOST:PORT"),
        ({"scheduler": "127.0.0.1:1", "scheduler_file": "s.json"}, "either"),
        ({"scheduler": "tcp://127.0.0.1:1", "tls": {"ca_file": "a", "cert": "b"}}, "not encrypted"),
        ({"kind": "pbs"}, "cluster.workers"),
        (SLURM | {"walltime": "90"}, "HH:MM:SS"),
        (SLURM | {"walltime": "01:00:00", "lifetime": "01:00:00"}, "below the walltime"),
        (SLURM | {"memory": "2"}, "500MB"),
        (SLURM | {"queue": "long; reboot"}, "cluster.queue"),
        (SLURM | {"directives": ["--qos=a\nreboot"]}, "one line"),
        ({"kind": "sge", "workers": 8, "cores": 4}, "-pe smp 4"),
    ],
)
def test_a_bad_profile_is_refused_with_its_fix(table, message):
    with pytest.raises(InputError, match=message):
        profile(table)


@pytest.mark.parametrize("kind", QUEUES)
def test_job_scripts_retire_before_the_walltime_and_keep_text_as_text(kind, tmp_path, monkeypatch):
    folder = tmp_path / "it's $(touch made) here"
    folder.mkdir()
    monkeypatch.chdir(folder)
    python = folder / "py thon"
    python.write_text('#!/bin/sh\npwd\nprintf "%s\\n" "$OMP_NUM_THREADS" "$@"\n')
    python.chmod(0o700)
    table = {"kind": kind, "workers": 4, "walltime": "02:00:00", "queue": "night"}
    script = script_for(table | {"python": str(python)})

    directives = "\n".join(line for line in script.splitlines() if line.startswith("#"))
    assert "night" in directives and "02:00" in directives
    ran = subprocess.run(["bash"], input=script, capture_output=True, text=True, cwd=tmp_path)
    place, threads, *arguments = ran.stdout.splitlines()
    assert (place, threads) == (str(folder), "1")
    assert "tls://127.0.0.1:1" in arguments
    lifetime = float(arguments[arguments.index("--lifetime") + 1].rstrip("s"))
    assert 0.8 * 7200 < lifetime <= 7200 - 600
    assert not list(tmp_path.rglob("made"))


def test_the_sites_settings_fill_in_what_the_profile_leaves_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = {
        "python": "apptainer exec site.sif python",
        "walltime": "00:20:00",
        "worker-extra-args": ["--worker-port", "9000:9100"],
        "job-extra-directives": ["--qos=site", "--exclusive"],
        "job-directives-skip": ["--mem"],
        "job-script-prologue": ["module load site"],
        "scheduler-options": {"port": 9200, "dashboard_address": ":8787"},
    }
    own = {"directives": ["--qos=mine"], "skip_directives": ["--exclusive"], "prologue": ["mine"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        script = script_for(SLURM | own)
        overridden = script_for(SLURM | {"python": "/own/python", "walltime": "03:00:00"})
        listen = JobScripts(profile(SLURM)).site.scheduler_options("lo")
        with pytest.raises(InputError, match="below the walltime, 00:20:00"):
            script_for(SLURM | {"lifetime": "00:30:00"})
    assert "exec apptainer exec site.sif python" in script and "--worker-port 9000:9100" in script
    assert "-t 00:20:00" in script and float(script.split("--lifetime ")[1].split("s")[0]) <= 1080
    assert script.index("--qos=site") < script.index("--qos=mine")
    assert "--exclusive" not in script and "--mem=" not in script
    assert "module load site\nmine\n" in script
    assert "exec /own/python" in overridden and "-t 03:00:00" in overridden
    assert listen == {"port": 9200, "interface": "lo"}
    assert "-t 01:00:00" in script_for(SLURM)  # not the 30 minutes that dask-jobqueue ships


@pytest.mark.parametrize(
    ("kind", "given", "written"),
    [
        ("slurm", "90", "-t 01:30:00"),
        ("slurm", "45:30", "-t 00:45:30"),
        ("slurm", "1-12", "-t 36:00:00"),
        ("lsf", "2:15", "-W 02:15"),
        ("pbs", 7200, "walltime=02:00:00"),
        ("sge", "10:00:00", "h_rt=10:00:00"),
    ],
)
def test_a_sites_walltime_is_read_as_its_queue_reads_it(
    kind, given, written, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with dask.config.set({f"jobqueue.{kind}.walltime": given}):
        assert written in script_for({"kind": kind, "workers": 1})


def test_sge_is_asked_for_memory_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sge = {"kind": "sge", "workers": 1, "memory": "3GiB"}
    assert "#$ -l mem_free=3072M" in script_for(sge)
    assert "mem_free" not in script_for(sge | {"directives": ["-l h_vmem=4G"]})
    with dask.config.set({"jobqueue.sge.resource-spec": "h_rss=4G"}):
        assert "mem_free" not in script_for(sge)


def test_the_runs_certificate_suits_a_node_in_any_time_zone(tmp_path):
    tls = one_run_certificate(str(tmp_path))
    ssl.create_default_context(cafile=tls.ca_file).load_cert_chain(tls.cert, tls.key)
    certificate = x509.load_pem_x509_certificate(Path(tls.cert).read_bytes())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(hours=26)
    assert os.stat(tls.key).st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": 1_600_000_000, "job/step/memory.max": "max"}),
        ("4:cpu:/\n3:memory:/job", {"memory/job/memory.limit_in_bytes": 1_600_000_000}),
    ],
)
def test_local_workers_fit_the_memory_of_an_enclosing_job(membership, files, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    limit = machine.usable_memory(tmp_path)
    monkeypatch.setattr(machine, "usable_memory", lambda: limit)
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    assert (limit, profile({}).capacity, profile({}, workers=5).capacity) == (1.6e9, 2, 5)


@pytest.mark.parametrize(("inherited", "code"), [("SIG_DFL", -signal.SIGHUP), ("SIG_IGN", 0)])
def test_a_hang_up_ends_a_script_only_after_the_cleanup(inherited, code):
    program = f"""
import runpy, signal, sys
signal.signal(signal.SIGHUP, signal.{inherited})
with runpy.run_path(sys.argv[1])["cleaning_up_first"]():
    try:
        signal.raise_signal(signal.SIGHUP)
    finally:
        signal.raise_signal(signal.SIGHUP)
        print("cleaned", flush=True)
"""
    module = ROOT / "sweeps" / "cluster" / "signals.py"
    done = subprocess.run([sys.executable, "-c", program, module], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (code, "cleaned\n", "")


def test_a_closed_port_is_named_even_if_dasks_last_attempt_timed_out(monkeypatch):
    def time_out(*_, **__):
        raise OSError("Timed out trying to connect") from TimeoutError()

    monkeypatch.setattr(remote, "Client", time_out)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        there = profile({"scheduler": f"127.0.0.1:{port.getsockname()[1]}"})
        with pytest.raises(RuntimeError, match="nothing listens"), remote.remote_cluster(there):
            pass
        port.listen()
        with pytest.raises(RuntimeError, match="port is open"), remote.remote_cluster(there):
            pass


def test_an_unreachable_scheduler_is_explained_and_leaves_no_store(bla, tmp_path):
    config, store = tmp_path / "sweep.toml", tmp_path / "store"
    config.write_text((ROOT / "configs" / "paper.toml").read_text() + "\n[cluster]\nwait = 0.5\n")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = bla("run", config, "--out", store, "--scheduler", address)
    assert result.exit_code == 1
    assert f"Cannot reach the scheduler at {address}: nothing listens" in result.stderr
    assert not store.exists()
