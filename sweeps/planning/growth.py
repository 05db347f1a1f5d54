"""What a config adds to a store, and what makes it a different sweep."""

import difflib
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from bla_engine.errors import InputError
from bla_engine.estimators.settings import gap_lines
from sweeps.config.load import Config
from sweeps.config.points import level_last
from sweeps.planning.tiling import cut
from sweeps.store.manifest import Manifest, run_record
from sweeps.text import shorten


def extend(stored: Manifest | None, config: Config, url: str) -> Manifest:
    """Return the manifest that covers both, or `stored` itself if the config adds nothing."""
    if stored is None:
        stored = _empty(config)
    elif differences := list(_differences(stored, config)):
        raise InputError(
            f"{url} holds a different sweep, and is left as it is:\n  "
            + "\n  ".join(differences)
            + "\nUndo the change, or give a new path with --out."
        )
    request = config.request
    axes = level_last(list(dict.fromkeys([*stored.axes, *config.axes])))
    if stored.requests[-1:] == [request] and axes == stored.axes:
        return stored

    missing = [request]
    for box, _ in stored.slabs:
        missing = [rest for part in missing for rest in part.minus(box)]
    slabs = [(box, cut(box, config, len(stored.lines), len(stored.gap_lines))) for box in missing]
    return replace(
        stored,
        config=config.document,
        axes=level_last(list(dict.fromkeys([*config.axes, *axes]))),
        requests=[*(box for box in stored.requests if not request.has_points_of(box)), request],
        slabs=[*stored.slabs, *slabs],
        aggregates=None,
    )


def with_run(manifest: Manifest) -> Manifest:
    """Record the date and library versions of a run that is about to add work."""
    return replace(manifest, runs=[*manifest.runs, run_record()])


def _empty(config: Config) -> Manifest:
    excitation = config.excitation
    return Manifest(
        source="simulation",
        config=config.document,
        identity=config.identity,
        estimator=asdict(config.settings),
        samples=excitation.samples,
        periods=excitation.periods,
        fs=excitation.fs,
        lines=excitation.excited.tolist(),
        gap_lines=gap_lines(excitation.samples, excitation.excited).tolist(),
        per_seed=config.per_seed,
        axes=[],
        requests=[],
        slabs=[],
        runs=[],
    )


def _differences(stored: Manifest, config: Config) -> Iterator[str]:
    if stored.source != "simulation":
        yield "it holds measured records"
        return
    for table, keys in config.identity.items():
        before = stored.identity[table]
        for key in dict.fromkeys([*before, *keys]):
            if before.get(key) != keys.get(key):
                yield from _describe(f"{table}.{key}", before.get(key), keys.get(key))
    if stored.per_seed != config.per_seed:
        yield from _describe("output.per_seed", stored.per_seed, config.per_seed)

    values = config.request.values
    for name in dict.fromkeys([*stored.values, *values]):
        old, new = stored.values.get(name), values.get(name)
        if old is None or new is None:
            yield f"sweep.{name} is set only in the {'config' if old is None else 'store'}"
        elif name not in stored.axes and old[0] not in new:
            # A fixed parameter may become an axis, but not quietly another number.
            shown = list(new) if name in config.axes else new[0]
            yield from _describe(f"sweep.{name}", old[0], shown)
            yield f"  (to add a value, list both: {name} = [{old[0]}, {new[0]}])"


def _describe(key: str, old: Any, new: Any) -> Iterator[str]:
    before, after = _lines(old), _lines(new)
    if max(len(before), len(after)) > 1:
        yield f"{key} (- store, + config):"
        changed = (line for line in difflib.ndiff(before, after) if line[0] in "+-")
        yield from (f"  {shorten(line)}" for line in changed)
    else:
        old, new = (shorten(_as_typed(value), 60) for value in (old, new))
        yield f"{key} is {old} in the store and {new} in the config"


def _lines(value: Any) -> list[str]:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return value
    return value.splitlines() if isinstance(value, str) else []


def _as_typed(value: Any) -> str:
    if value is None:
        return "not set"
    return str(value).lower() if isinstance(value, bool) else repr(value)
