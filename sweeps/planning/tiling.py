"""How a box of realisations is cut into tasks. It depends on the config, never on the workers."""

import math

from bla_engine.decisions import METHOD_VERSION
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.summary import GROUPS, Summary
from sweeps.config.load import Config
from sweeps.config.points import Box
from sweeps.store.entries import NOTE_SIZE, entry_size
from sweeps.store.lean import body_type
from sweeps.store.manifest import Manifest
from sweeps.store.segment import Lean, Segment, new_name

# Work is counted in realisations of the paper's example, about 0.1 ms each.
_PAPER_RECORD = 2048
_RATIONAL_FIT_COST, _UNPLANNED_FIT_COST = 200, 9
_POINT_OVERHEAD = 12
_LEAN_POINT_OVERHEAD = 40  # its task also runs the tests
# Below the least, a task's fixed costs show. The most keeps 1,000 workers fed by one scheduler,
# and is still little to lose when a worker dies.
_LEAST_WORK, _MOST_WORK = 8192, 65536
_TASKS_OF_A_LARGE_SWEEP = 2000
# A small sweep is cut finer than the least, so that it still uses several cores.
_TASKS_OF_A_SMALL_SWEEP, _TINY_WORK = 16, 128

_ENTRIES_CHUNK_BYTES = 16 * 2**20
_PER_SEED_CHUNK_BYTES = 8 * 2**20


def cut(box: Box, config: Config, manifest: Manifest) -> Segment:
    """Plan the segment that will hold `box`."""
    seeds, lines, block = len(box.seeds), len(manifest.lines), config.file.output.block
    per_task = block or _realisations_per_task(box, config)
    seed_bytes = 16 * lines * math.prod(manifest.channels)  # of one realisation's G

    seeds_per_task = _even_part(seeds, per_task, aligned=block is None) if config.sums else seeds
    seeds_per_chunk = seeds_per_task
    if config.per_seed:
        room = _PER_SEED_CHUNK_BYTES // seed_bytes
        seeds_per_chunk = _even_part(seeds_per_task, room, aligned=True)
        seeds_per_task = _round_up(seeds_per_task, seeds_per_chunk)
    row_size = entry_size(_body_size(manifest, seeds_per_task))

    together = 1 if config.sums else box.levels  # points that no chunk may part
    room = _ENTRIES_CHUNK_BYTES // (8 * row_size)
    if config.per_seed:
        room = min(room, _PER_SEED_CHUNK_BYTES // (seed_bytes * seeds))
    groups_per_task = _even_part(box.points // together, per_task // (seeds * together))
    groups_per_chunk = _even_part(groups_per_task, room // together)
    return Segment(
        name=new_name(),
        points=box.points,
        first_seed=box.seeds.start,
        seeds=seeds,
        lines=lines,
        row_size=row_size,
        per_seed=config.per_seed,
        points_per_chunk=together * groups_per_chunk,
        points_per_task=together * _round_up(groups_per_task, groups_per_chunk),
        seeds_per_chunk=seeds_per_chunk,
        seeds_per_task=seeds_per_task,
        note_size=NOTE_SIZE,
        channels=manifest.channels,
        lean=None if config.sums else Lean(METHOD_VERSION, manifest.looks),
    )


def _body_size(manifest: Manifest, seeds: int) -> int:
    if not manifest.sums:
        return body_type(manifest).itemsize // 8
    sizes = len(manifest.lines), len(manifest.gap_lines), seeds
    if manifest.channels:
        outputs, inputs = manifest.channels
        return ChannelSummary.packed_size(*sizes, (outputs, inputs))
    return Summary.packed_size(*sizes)


def _realisations_per_task(box: Box, config: Config) -> int:
    excitation = config.excitation
    length = excitation.samples * (excitation.periods + excitation.settle) / _PAPER_RECORD
    planned = excitation.kind == "multisine" and excitation.periods > 1
    fit = _RATIONAL_FIT_COST if config.settings.rational else 1 if planned else _UNPLANNED_FIT_COST
    overhead = _POINT_OVERHEAD if config.sums else _LEAN_POINT_OVERHEAD
    experiments = len(config.system.inputs)
    each = experiments * (length * (config.system.cost + fit) / 2 + overhead / len(box.seeds))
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
