"""A site's settings for dask-jobqueue, which fill in what a profile leaves out."""

import re
from typing import Any

import dask

from bla_engine.errors import InputError
from sweeps.cluster.profile import Profile, check_lifetime, clock_text

_OLDER_NAMES = {
    "worker-extra-args": "extra",
    "job-extra-directives": "job-extra",
    "job-script-prologue": "env-extra",
    "job-directives-skip": "header-skip",
}
# Where the scheduler listens and is reached. Its other options would undo our TLS or open a port.
_SCHEDULER_OPTIONS = ("interface", "host", "port", "contact_address")


class Site:
    def __init__(self, kind: str) -> None:
        self._kind = kind

    def get(self, key: str) -> Any:
        return dask.config.get(f"jobqueue.{self._kind}.{key}", None)

    def lines(self, key: str) -> list[str]:
        """Return a setting that lists shell lines, options or directives."""
        value = self.get(key) or self.get(_OLDER_NAMES[key]) or []
        return [value] if isinstance(value, str) else list(map(str, value))

    def scheduler_options(self, interface: str | None) -> dict[str, Any]:
        """Return where the scheduler listens. `interface` is the profile's, and comes first."""
        given = {k.replace("-", "_"): v for k, v in (self.get("scheduler-options") or {}).items()}
        options = {key: given[key] for key in _SCHEDULER_OPTIONS if given.get(key)}
        if interface:
            options.pop("host", None)
            options["interface"] = interface
        elif "host" not in options:
            options.setdefault("interface", self.get("interface"))
        return options

    def with_walltime(self, profile: Profile) -> Profile:
        """Give the profile the site's walltime, unless it has one of its own."""
        if "walltime" not in profile.model_fields_set and self._is_set("walltime"):
            seconds = self._seconds(str(self.get("walltime")))
            profile = profile.model_copy(update={"walltime": clock_text(seconds)})
        check_lifetime(profile)
        return profile

    def _is_set(self, key: str) -> bool:
        """Tell a site's choice from the default that dask-jobqueue ships."""
        path = f"jobqueue.{self._kind}.{key}"
        shipped = dask.config.get(path, None, config=dask.config.merge(*dask.config.defaults))
        in_files = dask.config.get(path, None, config=dask.config.collect())
        return bool(self.get(key)) and (self.get(key) != shipped or in_files is not None)

    def _seconds(self, time: str) -> int:
        """Read a time as this batch system does."""
        found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", time)
        if not found:
            raise InputError(
                f"Cannot read the walltime {time!r} in your site's dask-jobqueue settings. "
                "Give cluster.walltime."
            )
        days, fields = found[1], list(map(int, found[2].split(":")))
        units = [3600, 60, 1]
        if days is None and len(fields) < 3:
            in_minutes = self._kind == "lsf" or (self._kind == "slurm" and len(fields) == 1)
            units = units[: 2 if in_minutes else 3][-len(fields) :]
        return int(days or 0) * 86_400 + sum(f * u for f, u in zip(fields, units, strict=False))
