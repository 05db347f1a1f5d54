"""Speaking to a batch system: its commands to submit, list and cancel jobs."""

import getpass
import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bla_engine.errors import InputError
from sweeps.cluster.profile import Profile
from sweeps.text import shorten

COMMAND_SECONDS = 120

_NO_ANSWER = re.compile(r"timed? ?out|unable to contact|cannot connect|not responding", re.I)
# A user's defaults for these commands would hide our jobs from them.
_FILTER_VARIABLES = ("SQUEUE_", "SCANCEL_")


class CommandError(Exception):
    """A command of the batch system failed. The text is its own message."""


class NoAnswerError(CommandError):
    """The command may have taken effect all the same."""


@dataclass(frozen=True)
class _Dialect:
    submit: str  # reads the script from standard input
    job_id: str  # finds the id in what `submit` prints
    listing: str  # prints a line for each of the user's unfinished jobs, starting with its id
    cancel: str


_DIALECTS = {
    # A job that goes to another cluster has the id "NUMBER;CLUSTER".
    "slurm": _Dialect(
        "sbatch --parsable",
        r"^(\d+(?:;\S+)?)$",
        "squeue --noheader --all --user={uid} --format=%i\t%T\t(%r)\t|%j|%k",
        "scancel",
    ),
    "pbs": _Dialect("qsub", r"^(\d+(?:\.\S+)?)$", "qstat -u {user}", "qdel"),
    "sge": _Dialect("qsub -terse", r"^(\d+)$", "qstat -u {user}", "qdel"),
    "lsf": _Dialect("bsub", r"^Job <(\d+)>", "bjobs -w", "bkill"),
}


class BatchSystem:
    def __init__(self, profile: Profile, name: str) -> None:
        """`name` marks this run's jobs in the listing."""
        self.name = name
        self._profile = profile
        self._dialect = _DIALECTS[profile.kind]
        self._clusters: set[str] = set()  # where jobs may have gone; "" is the local cluster

    def check_commands(self) -> None:
        for command in (self._dialect.submit, self._dialect.listing, self._dialect.cancel):
            if not shutil.which(program := command.split()[0]):
                raise InputError(
                    f"cluster.kind = '{self._profile.kind}' needs `{program}`, which is not on "
                    "the PATH. Run this on the cluster's login node, or change the profile."
                )

    def submit(self, script: str) -> str:
        """Return the new job's id."""
        self._clusters |= _clusters_of(script) if self._profile.kind == "slurm" else {""}
        output = _call(self._dialect.submit.split(), script)
        if found := re.search(self._dialect.job_id, output, re.MULTILINE):
            return found[1]
        raise NoAnswerError(
            f"{self._dialect.submit} gave no job id: {shorten(output.strip(), 300)}"
        )

    def states(self, ids: list[str]) -> dict[str, str]:
        """Return what the queue says of those jobs that have not ended."""
        listed = self._list({_split(id)[1] for id in ids})
        found = {id: listed[_split(id)] for id in ids if _split(id) in listed}
        return {id: line.partition(" |")[0] for id, line in found.items()}

    def strays(self, known: Iterable[str]) -> list[str]:
        """Return this run's unfinished jobs other than `known`, whose ids never reached us."""
        keys = set(map(_split, known))
        return [
            f"{number};{cluster}".rstrip(";")
            for (number, cluster), line in self._list(self._clusters).items()
            if self.name in re.split(r"[ |]", line) and (number, cluster) not in keys
        ]

    def _list(self, clusters: set[str]) -> dict[tuple[str, str], str]:
        """Return the rest of each job's line, by its number and cluster."""
        template = self._dialect.listing
        user = getpass.getuser() if "{user}" in template else ""
        command = template.format(user=user, uid=os.getuid()).split(" ")
        listed = {}
        for cluster in clusters:
            try:
                output = _call(command + _on(cluster))
            except CommandError as error:
                if "No unfinished job found" not in str(error):  # how LSF says "none"
                    raise
                output = ""
            for id, *rest in filter(None, map(str.split, output.splitlines())):
                listed[_split(id)[0], cluster] = " ".join(rest)
        return listed

    def cancel(self, ids: list[str]) -> None:
        """Cancel jobs. It is no error that some have ended already."""
        failure = None
        for cluster in {_split(id)[1] for id in ids}:
            there = [id for id in ids if _split(id)[1] == cluster]
            try:
                _call([self._dialect.cancel, *_on(cluster), *(i.partition(";")[0] for i in there)])
            except CommandError as error:
                if self._any_left(there):
                    failure = error
        if failure:
            raise failure

    def _any_left(self, ids: list[str]) -> bool:
        try:
            return bool(self.states(ids))
        except CommandError:
            return True

    def last_words(self, id: str) -> str:
        """Return the end of a job's log, with its path, or nothing."""
        number = _split(id)[0]
        ending = re.compile(rf"(^|-){number}\.|\.[eo]{number}$")
        logs = [p for p in Path(self._profile.log_directory).glob("*") if ending.search(p.name)]
        for path in sorted(logs, key=lambda path: -path.stat().st_mtime):
            if lines := path.read_text(errors="replace").strip().splitlines():
                return "\n  ".join([f"{path} ends:", *(shorten(line, 200) for line in lines[-3:])])
        return ""


def _split(id: str) -> tuple[str, str]:
    """Return a job's number and its Slurm cluster. PBS cuts the server's name short in lists."""
    number, _, cluster = id.partition(";")
    return number.partition(".")[0], cluster


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _clusters_of(script: str) -> set[str]:
    """Return the clusters that sbatch may send this script to."""
    asked = re.findall(r"^#SBATCH.*\s(?:--clusters?[= ]|-M)\s*([\w.,-]+)", script, re.MULTILINE)
    variables = [os.environ.get(name, "") for name in ("SLURM_CLUSTERS", "SBATCH_CLUSTERS")]
    return set(["", *filter(None, asked + variables)][-1].split(","))


def _call(command: list[str], script: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            env={k: v for k, v in os.environ.items() if not k.startswith(_FILTER_VARIABLES)},
            timeout=COMMAND_SECONDS,
            start_new_session=True,  # out of reach of Ctrl-C, or a new job's id could be lost
        )
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{command[0]} gave no answer in {COMMAND_SECONDS} s") from None
    except OSError as error:
        raise CommandError(f"{command[0]}: {error.strerror}") from None
    if done.returncode:
        said = " ".join((done.stderr + done.stdout).split())
        kind = NoAnswerError if _NO_ANSWER.search(said) else CommandError
        raise kind(shorten(said, 400).rstrip(".") or f"{command[0]} failed silently")
    return done.stdout
