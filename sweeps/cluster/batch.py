"""Speaking to a batch system: job scripts from dask-jobqueue, and its three commands."""

import getpass
import json
import os
import random
import re
import shlex
import shutil
import subprocess
import sys
import uuid
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes

from bla_engine.errors import InputError
from sweeps.cluster.profile import Profile, Tls, seconds_of
from sweeps.cluster.settings import HTTP_ADDRESS, WORKER_CONFIG, WORKER_ENVIRONMENT
from sweeps.text import shorten

_COMMAND_SECONDS = 120
# Jobs that start together retire over this share of their lifetime, and not all at once.
_STAGGER = 0.1


class CommandError(Exception):
    """A command of the batch system failed. The text is its own message."""


@dataclass(frozen=True)
class _Dialect:
    submit: str  # reads the script from standard input
    job_id: str  # finds the id in what `submit` prints
    listing: str  # prints a line for each unfinished job, starting with its id
    cancel: str


_DIALECTS = {
    "slurm": _Dialect(
        "sbatch --parsable",
        r"^(\d+)(?:;.*)?$",
        "squeue --noheader --all --name={name} '--format=%i %T (%r)'",
        "scancel",
    ),
    "pbs": _Dialect("qsub", r"^(\d+(?:\.\S+)?)$", "qstat -u {user}", "qdel"),
    "sge": _Dialect("qsub -terse", r"^(\d+)$", "qstat -u {user}", "qdel"),
    "lsf": _Dialect("bsub", r"^Job <(\d+)>", "bjobs -w", "bkill"),
}


class BatchSystem:
    def __init__(self, profile: Profile) -> None:
        self.name = f"bla-{uuid.uuid4().hex[:8]}"  # of every job of this run
        self._profile = profile
        self._dialect = _DIALECTS[profile.kind]
        try:
            module = import_module(f"dask_jobqueue.{profile.kind}")
            if profile.tls is None:
                import_module("cryptography")
        except ImportError as error:
            raise InputError(
                f"cluster.kind = '{profile.kind}' needs the package {error.name}. "
                "Install bla-sweeps with its `jobqueue` extra."
            ) from None
        self._job_class = getattr(module, f"{profile.kind.upper()}Job")

    def check_commands(self) -> None:
        for command in (self._dialect.submit, self._dialect.cancel):
            if not shutil.which(program := command.split()[0]):
                raise InputError(
                    f"cluster.kind = '{self._profile.kind}' needs `{program}`, which is not on "
                    "the PATH. Run this on the cluster's login node, or change the profile."
                )

    def site_default(self, key: str) -> Any:
        """Return a setting of dask-jobqueue's own configuration, which sites often provide."""
        return dask.config.get(f"jobqueue.{self._profile.kind}.{key}", None)

    def script(self, scheduler: str, worker_name: str, tls: Tls) -> str:
        """Write a job of single-threaded workers, which retire together before the walltime."""
        profile = self._profile
        lifetime = profile.lifetime_seconds * (1 - _STAGGER * random.Random().random())
        arguments = ["--lifetime", f"{lifetime:.1f}s", "--lifetime-stagger", "0s"]
        arguments += ["--no-dashboard", "--dashboard-address", HTTP_ADDRESS]
        arguments += ["--protocol", "tls", "--preload", "sweeps.cluster.worker"]
        for key, path in tls:
            arguments += [f"--tls-{key.replace('_', '-')}", os.path.abspath(path)] if path else []
        environment = WORKER_ENVIRONMENT | {
            "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
            for key, value in WORKER_CONFIG.items()
        }
        prologue = [
            f"cd {_quote(os.getcwd())}",
            *(f"export {key}={_quote(value)}" for key, value in environment.items()),
            *(profile.prologue or self.site_default("job-script-prologue") or []),
        ]
        minutes, seconds = divmod(seconds_of(profile.walltime), 60)
        walltime = f"{minutes // 60:02}:{minutes % 60:02}"
        account = "account" if profile.kind in ("slurm", "pbs") else "project"
        job = self._job_class(
            scheduler=_quote(scheduler),
            name=worker_name,
            job_name=self.name,
            queue=profile.queue,
            cores=profile.job_cores,
            processes=profile.job_cores,
            memory=parse_bytes(profile.memory) * profile.job_cores,
            walltime=walltime if profile.kind == "lsf" else f"{walltime}:{seconds:02}",
            # `exec` makes the worker the job's own process, which the queue signals.
            python=f"exec {_quote(profile.python or sys.executable)} -P",
            worker_command="distributed.cli.dask_worker",
            worker_extra_args=list(map(_quote, arguments)),
            job_script_prologue=prologue,
            job_extra_directives=profile.directives or None,
            job_directives_skip=profile.skip_directives or None,
            log_directory=profile.log_directory,
            **{account: profile.account},
        )
        return str(job.job_script())

    def submit(self, script: str) -> str:
        """Return the new job's id."""
        output = _call(shlex.split(self._dialect.submit), script)
        if found := re.search(self._dialect.job_id, output, re.MULTILINE):
            return found[1]
        raise CommandError(f"{self._dialect.submit} gave no job id: {shorten(output.strip(), 300)}")

    def states(self, ids: list[str]) -> dict[str, str]:
        """Return what the queue says of those jobs that have not ended."""
        template = shlex.split(self._dialect.listing)
        user = getpass.getuser() if "{user}" in template else ""
        try:
            output = _call([part.format(name=self.name, user=user) for part in template])
        except CommandError as error:
            if "No unfinished job found" not in str(error):  # how LSF says "none"
                raise
            output = ""
        # PBS cuts the server's name short, so only the number counts.
        rows = (line.split() for line in output.splitlines())
        listed = {row[0].partition(".")[0]: " ".join(row[1:]) for row in rows if row}
        return {id: listed[number] for id in ids if (number := id.partition(".")[0]) in listed}

    def cancel(self, ids: list[str]) -> None:
        if ids:
            _call([self._dialect.cancel, *ids])

    def last_words(self, id: str) -> str:
        """Return the end of a job's log, with its path, or nothing."""
        number = re.compile(rf"(?<![0-9a-f]){id.partition('.')[0]}(?!\d)|\.[eo]{id}$")
        logs = [p for p in Path(self._profile.log_directory).glob("*") if number.search(p.name)]
        for path in sorted(logs, key=lambda path: -path.stat().st_mtime):
            if lines := path.read_text(errors="replace").strip().splitlines():
                return "\n  ".join([f"{path} ends:", *(shorten(line, 200) for line in lines[-3:])])
        return ""


def _quote(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{json.dumps(text)} cannot go into a job script. Use another path.")
    return shlex.quote(text)


def _call(command: list[str], script: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # out of reach of Ctrl-C, or a new job's id could be lost
        )
    except subprocess.TimeoutExpired:
        raise CommandError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s") from None
    except OSError as error:
        raise CommandError(f"{command[0]}: {error.strerror}") from None
    if done.returncode:
        said = " ".join((done.stderr + done.stdout).split())
        raise CommandError(shorten(said, 400).rstrip(".") or f"{command[0]} failed silently")
    return done.stdout
