"""Find why a realisation diverged, by running it again and reading the step at which it did."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.simulation.equations.stepper import Kernel, Stepper
from bla_engine.simulation.equations.stepping import (
    Drive,
    empty_run,
    noises_of,
    references_of,
    run_lanes,
)
from bla_engine.simulation.realisations import Realisations
from bla_engine.systems.divergence import out_of_range
from bla_engine.systems.equations.codegen import LANES
from bla_engine.systems.equations.integrators import TIME, jacobian
from bla_engine.systems.equations.interaction import loop_is_linear
from bla_engine.systems.equations.spelling import quoted
from bla_engine.systems.equations.tape import Node, interpret, needed_for

_OUT_OF_DOMAIN = {
    "sqrt": "takes the square root of {0:.3g}",
    "log": "takes the logarithm of {0:.3g}",
    "log10": "takes the logarithm of {0:.3g}",
    "asin": "takes the arcsine of {0:.3g}",
    "acos": "takes the arccosine of {0:.3g}",
    "**": "takes a root of a negative number, {0:.3g} to the power {1:.3g}",
}
# Times a signal's usual size. Any escape to infinity outruns the step in the end, so fast modes
# are blamed only below this.
_UNUSUAL = 30
_MODES_PER_PIECE = 32  # steps at which the Jacobian is examined
_UNDAMPED = 1e-9  # the real part of an undamped mode, over its size, may be rounded up to this


class Failure(NamedTuple):
    """The first step that gave a value that is not finite."""

    fault: str  # a sentence on the operation, if it left its domain; empty for an overflow
    modes: Complex  # eigenvalues times the step, just before, while the signals were of usual size

    @property
    def too_fast(self) -> bool:
        """Whether an explicit step could not follow some mode."""
        return bool(np.any(np.abs(self.modes) > 1))

    @property
    def fast_growth(self) -> bool:
        """Whether such a mode was unstable."""
        return bool(grows_within_a_step(self.modes).any())


def explain(stepper: Stepper, row: Realisations, levels: Real) -> str:
    """Say in whole sentences why this one experiment diverged."""
    model, design = stepper.model, row.excitation
    linear, failure = loop_is_linear(model, row.parameters), None
    if (model.continuous or _has_a_domain(stepper.kernel)) and not np.isfinite(levels).all():
        failure = find_failure(stepper, row, design.simulated_samples)
    if failure and _step_is_suspect(failure, stepper.grid.implicit, linear):
        either = failure.fast_growth
        finest = replace(stepper.grid, implicit=False).refinements()[-1]
        stepper = Stepper(model, row.parameters, design.fs, finest)
        failure = find_failure(stepper, row, design.simulated_samples)
        if failure is None or (failure.too_fast and not failure.fault):
            either |= failure is not None and failure.fast_growth
            return (
                "The system runs away, or its dynamics are " if either else "The dynamics are "
            ) + (
                "too fast for the finest integration step. Raise `fs`, soften the stiffest term, "
                "or start nearer to the operating point."
            )
    if failure and failure.fault:
        return failure.fault
    advice = "It is linear, so the level makes no difference."
    advice = advice if linear else "A lower level may keep it stable."
    return f"The system is unstable at this point: its signals grow without bound. {advice}"


def find_failure(stepper: Stepper, row: Realisations, samples: int) -> Failure | None:
    """Simulate one experiment up to its first value that is not finite, if it has one."""
    found: list[Failure] = []
    sizes: list[Real] = []  # of the watched signals, before each piece

    def observe(work: Real, done: int, rows: int) -> None:
        sizes.append(np.abs(work[stepper.kernel.watched_at_start]))
        if not (found or np.isfinite(work[::LANES]).all()):
            usual = np.fmax(np.median(sizes, axis=0), row.scale)
            found.extend(filter(None, [_examine(stepper, work, done, rows, usual)]))

    drive = Drive(references_of(row, stepper.grid.reference_rate), noises_of(stepper, row))
    run_lanes(stepper, drive, samples, empty_run(stepper, 1, 0), observer=observe)
    return found[0] if found else None


def modes_at(stepper: Stepper, work: Real, rows: Index) -> Complex:
    """Return the eigenvalues of the first lane's Jacobian, times the step, at some of `rows`."""
    states, entries = _jacobian_of(stepper.kernel)
    rows = rows[:: -(-len(rows) // _MODES_PER_PIECE) or 1]
    values = _interpret(stepper, needed_for(entries.values()), work, 0, rows)
    matrices = np.zeros((len(rows), states, states))
    for (i, j), node in entries.items():
        matrices[:, i, j] = values[node]
    try:
        return np.linalg.eigvals(matrices * stepper.step).astype(np.complex128)
    except np.linalg.LinAlgError:  # entries so large that they overflow
        return np.zeros((0, states), np.complex128)


def grows_within_a_step(modes: Complex) -> Mask:
    """Find the rows of `modes` with an unstable one that is too fast for the step."""
    return np.any((np.abs(modes) > 1) & (modes.real > _UNDAMPED * np.abs(modes)), axis=-1)


def _step_is_suspect(failure: Failure, implicit: bool, linear: bool) -> bool:
    if failure.fault or not failure.too_fast:
        return False
    if failure.fast_growth:
        return not linear  # a nonlinear system might have come to rest at a finer step
    return not (implicit and np.any(failure.modes.real > 0))


def _examine(stepper: Stepper, work: Real, done: int, count: int, usual: Real) -> Failure | None:
    schedule, rows = stepper.kernel.schedule, np.arange(count)
    sampling = (done + rows) % stepper.grid.oversample == 0
    results = [(node, sampling) for node in schedule.each_sample.values()]
    results += [(node, rows >= 0) for node in schedule.each_step.values()]
    values = _interpret(stepper, needed_for(node for node, _ in results), work, done, rows)
    broken = np.array([computed & ~np.isfinite(values[node]) for node, computed in results])
    if not broken.any():
        return None
    row = int(broken.any(axis=0).argmax())
    at_row = {node: float(np.broadcast_to(value, count)[row]) for node, value in values.items()}
    node = _origin(results[broken[:, row].argmax()][0], at_row)

    before = rows[: row + 1]
    sizes = np.abs(work[stepper.kernel.watched_at_start[:, None] + LANES * before])
    ordinary = before[~(sizes > _UNUSUAL * usual[:, None]).any(axis=0)]
    modes = modes_at(stepper, work, ordinary)
    overflowed = out_of_range(sizes[:, :-1], usual.max()).any()
    operands = [at_row[operand] for operand in node.operands]
    fault = "" if overflowed else _describe(stepper, node, operands, done + row)
    return Failure(fault, modes)


def _origin(node: Node, values: dict[Node, float]) -> Node:
    """Follow a value that is not finite back to the operation that made it from finite ones."""
    while True:
        operands = node.operands
        if node.operation == "where":
            operands = (operands[1] if values[operands[0]] != 0 else operands[2],)
        earlier = [operand for operand in operands if not np.isfinite(values[operand])]
        if not earlier:
            return node
        node = earlier[0]


def _describe(stepper: Stepper, node: Node, operands: list[float], step: int) -> str:
    model = stepper.model
    if node.operation == "load" and model.initials:
        return "An initial value is not finite: check it for a division by zero or a bad root."
    if not node.origin:
        return ""
    if (node.operation == "/" and operands[1] == 0) or (node.operation == "**" and not operands[0]):
        what = "divides by zero"
    elif node.operation in _OUT_OF_DOMAIN and (node.operation != "**" or _is_root(*operands)):
        what = _OUT_OF_DOMAIN[node.operation].format(*operands)
    else:
        return ""
    fault = f"equation {quoted(node.origin)} {what}"
    if not node.varies:
        return f"The {fault} with these parameters."
    states = [name for name in model.states if " " not in name]
    if step < stepper.grid.oversample and states:
        given = {initial.target for initial in model.initials}
        if unset := [name for name in states if name not in given]:
            example = f"{unset[0]}(0)" if unset[0] in model.integrated else f"{unset[0]}[0]"
            return (
                f"The {fault} at the start. States start at zero unless they have an initial "
                f"value, as in `{example} = 1`."
            )
    when = f"t = {step * stepper.step:.4g} s" if model.continuous else f"sample {step}"
    return (
        f"The {fault} at {when}. Keep that value in range by another set-point, initial state or "
        "level, or bound it with max or clip."
    )


def _is_root(base: float, power: float) -> bool:
    return base < 0 and power % 1 != 0


def _interpret(
    stepper: Stepper, nodes: list[Node], work: Real, done: int, rows: Index
) -> dict[Node, Any]:
    def leaf(node: Node) -> Any:
        if node.operation == "load":
            region, lag = node.datum
            return work[stepper.kernel.program.starts[region] + LANES * (rows - lag)]
        return done + rows == 0 if node.operation == "first" else stepper.values[node.datum]

    return interpret(nodes, leaf)


@functools.lru_cache(maxsize=64)
def _has_a_domain(kernel: Kernel) -> bool:
    nodes = needed_for(kernel.schedule.each_step.values())
    return any(node.operation in ("/", *_OUT_OF_DOMAIN) for node in nodes)


@functools.lru_cache(maxsize=64)
def _jacobian_of(kernel: Kernel) -> tuple[int, dict[tuple[int, int], Node]]:
    rows = jacobian(kernel.schedule.dynamics) if kernel.schedule.dynamics else {}
    position = {state: i for i, state in enumerate(rows)}
    return len(rows), {
        (position[x], position[y]): node
        for x, row in rows.items()
        for y, node in row.items()
        if y != TIME
    }
