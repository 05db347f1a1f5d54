"""Profiles and job scripts. tests/services runs them against the real things."""

import shlex
import socket
import subprocess
from pathlib import Path

import pytest

from sweeps import InputError
from sweeps.cluster.batch import BatchSystem, CommandError
from sweeps.cluster.profile import QUEUES, Tls, resolve_profile

ROOT = Path(__file__).parents[2]
TLS = Tls(ca_file="/keys/ca.pem", cert="/keys/cert.pem")
SLURM = {"kind": "slurm", "workers": 8}


def profile(table, path=None, workers=None, scheduler=None):
    return resolve_profile(table, path, workers, scheduler)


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
        (SLURM | {"lifetime": "01:00:00"}, "below the walltime"),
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
    system = BatchSystem(profile(table | {"python": str(python)}))
    script = system.script("tls://127.0.0.1:1", "job0", TLS)

    directives = "\n".join(line for line in script.splitlines() if line.startswith("#"))
    assert "night" in directives and "02:00" in directives
    ran = subprocess.run(["bash"], input=script, capture_output=True, text=True, cwd=tmp_path)
    place, threads, *arguments = ran.stdout.splitlines()
    assert (place, threads) == (str(folder), "1")
    assert "tls://127.0.0.1:1" in arguments
    lifetime = float(arguments[arguments.index("--lifetime") + 1].rstrip("s"))
    assert 0.8 * 7200 < lifetime <= 7200 - 600
    assert not list(tmp_path.rglob("made"))


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Put a stand-in for a batch system's command on the PATH."""
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")

    def make(program, text, code=0):
        (tmp_path / program).write_text(f"#!/bin/sh\necho {shlex.quote(text)}\nexit {code}\n")
        (tmp_path / program).chmod(0o700)

    return make


@pytest.mark.parametrize(
    ("kind", "submit", "reply", "job", "query", "listing"),
    [
        ("slurm", "sbatch", "41;main", "41", "squeue", "41 PENDING (Priority)"),
        ("pbs", "qsub", "41.head.site", "41.head.site", "qstat", "Job ID  S\n41.hea* me PENDING"),
        ("sge", "qsub", "41", "41", "qstat", "job-ID prior\n-----\n   41 0.5 PENDING"),
        ("lsf", "bsub", "Job <41> is submitted to queue <q>.", "41", "bjobs", "JOBID\n41 PENDING"),
    ],
)
def test_each_batch_systems_replies_are_read(answer, kind, submit, reply, job, query, listing):
    system = BatchSystem(profile({"kind": kind, "workers": 1}))
    answer(submit, reply)
    answer(query, listing)
    assert system.submit("script") == job
    states = system.states([job, "4"])
    assert list(states) == [job] and "PENDING" in states[job]
    answer(submit, "no such queue", 1)
    with pytest.raises(CommandError, match="no such queue"):
        system.submit("script")


def test_an_unreachable_scheduler_is_explained_and_leaves_no_store(bla, tmp_path):
    config, store = tmp_path / "sweep.toml", tmp_path / "store"
    config.write_text((ROOT / "configs" / "paper.toml").read_text() + "\n[cluster]\nwait = 0.5\n")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = bla("run", config, "--out", store, "--scheduler", address)
    assert result.exit_code == 1
    assert f"Cannot reach the scheduler at {address}: " in result.stderr
    assert not store.exists()
