"""Arithmetic as a sequence of postfix tokens: building it, walking it and printing it.

A flat sequence needs no recursion, however long a sum is.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from bla_engine.errors import InputError

T = TypeVar("T")

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
BLOCKS = ("tf", "filter", "delay")  # operations with a memory

_ON_NUMBERS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}
_PRECEDENCE = {"or": 1, "and": 2, "+": 4, "-": 4, "*": 5, "/": 5, "unary -": 6, "**": 7}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, 3)
_ATOM = 8


class Number(NamedTuple):
    value: float


class Name(NamedTuple):
    """A parameter or a signal. Primes at the end of `name` mark a derivative."""

    name: str
    lag: int | None = None  # in samples; None where no time was written
    letter: str = ""  # that stands for time: t, k or n
    further_lag: "Postfix" = ()  # the part of the lag that is made of parameters


class Apply(NamedTuple):
    operation: str
    arity: int


Token = Number | Name | Apply
Postfix = tuple[Token, ...]

ZERO: Postfix = (Number(0.0),)
ONE: Postfix = (Number(1.0),)


def fold(
    tokens: Postfix, leaf: Callable[[Number | Name], T], apply: Callable[[str, list[T]], T]
) -> T:
    """Reduce an expression from its leaves upwards."""
    stack: list[T] = []
    for token in tokens:
        if isinstance(token, Apply):
            stack[-token.arity :] = [apply(token.operation, stack[-token.arity :])]
        else:
            stack.append(leaf(token))
    return stack[0]


def names_in(tokens: Postfix) -> Iterator[Name]:
    """Yield every name, those inside a lag included."""
    for token in tokens:
        if isinstance(token, Name):
            yield token
            yield from names_in(token.further_lag)


def operations_in(tokens: Postfix) -> set[str]:
    """Return the operators and functions that an expression uses."""
    return {token.operation for token in tokens if isinstance(token, Apply)}


def operands_of(tokens: Postfix) -> list[Postfix]:
    """Return the operands of the outermost operation."""
    starts: list[int] = []
    for position, token in enumerate(tokens[:-1]):
        if isinstance(token, Apply):
            del starts[len(starts) - token.arity + 1 :]
        else:
            starts.append(position)
    return [tokens[a:b] for a, b in zip(starts, [*starts[1:], len(tokens) - 1], strict=True)]


def applied(operation: str, operands: list[Postfix]) -> Postfix:
    """Apply an operation. Arithmetic on plain numbers is done at once."""
    match operands:
        case [[Number(value)]] if operation == "unary -":
            return (Number(-value),)
        case [[Number(left)], [Number(right)]] if operation in _ON_NUMBERS:
            return number(_ON_NUMBERS[operation], left, right)
    return sum(operands[1:], operands[0]) + (Apply(operation, len(operands)),)  # noqa: RUF005


def number(compute: Callable[..., float], *operands: float) -> Postfix:
    """Return the result of `compute` as an expression, if it is a finite number."""
    try:
        value = compute(*operands)
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError("A constant in it is too large, divides by zero or is not real.")
    return (Number(value),)


def simplified(left: Postfix, operation: str, right: Postfix) -> Postfix:
    """Return `left` + - * / `right`, without terms that are 0 and factors that are 1."""
    if (operation in "+-" and right == ZERO) or (operation in "*/" and right == ONE):
        return left
    if (operation, left) in (("+", ZERO), ("*", ONE)):
        return right
    if (operation, left) == ("-", ZERO):
        return applied("unary -", [right])
    if (operation, left) in (("*", ZERO), ("/", ZERO)) or (operation, right) == ("*", ZERO):
        return ZERO
    return applied(operation, [left, right])


def write_expression(tokens: Postfix) -> str:
    """Print tokens in one standard form, which reads back as the same tokens."""
    return fold(tokens, _write_leaf, _write_operation)[0]


def _write_leaf(token: Number | Name) -> tuple[str, int]:
    if isinstance(token, Number):
        text = repr(token.value).removesuffix(".0")
        return text, _PRECEDENCE["unary -"] if text[0] == "-" else _ATOM
    if token.lag is None:
        return token.name, _ATOM
    time = token.letter
    if token.further_lag:
        further = fold(token.further_lag, _write_leaf, _write_operation)
        time += "-" + _bracketed(further, _PRECEDENCE["*"])
    if token.lag:
        time += f"{-token.lag:+d}"
    return f"{token.name}[{time}]", _ATOM


def _write_operation(operation: str, operands: list[tuple[str, int]]) -> tuple[str, int]:
    if operation not in _PRECEDENCE:
        listed = ", ".join(text for text, _ in operands)
        return f"[{listed}]" if operation == "list" else f"{operation}({listed})", _ATOM
    own = _PRECEDENCE[operation]
    if operation == "unary -":
        return "-" + _bracketed(operands[0], own), own
    chains = operation != "**" and operation not in COMPARISONS
    left = _bracketed(operands[0], own if chains else own + 1)
    gap = "" if operation in ("*", "/", "**") else " "
    return f"{left}{gap}{operation}{gap}{_bracketed(operands[1], own + 1)}", own


def _bracketed(operand: tuple[str, int], at_least: int) -> str:
    text, precedence = operand
    return text if precedence >= at_least else f"({text})"
