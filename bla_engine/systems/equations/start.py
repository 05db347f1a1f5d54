"""What must be known of a point before it is simulated: its delays, and the state it starts in."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

from bla_engine.systems.equations.expression import MAX_LAG
from bla_engine.systems.equations.model import Model, buffer_of
from bla_engine.systems.equations.parse import Equation
from bla_engine.systems.equations.tape import Node, Tape, interpret, needed_for
from bla_engine.systems.equations.tokens import Name, Postfix, write_expression

_WHOLE = 1e-9  # a lag from a computed range may miss a whole number by rounding


class Start(NamedTuple):
    """The values at one point."""

    lags: dict[str, int]  # in samples, by the target of the lag's equation
    delays: dict[str, float]  # in seconds, likewise
    # The values of a signal by their lag. Each holds until the next, and the last one for ever.
    pasts: dict[str, dict[int, float]]


class _Formulas(NamedTuple):
    lengths: dict[Equation, Node]
    pasts: dict[tuple[str, int], Node]
    nodes: list[Node]


def start_of(model: Model, parameters: Mapping[str, float]) -> Start:
    """Evaluate the delays and initial values. Raises `InputError` for an impossible delay."""
    formulas, start = _formulas(model), Start({}, {}, {})
    if not formulas.nodes:
        return start
    values = interpret(formulas.nodes, lambda leaf: parameters[leaf.datum])
    for equation, node in formulas.lengths.items():
        length = _checked_length(model, equation, float(values[node]))
        if equation.index:
            start.lags[equation.target] = round(length)
        else:
            start.delays[equation.target] = length
    for (name, lag), node in formulas.pasts.items():
        start.pasts.setdefault(name, {})[lag] = float(values[node])
    return start


def check_lengths(model: Model, parameters: Mapping[str, float]) -> None:
    """Check the delays and lags that follow from these parameters alone."""
    for equation, node in _formulas(model).lengths.items():
        nodes = needed_for([node])
        if {n.datum for n in nodes if n.operation == "parameter"} <= parameters.keys():
            length = interpret(nodes, lambda leaf: parameters[leaf.datum])[node]
            _checked_length(model, equation, float(length))


def _checked_length(model: Model, equation: Equation, length: float) -> float:
    shown, looped = write_expression(equation.right[1:-1]), equation.target in model.never_instant
    if equation.index:
        if not (-_WHOLE < length <= MAX_LAG and abs(length - round(length)) < _WHOLE):
            raise equation.error(
                f"The lag `{shown}` is {length:g}, and must be a whole number of samples from "
                f"{int(looped)} to {MAX_LAG:,}."
            )
        length = round(length)
    elif not 0 <= length < math.inf:
        raise equation.error(f"The delay `{shown}` is {length:g} s, and must be 0 or more.")
    if looped and not length:
        raise equation.error(f"With `{shown}` = 0 there is an algebraic loop: keep it above 0.")
    return length


@functools.lru_cache(maxsize=64)
def _formulas(model: Model) -> _Formulas:
    """Before the start, states have their initial values, and references and noises are zero."""
    tape = Tape()
    zero = tape.leaf("number", 0.0)
    values = {name: tape.leaf("parameter", name) for name in model.parameters}

    def express(tokens: Postfix) -> Node:
        def look_up(name: Name) -> Node:
            return values.get(name.name, zero)

        return tape.express(tokens, look_up, "")

    def compute_signals() -> None:
        for equation in model.equations:
            if not equation.index:
                buffer = buffer_of(equation)
                values[equation.target] = express(equation.right[:1] if buffer else equation.right)

    compute_signals()  # for the constants among them
    latest_last = sorted(model.initials, key=lambda initial: -initial.lag)
    pasts = {(initial.target, initial.lag): express(initial.right) for initial in latest_last}
    values |= {name: node for (name, _), node in pasts.items()}
    compute_signals()
    lengths = {}
    for equation in model.equations:
        if buffer := buffer_of(equation):
            _, source, length = buffer
            lengths[equation] = express(length)
            if model.continuous and all(initial.target != source for initial in model.initials):
                pasts[source, 0] = tape.apply("finite", values.get(source, zero))
    return _Formulas(lengths, pasts, needed_for([*lengths.values(), *pasts.values()]))
