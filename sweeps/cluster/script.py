"""The script of a worker job. dask-jobqueue writes it, from the profile and the site's settings."""

import json
import os
import random
import re
import shlex
import sys
import uuid
from importlib import import_module

from dask.utils import parse_bytes

from bla_engine.errors import InputError
from sweeps.cluster.profile import Profile, Tls, clock_text, seconds_of
from sweeps.cluster.settings import HTTP_ADDRESS, WORKER_CONFIG, WORKER_ENVIRONMENT
from sweeps.cluster.site import Site

# Jobs that start together retire over this share of their lifetime, and not all at once.
_STAGGER = 0.1


class JobScripts:
    def __init__(self, profile: Profile) -> None:
        # The name of every job of this run. PBS and SGE list only ten characters of it.
        self.name = f"bla-{uuid.uuid4().hex[:6]}"
        try:
            module = import_module(f"dask_jobqueue.{profile.kind}")
            if profile.tls is None:
                import_module("cryptography")
        except ImportError as error:
            raise InputError(
                f"cluster.kind = '{profile.kind}' needs the package {error.name}. "
                "In the checkout of bla-sweeps, run: pip install '.[jobqueue]'"
            ) from None
        self._job_class = getattr(module, f"{profile.kind.upper()}Job")
        self.site = Site(profile.kind)
        self._profile = self.site.with_walltime(profile)

    def write(self, scheduler: str, worker_name: str, tls: Tls) -> str:
        """Return a job of single-threaded workers, which retire together before the walltime."""
        profile, site = self._profile, self.site
        walltime = clock_text(seconds_of(profile.walltime))
        account = "account" if profile.kind in ("slurm", "pbs") else "project"
        # The site's is shell text, which may start a container.
        python = site.get("python") if profile.python is None else None
        job = self._job_class(
            scheduler=_quote(scheduler),
            name=worker_name,
            job_name=self.name,
            queue=profile.queue,
            cores=profile.job_cores,
            processes=profile.job_cores,
            memory=parse_bytes(profile.memory) * profile.job_cores,
            walltime=walltime.rpartition(":")[0] if profile.kind == "lsf" else walltime,
            # `exec` makes the worker the job's own process, which the queue signals.
            python=f"exec {python or _quote(profile.python or sys.executable)} -P",
            worker_command="distributed.cli.dask_worker",
            worker_extra_args=site.lines("worker-extra-args") + self._worker_arguments(tls),
            job_script_prologue=self._prologue(),
            job_extra_directives=self._directives(),
            job_directives_skip=site.lines("job-directives-skip") + profile.skip_directives,
            log_directory=profile.log_directory,
            **{account: profile.account},
        )
        return str(job.job_script())

    def _worker_arguments(self, tls: Tls) -> list[str]:
        lifetime = self._profile.lifetime_seconds * (1 - _STAGGER * random.Random().random())
        arguments = ["--lifetime", f"{lifetime:.1f}s", "--lifetime-stagger", "0s"]
        arguments += ["--no-dashboard", "--dashboard-address", HTTP_ADDRESS]
        arguments += ["--protocol", "tls", "--preload", "sweeps.cluster.worker"]
        for key, path in tls:
            arguments += [f"--tls-{key.replace('_', '-')}", os.path.abspath(path)] if path else []
        return list(map(_quote, arguments))

    def _prologue(self) -> list[str]:
        environment = WORKER_ENVIRONMENT | {
            "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
            for key, value in WORKER_CONFIG.items()
        }
        site_lines = self.site.lines("job-script-prologue")
        return [
            f"cd {_quote(os.getcwd())}",
            *(f"export {key}={_quote(value)}" for key, value in environment.items()),
            *(line for line in site_lines if line not in self._profile.prologue),
            *self._profile.prologue,
        ]

    def _directives(self) -> list[str]:
        """Return ours, the site's and the profile's, in that order, since the last one counts."""
        profile = self._profile
        ours = []
        if profile.kind == "slurm":
            ours.append(f"--comment={self.name}")  # marks the job even if a directive renames it
        site_lines = self.site.lines("job-extra-directives")
        if profile.kind == "sge":
            resources = [*site_lines, *profile.directives, f"-l {self.site.get('resource-spec')}"]
            # Sites name this resource differently. Every Grid Engine knows mem_free.
            if not any(re.search(r"-l .*(mem|rss|virtual_free)", line) for line in resources):
                ours.append(f"-l mem_free={-(-parse_bytes(profile.memory) // 2**20)}M")
        kept = [
            line
            for line in ours + site_lines
            if line not in profile.directives
            and not any(skip in line for skip in profile.skip_directives)
        ]
        return kept + profile.directives


def _quote(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{json.dumps(text)} cannot go into a job script. Use another path.")
    return shlex.quote(text)
