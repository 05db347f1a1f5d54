"""From a file or a dict to a checked `Config`."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bla_engine.errors import InputError
from bla_engine.estimators.settings import Settings
from bla_engine.excitation.design import Excitation
from bla_engine.systems import System, build_system
from sweeps.config.limits import MAX_REALISATIONS, MAX_RECORD
from sweeps.config.parameters import expand
from sweeps.config.points import Box
from sweeps.config.tables import ConfigFile, ExcitationTable, LineRange, SeedKeys
from sweeps.config.validation import validate
from sweeps.text import read_toml

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]

# Periods that a method without transient removal discards unless `settle` is given.
SETTLING_PERIODS = 2


@dataclass(frozen=True)
class Config:
    """A sweep that is known to be runnable."""

    system: System
    excitation: Excitation
    settings: Settings
    root_seed: int
    request: Box
    axes: list[str]
    per_seed: bool
    block: int | None
    cluster: dict[str, Any]
    # The config with its defaults filled in. It goes into the store, so it lacks [cluster].
    document: dict[str, Any]

    @property
    def identity(self) -> dict[str, Any]:
        """Everything but the parameters that decides a realisation's numbers."""
        return _plain(
            {
                "system": self.system.identity,
                "excitation": dataclasses.asdict(self.excitation),
                "estimator": dataclasses.asdict(self.settings),
                "sweep": {"root_seed": self.root_seed},
            }
        )


def load_config(source: ConfigSource) -> Config:
    """Read and check a config. Raises InputError, and touches no store."""
    data = _plain(source) if isinstance(source, Mapping) else read_toml(source)
    file = validate(ConfigFile, data)
    parameters = dict(file.sweep)
    given = {key: parameters.pop(key) for key in SeedKeys.model_fields if key in parameters}
    seeds = validate(SeedKeys, given, "sweep")

    system = build_system(**dict(file.system))
    values, axes = expand(parameters, system)
    request = Box(values, range(seeds.seeds))
    if request.realisations > MAX_REALISATIONS:
        raise InputError(
            f"[sweep] asks for {request.realisations:,} realisations (points × seeds); "
            f"the limit is {MAX_REALISATIONS:,}."
        )

    periodic = file.excitation.kind != "gaussian_noise"
    method = file.estimator.method
    if method is None:
        method = "fast_lpm" if periodic else "spectral"
    settings = Settings(**{**dict(file.estimator), "method": method})
    excitation = _excitation(file.excitation, settings, periodic)
    if not periodic and method != "spectral":
        raise InputError(
            f"estimator.method = '{method}' needs a periodic reference. "
            "With kind = 'gaussian_noise' use method = 'spectral'."
        )
    system.check_excitation(excitation)
    settings.check(excitation.samples, excitation.periods, excitation.excited, seeds.seeds)

    document = file.model_dump(exclude={"cluster", "system"}, exclude_none=True)
    document["system"] = {
        key: value if isinstance(value, str | int) else _name_of(value)
        for key, value in file.system
        if value is not None
    }
    document["excitation"].update(periods=excitation.periods, settle=excitation.settle)
    document["estimator"]["method"] = method
    defaults = {name: values[name][0] for name in values if name not in parameters}
    document["sweep"] = {**parameters, **defaults, **dict(seeds)}
    return Config(
        system=system,
        excitation=excitation,
        settings=settings,
        root_seed=seeds.root_seed,
        request=request,
        axes=axes,
        per_seed=file.output.per_seed,
        block=file.output.block,
        cluster=file.cluster,
        document=document,
    )


def _excitation(table: ExcitationTable, settings: Settings, periodic: bool) -> Excitation:
    keys = dict(table)
    if table.periods is None:
        keys["periods"] = 2 if periodic else 1
    if table.settle is None:
        keys["settle"] = SETTLING_PERIODS if settings.steady_state or not settings.transient else 0
    record = table.samples * (keys["periods"] + keys["settle"])
    if record > MAX_RECORD:
        raise InputError(
            f"excitation.samples × (periods + settle) is {record:,}; the limit is {MAX_RECORD:,}."
        )
    if isinstance(table.lines, LineRange):
        keys["lines"] = tuple(range(table.lines.start, table.lines.stop + 1, table.lines.step))
    elif table.lines is not None:
        keys["lines"] = tuple(table.lines)
    if table.band is not None:
        keys["band"] = tuple(table.band)
    if table.shape is not None:
        keys["shape"] = tuple(map(tuple, table.shape))
    return Excitation(**keys)


def _name_of(simulator: Any) -> str:
    return f"{simulator.__module__}:{getattr(simulator, '__qualname__', type(simulator).__name__)}"


def _plain(value: Any) -> Any:
    """Turn tuples, ranges and numpy values into what a TOML file would have given."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value
