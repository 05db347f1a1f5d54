"""The right side of an equation, checked against an allow-list and turned into postfix tokens.

Nothing that a user wrote is evaluated or copied into generated code: only tokens go on.
"""

import ast
import math
import operator
from typing import Any, NamedTuple

from bla_engine.errors import InputError, suggestion

MAX_NESTING = 50
MAX_LAG = 10_000
MAX_POWER = 100

FUNCTIONS = {
    **dict.fromkeys(["abs", "sign", "sqrt", "exp", "log", "log10", "round", "floor", "ceil"], 1),
    **dict.fromkeys(["sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf"], 1),
    **{"min": 2, "max": 2, "clip": 3, "where": 3},
}
_OTHER_SPELLINGS = {"ln": "log", "arctan": "atan", "sgn": "sign", "sat": "clip", "fabs": "abs"}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_ON_NUMBERS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}
_PRECEDENCE = {"or": 1, "and": 2, "+": 4, "-": 4, "*": 5, "/": 5, "unary -": 6, "**": 7}
_PRECEDENCE |= dict.fromkeys(_COMPARISONS.values(), 3)
_ATOM = 8


class Number(NamedTuple):
    value: float


class Name(NamedTuple):
    name: str
    lag: int | None  # None where no time was written


class Apply(NamedTuple):
    operation: str
    arity: int


Token = Number | Name | Apply
Postfix = tuple[Token, ...]


def read_expression(text: str, continuous: bool) -> Postfix:
    """Parse arithmetic on names, or raise `InputError` with what is wrong."""
    try:
        tree = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, ValueError):
        raise InputError(
            "This is not valid arithmetic. Check the brackets, and write products with *, "
            "as in 2*u[t]."
        ) from None
    except (RecursionError, MemoryError):
        raise InputError("It is too long or too deep: split it with inner signals.") from None
    reader = _Reader(continuous)
    reader.read(tree.body, 0)
    return tuple(reader.tokens)


