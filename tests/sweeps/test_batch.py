"""Batch systems, as stand-ins for their commands. tests/services runs a real Slurm."""

import shlex
import time

import pytest

from bla_engine.errors import BlaWarning
from sweeps import RunError
from sweeps.cluster import batch, jobs, pool
from sweeps.cluster.batch import BatchSystem, CommandError
from sweeps.cluster.profile import resolve_profile
from sweeps.cluster.scheduler import Roster

NAME = "bla-abc123"


def system_of(kind):
    profile = resolve_profile({"kind": kind, "workers": 1}, None, None, None)
    return profile, BatchSystem(profile, NAME)


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Put a stand-in for a command on the PATH. Return a function that lists its calls."""
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")

    def make(program, text="", code=0, then=""):
        log, draft = tmp_path / f"{program}.log", tmp_path / "draft"
        log.touch()
        draft.write_text(
            f'#!/bin/sh\necho "$@" >> {log}\necho {shlex.quote(text)}\n{then}\nexit {code}\n'
        )
        draft.chmod(0o700)
        draft.replace(tmp_path / program)
        return lambda: log.read_text().splitlines()

    return make


@pytest.fixture
def slurm_pool(monkeypatch):
    for name in ("ASK_SECONDS", "CONFIRM_SECONDS"):
        monkeypatch.setattr(jobs, name, 0)
    monkeypatch.setattr(pool, "_TEND_SECONDS", 0.01)
    return jobs.Jobs(*system_of("slurm"), Roster(), lambda name: "#SBATCH --clusters=east")


@pytest.mark.parametrize(
    ("kind", "submit", "reply", "job", "query", "listing"),
    [
        ("slurm", "sbatch", "41", "41", "squeue", f"41 PENDING (Priority) |other name|{NAME}"),
        ("pbs", "qsub", "41.head.site", "41.head.site", "qstat", f"Job\n41.hea* {NAME} PENDING"),
        ("sge", "qsub", "41", "41", "qstat", f"job-ID prior\n-----\n   41 0.5 {NAME} PENDING"),
        ("lsf", "bsub", "Job <41> is submitted.", "41", "bjobs", f"JOBID\n41 PENDING {NAME}"),
    ],
)
def test_each_batch_systems_replies_are_read(answer, kind, submit, reply, job, query, listing):
    _, system = system_of(kind)
    answer(submit, reply)
    answer(query, f"{listing}\n42 RUNNING of-another-run")
    assert system.submit("script") == job
    states = system.states([job, "4"])
    assert list(states) == [job] and "PENDING" in states[job]
    assert (system.strays([]), system.strays([job])) == (["41"], [])
    answer(submit, "no such queue", 1)
    with pytest.raises(CommandError, match="no such queue"):
        system.submit("script")


def test_a_job_on_another_cluster_is_listed_and_cancelled_there(answer):
    _, system = system_of("slurm")
    answer("sbatch", "41;east")
    answer("squeue", then='case "$*" in *--clusters=east) echo "CLUSTER: east\n41 PENDING";; esac')
    cancelled = answer("scancel")
    job = system.submit("script")
    assert system.states([job, "41"]) == {job: "PENDING"}
    system.cancel([job])
    assert cancelled() == ["--clusters=east 41"]


def test_a_job_whose_submission_hung_is_used_and_cancelled(answer, slurm_pool, monkeypatch):
    run = batch.subprocess.run

    def hang(command, **options):
        done = run(command, **options)
        if command[0] == "sbatch":
            raise batch.subprocess.TimeoutExpired(command, options["timeout"])
        return done

    monkeypatch.setattr(batch.subprocess, "run", hang)
    submitted, cancelled = answer("sbatch"), answer("scancel")
    answer("squeue", f"41 PENDING (None) |{NAME}|\n42 PENDING (None) |mine|")
    with pytest.warns(BlaWarning, match="gave no answer"), slurm_pool:
        assert slurm_pool._accepted.wait(60)
    assert (len(submitted()), cancelled()) == (1, ["--clusters=east 41"])


@pytest.mark.filterwarnings("ignore:A submission failed")
def test_a_queue_that_never_answers_is_given_up(answer, slurm_pool):
    submitted = answer("sbatch", "Socket timed out on send/recv operation", 1)
    answer("squeue")
    with pytest.raises(RunError, match="does not answer: Socket timed out"), slurm_pool:
        slurm_pool.wait_for_first()
    assert len(submitted()) == 3


def test_a_failing_listing_and_a_failing_cancel_are_reported(answer, slurm_pool):
    answer("sbatch", "41")
    answer("squeue", "Invalid user", 1)
    answer("scancel", "Access denied", 1)
    deadline = time.monotonic() + 60
    with pytest.warns(BlaWarning, match=f"{NAME} may be left .* Access denied"), slurm_pool:
        while not (said := slurm_pool.check()) and time.monotonic() < deadline:
            time.sleep(0.01)
        assert "cannot be listed: Invalid user" in said[0]
        assert "Invalid user" in slurm_pool.describe()
