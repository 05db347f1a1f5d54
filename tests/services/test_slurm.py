"""A real Slurm of one node, in a network namespace of its own."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.services

DEPLOY = Path(__file__).parents[2] / "deploy" / "slurm"
QUEUE = 'kind = "slurm"\ninterface = "lo"\nmemory = "1GB"\n'

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
ReturnToService=2
MessageTimeout=60
KillWait=10
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=3 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
PartitionName=closed Nodes=localhost State=DOWN
"""


@pytest.fixture(scope="module")
def daemons(require, namespace, shared_lab):
    require("munged", "slurmctld", "slurmd", "sbatch", packages=["dask_jobqueue", "cryptography"])
    folder = shared_lab.root
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()
    shared_lab.environment["SLURM_CONF"] = str(folder / "slurm.conf")
    files = " ".join(f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
    keeper, prefix = namespace(
        f"munged --foreground --force --socket={folder}/munge.socket {files} & "
        f"until [[ -S {folder}/munge.socket ]]; do sleep 0.05; done; "
        "slurmctld -D & slurmd -D & wait"
    )

    def call(*arguments):
        done = subprocess.run(
            [*prefix, *arguments], env=shared_lab.environment, capture_output=True, text=True
        )
        return done.stdout.split()

    keeper.until(lambda: call("sinfo", "-h", "-p", "main", "-o", "%T") == ["idle"])
    call.prefix, call.until = prefix, keeper.until
    call.jobs = lambda states="PD,R": call("squeue", "-h", "-o", "%i", "-t", states)
    return call


@pytest.fixture
def slurm(daemons, lab, shared_lab):
    lab.prefix = daemons.prefix
    lab.environment["SLURM_CONF"] = shared_lab.environment["SLURM_CONF"]
    yield daemons
    lab.close()
    daemons("scancel", "--user=root")
    daemons.until(lambda: not daemons.jobs("PD,R,CG"))


def test_cancelled_jobs_are_replaced_and_cost_no_attempts(lab, slurm, assert_clean):
    lab.hold(3)
    run = lab.run(*lab.profile(QUEUE + "workers = 1"))
    for started in range(1, 5):  # as many crashes would fail the task
        run.until(lambda started=started: len(lab.callers(3)) == started)
        [job] = slurm.jobs()
        slurm("scancel", job)
    run.until(lambda: len(lab.callers(3)) == 5)
    lab.release(3)
    assert not run.finish().messages
    assert_clean(lab.store)
    assert not slurm.jobs()
    assert not list(lab.folder.rglob("*.pem"))


def test_a_job_of_two_workers_retires_and_is_replaced(lab, slurm, assert_clean):
    lab.hold(1)
    run = lab.run(*lab.profile(QUEUE + 'workers = 2\ncores = 2\nlifetime = "00:00:20"'))
    first = run.until(slurm.jobs)
    run.until(lambda: set(slurm.jobs()) - set(first))
    lab.release(1)
    run.finish()
    assert_clean(lab.store)
    [log] = (lab.folder / "bla-logs").glob(f"*-{first[0]}.err")
    assert "worker-lifetime-reached" in log.read_text()


def test_a_queue_that_gives_no_workers_is_explained_and_emptied(lab, slurm):
    closed = QUEUE + 'queue = "closed"\nworkers = 100\ncores = 2\n'
    run = lab.run(*lab.profile(closed))
    run.until(lambda: "PENDING (PartitionDown)" in run.stderr)
    run.until(lambda: len(slurm.jobs()) >= 3)
    assert len(slurm.jobs()) == 3  # for six tasks
    run.popen.send_signal(signal.SIGHUP)
    run.finish(1)
    assert not slurm.jobs()
    assert not list(lab.folder.rglob("*.pem"))


def test_a_renamed_job_whose_sbatch_timed_out_is_found_and_used(lab, slurm, assert_clean):
    (sbatch := lab.root / "bin" / "sbatch").parent.mkdir()
    sbatch.write_text(
        f'#!/bin/sh\n{shutil.which("sbatch")} "$@" >> {lab.root}/submitted\n'
        "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1"
    )
    sbatch.chmod(0o700)
    run = lab.run(
        *lab.profile(QUEUE + 'workers = 1\ndirectives = ["--job-name=mine"]'),
        PATH=f"{sbatch.parent}:{lab.environment['PATH']}",
        SQUEUE_PARTITION="closed",
    )
    [message] = run.finish().messages
    assert "Socket timed out" in message
    assert len((lab.root / "submitted").read_text().split()) == 1
    assert not slurm.jobs()
    assert_clean(lab.store)


def test_a_refused_job_is_explained_in_slurms_words(lab, slurm):
    run = lab.run(*lab.profile(QUEUE + 'queue = "absent"\nworkers = 1')).finish(1)
    [message] = run.messages
    assert "invalid partition specified: absent" in message
    assert not lab.store.exists()


def test_jobs_that_cannot_start_are_explained_from_their_log(lab, slurm):
    run = lab.run(*lab.profile(QUEUE + 'python = "/absent/python"\nworkers = 2')).finish(1)
    assert re.search(r"\.err ends:\n.*/absent/python: No such file", run.stderr)


def test_the_shipped_batch_script_and_profile_run_a_sweep(lab, slurm, assert_clean):
    (lab.control / "use-multiprocessing").touch()
    profile = (DEPLOY / "profile.toml").read_text().replace("[cluster]", 'interface = "lo"')
    arguments = ["sweep.toml", *lab.profile(profile), "--workers", 1]
    submitted = lab.start("sbatch", "--parsable", DEPLOY / "launcher.sbatch", *arguments).finish()
    job = submitted.stdout.strip()
    slurm.until(lambda: job in slurm.jobs("CD,F"))
    assert job in slurm.jobs("CD"), (lab.folder / f"bla-launcher-{job}.log").read_text()
    assert_clean(lab.store)
