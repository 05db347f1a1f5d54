"""Differentiate the nodes of a tape, for the Jacobian that an implicit step needs."""

import math
from collections.abc import Mapping, Sequence

from bla_engine.systems.equations.tape import Node, needed_for

Gradient = dict[str, Node]  # by variable; those that are missing are zero


def gradients(results: Sequence[Node], seeds: Mapping[Node, Gradient]) -> list[Gradient]:
    """Apply the chain rule forwards, from the nodes whose gradients are given."""
    known = dict(seeds)
    for node in needed_for(results):
        if node in seeds or not any(known.get(operand) for operand in node.operands):
            continue
        gradient: Gradient = {}
        for operand, partial in zip(node.operands, _partials(node), strict=False):
            for variable, inner in known.get(operand, {}).items() if partial != 0 else ():
                term = inner if partial == 1 else inner * partial
                gradient[variable] = gradient[variable] + term if variable in gradient else term
        known[node] = gradient
    return [
        {name: result.tape.apply("finite", value) for name, value in known.get(result, {}).items()}
        for result in results
    ]


def _partials(result: Node) -> tuple[Node | float, ...]:
    """Return the derivative by each operand, or nothing for a function that only jumps."""
    f, x, y = result.tape.apply, result.operands[0], result.operands[-1]
    match result.operation:
        case "+":
            return 1, 1
        case "-":
            return 1, -1
        case "unary -":
            return (-1,)
        case "*":
            return y, x
        case "/":
            return 1 / y, -result / y
        case "**":
            return f("finite", y * f("**", x, y - 1)), f("finite", result * f("log", x))
        case "abs":
            return (f("sign", x),)
        case "sqrt":
            return (f("finite", 0.5 / result),)
        case "exp":
            return (result,)
        case "log" | "log10":
            return ((1 if result.operation == "log" else math.log10(math.e)) / x,)
        case "sin":
            return (f("cos", x),)
        case "cos":
            return (-f("sin", x),)
        case "tan":
            return (result * result + 1,)
        case "asin" | "acos":
            return (f("finite", (1 if result.operation == "asin" else -1) / f("sqrt", -x * x + 1)),)
        case "atan":
            return (1 / (x * x + 1),)
        case "atan2":
            return y / (x * x + y * y), -x / (x * x + y * y)
        case "sinh":
            return (f("cosh", x),)
        case "cosh":
            return (f("sinh", x),)
        case "tanh":
            return (-result * result + 1,)
        case "erf":
            return (2 / math.sqrt(math.pi) * f("exp", -x * x),)
        case "min" | "max":
            return f("==", result, x), f("!=", result, x)
        case "clip":
            low = result.operands[1]
            return f("==", result, x), f("<", x, low), f(">", x, y)
        case "where":
            return 0, f("!=", x, 0), f("==", x, 0)
    return ()
