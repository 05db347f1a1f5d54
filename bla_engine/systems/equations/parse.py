"""Split a system's text into equations, and read each one."""

import keyword
import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from bla_engine.errors import InputError
from bla_engine.systems.equations.expression import Postfix, read_expression, write_expression

MAX_CHARACTERS = 50_000
MAX_EQUATION_CHARACTERS = 5_000
MAX_EQUATIONS = 200

_NAME = r"[^\W\d]\w*"
_DERIVATIVE = re.compile(rf"d({_NAME})\s*(?:\[\s*t\s*\]|\(\s*t\s*\))?\s*/\s*dt")
_TARGET = re.compile(rf"({_NAME})\s*(\[\s*t\s*\]|\(\s*t\s*\))?")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_INSTEAD = {"^": "**", "−": "-", "–": "-", "—": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*"}
_INSTEAD |= {"÷": "/", "²": "**2", "³": "**3", "≤": "<=", "≥": ">=", "√": "sqrt()", "π": "pi"}
_INSTEAD |= {"&": "and", "|": "abs() or `or`", "{": "(", "}": ")"}


@dataclass(frozen=True)
class Equation:
    """`target = right`, or `dtarget/dt = right`."""

    target: str
    right: Postfix
    derivative: bool
    timed: bool  # whether the target is written with [t]
    text: str = field(compare=False)

    def __str__(self) -> str:
        left = f"d{self.target}/dt" if self.derivative else self.target + "[t]" * self.timed
        return f"{left} = {write_expression(self.right)}"

    def error(self, problem: str) -> InputError:
        """Return an error that quotes the equation as it was typed."""
        return _quoting(self.text, problem)


def read_equations(text: str) -> list[Equation]:
    """Read one equation a line. `#` starts a comment; an open bracket continues the line."""
    if not isinstance(text, str):
        raise InputError("`equations` must be one text, with an equation on each line.")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"`equations` is too long; the limit is {MAX_CHARACTERS:,} characters.")
    statements = list(_statements(text))
    if len(statements) > MAX_EQUATIONS:
        raise InputError(f"There are {len(statements)} equations; the limit is {MAX_EQUATIONS}.")
    continuous = any(_DERIVATIVE.match(statement) for statement in statements)
    equations = []
    for statement in statements:
        try:
            equations.append(_read(statement, continuous))
        except InputError as error:
            raise _quoting(statement, str(error)) from None
    return equations


def _statements(text: str) -> Iterator[str]:
    pending, depth = "", 0
    for line in text.splitlines():
        for part in line.partition("#")[0].split(";"):
            pending += " " + part
            depth += sum(map(part.count, "([")) - sum(map(part.count, ")]"))
            if depth <= 0:
                if pending.strip():
                    yield " ".join(pending.split())
                pending, depth = "", 0
    if pending:
        raise _quoting(" ".join(pending.split()), "A bracket is never closed.")


def _read(statement: str, continuous: bool) -> Equation:
    if len(statement) > MAX_EQUATION_CHARACTERS:
        raise InputError(
            f"It is over the limit of {MAX_EQUATION_CHARACTERS:,} characters: split it with "
            "inner signals."
        )
    _check_spelling(statement)
    sides = _EQUALS.split(statement)
    if len(sides) != 2:
        raise InputError(
            "An equation has one `=`, as in y[t] = u[t-1]. To continue on the next line, put "
            "the right side in brackets."
        )
    left = sides[0].strip()
    derivative = _DERIVATIVE.fullmatch(left)
    target = derivative or _TARGET.fullmatch(left)
    if not target:
        if re.fullmatch(rf"{_NAME}\s*\[\s*t\s*\+.*\]", left):
            raise InputError("The left side is a future sample: shift the equation to define [t].")
        raise InputError("The left side must be a signal such as y[t], or a derivative, dx/dt.")
    if continuous and re.search(rf"\b{_DERIVATIVE.pattern}\b", sides[1]):
        raise InputError(
            "A derivative may only stand on the left. Name it, as in dx/dt = v, and use v."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Python's remarks on its own syntax would only mislead
        right = read_expression(sides[1], continuous)
    timed = not derivative and bool(target[2])
    return Equation(target[1], right, bool(derivative), timed, statement)


def _check_spelling(statement: str) -> None:
    for character in statement:
        if character in _INSTEAD:
            raise InputError(f"Write {_INSTEAD[character]} in place of `{character}`.")
        if character.isascii():
            continue
        # Python would silently rename such a letter, and [sweep] would no longer match it.
        plain = unicodedata.normalize("NFKC", character)
        if plain != character and plain.isalnum():
            raise InputError(f"Write {plain} in place of `{character}` (U+{ord(character):04X}).")
        if plain != character or not character.isalpha():
            raise InputError(f"Remove the character U+{ord(character):04X}.")
    for word in re.findall(rf"\b{_NAME}", statement):
        if word in ("if", "else"):
            raise InputError("Write a choice as where(condition, a, b).")
        if keyword.iskeyword(word) and word not in ("and", "or"):
            raise InputError(
                f"`{word}` is a reserved word, and only arithmetic is allowed. If it is a name, "
                f"write {word}_ instead."
            )


def _quoting(statement: str, problem: str) -> InputError:
    shown = statement if len(statement) <= 160 else statement[:157] + "..."
    shown = "".join(c if c.isprintable() else "?" for c in shown)
    return InputError(f"In the equation `{shown}`: {problem}")
