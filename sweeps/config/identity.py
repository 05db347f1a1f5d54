"""A sweep's identity: all but the parameters that decides a realisation's numbers.

A store is resumed only by a config of the same identity. The keys are listed here, and not taken
from the dataclasses, so that a new field cannot make existing stores look different.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bla_engine.simulation.engine import Engine

# Raised only if a key changes its meaning. An identity without a version has version 1.
IDENTITY_VERSION = 1

KEYS = {
    "excitation": (
        *("samples", "periods", "fs", "kind", "harmonics", "band", "lines"),
        *("detection_group", "grid_seed", "shape", "settle"),
    ),
    "estimator": ("method", "order", "dof", "dof_noise", "transient"),
    "sweep": ("root_seed",),
}
# Keys that a store may lack, each with the value that its absence stands for. A new key goes
# here, with the value that leaves the numbers as they were. That value is never written.
OPTIONAL_KEYS: dict[str, dict[str, Any]] = {
    "excitation": {"levels": None},
    "estimator": {},
    "sweep": {"find_settling": False},
}


def identity_of(engine: Engine) -> dict[str, Any]:
    """Return the identity in the types of JSON."""
    identity = {"version": IDENTITY_VERSION, "system": engine.system.identity}
    sources = {"excitation": engine.excitation, "estimator": engine.settings, "sweep": engine}
    for table, source in sources.items():
        identity[table] = {key: getattr(source, key) for key in KEYS[table]} | {
            key: getattr(source, key)
            for key, absent in OPTIONAL_KEYS[table].items()
            if getattr(source, key) != absent
        }
    return plain(identity)


def changed_keys(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Return the two values of each key that differs, by its name as in "excitation.fs"."""
    versions = before.get("version", 1), after.get("version", 1)
    if versions[0] != versions[1]:
        return {"the version of the identity": versions}
    changed = {}
    for table in ("system", *KEYS):
        absent = OPTIONAL_KEYS.get(table, {})
        old, new = absent | before[table], absent | after[table]
        for key in old | new:
            if old.get(key) != new.get(key):
                changed[f"{table}.{key}"] = old.get(key), new.get(key)
    return changed


def plain(value: Any) -> Any:
    """Turn tuples, ranges and numpy values into what a TOML file would have given."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value
