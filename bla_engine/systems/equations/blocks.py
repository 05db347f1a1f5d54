"""Expand transfer functions, filters, delays and samplers into plain equations.

Afterwards a delay or a lag that needs a buffer is an equation of its own, `target = delay(signal,
seconds)` or `target = lag(signal, samples)`. The names that are made here hold a space, so that
none can equal a name of the user's.
"""

from dataclasses import replace

from bla_engine.errors import InputError
from bla_engine.systems.equations.names import Names
from bla_engine.systems.equations.parse import Equation, about
from bla_engine.systems.equations.tokens import (
    ZERO,
    Name,
    Number,
    Postfix,
    applied,
    fold,
    operands_of,
    simplified,
)

MAX_ORDER = 40  # of one transfer function in s


class Expansion:
    """The plain equations of a system, and the states inside its transfer functions."""

    def __init__(self, names: Names, continuous: bool) -> None:
        self.equations: list[Equation] = []
        self.inner_states: set[str] = set()  # whose size depends on the unit of time
        self._names, self._continuous = names, continuous
        self._sampled_index = "k" if continuous else "t"
        self._count = 0
        # Sorted, so that the order of the lines cannot change the rounding.
        for equation in sorted(names.equations, key=str):
            self._source = equation
            with about(equation.text):
                right = fold(equation.right, self._leaf, self._apply)
            self.equations.append(replace(equation, right=right))

    def _leaf(self, token: Number | Name) -> Postfix:
        if isinstance(token, Number) or token.lag is None:
            return (token,)
        if token.further_lag or (self._continuous and token.lag):
            samples = simplified(token.further_lag or ZERO, "+", (Number(float(token.lag)),))
            lagged = applied("lag", [(Name(token.name),), samples])
            return (Name(self._define(lagged, self._sampled_index)),)
        if self._continuous:
            return (Name(self._define((Name(token.name),), "k")),)
        return (token,)

    def _apply(self, operation: str, operands: list[Postfix]) -> Postfix:
        if operation == "delay":
            self._require_constant(operands[1], "A delay")
            source = (Name(self._define(operands[0], "")),)
            return (Name(self._define(applied("delay", [source, operands[1]]), "")),)
        if operation in ("tf", "filter"):
            for coefficients in operands[:2]:
                self._require_constant(coefficients, f"A coefficient of {operation}")
            block = self._transfer_function if operation == "tf" else self._filter
            return block(operands_of(operands[0]), operands_of(operands[1]), operands[2])
        return applied(operation, operands)

    def _transfer_function(self, b: list[Postfix], a: list[Postfix], signal: Postfix) -> Postfix:
        """Use the observer form, in which the first state is the output less its direct part."""
        b, a = _without_leading_zeros(b), _without_leading_zeros(a)
        if a == [ZERO]:
            raise InputError("The denominator of tf is zero.")
        if len(b) > len(a):
            raise InputError(
                "The numerator of tf has a higher degree than its denominator. Give the derivative "
                "a filter, as in tf([kd, 0], [0.01, 1], e)."
            )
        if len(a) - 1 > MAX_ORDER:
            raise InputError(f"tf may have order {MAX_ORDER} at most: put sections in series.")
        b = [simplified(c, "/", a[0]) for c in [ZERO] * (len(a) - len(b)) + b]
        a = [simplified(c, "/", a[0]) for c in a]
        drive: Postfix = (Name(self._define(signal, "")),)
        states = [self._new_name() for _ in a[1:]]
        self.inner_states.update(states[1:])
        values: list[Postfix] = [*((Name(state),) for state in states), ZERO]
        output = simplified(values[0], "+", simplified(b[0], "*", drive))
        for i, state in enumerate(states, 1):
            gain = simplified(b[i], "-", simplified(a[i], "*", b[0]))
            slope = simplified(values[i], "+", simplified(gain, "*", drive))
            self._define(simplified(slope, "-", simplified(a[i], "*", values[0])), "", state + "'")
        return output

    def _filter(self, b: list[Postfix], a: list[Postfix], signal: Postfix) -> Postfix:
        if a[0] == ZERO:
            raise InputError("The first coefficient of a in filter(b, a, x) must not be zero.")
        drive, output = self._define(signal, self._sampled_index), self._new_name()
        terms = [("+", drive, lag, c) for lag, c in enumerate(b)]
        terms += [("-", output, lag, c) for lag, c in enumerate(a) if lag]
        total = ZERO
        for sign, name, lag, coefficient in terms:
            if coefficient != ZERO:
                sample = self._leaf(Name(name, lag or None))
                weight = simplified(coefficient, "/", a[0])
                total = simplified(total, sign, simplified(weight, "*", sample))
        return (Name(self._define(total, self._sampled_index, output)),)

    def _require_constant(self, tokens: Postfix, what: str) -> None:
        made_here = any(isinstance(token, Name) and " " in token.name for token in tokens)
        if made_here or self._names.first_signal(tokens):
            raise InputError(f"{what} is made of parameters, and cannot depend on a signal.")

    def _define(self, right: Postfix, index: str, target: str = "") -> str:
        target = target or self._new_name()
        self.equations.append(Equation(target, right, index, self._source.text))
        return target

    def _new_name(self) -> str:
        self._count += 1
        return f"inner {self._count}"


def _without_leading_zeros(coefficients: list[Postfix]) -> list[Postfix]:
    while len(coefficients) > 1 and coefficients[0] == ZERO:
        coefficients = coefficients[1:]
    return coefficients
