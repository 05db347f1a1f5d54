"""`--where`: from conditions as people type them to positions along a store's axes."""

import math
import operator
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from bla_engine.arrays import Index, Mask, Real
from bla_engine.errors import InputError, suggestion
from sweeps.text import shorten

Where = str | Iterable[str] | Mapping[str, Any] | None

_NAME = r"[^\W\d]\w*"
_CONDITION = re.compile(rf"\s*({_NAME})\s*(<=|>=|!=|==|=|<|>)(.*)", re.DOTALL)
_NEXT_CONDITION = re.compile(rf"[,;\s](?={_NAME}\s*[<>=!])")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FORMS = "alpha=0.3, alpha=0.1,0.3 or alpha=0.1:0.5"

_ROUNDING = 1e-9
# A number typed with this many digits is taken as a longer one, rounded.
_ABBREVIATED_DIGITS = 4


def select(
    where: Where, axes: Mapping[str, Real], fixed: Mapping[str, float] | None = None
) -> dict[str, Index]:
    """Return the ascending positions that `where` keeps along each of the ascending `axes`.

    Values and ranges given for one name add up; comparisons then narrow them. A condition on a
    fixed parameter must hold, and selects nothing.
    """
    known = {name: np.array([value]) for name, value in (fixed or {}).items()} | dict(axes)
    picked: dict[str, Mask] = {}
    allowed: dict[str, Mask] = {}
    for name, relation, text in _conditions(where):
        if name not in known:
            hint = suggestion(name, known) or f" Choose from {', '.join(known)}."
            raise InputError(f"Cannot select on '{shorten(name, 64)}' here.{hint}")
        values = known[name]
        if relation in _COMPARISONS:
            keep = _COMPARISONS[relation](values, _snapped(name, text, values))
            if not keep.any():
                raise _miss(name, f"{relation} {text}", _number(name, text), values)
            allowed[name] = allowed.get(name, True) & keep
        elif relation == "!=":
            allowed[name] = allowed.get(name, True) & ~_listed(name, text, values)
        else:
            picked[name] = picked.get(name, False) | _listed(name, text, values)
    positions = {}
    for name, values in known.items():
        keep = np.ones(len(values), bool) & picked.get(name, True) & allowed.get(name, True)
        if not keep.any():
            raise InputError(f"No value of {name} meets all its conditions. Drop one of them.")
        positions[name] = np.flatnonzero(keep)
    return {name: positions[name] for name in axes}


def labels(values: Iterable[float]) -> list[str]:
    """Write an axis's values briefly, but so that each differs and `select` finds it again."""
    values = [float(value) for value in values]
    for digits in range(6, 16):
        texts = [f"{value:.{digits}g}" for value in values]
        if len(set(texts)) == len(texts):
            return texts
    return [repr(value).removesuffix(".0") for value in values]


def _conditions(where: Where) -> Iterator[tuple[str, str, str]]:
    if isinstance(where, Mapping):
        yield from ((str(name), "=", _as_text(value)) for name, value in where.items())
        return
    for text in [where] if isinstance(where, str) else where or ():
        for part in _NEXT_CONDITION.split(str(text).strip()):
            found = _CONDITION.fullmatch(part)
            if not found:
                raise InputError(
                    f"Cannot read the condition '{shorten(part, 60)}'. Write it as in {_FORMS}."
                )
            yield found[1], found[2], found[3].strip().rstrip(",; ")


def _as_text(value: Any) -> str:
    if isinstance(value, slice):
        ends = (value.start, value.stop) + (() if value.step is None else (value.step,))
        return ":".join("" if end is None else str(end) for end in ends)
    return ",".join(map(str, np.ravel(list(value) if isinstance(value, set) else value).tolist()))


def _listed(name: str, text: str, values: Real) -> Mask:
    """Mark the values that a list of numbers and ranges names. Each item must find one."""
    keep = np.zeros(len(values), bool)
    for item in map(str.strip, text.strip("[]").split(",")):
        ends = re.split(r":|\.\.", item)
        if len(ends) == 2:
            low, high = (
                _snapped(name, end, values) if end.strip() else default
                for end, default in zip(ends, (-math.inf, math.inf), strict=True)
            )
            if low > high:
                raise InputError(f"The range {name}={item} runs backwards. Put the low end first.")
            inside = (values >= low) & (values <= high)
            if not inside.any():
                raise _miss(name, f"in {item}", low if math.isfinite(low) else high, values)
            keep |= inside
        elif (position := _find(name, item, values)) is not None:
            keep[position] = True
        else:
            raise _miss(name, f"= {item}", _number(name, item), values)
    return keep


def _number(name: str, text: str) -> float:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"'{shorten(text, 40)}' is not a number or a range for {name}. Write it as in {_FORMS}."
        )
    return number


def _find(name: str, text: str, values: Real) -> int | None:
    """Return the position of the value that someone means by `text`."""
    number = _number(name, text)
    nearest = int(np.abs(values - number).argmin())
    value = float(values[nearest])
    if math.isclose(value, number, rel_tol=_ROUNDING):
        return nearest
    if number == 0:
        # What arithmetic left of a zero is tiny beside its neighbours; a log axis's end is not.
        others = np.abs(np.delete(values, nearest))
        return nearest if others.size and abs(value) < 1e-14 * others.min() else None
    digits = len(re.sub(r"[eE].*|\D", "", text).lstrip("0"))
    # Labels have six digits or more, less their trailing zeros.
    for kept in {max(digits, 6), digits}:
        if kept >= _ABBREVIATED_DIGITS:
            start = max(nearest - 1, 0)
            near = enumerate(values[start : nearest + 2], start)
            if [i for i, other in near if float(f"{other:.{kept}g}") == number] == [nearest]:
                return nearest
    return None


def _snapped(name: str, text: str, values: Real) -> float:
    position = _find(name, text, values)
    return _number(name, text) if position is None else float(values[position])


def _miss(name: str, wanted: str, number: float, values: Real) -> InputError:
    above = int(np.searchsorted(values, number))
    start = max(min(above - 1, len(values) - 2), 0)
    near = labels(values[start : start + 2])
    has = f"The nearest values are {near[0]} and {near[-1]}"
    return InputError(
        f"The store has no {name} {shorten(wanted, 60)}. "
        f"{has if len(near) > 1 else f'Its only value is {near[0]}'}."
    )
