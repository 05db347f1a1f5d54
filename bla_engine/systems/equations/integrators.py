"""One step of each integrator, written onto a tape. Both are of order four."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from bla_engine.systems.equations.derivatives import Gradient, gradients
from bla_engine.systems.equations.tape import Node

Values = dict[str, Node]

TIME = "fraction of the step"


class Dynamics(NamedTuple):
    """The differential equations over one step."""

    step: Node  # in seconds
    start: Values  # the states
    slopes: Callable[[float, Values], Values]  # at a fraction of the step, for given states
    input_rates: dict[Node, Node]  # how what enters the first slopes changes with that fraction


class Step(NamedTuple):
    """The states in the middle of the step, to order three, and at its end."""

    middle: Values
    end: Values


def runge_kutta(dynamics: Dynamics) -> Step:
    """The classical explicit method."""
    step, start, slopes, _ = dynamics

    def moved(fraction: float, slope: Values) -> Values:
        return {x: start[x] + fraction * step * slope[x] for x in start}

    k1 = slopes(0.0, start)
    k2 = slopes(0.5, moved(0.5, k1))
    k3 = slopes(0.5, moved(0.5, k2))
    k4 = slopes(1.0, moved(1.0, k3))
    return Step(
        moved(1 / 24, {x: 5.0 * k1[x] + 4.0 * (k2[x] + k3[x]) - k4[x] for x in start}),
        moved(1 / 6, {x: k1[x] + 2.0 * (k2[x] + k3[x]) + k4[x] for x in start}),
    )


# The coefficients of RODAS, from Hairer and Wanner, Solving Ordinary Differential Equations II.
_GAMMA = 0.25
_FRACTIONS = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_TIME_WEIGHTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STAGE_WEIGHTS = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054),
)  # fmt: skip
# The dense output at half the step, less the mean of the two ends.
_MIDDLE_WEIGHTS = (2.447023728451449, -1.11103463794254, -6.64637425277377, 1.0977102123807765,
                   -0.5680142098906935)  # fmt: skip


def rosenbrock(dynamics: Dynamics) -> Step:
    """A linearly implicit method, which stays stable however fast a stable mode is."""
    step, start, slopes, _ = dynamics
    rows = jacobian(dynamics)
    solve, determinant_sign = _factorise(rows, 1 / (_GAMMA * step))
    stages: list[Values] = []

    def combined(weights: Iterable[float], x: str) -> Node:
        return weighted_sum(weights, [stage[x] for stage in stages])

    states = start
    for fraction, time_weight, weights, couplings in zip(
        _FRACTIONS, _TIME_WEIGHTS, _STAGE_WEIGHTS, _COUPLINGS, strict=True
    ):
        states = {x: start[x] + combined(weights, x) for x in start} if stages else start
        right = slopes(fraction, states)
        for x in start:
            if stages:
                right[x] += combined(couplings, x) * (1 / step)
            if time_weight and TIME in rows[x]:
                right[x] += time_weight * rows[x][TIME]
        stages.append(solve(right))
    # A mode that grows too fast for the step makes the determinant negative, and would come out
    # damped. The root then gives NaN, so that the seed is seen to have diverged.
    valid = step.tape.apply("sqrt", determinant_sign)
    end = {x: (states[x] + stages[-1][x]) * valid for x in start}
    return Step({x: 0.5 * (start[x] + end[x]) + combined(_MIDDLE_WEIGHTS, x) for x in start}, end)


def jacobian(dynamics: Dynamics) -> dict[str, Gradient]:
    """Differentiate each slope at the start of the step, by the states and by `TIME`."""
    step, start, slopes, input_rates = dynamics
    seeds = {node: {TIME: rate} for node, rate in input_rates.items()}
    seeds |= {node: {x: step.tape.leaf("number", 1.0)} for x, node in start.items()}
    first = slopes(0.0, start)
    return dict(zip(first, gradients(list(first.values()), seeds), strict=True))


def weighted_sum(weights: Iterable[Node | float], values: Iterable[Node]) -> Node:
    """Return Σ weight·value, over as many terms as both have."""
    first, *others = (v * w for w, v in zip(weights, values, strict=False))
    return sum(others, first)


def _factorise(
    jacobian: Mapping[str, Gradient], shift: Node
) -> tuple[Callable[[Values], Values], Node]:
    """Return a solver for (shift·I − J)·k = right, and the sign of that matrix's determinant.

    The sparse elimination exchanges no rows, so that all seeds take the same path. A pivot vanishes
    only where part of the system grows at the rate `shift`, which halving the step shows.
    """
    upper = {x: {y: -v for y, v in row.items() if y != TIME} for x, row in jacobian.items()}
    for x, row in upper.items():
        row[x] = shift + row[x] if x in row else shift
    lower: dict[str, Values] = {x: {} for x in upper}
    inverse_pivots: Values = {}
    for x, pivot_row in upper.items():
        inverse_pivots[x] = 1 / pivot_row.pop(x)
        for y, row in upper.items():
            if y not in inverse_pivots and x in row:
                factor = lower[y][x] = row.pop(x) * inverse_pivots[x]
                for z, value in pivot_row.items():
                    row[z] = row[z] - factor * value if z in row else -(factor * value)

    def solve(right: Values) -> Values:
        k = dict(right)
        for x, row in lower.items():
            for y, factor in row.items():
                k[x] -= factor * k[y]
        for x, row in reversed(upper.items()):
            for y, value in row.items():
                k[x] -= value * k[y]
            k[x] *= inverse_pivots[x]
        return k

    sign = shift.tape.leaf("number", 1.0)
    for inverse in inverse_pivots.values():
        sign *= shift.tape.apply("sign", inverse)
    return solve, sign
