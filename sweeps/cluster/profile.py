"""The [cluster] table. It is no part of a sweep's identity."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from bla_engine.errors import InputError, suggestion
from sweeps.cluster.machine import usable_cores, workers_that_fit
from sweeps.config.validation import Table, validate
from sweeps.text import read_toml, shorten

QUEUES = ("slurm", "pbs", "sge", "lsf")

_SCHEDULER_KEYS = {"kind", "wait", "tls", "scheduler", "scheduler_file"}
_LOCAL_KEYS = {"kind", "wait", "workers"}
_ADDRESS = re.compile(r"(?:(tcp|tls)://)?(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})/?", re.ASCII)
_TIME = re.compile(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", re.ASCII)


def seconds_of(time: str) -> int:
    """Read "HH:MM:SS" or "D-HH:MM:SS". Shorter forms differ between batch systems."""
    found = _TIME.fullmatch(time)
    if not found:
        raise ValueError('write it as "HH:MM:SS" or "D-HH:MM:SS"')
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def clock_text(seconds: int) -> str:
    """Write a time as "HH:MM:SS"."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _time(text: str) -> str:
    if not seconds_of(text):
        raise ValueError("it should be longer than zero")
    return text


def _line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("it should be one line of text, without control characters")
    return text


def _word(text: str) -> str:
    # It goes into a job's directives, where no quoting works on every batch system.
    if not re.fullmatch(r"[\w./][\w./@+,:=-]*", text):
        raise ValueError("use only letters, digits and . / _ - + , : = @")
    return text


def _directive(text: str) -> str:
    if not text.startswith("-"):
        raise ValueError('give the option alone, such as "--qos=long"')
    return text


def _memory(text: str) -> str:
    from dask.utils import parse_bytes

    if not re.fullmatch(r"\d{1,6}(\.\d+)? ?[MG]i?B?", text) or parse_bytes(text) < 5e8:
        raise ValueError('give at least "500MB", in MB, GB, MiB or GiB')
    return text


Line = Annotated[str, AfterValidator(_line)]
Word = Annotated[str, AfterValidator(_word)]
FileName = Annotated[Line, AfterValidator(os.path.expanduser)]
Time = Annotated[str, AfterValidator(_time)]


class Tls(Table):
    ca_file: FileName
    cert: FileName
    key: FileName | None = None  # None if `cert` holds it too


class Profile(Table):
    """Where tasks run; docs/clusters.md describes the keys."""

    kind: str = "local"
    workers: int | None = Field(None, ge=1, le=100_000)
    wait: float = Field(600, gt=0)  # seconds without any worker before the run gives up

    scheduler: Line | None = None
    scheduler_file: FileName | None = None
    tls: Tls | None = None

    queue: Word | None = None
    account: Word | None = None
    cores: int = Field(1, ge=1, le=4096)
    memory: Annotated[str, AfterValidator(_memory)] = "2GB"
    walltime: Time = "01:00:00"
    lifetime: Time | None = None
    interface: Word | None = None
    python: FileName | None = None
    prologue: list[Line] = Field(default_factory=list)
    directives: list[Annotated[Line, AfterValidator(_directive)]] = Field(default_factory=list)
    skip_directives: list[Line] = Field(default_factory=list)
    log_directory: Annotated[FileName, AfterValidator(_word)] = "bla-logs"

    @property
    def capacity(self) -> int:
        """The most worker threads that the cluster will grow to; 0 if that is not ours to say."""
        if self.kind == "local":
            return self.workers or min(usable_cores(), workers_that_fit())
        return (self.workers or 0) // self.job_cores * self.job_cores

    @property
    def job_cores(self) -> int:
        return min(self.cores, self.workers or self.cores)

    @property
    def lifetime_seconds(self) -> float:
        """The longest that a job's workers stay. The rest of the walltime is for starting up."""
        if self.lifetime:
            return seconds_of(self.lifetime)
        walltime = seconds_of(self.walltime)
        return walltime - min(max(walltime / 10, 30), 600)


