"""One side of an equation, checked against an allow-list and turned into postfix tokens.

Nothing that a user wrote is evaluated or copied into generated code: only tokens go on.
"""

import ast
import math
import warnings
from typing import NoReturn

from bla_engine.errors import InputError, suggestion
from bla_engine.systems.equations.spelling import PRIME
from bla_engine.systems.equations.tokens import (
    BLOCKS,
    COMPARISONS,
    ZERO,
    Name,
    Number,
    Postfix,
    applied,
    number,
    simplified,
)

MAX_NESTING = 50
MAX_LAG = 10_000
MAX_POWER = 100

# With their numbers of arguments. No parameter or signal may have one of these names.
RESERVED_FUNCTIONS = {
    **dict.fromkeys(["abs", "sign", "sqrt", "exp", "log", "log10", "round", "floor", "ceil"], 1),
    **dict.fromkeys(["sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf"], 1),
    **{"min": 2, "max": 2, "clip": 3, "where": 3},
}
# The other functions are known by being called, so their names are free for parameters too.
FUNCTIONS = RESERVED_FUNCTIONS | {"asin": 1, "acos": 1, "atan2": 2}
_SYNONYMS = {"ln": "log", "sgn": "sign", "pow": "**"}
_ARITIES = FUNCTIONS | {"ln": 1, "sgn": 1, "pow": 2, "tf": 3, "filter": 3, "delay": 2}
_USAGE = {
    "tf": "tf(numerator, denominator, signal), as in tf([1], [tau, 1], u)",
    "filter": "filter(b, a, signal), as in filter([0, 0.2], [1, -0.8], u[t])",
    "delay": "delay(signal, seconds)",
}
_NEAREST = {"arctan": "atan", "arcsin": "asin", "arccos": "acos", "arctan2": "atan2"}
_NEAREST |= {"sat": "clip", "fabs": "abs", "lfilter": "filter"}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_TESTS = dict(zip((ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq), COMPARISONS, strict=True))
_TIME_LETTERS = ("t", "k", "n")


