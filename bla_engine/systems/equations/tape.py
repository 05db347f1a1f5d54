"""A computation as a graph of single operations, to be compiled, differentiated or inspected."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bla_engine.systems.equations.tokens import Apply, Name, Number, Postfix


@dataclass(frozen=True, eq=False)
class Node:
    """One value. The leaves are a "number", a "parameter", a "load" and the flag "first"."""

    tape: Tape
    index: int  # operands come before the nodes that use them
    operation: str
    operands: tuple[Node, ...]
    datum: Any  # of a leaf: its value, its name, or its (signal, lag)
    origin: str  # the equation that it was made for, as typed
    varies: bool  # whether it changes from step to step

    def __add__(self, other: Node | float) -> Node:
        return self.tape.apply("+", self, other)

    def __sub__(self, other: Node | float) -> Node:
        return self.tape.apply("-", self, other)

    def __mul__(self, other: Node | float) -> Node:
        return self.tape.apply("*", self, other)

    def __rmul__(self, other: float) -> Node:
        return self.tape.apply("*", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return self.tape.apply("/", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return self.tape.apply("/", other, self)

    def __neg__(self) -> Node:
        return self.tape.apply("unary -", self)


class Tape:
    """Makes nodes, and gives the same node for the same operation on the same operands."""

    def __init__(self) -> None:
        self.origin = ""
        self._nodes: dict[tuple[Any, ...], Node] = {}

    def leaf(self, kind: str, datum: Any = None) -> Node:
        """Return a leaf."""
        return self._node(kind, (), datum)

    def apply(self, operation: str, *operands: Node | float) -> Node:
        """Return the result of an operation."""
        nodes = (o if isinstance(o, Node) else self.leaf("number", float(o)) for o in operands)
        return self._node(operation, tuple(nodes), None)

    def express(self, tokens: Postfix, look_up: Callable[[Name], Node], origin: str) -> Node:
        """Return the value of an expression."""
        stack: list[Node] = []
        self.origin, power = origin, None  # the previous token, if it was a whole number
        for token in tokens:
            match token:
                case Number(value):
                    stack.append(self.leaf("number", value))
                case Name():
                    stack.append(look_up(token))
                case Apply("**", _) if power is not None:
                    stack[-2:] = [self._whole_power(stack[-2], power)]
                case Apply(operation, arity):
                    stack[-arity:] = [self.apply(operation, *stack[-arity:])]
            power = int(token.value) if isinstance(token, Number) and token.value % 1 == 0 else None
        self.origin = ""
        return stack[0]

    def _whole_power(self, base: Node, power: int) -> Node:
        if power < 0:
            return 1.0 / self._whole_power(base, -power)
        if power < 2:
            return base if power else self.leaf("number", 1.0)
        root = self._whole_power(base, power // 2)
        return root * root * base if power % 2 else root * root

    def _node(self, operation: str, operands: tuple[Node, ...], datum: Any) -> Node:
        key = operation, operands, repr(datum)  # repr keeps -0.0 apart from 0.0
        if key not in self._nodes:
            varies = operation in ("load", "first") or any(o.varies for o in operands)
            index = len(self._nodes)
            self._nodes[key] = Node(self, index, operation, operands, datum, self.origin, varies)
        return self._nodes[key]


def needed_for(results: Iterable[Node]) -> list[Node]:
    """Return the nodes that `results` need, in an order in which they can be computed."""
    found = set(results)
    pending = list(found)
    while pending:
        new = set(pending.pop().operands) - found
        found |= new
        pending += new
    return sorted(found, key=lambda node: node.index)


_IN_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sign", "sqrt", "exp", "log", "log10", "floor")},
    **{name: getattr(np, name) for name in ("ceil", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal, "and": np.logical_and, "or": np.logical_or},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2},
    **{"min": np.minimum, "max": np.maximum, "clip": np.clip, "where": np.where},
    **{"unary -": np.negative, "round": np.rint, "erf": np.vectorize(math.erf, otypes=[float])},
    "finite": lambda x: np.where(np.isfinite(x), x, 0.0),
}


def interpret(nodes: list[Node], leaf: Callable[[Node], Any]) -> dict[Node, Any]:
    """Compute `nodes` with NumPy. `leaf` gives each leaf but the numbers, as a float or array."""
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.operands:
                value = _IN_NUMPY[node.operation](*(values[o] for o in node.operands))
            else:
                value = node.datum if node.operation == "number" else leaf(node)
            values[node] = np.asarray(value, float)
    return values
