"""How a box of realisations is cut into tasks. It depends on the config, never on the workers."""

import math
import uuid

from bla_engine.estimators.summary import GROUPS, Summary
from sweeps.config.load import Config
from sweeps.config.points import Box
from sweeps.store.slab import Slab

# Work is counted in realisations of the paper's example, about 0.1 ms each.
_PAPER_RECORD = 2048
_RATIONAL_FIT_COST, _UNPLANNED_FIT_COST = 200, 9
_POINT_OVERHEAD = 12
# Below the least, a task's fixed costs show. The most keeps 1,000 workers fed by one scheduler,
# and is still little to lose when a worker dies.
_LEAST_WORK, _MOST_WORK = 4096, 65536
_TASKS_OF_A_LARGE_SWEEP = 2000
# A small sweep is cut finer than the least, so that it still uses several cores.
_TASKS_OF_A_SMALL_SWEEP, _TINY_WORK = 16, 128

_SUMMARIES_CHUNK_BYTES = 16 * 2**20
_PER_SEED_CHUNK_BYTES = 8 * 2**20


def cut(box: Box, config: Config, lines: int, gaps: int) -> Slab:
    """Plan the slab that will hold `box`."""
    seeds = len(box.seeds)
    per_task = config.block or _realisations_per_task(box, config)

    seeds_per_task = _even_part(seeds, per_task, aligned=config.block is None)
    seeds_per_chunk = seeds_per_task
    if config.per_seed:
        room = _PER_SEED_CHUNK_BYTES // (16 * lines)
        seeds_per_chunk = _even_part(seeds_per_task, room, aligned=True)
        seeds_per_task = _round_up(seeds_per_task, seeds_per_chunk)
    row_size = 1 + Summary.packed_size(lines, gaps, seeds_per_task)

    points_per_task = _even_part(box.points, per_task // seeds)
    room = _SUMMARIES_CHUNK_BYTES // (8 * row_size)
    if config.per_seed:
        room = min(room, _PER_SEED_CHUNK_BYTES // (16 * lines * seeds))
    points_per_chunk = _even_part(points_per_task, room)
    return Slab(
        name=uuid.uuid4().hex[:12],
        points=box.points,
        first_seed=box.seeds.start,
        seeds=seeds,
        lines=lines,
        row_size=row_size,
        per_seed=config.per_seed,
        points_per_chunk=points_per_chunk,
        points_per_task=_round_up(points_per_task, points_per_chunk),
        seeds_per_chunk=seeds_per_chunk,
        seeds_per_task=seeds_per_task,
    )


def _realisations_per_task(box: Box, config: Config) -> int:
    excitation = config.excitation
    length = excitation.samples * (excitation.periods + excitation.settle) / _PAPER_RECORD
    planned = excitation.kind == "multisine" and excitation.periods > 1
    fit = _RATIONAL_FIT_COST if config.settings.rational else 1 if planned else _UNPLANNED_FIT_COST
    each = length * (config.system.cost + fit) / 2 + _POINT_OVERHEAD / len(box.seeds)
    total = each * box.realisations
    work = min(max(total / _TASKS_OF_A_LARGE_SWEEP, _LEAST_WORK), _MOST_WORK)
    work = min(work, max(total / _TASKS_OF_A_SMALL_SWEEP, _TINY_WORK))
    return math.ceil(work / each)


def _even_part(whole: int, most: int, *, aligned: bool = False) -> int:
    """Return the size of the fewest equal parts of about `most`: Zarr pads a short last chunk."""
    parts = -(-whole // max(most, 1))
    size = -(-whole // parts)
    # The kernels work on GROUPS seeds at a time.
    return _round_up(size, GROUPS) if aligned and parts > 1 and size > 2 * GROUPS else size


def _round_up(value: int, step: int) -> int:
    return -(-value // step) * step
