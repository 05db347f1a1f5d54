"""What a config adds to a store."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bla_engine.decisions import METHOD_VERSION
from bla_engine.estimators.settings import gap_lines
from sweeps.config.load import Config
from sweeps.config.points import POINT, Box, Values, level_last
from sweeps.config.rounding import match
from sweeps.planning.differences import differences, refusal
from sweeps.planning.tiling import cut
from sweeps.store.manifest import Manifest, run_record
from sweeps.store.progress import Progress, carry_over, holds_results
from sweeps.store.storage import Storage


def reconcile(storage: Storage, stored: Manifest | None, config: Config) -> tuple[Config, Manifest]:
    """Return the config as it applies to the store, and a manifest that has its request.

    A different sweep is refused, unless the store holds no result and so has nothing to lose.
    """
    if stored is not None:
        kept = config.keeping(stored.identity) if stored.source == "simulation" else config
        if not differences(stored, kept):
            return kept, with_request(stored, kept)
        if stored.source != "simulation" or holds_results(storage, stored):
            raise refusal(stored, kept, storage.url)
    return config, with_request(empty_manifest(config), config)


def empty_manifest(config: Config) -> Manifest:
    excitation, system = config.excitation, config.system
    return Manifest(
        source="simulation",
        config=config.document,
        identity=config.identity,
        estimator=config.identity["estimator"],
        samples=excitation.samples,
        periods=excitation.periods,
        fs=excitation.fs,
        lines=excitation.excited.tolist(),
        gap_lines=gap_lines(excitation.samples, excitation.excited).tolist(),
        per_seed=config.per_seed,
        axes=[],
        requests=[],
        segments=[],
        runs=[],
        sums=config.sums,
        outputs=list(system.outputs) if system.multichannel else None,
        inputs=list(system.inputs) if system.multichannel else None,
    )


def with_request(stored: Manifest, config: Config) -> Manifest:
    """Make the config's request the latest. Return `stored` itself if it already is."""
    manifest = _renumbered(stored, config) if config.listed else stored
    if manifest.identity["system"] != config.identity["system"]:  # by `same_results_as`
        manifest = replace(manifest, identity=config.identity)
    # Without sums, tests of another release can only be repeated by simulating again.
    usable = [
        (box, segment)
        for box, segment in manifest.segments
        if not segment.lean or segment.lean.method_version == METHOD_VERSION
    ]
    request = _as_stored(config.request, manifest)
    axes = level_last(list(dict.fromkeys([*config.axes, *manifest.axes])))
    is_latest = manifest.requests[-1:] == [request] and manifest.schedule == config.schedule
    if (
        manifest is stored
        and is_latest
        and set(axes) == set(stored.axes)
        and usable == stored.segments
    ):
        return stored
    looks = len(config.schedule.steps) if config.schedule else 1
    return replace(
        manifest,
        config=config.document,
        axes=axes,
        requests=[*(box for box in manifest.requests if not request.has_points_of(box)), request],
        segments=usable,
        schedule=config.schedule,
        rounds=[],
        looks=max(looks, manifest.looks),
        aggregates=None,
    )


def _as_stored(request: Box, stored: Manifest) -> Box:
    """Spell the request's values as the store does, where they differ only by rounding."""
    if not stored.requests:
        return request
    values = {
        name: tuple(dict.fromkeys(match(value, stored.values[name]) for value in own))
        for name, own in request.values.items()
    }
    return replace(request, values=values)


def _renumbered(stored: Manifest, config: Config) -> Manifest:
    """Number the listed points as the config does, and after them those that it has dropped."""
    if not stored.listed:
        return replace(stored, listed=dict(config.listed))
    known = {name: sorted(set(column)) for name, column in stored.listed.items()}
    columns = [[match(v, known[name]) for v in column] for name, column in config.listed.items()]
    old = list(zip(*(stored.listed[name] for name in config.listed), strict=True))
    rows = list(zip(*columns, strict=True))
    numbers = {row: number for number, row in enumerate(rows)}
    rows += [row for row in old if row not in numbers]
    if rows == old:
        return stored
    numbers = {row: number for number, row in enumerate(rows)}

    def renumber(box: Box) -> Box:
        moved: Values = tuple(float(numbers[old[int(number)]]) for number in box.values[POINT])
        return replace(box, values={**box.values, POINT: moved})

    return replace(
        stored,
        listed=dict(zip(config.listed, zip(*rows, strict=True), strict=True)),
        requests=list(map(renumber, stored.requests)),
        segments=[(renumber(box), segment) for box, segment in stored.segments],
        rounds=[],
    )


def with_segments(
    manifest: Manifest, config: Config, progress: list[Progress]
) -> tuple[Manifest, list[Progress]]:
    """Plan segments for what is asked for and has none. Also return every segment's progress."""
    progress = carry_over(progress, manifest)
    for request in manifest.current:
        missing = [request]
        for covered in _covered(request, progress):
            missing = [rest for part in missing for rest in part.minus(covered)]
        if missing:
            added = [(box, cut(box, config, manifest)) for box in missing]
            manifest = replace(manifest, segments=[*manifest.segments, *added])
            progress = carry_over(progress, manifest)
    return manifest, progress


def _covered(request: Box, progress: list[Progress]) -> Iterator[Box]:
    """Yield the realisations that need no new segment."""
    for each in progress:
        segment = each.segment
        if segment.lean is None or each.serves(request):
            yield each.box
        elif segment.seeds > request.seeds.stop and each.compares_levels_of(request):
            held = np.zeros(segment.points, bool)
            for task in range(segment.tasks):
                held[each.held(task)] = True
            whole_rows = held.reshape(-1, each.box.levels).all(axis=1)
            yield each.box.keep(np.repeat(whole_rows, each.box.levels))


def with_run(manifest: Manifest) -> Manifest:
    """Record the date and library versions of a run that is about to add work."""
    return replace(manifest, runs=[*manifest.runs, run_record()])
