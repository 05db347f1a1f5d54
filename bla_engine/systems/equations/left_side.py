"""Which signal an equation defines, and the equation solved for it."""

from collections.abc import Callable

from bla_engine.errors import InputError
from bla_engine.systems.equations.tokens import (
    ONE,
    ZERO,
    Name,
    Number,
    Postfix,
    applied,
    fold,
    simplified,
    write_expression,
)


def undifferentiated(name: str) -> str:
    """Return x for x, x' or x''."""
    return name.rstrip("'")


def candidates(left: Postfix, is_input: Callable[[str], bool]) -> list[Name]:
    """Return the highest derivative or newest sample of each signal, the foremost first."""
    if len(left) == 1 and isinstance(left[0], Name) and not left[0].further_lag:
        return [left[0]]
    names = [token for token in left if isinstance(token, Name) and not is_input(token.name)]
    derivatives = [name for name in names if name.name.endswith("'")]
    samples = [name for name in names if name.lag is not None and not name.further_lag]
    foremost: dict[str, Name] = {}
    for name in sorted(derivatives or samples, key=rank):
        foremost.setdefault(undifferentiated(name.name), name)
    if not foremost:
        raise InputError(
            "The left side must hold the signal to define: a name alone, a sample such as y[t], "
            "or a derivative such as dx/dt."
        )
    return list(foremost.values())


def rank(name: Name) -> tuple[int, int]:
    """Sort higher derivatives and newer samples first."""
    return -name.name.count("'"), name.lag or 0


def solve(left: Postfix, right: Postfix, unknown: Name) -> Postfix:
    """Solve `left` = `right`, given that `left` is factor·unknown + rest."""
    shown = write_expression((unknown,))

    def leaf(token: Number | Name) -> tuple[Postfix, Postfix]:
        same = isinstance(token, Name) and (token.name, token.lag or 0, token.further_lag) == (
            unknown.name,
            unknown.lag or 0,
            (),
        )
        return (ONE, ZERO) if same else (ZERO, (token,))

    def apply(operation: str, operands: list[tuple[Postfix, Postfix]]) -> tuple[Postfix, Postfix]:
        factors, rests = (list(part) for part in zip(*operands, strict=True))
        if all(factor == ZERO for factor in factors):
            return ZERO, applied(operation, rests)
        if operation == "unary -":
            return simplified(ZERO, "-", factors[0]), simplified(ZERO, "-", rests[0])
        if operation in ("+", "-"):
            factor = simplified(factors[0], operation, factors[1])
        elif operation in ("*", "/") and factors[1] == ZERO:
            factor = simplified(factors[0], operation, rests[1])
        elif operation == "*" and factors[0] == ZERO:
            factor = simplified(rests[0], "*", factors[1])
        else:
            raise InputError(f"The left side is not linear in {shown}: solve it for {shown}.")
        return factor, simplified(rests[0], operation, rests[1])

    factor, rest = fold(left, leaf, apply)
    if factor == ZERO:
        raise InputError(f"{shown} cancels on the left side, so the equation does not define it.")
    return simplified(simplified(right, "-", rest), "/", factor)
