"""Write a schedule as the source of a kernel that advances several seeds side by side.

All signals live in one flat work array. Each has a region of rows, with one row per time step and
one column (lane) per seed, preceded by as many rows of history as its longest lag. Every offset is
a constant, which lets the compiler turn the loop over lanes into SIMD instructions. Delays whose
length is a parameter go through queues in a second array, which are served in loops of their own.
"""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

from bla_engine.systems.equations.schedule import Schedule, Stores
from bla_engine.systems.equations.tape import Node, needed_for
from bla_engine.systems.equations.tokens import COMPARISONS

LANES = 16
_MAX_ROWS, _MIN_ROWS = 512, 32
_CACHED_ROWS = 8192  # of all regions together: 1 MB, for the second-level cache

_TEMPLATES = {
    "unary -": "-{}",
    "and": "1.0 if ({} != 0.0) & ({} != 0.0) else 0.0",
    "or": "1.0 if ({} != 0.0) | ({} != 0.0) else 0.0",
    "first": "1.0 if done + row == 0 else 0.0",
    **{sign: f"{{}} {sign} {{}}" for sign in ("+", "-", "*", "/", "**")},
    **{test: f"1.0 if {{}} {test} {{}} else 0.0" for test in COMPARISONS},
}

# A row of `queues` holds the starts of its source and its tap in `work`, then its own begin, end
# and cursor in `memory`. The oldest value is at the cursor, and the newest replaces it.
_DEQUEUE = f"""\
for queue in range({{0}}, {{1}}):
    tap, cursor = queues[queue, 1] + row * {LANES}, queues[queue, 4]
    for lane in range(lanes):
        work[uint64(tap + lane)] = memory[uint64(cursor + lane)]
"""
_ENQUEUE = f"""\
for queue in range({{0}}, {{1}}):
    source, cursor = queues[queue, 0] + row * {LANES}, queues[queue, 4]
    for lane in range(lanes):
        memory[uint64(cursor + lane)] = work[uint64(source + lane)]
    cursor += {LANES}
    queues[queue, 4] = queues[queue, 2] if cursor == queues[queue, 3] else cursor
"""
_HEAD = "def advance(work, parameters, memory, queues, done, rows, lanes, oversample):\n"


@dataclass(frozen=True)
class Program:
    """The source of the function `advance`, and the layout that it assumes."""

    source: str
    parameters: tuple[str, ...]  # in the order in which it takes them
    starts: dict[str, int]  # index in the work array of each region's first row
    history: dict[str, int]  # rows kept before it
    rows: int  # the most that one call may advance
    size: int


def write_program(schedule: Schedule) -> Program:
    """Generate the kernel of a schedule. It holds no name or text of the user's."""
    nodes = needed_for([*schedule.each_sample.values(), *schedule.each_step.values()])
    queues = schedule.step_queues + schedule.sample_queues
    cells = [node.datum for node in nodes if node.operation == "load"]
    cells += [*schedule.each_sample, *schedule.each_step]
    cells += [(region, 0) for queue in queues for region in (queue.source, queue.tap)]
    history: dict[str, int] = {}
    for region, lag in cells:
        history[region] = max(lag, history.get(region, 0))
    rows = min(_MAX_ROWS, max(_MIN_ROWS, _CACHED_ROWS // len(history) // _MIN_ROWS * _MIN_ROWS))
    starts, size = {}, 0
    for region, kept in history.items():
        starts[region] = size + kept * LANES
        # The spare rows keep the regions from competing for the same cache sets.
        size += (kept + rows + 3) * LANES
    parameters = tuple(node.datum for node in nodes if node.operation == "parameter")
    source = _Writer(nodes, starts, parameters).source(schedule)
    return Program(source, parameters, starts, history, rows, size)


class _Writer:
    def __init__(self, nodes: list[Node], starts: dict[str, int], parameters: tuple[str, ...]):
        self._numbers = {node: number for number, node in enumerate(nodes)}
        self._starts, self._parameters = starts, parameters
        self._offsets: set[int] = set()

    def source(self, schedule: Schedule) -> str:
        stepped, sampled = len(schedule.step_queues), len(schedule.sample_queues)
        row = self._lanes(schedule.each_step, "v")
        if schedule.each_sample:
            sample = _between_queues(self._lanes(schedule.each_sample, "s"), stepped, sampled)
            row = f"if (done + row) % oversample == 0:\n{_indented(sample)}{row}"
        body = self._assignments((node for node in self._numbers if not node.varies), "")
        body += f"for row in range(rows):\n{_indented(_between_queues(row, 0, stepped))}"
        # Unsigned indices spare the check for negative ones, which would block SIMD.
        offsets = "".join(f"at{offset} = np.uint64({offset})\n" for offset in sorted(self._offsets))
        return offsets + _HEAD + _indented(body)

    def _lanes(self, stores: Stores, prefix: str) -> str:
        body = f"here = uint64(row * {LANES} + lane)\n"
        body += self._assignments((n for n in needed_for(stores.values()) if n.varies), prefix)
        for cell, node in stores.items():
            body += f"{self._cell(*cell)} = {self._variable(node, prefix)}\n"
        return f"for lane in range(lanes):\n{_indented(body)}"

    def _assignments(self, nodes: Iterable[Node], prefix: str) -> str:
        return "".join(f"{self._variable(n, prefix)} = {self._value(n, prefix)}\n" for n in nodes)

    def _value(self, node: Node, prefix: str) -> str:
        operands = [self._variable(operand, prefix) for operand in node.operands]
        match node.operation:
            case "number":
                return repr(node.datum)
            case "parameter":
                return f"parameters[{self._parameters.index(node.datum)}]"
            case "load":
                return self._cell(*node.datum)
            case operation if operation in _TEMPLATES:
                return _TEMPLATES[operation].format(*operands)
        return f"{node.operation}_({', '.join(operands)})"

    def _variable(self, node: Node, prefix: str) -> str:
        return f"{prefix if node.varies else 'c'}{self._numbers[node]}"

    def _cell(self, region: str, lag: int) -> str:
        offset = self._starts[region] - lag * LANES
        self._offsets.add(offset)
        return f"work[here + at{offset}]"


def _between_queues(code: str, first: int, count: int) -> str:
    span = first, first + count
    return _DEQUEUE.format(*span) + code + _ENQUEUE.format(*span) if count else code


def _indented(code: str) -> str:
    return textwrap.indent(code, "    ")