def read_expression(text: str, continuous: bool) -> Postfix:
    """Parse arithmetic on names, or raise `InputError` with what is wrong."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's remarks on its own syntax would mislead
            tree = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, ValueError):
        raise InputError(
            "This is not valid arithmetic. Check the brackets, write products with *, as in "
            "2*u[t], and put commas between coefficients."
        ) from None
    except (RecursionError, MemoryError):
        raise InputError("It is too long or too deep: split it with inner signals.") from None
    return _Reader(continuous).read(tree.body, 0)


class _Reader:
    def __init__(self, continuous: bool) -> None:
        self.continuous = continuous

    def read(self, node: ast.expr, depth: int) -> Postfix:
        if depth > MAX_NESTING:
            raise InputError(f"It nests over {MAX_NESTING} deep: split it with inner signals.")
        # A long sum is a deep tree, but it is not nesting.
        chain = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            chain.append(node)
            node = node.left
        tokens = self._operand(node, depth + 1)
        for link in reversed(chain):
            tokens = _operate(
                _ARITHMETIC[type(link.op)], [tokens, self.read(link.right, depth + 1)]
            )
        return tokens

    def _operand(self, node: ast.expr, depth: int) -> Postfix:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return number(float, value)
            case ast.Name(id="pi"):
                return (Number(math.pi),)
            case ast.Name(id=name):
                return (Name(name.replace(PRIME, "'")),)
            case ast.Subscript(ast.Name(id=name), time) if name not in RESERVED_FUNCTIONS:
                return self._sample(name.replace(PRIME, "'"), time, depth, square=True)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.read(operand, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return applied("unary -", [self.read(operand, depth)])
            case ast.Compare(ops=[test], comparators=[right]) if type(test) in _TESTS:
                return applied(_TESTS[type(test)], self._each([node.left, right], depth))
            case ast.BoolOp(op=join, values=values):
                return self._chain("and" if isinstance(join, ast.And) else "or", values, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name.replace(PRIME, "'"), arguments, depth)
        _refuse(node)

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> Postfix:
        letter = _time_letter(arguments[0]) if len(arguments) == 1 else ""
        # ln(k) is a logarithm, while ln(t) can only be a signal.
        if letter and name not in RESERVED_FUNCTIONS and (letter == "t" or _ARITIES.get(name) != 1):
            return self._sample(name, arguments[0], depth, square=False)
        if name in ("min", "max") and len(arguments) > 2:
            return self._chain(name, arguments, depth)
        if name not in _ARITIES:
            _refuse_call(name, arguments)
        if len(arguments) != _ARITIES[name]:
            usage = f" Write {_USAGE[name]}." if name in BLOCKS else ""
            raise InputError(
                f"{name} takes {_ARITIES[name]} argument(s), not {len(arguments)}.{usage}"
            )
        if name in ("tf", "filter"):
            lists = [self._coefficients(argument, depth) for argument in arguments[:2]]
            return applied(name, [*lists, self.read(arguments[2], depth)])
        return _operate(_SYNONYMS.get(name, name), self._each(arguments, depth))

    def _coefficients(self, node: ast.expr, depth: int) -> Postfix:
        items = node.elts if isinstance(node, ast.List | ast.Tuple) else [node]
        if not items:
            raise InputError("A list of coefficients is empty.")
        return applied("list", self._each(items, depth))

    def _sample(self, name: str, time: ast.expr, depth: int, square: bool) -> Postfix:
        """Read name[time]: a letter, with whole numbers and parameters added or subtracted."""
        letter = _time_letter(time)
        if not letter:
            raise InputError(
                f"Index {name} by t, k or n minus a whole number, as in {name}[t] or {name}[k-2]. "
                f"An initial value has an equation of its own, as in {name}[0] = 1."
            )
        lag, further = 0.0, ZERO
        for sign, term in _terms_after_the_first(time):
            match self.read(term, depth):
                case [Number(value)]:
                    lag += value if sign == "-" else -value
                case tokens:
                    further = simplified(further, "+" if sign == "-" else "-", tokens)
        if self.continuous and letter == "t" and (lag or further != ZERO):
            if square:
                raise InputError(
                    f"Differential equations cannot hold a delay as {name}[t-...], which could "
                    f"count seconds or samples. Write delay({name}, seconds), or {name}[k-1] for "
                    "the sample before."
                )
            seconds = simplified(further, "+", number(float, lag))
            return applied("delay", [(Name(name, 0, "t"),), seconds])
        if abs(lag) > MAX_LAG:
            raise InputError(f"The lag of {name} is too long; the limit is {MAX_LAG:,}.")
        if lag % 1:
            raise InputError(
                f"The lag of {name} must be a whole number of samples. For any other, write "
                f"differential equations with delay({name}, seconds)."
            )
        return (Name(name, int(lag), letter, () if further == ZERO else further),)

    def _each(self, nodes: list[ast.expr], depth: int) -> list[Postfix]:
        return [self.read(node, depth) for node in nodes]

    def _chain(self, operation: str, nodes: list[ast.expr], depth: int) -> Postfix:
        tokens, *others = self._each(nodes, depth)
        for other in others:
            tokens = applied(operation, [tokens, other])
        return tokens


def _operate(operation: str, operands: list[Postfix]) -> Postfix:
    tokens = applied(operation, operands)
    match tokens[-2:]:
        case [Number(power), _] if operation == "**" and abs(power) > MAX_POWER:
            raise InputError(f"The power {power:g} is too large; the limit is {MAX_POWER}.")
    return tokens


def _time_letter(time: ast.expr) -> str:
    while isinstance(time, ast.BinOp) and isinstance(time.op, ast.Add | ast.Sub):
        time = time.left
    return time.id if isinstance(time, ast.Name) and time.id in _TIME_LETTERS else ""


def _terms_after_the_first(time: ast.expr) -> list[tuple[str, ast.expr]]:
    terms = []
    while isinstance(time, ast.BinOp):
        terms.append((_ARITHMETIC[type(time.op)], time.right))
        time = time.left
    return terms[::-1]


def _refuse(node: ast.expr) -> NoReturn:
    match node:
        case ast.Compare(ops=[_, _, *_]):
            raise InputError("Compare two values at a time, as in a < x and x < b.")
        case ast.Call(func=ast.Attribute(attr=name)) if name in _ARITIES:
            raise InputError(f"Write {name}(...) without a prefix.")
        case ast.Call(func=ast.BinOp() | ast.Constant() | ast.Subscript() | ast.Call()):
            raise InputError("A * is missing before a bracket: write products as 2*(a + b).")
        case ast.BinOp(op=ast.Mod()):
            raise InputError("Only arithmetic without % is allowed: write a - b*floor(a/b).")
        case ast.List() | ast.Tuple():
            raise InputError(
                "A list may only give the coefficients of tf or filter. Write vectors and "
                "matrices one equation per element, and decimals with a point."
            )
    raise InputError(
        "Only arithmetic is allowed: numbers, names, signals such as u[t-1], "
        f"+ - * / **, comparisons, and the functions {', '.join([*FUNCTIONS, *BLOCKS])}."
    )


def _refuse_call(name: str, arguments: list[ast.expr]) -> NoReturn:
    if name in ("d", "dt", "der", "diff"):
        raise InputError("Write a derivative as dx/dt or x', where x is a name.")
    if name in ("int", "integral", "integrate"):
        raise InputError("Write an integral as a state, dz/dt = x, or as tf([1], [1, 0], x).")
    match arguments:
        case [ast.Constant(value=0)]:
            raise InputError(
                f"{name}(0) may only stand alone on the left, to set an initial state. To use its "
                "value elsewhere, make that a parameter."
            )
    swapped = [known for known in FUNCTIONS if sorted(known) == sorted(name)]
    hint = suggestion(_NEAREST.get(name, name), swapped or [*FUNCTIONS, *BLOCKS])
    hint = hint or f" For a product write {name}*(...). Functions: {', '.join(FUNCTIONS)}."
    raise InputError(f"`{name}` is not a known function.{hint}")
