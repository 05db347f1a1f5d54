"""From typed text to statements in one spelling, which Python's parser can take apart."""

import keyword
import re
import unicodedata
from collections.abc import Iterator

from bla_engine.errors import InputError

MAX_CHARACTERS = 50_000
MAX_EQUATION_CHARACTERS = 5_000
MAX_EQUATIONS = 200

NAME = r"[^\W\d]\w*"
# Stands for a prime while Python parses: it may be part of a name there, and users cannot type it.
PRIME = "\u203f"

_AT_T = r"(?:\[\s*t\s*\]|\(\s*t\s*\))?"
_FIRST_DERIVATIVE = re.compile(rf"\bd({NAME})\s*{_AT_T}\s*/\s*dt\b(?!\s*\*\*)")
_HIGHER_DERIVATIVE = re.compile(rf"\bd(?:\*\*)?([2-9])\s*({NAME})\s*{_AT_T}\s*/\s*dt(?:\*\*)?\1\b")
_PRIMES = re.compile(rf"(?<![\w'])({NAME})('+)")
# A signal may be named tf or delay, and is then written tf(t).
_CONTINUOUS_BLOCK = re.compile(r"\b(?:tf|delay)\s*\((?!\s*[tkn]\s*(?:[-+][^,()]*)?\))")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_RAISED_ORDER = re.compile(r"\bd([²³])(\w+\s*/\s*dt)\1")

_SAME_AS = str.maketrans({"^": "**", "−": "-", "′": "'", "’": "'", "″": "''"})
_INSTEAD = {"–": "-", "—": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "²": "**2"}
_INSTEAD |= {"³": "**3", "≤": "<=", "≥": ">=", "√": "sqrt()", "π": "pi", "&": "and"}
_INSTEAD |= {"|": "abs() or `or`", "{": "(", "}": ")"}


def split_statements(text: str) -> list[str]:
    """Return the equations as typed. `#` starts a comment; an open bracket continues the line."""
    if not isinstance(text, str):
        raise InputError("`equations` must be one text, with an equation on each line.")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"`equations` is too long; the limit is {MAX_CHARACTERS:,} characters.")
    statements = list(_statements(text))
    if len(statements) > MAX_EQUATIONS:
        raise InputError(f"There are {len(statements)} equations; the limit is {MAX_EQUATIONS}.")
    return statements


def split_sides(statement: str) -> tuple[str, str]:
    """Check the characters and words of a statement, and return its left and right side."""
    if len(statement) > MAX_EQUATION_CHARACTERS:
        raise InputError(
            f"It is over the limit of {MAX_EQUATION_CHARACTERS:,} characters: split it with "
            "inner signals."
        )
    statement = _RAISED_ORDER.sub(lambda m: unicodedata.normalize("NFKC", m[0]), statement)
    statement = statement.translate(_SAME_AS)
    _check_characters(statement)
    _check_words(statement)
    statement = _PRIMES.sub(lambda m: m[1] + PRIME * len(m[2]), statement)
    if re.search(rf"{PRIME}\w", statement):
        raise InputError("A * is missing after a prime: write products as x'*y.")
    if re.search(r"[)\]]'", statement):
        raise InputError("A prime follows a name directly, as in x' or x''(t).")
    sides = _EQUALS.split(statement)
    if len(sides) > 2 and sides[1].count("(") > sides[1].count(")"):
        raise InputError("Give a function's arguments in order, without their names.")
    if len(sides) != 2:
        raise InputError(
            "An equation has one `=`, as in y[t] = u[t-1]. To continue on the next line, put "
            "the right side in brackets."
        )
    return _with_primes(sides[0], None).strip(), sides[1].strip()


def is_continuous(sides: list[tuple[str, str]]) -> bool:
    """Say whether any equation needs continuous time.

    On the right of difference equations, dx/dt is one parameter divided by another.
    """
    texts = [text for pair in sides for text in pair]
    return any(PRIME in text or _CONTINUOUS_BLOCK.search(text) for text in texts)


def with_primes_on_the_right(sides: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Respell the derivatives on the right sides of differential equations."""
    states = {name for left, _ in sides for name in re.findall(rf"\b({NAME}){PRIME}", left)}
    return [(left, _with_primes(right, states)) for left, right in sides]


def quoting(statement: str, problem: str) -> InputError:
    """Return an error about a statement."""
    return InputError(f"In the equation {quoted(statement)}: {problem}")


def quoted(statement: str) -> str:
    """Return a statement in backticks, short and printable."""
    shown = statement if len(statement) <= 160 else statement[:157] + "..."
    return "`" + "".join(c if c.isprintable() else "?" for c in shown) + "`"


def _with_primes(side: str, states: set[str] | None) -> str:
    def higher(found: re.Match[str]) -> str:
        return (
            found[2] + PRIME * int(found[1]) if states is None or found[2] in states else found[0]
        )

    return _FIRST_DERIVATIVE.sub(rf"\1{PRIME}", _HIGHER_DERIVATIVE.sub(higher, side))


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
        raise quoting(" ".join(pending.split()), "A bracket is never closed.")


def _check_characters(statement: str) -> None:
    for character in statement:
        if character in _INSTEAD:
            raise InputError(f"Write {_INSTEAD[character]} in place of `{character}`.")
        if character.isascii():
            continue
        if character in "\u0307\u0308":
            raise InputError("Write a derivative with primes in place of dots, as in x' or x''.")
        # Python would silently rename such a letter, and [sweep] would no longer match it.
        plain = unicodedata.normalize("NFKC", character)
        if plain != character and plain.isalnum():
            raise InputError(f"Write {plain} in place of `{character}` (U+{ord(character):04X}).")
        if plain != character or not character.isalpha():
            raise InputError(f"Remove the character U+{ord(character):04X}.")


def _check_words(statement: str) -> None:
    for word in re.findall(rf"\b{NAME}", statement):
        if word in ("if", "else"):
            raise InputError("Write a choice as where(condition, a, b).")
        if keyword.iskeyword(word) and word not in ("and", "or"):
            raise InputError(
                f"`{word}` is a reserved word, and only arithmetic is allowed. If it is a name, "
                f"write {word}_ instead."
            )
