"""Read a system's text as equations that each define one name, and initial values."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from bla_engine.errors import InputError
from bla_engine.systems.equations import spelling
from bla_engine.systems.equations.expression import MAX_LAG, read_expression
from bla_engine.systems.equations.left_side import candidates, rank, solve, undifferentiated
from bla_engine.systems.equations.tokens import Name, Postfix, names_in, write_expression

_INITIAL = re.compile(
    rf"({spelling.NAME}{spelling.PRIME}*)\s*(?:\(\s*(-?\s*\d{{1,9}})\s*\)|\[\s*(-?\s*\d{{1,9}})\s*\])"
)


@dataclass(frozen=True)
class Equation:
    """`target = right`. Primes at the end of `target` make it a differential equation."""

    target: str
    right: Postfix
    index: str  # "t" in discrete time, "k" if sampled beside differential equations, or ""
    text: str = field(compare=False)  # as it was typed
    shifted: bool = field(default=False, compare=False)  # typed as x[t+1] = ..., say

    def __str__(self) -> str:
        left = f"{self.target}[{self.index}]" if self.index else self.target
        if self.target.count("'") == 1:
            left = f"d{self.target[:-1]}/dt"
        return f"{left} = {write_expression(self.right)}"

    def error(self, problem: str) -> InputError:
        """Return an error that quotes the equation as it was typed."""
        return spelling.quoting(self.text, problem)


@dataclass(frozen=True)
class Initial(Equation):
    """The value of `target`, `lag` samples before the start. `index` is that of its equation."""

    lag: int = 0

    def __str__(self) -> str:
        time = f"[{-self.lag}]" if self.index else "(0)"
        return f"{self.target}{time} = {write_expression(self.right)}"


class Parsed(NamedTuple):
    equations: list[Equation]
    initials: list[Initial]
    continuous: bool


class _Unsolved(NamedTuple):
    text: str
    left: Postfix
    right: Postfix
    candidates: list[Name]


def read_equations(text: str, is_input: Callable[[str], bool]) -> Parsed:
    """Read one equation per line. `is_input` knows the references and noises by name."""
    statements = spelling.split_statements(text)
    sides = []
    for statement in statements:
        with about(statement):
            sides.append(spelling.split_sides(statement))
    continuous = spelling.is_continuous(sides)
    if continuous:
        sides = spelling.with_primes_on_the_right(sides)
    unsolved, initials = [], []
    for statement, (left_text, right_text) in zip(statements, sides, strict=True):
        with about(statement):
            right = read_expression(right_text, continuous)
            if start := _INITIAL.fullmatch(left_text):
                initials.append(_initial(start, right, statement))
            else:
                left = read_expression(left_text, continuous)
                unsolved.append(_Unsolved(statement, left, right, candidates(left, is_input)))
    equations = []
    for equation, unknown in zip(unsolved, _unknowns(unsolved), strict=True):
        with about(equation.text):
            equations.append(_solved(equation, unknown, continuous))
    return Parsed(equations, initials, continuous)


@contextlib.contextmanager
def about(statement: str) -> Iterator[None]:
    """Quote `statement` in any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise spelling.quoting(statement, str(error)) from None


def _initial(left: re.Match[str], right: Postfix, statement: str) -> Initial:
    name = left[1].replace(spelling.PRIME, "'")
    lag = -int((left[2] or left[3]).replace(" ", ""))
    if not 0 <= lag <= MAX_LAG:
        raise InputError(
            f"Initial values are given at time 0, as in {name}(0), or for up to {MAX_LAG:,} "
            f"samples before it, as in {name}[-1]."
        )
    return Initial(name, right, "", statement, lag=lag)


def _unknowns(equations: list[_Unsolved]) -> list[Name]:
    """Give each equation the foremost signal on its left that no other equation must define."""
    chosen = {i: e.candidates[0] for i, e in enumerate(equations) if len(e.candidates) == 1}
    while len(chosen) < len(equations):
        taken = {undifferentiated(name.name) for name in chosen.values()}
        free = {
            i: [c for c in e.candidates if undifferentiated(c.name) not in taken]
            or e.candidates[:1]
            for i, e in enumerate(equations)
            if i not in chosen
        }
        clear = [i for i, names in free.items() if len(names) == 1]
        clear = clear or [i for i, names in free.items() if rank(names[0]) < rank(names[1])]
        if not clear:
            i, names = next(iter(free.items()))
            first, second = (write_expression((name,)) for name in names[:2])
            raise spelling.quoting(
                equations[i].text,
                f"The left side could define {first} or {second}. Keep one of them there; if "
                "each depends on the other, solve the equations for one each.",
            )
        chosen[clear[0]] = free[clear[0]][0]
    return [chosen[i] for i in range(len(equations))]


def _solved(equation: _Unsolved, unknown: Name, continuous: bool) -> Equation:
    """Solve for `unknown`, and shift time so that the equation defines the present sample."""
    letters = {name.letter for name in names_in(equation.left + equation.right)}
    letters -= {"", "t"} if continuous else {""}
    if len(letters) > 1:
        raise InputError(f"It counts time by {' and by '.join(sorted(letters))}: use one letter.")
    right = solve(equation.left, equation.right, unknown)
    if continuous:
        index = "k" if unknown.letter in ("k", "n") else ""
    else:
        index = "t" if unknown.letter else ""
    if index and unknown.name.endswith("'"):
        raise InputError("A derivative is not defined per sample: remove its index.")
    shift = -(unknown.lag or 0)

    def respelt(name: Name) -> Name:
        if name.lag is None:
            return name
        if continuous and name.letter == "t":
            return name
        if name.lag + shift < 0 and not name.further_lag:
            raise InputError(
                f"It uses a future sample of {name.name}. Only samples up to that of "
                f"{write_expression((unknown,))} are known."
            )
        return name._replace(lag=name.lag + shift, letter="k" if continuous else "t")

    right = tuple(respelt(token) if isinstance(token, Name) else token for token in right)
    return Equation(unknown.name, right, index, equation.text, shifted=bool(shift))
