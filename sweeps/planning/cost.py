"""What a sweep will cost, without running it."""

import math
import time
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bla_engine.simulation.engine import PointSums
from sweeps.config.load import Config
from sweeps.config.points import Point
from sweeps.errors import RunError
from sweeps.planning.growth import empty_manifest, with_request, with_segments
from sweeps.planning.space import aggregate_arrays, lean_advice, store_bytes
from sweeps.results.evaluate import Evaluator
from sweeps.store import dense
from sweeps.store.manifest import Manifest
from sweeps.text import describe_error

_STABILITY_SAMPLE = 100_000
_UNSTABLE_SHOWN = 5
_TRIAL_SECONDS = 0.3


@dataclass(frozen=True)
class Plan:
    axes: dict[str, int]
    points: int
    seeds: int
    realisations: int
    tasks: int
    bytes: int
    files: int
    task_memory: int  # bytes, above what an idle worker holds
    core_seconds: float  # computing alone, from a short trial on this machine
    unstable_points: int
    unstable_is_estimate: bool  # true where the grid is too large to go through
    unstable_examples: list[Point]
    max_seeds: int  # above `seeds` if rows get more where needed; all else is for the first round
    method: str
    equations: list[str]  # as they were understood
    notes: list[str]


def make_plan(config: Config) -> Plan:
    manifest, _ = with_segments(with_request(empty_manifest(config), config), config, [])
    [(box, segment)] = manifest.segments
    sampled = box.points > _STABILITY_SAMPLE
    numbers = (
        np.random.default_rng(0).integers(box.points, size=_STABILITY_SAMPLE).tolist()
        if sampled
        else range(box.points)
    )
    unstable, examples, stable = 0, list[Point](), None
    for point in map(manifest.parameters, map(box.point, numbers)):
        if not config.system.is_unstable(point):
            stable = stable or point
            continue
        unstable += 1
        if len(examples) < _UNSTABLE_SHOWN:
            examples.append({name: point[name] for name in manifest.varying})
    unstable = round(unstable * box.points / len(numbers))

    trial = _trial(config, manifest, stable) if stable else _Trial()
    buffers = sum(array.nbytes // array.files for array in segment.data_arrays)
    arrays = [*aggregate_arrays(manifest), *segment.data_arrays]
    dropped = segment.entries.files if segment.lean else 0
    seconds = trial.per_point + segment.seeds * trial.per_seed
    return Plan(
        axes={name: len(box.values[name]) for name in config.axes},
        points=box.points,
        seeds=segment.seeds,
        realisations=box.realisations,
        tasks=segment.tasks,
        bytes=store_bytes(manifest),
        files=sum(array.files + 1 for array in arrays) + 5 - dropped,  # 4 groups and `failures`
        task_memory=trial.memory + buffers,
        core_seconds=(box.points - unstable) * seconds,
        unstable_points=unstable,
        unstable_is_estimate=sampled,
        unstable_examples=examples,
        max_seeds=config.schedule.max if config.schedule else segment.seeds,
        method=config.settings.chosen(manifest.periods, segment.seeds),
        equations=config.system.describe(),
        notes=list(
            filter(None, [trial.note and f"In the trial run: {trial.note}", lean_advice(manifest)])
        ),
    )


@dataclass(frozen=True)
class _Trial:
    per_point: float = 0.0  # seconds
    per_seed: float = 0.0
    memory: int = 0  # peak bytes
    note: str = ""


def _trial(config: Config, manifest: Manifest, point: Point) -> _Trial:
    """Time a short run at one point."""
    [(box, segment)] = manifest.segments
    evaluator = Evaluator(manifest)
    # A simulator runs in a process of its own, so that its crash is only reported.
    system = getattr(config.system, "isolated", lambda: config.system)()

    def run(seeds: int) -> _Trial:
        arrays = segment.per_seed_arrays.items()
        per_seed = {name: array.blank((seeds, *array.shape[2:])) for name, array in arrays}
        sums = PointSums(replace(config.engine, system=system), point)  # not yet probed
        start = time.perf_counter()
        sums.add(range(1), per_seed)
        probed = time.perf_counter()
        sums.add(range(1, 1 + seeds), per_seed)
        computed = time.perf_counter()
        if sums.status == "ok":
            summary = sums.summary()
            evaluator.values(summary, dense.point_variables(manifest))
        evaluated = time.perf_counter()
        if sums.status == "ok" and box.levels > 1:
            evaluator.statistics(dict.fromkeys(box.level_values, summary), point)
        each = (computed - probed) / seeds
        per_task = max(probed - start - each, 0.0)
        once = evaluated - computed + (time.perf_counter() - evaluated) / box.levels
        return _Trial(segment.blocks * per_task + once, each, note=sums.note)

    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            affordable = math.ceil(_TRIAL_SECONDS / run(1).per_seed)  # this run compiles
            seeds = min(segment.seeds_per_chunk, max(affordable, 1))
            trial = run(seeds)
            tracemalloc.start()
            run(min(seeds, config.engine.batch))
            return replace(trial, memory=tracemalloc.get_traced_memory()[1])
    except Exception as error:  # a user's simulator may raise anything
        raise RunError(f"The trial run failed: {describe_error(error)}") from None
    finally:
        tracemalloc.stop()
