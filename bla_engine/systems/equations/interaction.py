"""Whether equations leave room for Type II: a nonlinear operation on both reference and noise."""

from collections.abc import Mapping

from bla_engine.systems.equations.expression import Apply, Name, Number, Postfix
from bla_engine.systems.equations.model import Model

# What a value may depend on, as bits. A value without any is zero.
_CONSTANT, _REFERENCE, _NOISE, _MIXED, _BENT = 1, 2, 4, 8, 16
_BOTH = _REFERENCE | _NOISE


def can_interact(model: Model, parameters: Mapping[str, float]) -> bool:
    """Return False only if u and y are each a function of r plus a function of the noise."""
    known = _follow(model, parameters, {"r": _REFERENCE})
    return bool((known["u"] | known["y"]) & _MIXED)


def plant_is_linear(model: Model, parameters: Mapping[str, float]) -> bool:
    """Return True only if y is linear and time-invariant in u, plus a function of the noise."""
    return not _follow(model, parameters, {"u": _REFERENCE, "r": _BENT})["y"] & _BENT


def _follow(model: Model, parameters: Mapping[str, float], given: dict[str, int]) -> dict[str, int]:
    known = {name: _CONSTANT * bool(parameters[name]) for name in model.parameters}
    known |= {name: _NOISE * bool(parameters[f"sigma_{name}"]) for name in model.noises}
    before = None
    while known != before:  # each pass follows the feedback once more
        before = dict(known)
        for equation in model.equations:
            known[equation.target] = known.get(equation.target, 0) | _trace(equation.right, known)
            known |= given
    return known


def _trace(expression: Postfix, known: Mapping[str, int]) -> int:
    stack: list[int] = []
    for token in expression:
        match token:
            case Number(value):
                stack.append(_CONSTANT * bool(value))
            case Name(name):
                stack.append(known.get(name, 0))
            case Apply(operation, arity):
                stack[-arity:] = [_apply(operation, stack[-arity:])]
    return stack[0]


def _apply(operation: str, operands: list[int]) -> int:
    union = 0
    for operand in operands:
        union |= operand
    if operation in ("+", "-", "unary -"):
        return union
    if operation == "*" and not all(operands):
        return 0
    scaled = {"*": _CONSTANT in operands, "/": operands[-1] == _CONSTANT}.get(operation)
    if scaled:
        return union
    return union | _CONSTANT | _MIXED * (union & _BOTH == _BOTH) | _BENT * bool(union & _REFERENCE)
