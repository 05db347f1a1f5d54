"""From a file or a dict to a checked `Config`."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from bla_engine.errors import InputError
from bla_engine.estimators.settings import Settings
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.engine import Engine
from bla_engine.systems import System, build_system
from sweeps.config.experiment import design_experiment
from sweeps.config.identity import identity_of, plain
from sweeps.config.limits import MAX_REALISATIONS
from sweeps.config.listed import read_points
from sweeps.config.parameters import expand
from sweeps.config.points import Box, Listed
from sweeps.config.schedule import Schedule
from sweeps.config.seeds import read_seeds
from sweeps.config.tables import ConfigFile, SeedKeys
from sweeps.config.validation import validate
from sweeps.text import read_toml

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Config:
    """A sweep that is known to be runnable."""

    file: ConfigFile  # as it was typed
    system: System
    excitation: Excitation
    settings: Settings
    find_settling: bool
    root_seed: int
    request: Box  # with a schedule, its first round
    schedule: Schedule | None
    axes: list[str]
    listed: Listed

    @property
    def engine(self) -> Engine:
        return Engine(
            self.system, self.excitation, self.settings, self.root_seed, self.find_settling
        )

    @property
    def identity(self) -> dict[str, Any]:
        return identity_of(self.engine)

    @property
    def sums(self) -> bool:
        return self.file.output.sums

    @property
    def per_seed(self) -> bool:
        return self.sums if self.file.output.per_seed is None else self.file.output.per_seed

    @property
    def cluster(self) -> dict[str, Any]:
        return self.file.cluster

    @property
    def document(self) -> dict[str, Any]:
        """The config with its defaults filled in. It goes into the store, so it lacks [cluster]."""
        file = self.file
        document = file.model_dump(exclude={"cluster", "system"}, exclude_none=True)
        document["system"] = {
            key: _name_of(value) if callable(value) else value
            for key, value in file.system
            if value is not None
        }
        document["excitation"]["periods"] = self.excitation.periods
        if not self.find_settling:
            document["excitation"]["settle"] = self.excitation.settle
        document["estimator"]["method"] = self.settings.method
        document["output"]["per_seed"] = self.per_seed
        fixed = {n: v[0] for n, v in self.request.values.items() if n not in self.axes}
        seeds = asdict(self.schedule) if self.schedule else len(self.request.seeds)
        seed_keys = {"seeds": seeds, "root_seed": self.root_seed}
        document["sweep"] = document.get("sweep", {}) | fixed | seed_keys
        return json.loads(json.dumps(document, default=str))  # paths and dates become text

    def keeping(self, identity: Mapping[str, Any]) -> "Config":
        """Take the method and the settling from a store's identity, unless they were typed."""
        excitation, settings, find_settling = design_experiment(
            self.file, self.system, len(self.request.seeds), identity
        )
        return replace(self, excitation=excitation, settings=settings, find_settling=find_settling)


def load_config(source: ConfigSource) -> Config:
    """Read and check a config. Raises InputError, and touches no store."""
    if isinstance(source, Mapping):
        file, folder = validate(ConfigFile, plain(source)), Path()
    else:
        file, folder = validate(ConfigFile, read_toml(source)), Path(source).parent
    if file.sweep is None and file.points is None:
        raise InputError("'sweep' is missing. Add it.")
    parameters = dict(file.sweep or {})
    given = {key: parameters.pop(key) for key in SeedKeys.model_fields if key in parameters}
    seeds, schedule = read_seeds(given)

    system = build_system(**{key: value for key, value in file.system if key != "same_results_as"})
    listed = {} if file.points is None else read_points(file.points, folder)
    values, axes = expand(parameters, listed, system)
    request = Box(values, range(seeds.seeds))
    _check_size(request, schedule)
    excitation, settings, find_settling = design_experiment(file, system, seeds.seeds)
    return Config(
        file=file,
        system=system,
        excitation=excitation,
        settings=settings,
        find_settling=find_settling,
        root_seed=seeds.root_seed,
        request=request,
        schedule=schedule,
        axes=axes,
        listed=listed,
    )


def _check_size(request: Box, schedule: Schedule | None) -> None:
    most = request.points * schedule.max if schedule else request.realisations
    if most > MAX_REALISATIONS:
        raise InputError(
            f"[sweep] asks for {most:,} realisations (points × seeds); "
            f"the limit is {MAX_REALISATIONS:,}."
        )
    if schedule and request.levels < 2:
        raise InputError(
            "sweep.seeds adds seeds until the verdicts are sharp, and verdicts compare levels. "
            "Give two in [sweep], such as `sigma_r = [1, 2]`, or a fixed number of seeds."
        )


def _name_of(simulator: Any) -> str:
    return f"{simulator.__module__}:{getattr(simulator, '__qualname__', type(simulator).__name__)}"