def resolve_profile(
    table: dict[str, Any], path: Path | None, workers: int | None, scheduler: str | None
) -> Profile:
    """A profile file replaces the config's table, and the two flags override either."""
    if path is not None:
        document = read_toml(path)
        if "cluster" not in document:
            raise InputError(f"{path} has no [cluster] table. Put its keys under that heading.")
        table = document["cluster"]
    validate(Profile, table, "cluster")
    if scheduler is not None:
        kept = {key: table[key] for key in ("tls", "wait") if key in table}
        table = kept | {"scheduler": scheduler}
    if workers is not None:
        table = table | {"workers": workers}
    kind = table.get("kind", "scheduler" if {"scheduler", "scheduler_file"} & {*table} else "local")
    # Jobs may well stand in a queue all night.
    defaults = {"kind": kind} | ({"wait": 86_400} if kind in QUEUES else {})
    profile = validate(Profile, defaults | table, "cluster")
    if kind in QUEUES:
        _check_queue(profile)
    elif kind == "scheduler":
        _check_scheduler(profile)
    elif kind == "local":
        _check_local(profile)
    else:
        kinds = ["local", "scheduler", *QUEUES]
        hint = suggestion(kind, kinds) or f" Choose from {', '.join(kinds)}."
        raise InputError(f"cluster.kind = {shorten(repr(kind), 40)} is not known.{hint}")
    return profile


def _refuse_unused(profile: Profile, used: set[str], where: str) -> None:
    for key in sorted(profile.model_fields_set - used):
        name = "--workers or cluster.workers" if key == "workers" else f"cluster.{key}"
        raise InputError(f"{name} has no effect {where}. Remove it, or change cluster.kind.")


def _check_local(profile: Profile) -> None:
    _refuse_unused(profile, _LOCAL_KEYS, "on a local cluster")
    if profile.workers and profile.workers > 64 and profile.workers > 4 * usable_cores():
        raise InputError(
            f"{profile.workers:,} workers are too many for the {usable_cores()} cores of this "
            "machine. Ask for fewer, or give a cluster's profile with --cluster."
        )


def _check_scheduler(profile: Profile) -> None:
    _refuse_unused(profile, _SCHEDULER_KEYS, "with a scheduler that is already running")
    if (profile.scheduler is None) == (profile.scheduler_file is None):
        raise InputError("Give either cluster.scheduler or cluster.scheduler_file.")
    if profile.scheduler is not None:
        full_address(profile.scheduler, tls=profile.tls is not None)


def full_address(address: str, *, tls: bool) -> str:
    """Return a scheduler's address with its protocol, or raise InputError."""
    found = _ADDRESS.fullmatch(address)
    if not found or not 0 < int(found[2]) < 2**16:
        shown = shorten(re.sub(r"[^/]*@", "…@", address), 60)
        raise InputError(
            f"{shown!r} is not a scheduler's address. Write tcp://HOST:PORT or tls://HOST:PORT."
        )
    if found[1] == "tcp" and tls:
        raise InputError(f"[cluster.tls] is given, but {address} is not encrypted. Use tls://.")
    return (address if found[1] else f"{'tls' if tls else 'tcp'}://{address}").rstrip("/")


def _check_queue(profile: Profile) -> None:
    used = set(Profile.model_fields) - {"scheduler", "scheduler_file"}
    _refuse_unused(profile, used, f"with kind = '{profile.kind}', which starts its own scheduler")
    if profile.workers is None:
        raise InputError("Give cluster.workers or --workers: the most cores to ask the queue for.")
    if "walltime" in profile.model_fields_set:  # otherwise the site may set it
        check_lifetime(profile)
    has_slots = any(line.startswith("-pe ") for line in profile.directives)
    if profile.kind == "sge" and profile.job_cores > 1 and not has_slots:
        raise InputError(
            "On SGE, several cores per job need your site's parallel environment, "
            f'such as directives = ["-pe smp {profile.cores}"].'
        )


def check_lifetime(profile: Profile) -> None:
    if seconds_of(profile.walltime) < 60:
        raise InputError("cluster.walltime must be a minute or more.")
    if profile.lifetime_seconds >= seconds_of(profile.walltime):
        raise InputError(
            f"cluster.lifetime must be below the walltime, {profile.walltime}, so that workers "
            "retire before they are killed. Shorten it, or leave it out."
        )