class _Reader:
    def __init__(self, continuous: bool) -> None:
        self.continuous = continuous
        self.tokens: list[Token] = []

    def read(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_NESTING:
            raise InputError(f"It nests over {MAX_NESTING} deep: split it with inner signals.")
        # A long sum is a deep tree, but it is not nesting.
        chain = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            chain.append(node)
            node = node.left
        self._operand(node, depth + 1)
        for link in reversed(chain):
            self.read(link.right, depth + 1)
            self._arithmetic(_ARITHMETIC[type(link.op)])

    def _operand(self, node: ast.expr, depth: int) -> None:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                self._number(float, value)
            case ast.Name(id="pi"):
                self.tokens.append(Number(math.pi))
            case ast.Name(id=name):
                self.tokens.append(Name(name, None))
            case ast.Subscript(value=ast.Name(id=name), slice=time) if name not in FUNCTIONS:
                self.tokens.append(Name(name, _lag(name, time)))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                self.read(operand, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                self.read(operand, depth)
                last = self.tokens[-1]
                if isinstance(last, Number):
                    self.tokens[-1] = Number(-last.value)
                else:
                    self.tokens.append(Apply("unary -", 1))
            case ast.Compare(ops=[test], comparators=[right]) if type(test) in _COMPARISONS:
                self._apply(_COMPARISONS[type(test)], [node.left, right], depth)
            case ast.Compare(ops=[_, _, *_]):
                raise InputError("Compare two values at a time, as in a < x and x < b.")
            case ast.BoolOp(op=join, values=values):
                self._fold("and" if isinstance(join, ast.And) else "or", values, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                self._call(name, arguments, depth)
            case ast.Call(func=ast.Attribute(attr=name)) if name in FUNCTIONS:
                raise InputError(f"Write {name}(...) without a prefix.")
            case ast.IfExp():
                raise InputError("Write a choice as where(condition, a, b).")
            case _:
                raise InputError(
                    "Only arithmetic is allowed: numbers, names, signals such as u[t-1], "
                    f"+ - * / **, comparisons, and the functions {', '.join(FUNCTIONS)}."
                )

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> None:
        if name in ("min", "max") and len(arguments) > 2:
            self._fold(name, arguments, depth)
        elif name in FUNCTIONS:
            if len(arguments) != FUNCTIONS[name]:
                raise InputError(
                    f"{name} takes {FUNCTIONS[name]} argument(s), not {len(arguments)}."
                )
            self._apply(name, arguments, depth)
        elif len(arguments) == 1 and _is_time(arguments[0]):
            if not self.continuous:
                raise InputError(f"Write samples with square brackets, as in {name}[t-1].")
            self.tokens.append(Name(name, _lag(name, arguments[0])))
        else:
            swapped = [known for known in FUNCTIONS if sorted(known) == sorted(name)]
            hint = suggestion(_OTHER_SPELLINGS.get(name, name), swapped or FUNCTIONS)
            hint = hint or f" For a product write {name}*(...). Functions: {', '.join(FUNCTIONS)}."
            raise InputError(f"`{name}` is not a known function.{hint}")

    def _apply(self, operation: str, operands: list[ast.expr], depth: int) -> None:
        for operand in operands:
            self.read(operand, depth)
        self.tokens.append(Apply(operation, len(operands)))

    def _fold(self, operation: str, operands: list[ast.expr], depth: int) -> None:
        self.read(operands[0], depth)
        for operand in operands[1:]:
            self.read(operand, depth)
            self.tokens.append(Apply(operation, 2))

    def _arithmetic(self, operation: str) -> None:
        match self.tokens[-2:]:
            case [Number(left), Number(right)]:
                del self.tokens[-2:]
                self._number(_ON_NUMBERS[operation], left, right)
            case [_, Number(power)] if operation == "**" and abs(power) > MAX_POWER:
                raise InputError(f"The power {power:g} is too large; the limit is {MAX_POWER}.")
            case _:
                self.tokens.append(Apply(operation, 2))

    def _number(self, compute: Any, *operands: float) -> None:
        try:
            value = compute(*operands)
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError("A constant in it is too large, divides by zero or is not real.")
        self.tokens.append(Number(value))


def _is_time(node: ast.expr) -> bool:
    first = node.left if isinstance(node, ast.BinOp) else node
    return isinstance(first, ast.Name) and first.id == "t"


def _lag(name: str, time: ast.expr) -> int:
    match time:
        case ast.Name(id="t"):
            return 0
        case ast.BinOp(ast.Name(id="t"), ast.Sub(), ast.Constant(value=int() as lag)):
            if lag > MAX_LAG:
                raise InputError(f"The lag of {name} is too long; the limit is {MAX_LAG:,}.")
            return int(lag)
        case ast.BinOp(ast.Name(id="t"), ast.Add(), ast.Constant()):
            raise InputError(
                f"It uses a future sample of {name}. Only {name}[t] and earlier ones, such as "
                f"{name}[t-1], are known."
            )
    raise InputError(f"Index {name} by t minus a whole number, as in {name}[t] or {name}[t-2].")


def write_expression(tokens: Postfix) -> str:
    """Print tokens in one standard form, which reads back as the same tokens."""
    stack: list[tuple[str, int]] = []

    def pop(at_least: int) -> str:
        text, precedence = stack.pop()
        return text if precedence >= at_least else f"({text})"

    for token in tokens:
        match token:
            case Number(value):
                text = repr(value).removesuffix(".0")
                stack.append((text, _PRECEDENCE["unary -"] if text[0] == "-" else _ATOM))
            case Name(name, lag):
                time = "" if lag is None else f"[t-{lag}]" if lag else "[t]"
                stack.append((name + time, _ATOM))
            case Apply("unary -", _):
                stack.append(("-" + pop(_PRECEDENCE["unary -"]), _PRECEDENCE["unary -"]))
            case Apply(operation, arity) if operation in FUNCTIONS:
                arguments = [pop(0) for _ in range(arity)][::-1]
                stack.append((f"{operation}({', '.join(arguments)})", _ATOM))
            case Apply(operation, _):
                own = _PRECEDENCE[operation]
                chains = operation != "**" and operation not in _COMPARISONS.values()
                right, left = pop(own + 1), pop(own if chains else own + 1)
                gap = "" if operation in ("*", "/", "**") else " "
                stack.append((f"{left}{gap}{operation}{gap}{right}", own))
    return stack[0][0]
