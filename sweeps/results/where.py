"""`--where`: from conditions as people type them to positions along a store's axes."""

import math
import operator
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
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

# A typed number finds the nearest value within this relative distance.
_TYPED = 1e-9
# Stored values this close differ only by rounding, as 0.3 and 0.1 * 3 do.
_ROUNDING = 1e-14
# A number typed with this many digits may be the abbreviation of a longer one.
_ABBREVIATED_DIGITS = 4


def select(
    where: Where,
    axes: Mapping[str, Real],
    fixed: Mapping[str, float] | None = None,
    *,
    listed: Mapping[str, Mapping[str, Real]] | None = None,
    named: Mapping[str, Sequence[str]] | None = None,
) -> dict[str, Index]:
    """Return the ascending positions that `where` keeps along each of `axes` and `named`.

    Values and ranges given for one name add up; comparisons then narrow them. A condition on a
    fixed parameter must hold, and selects nothing. `listed` gives further parameters along an
    axis, and `named` gives dimensions that are labelled by names.
    """
    listed, named = listed or {}, named or {}
    known = {name: np.array([value]) for name, value in (fixed or {}).items()} | dict(axes)
    for parameters in listed.values():
        known |= parameters
    picked: dict[str, Mask] = {}
    allowed: dict[str, Mask] = {}
    for name, relation, text in _conditions(where):
        if name in named:
            meets = _among_names(name, relation, text, named[name])
        elif name in known:
            values, which = _distinct(known[name])
            meets = _among_numbers(name, relation, text, values)[which]
        else:
            choices = [*known, *named]
            hint = suggestion(name, choices) or f" Choose from {', '.join(choices)}."
            raise InputError(f"Cannot select on '{shorten(name, 64)}' here.{hint}")
        if relation in ("=", "=="):
            picked[name] = picked.get(name, False) | meets
        else:
            allowed[name] = allowed.get(name, True) & (~meets if relation == "!=" else meets)
    kept = {}
    for name, size in ((name, len(along)) for name, along in {**known, **named}.items()):
        kept[name] = np.ones(size, bool) & picked.get(name, True) & allowed.get(name, True)
        if not kept[name].any():
            raise InputError(f"No value of {name} meets all its conditions. Drop one of them.")
    for axis, parameters in listed.items():
        kept[axis] = np.logical_and.reduce([kept[name] for name in (axis, *parameters)])
        if not kept[axis].any():
            names = ", ".join(name for name in (axis, *parameters) if name in picked | allowed)
            raise InputError(f"No listed point meets the conditions on {names}. Drop one of them.")
    return {name: np.flatnonzero(kept[name]) for name in (*axes, *named)}


def labels(values: Iterable[float]) -> list[str]:
    """Write values briefly, but so that those which differ read differently and can be selected."""
    distinct, which = _distinct(np.fromiter(values, float))
    for digits in range(6, 18):
        texts = [f"{value:.{digits}g}" for value in distinct.tolist()]
        if len(set(texts)) == len(texts):
            break
    return [texts[i] for i in which.tolist()]


def _distinct(values: Real) -> tuple[Real, Index]:
    """Return the values that differ by more than rounding, ascending, and where each one went."""
    ordered, which = np.unique(values, return_inverse=True)
    starts = np.append(True, np.diff(ordered) > _ROUNDING * np.abs(ordered[1:]))
    return ordered[starts], (np.cumsum(starts) - 1)[which]


def _among_names(name: str, relation: str, text: str, names: Sequence[str]) -> Mask:
    if relation in _COMPARISONS:
        raise InputError(f"An {name} has a name, not a size. Write {name}={names[0]}.")
    items = [text] if text in names else [item.strip() for item in text.split(",")]
    for item in items:
        if item not in names:
            raise InputError(
                f"The store has no {name} '{shorten(item, 60)}'. Choose from {', '.join(names)}."
            )
    return np.isin(names, items)


def _among_numbers(name: str, relation: str, text: str, values: Real) -> Mask:
    if relation not in _COMPARISONS:
        return _in_list(name, text, values)
    meets = _COMPARISONS[relation](values, _snapped(name, text, values))
    if not meets.any():
        raise _miss(name, f"{relation} {text}", _number(name, text), values)
    return meets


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


def _in_list(name: str, text: str, values: Real) -> Mask:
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
    if math.isclose(value, number, rel_tol=_TYPED):
        return nearest
    if number == 0:
        # A zero with a rounding error is tiny beside its neighbours. A log axis's end is not.
        others = np.abs(np.delete(values, nearest))
        return nearest if others.size and abs(value) < _ROUNDING * others.min() else None
    digits = len(re.sub(r"[eE].*|\D", "", text).lstrip("0"))
    # A label has six digits or more, of which trailing zeros are not written.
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
