"""What a sweep will cost, without running it."""

import math
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from bla_engine.simulation.engine import Engine, PointSums
from sweeps.config.load import Config
from sweeps.config.points import Point
from sweeps.errors import RunError
from sweeps.execution.task import describe_error
from sweeps.planning.growth import extend
from sweeps.store import dense
from sweeps.store.slab import Slab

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


def make_plan(config: Config) -> Plan:
    manifest = extend(None, config, "")
    [(box, slab)] = manifest.slabs
    arrays = [
        *slab.data_arrays,
        *dense.variables(manifest, dense.plan_aggregates(manifest)).values(),
        *(array for array, _ in dense.coordinates(manifest)),
    ]
    sampled = box.points > _STABILITY_SAMPLE
    numbers = (
        np.random.default_rng(0).integers(box.points, size=_STABILITY_SAMPLE).tolist()
        if sampled
        else range(box.points)
    )
    unstable, examples, stable = 0, list[Point](), None
    for point in map(box.point, numbers):
        if not config.system.is_unstable(point):
            stable = stable or point
            continue
        unstable += 1
        if len(examples) < _UNSTABLE_SHOWN:
            examples.append({name: point[name] for name in config.axes})
    unstable = round(unstable * box.points / len(numbers))

    per_point, per_seed, memory = _trial(config, slab, stable) if stable else (0.0, 0.0, 0)
    buffers = sum(array.nbytes // array.files for array in slab.data_arrays)
    return Plan(
        axes={name: len(box.values[name]) for name in config.axes},
        points=box.points,
        seeds=slab.seeds,
        realisations=box.realisations,
        tasks=slab.tasks,
        bytes=sum(array.nbytes for array in arrays),
        files=sum(array.files + 1 for array in arrays) + 4,  # with three groups and `failures`
        task_memory=memory + buffers,
        core_seconds=(box.points - unstable) * (slab.blocks * per_point + slab.seeds * per_seed),
        unstable_points=unstable,
        unstable_is_estimate=sampled,
        unstable_examples=examples,
    )


def _trial(config: Config, slab: Slab, point: Point) -> tuple[float, float, int]:
    """Return the seconds a point, the seconds a seed and the peak bytes of a short run."""
    engine = Engine(config.system, config.excitation, config.settings, config.root_seed)

    def run(seeds: int) -> tuple[float, float]:
        per_seed = {n: a.blank((seeds, slab.lines)) for n, a in slab.per_seed_arrays.items()}
        start = time.perf_counter()
        sums = PointSums(engine, point)
        sums.add(range(seeds), per_seed)
        computed = time.perf_counter()
        if sums.status == "ok":
            sums.summary().pack()
        return time.perf_counter() - computed, (computed - start) / seeds

    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            run(1)  # compiles
            affordable = math.ceil(_TRIAL_SECONDS / run(1)[1])
            seeds = min(slab.seeds_per_chunk, max(affordable, 1))
            per_point, per_seed = run(seeds)
            tracemalloc.start()
            run(min(seeds, engine.batch))
            return per_point, per_seed, tracemalloc.get_traced_memory()[1]
    except Exception as error:  # a user's simulator may raise anything
        raise RunError(f"The trial run failed: {describe_error(error)}") from None
    finally:
        tracemalloc.stop()
