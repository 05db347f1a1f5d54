"""Values that differ only by rounding, such as 0.3 and 0.1 + 0.2, are one value."""

import bisect
import math
from collections.abc import Sequence

# np.linspace errs by about 2e-16 of its largest value, so this covers the smallest of 10⁴ steps.
_TOLERANCE = 1e-12
# With so few digits, one arbitrary number in 5,000 or fewer lies within the tolerance by chance.
_TYPED_DIGITS = 8
_ZERO = 1e-15  # of an axis' largest value


def is_same(a: float, b: float) -> bool:
    """Tell whether two values differ by rounding alone. Whole numbers are exact."""
    return a == b if a.is_integer() and b.is_integer() else math.isclose(a, b, rel_tol=_TOLERANCE)


def tidy(value: float) -> float:
    """Return the short decimal that `value` stands for, or `value` if there is none."""
    typed = float(f"{value:.{_TYPED_DIGITS}g}")
    return typed if is_same(value, typed) else value


def tidy_axis(values: Sequence[float]) -> list[float]:
    """Tidy each value. Where the values cross zero, a remainder such as 5e-17 is zero."""
    low, high = min(values), max(values)
    remainder = _ZERO * max(-low, high) if low < 0 < high else 0.0
    return [0.0 if abs(value) <= remainder else tidy(value) for value in values]


def match(value: float, known: Sequence[float]) -> float:
    """Return the nearest of the ascending `known` values if it is the same, or else `value`."""
    place = bisect.bisect_left(known, value)
    nearest = min(known[max(place - 1, 0) : place + 1], key=lambda other: abs(other - value))
    is_remainder = (
        value == 0
        and known[0] < 0 < known[-1]
        and (abs(nearest) <= _ZERO * max(-known[0], known[-1]))
    )
    return nearest if is_same(value, nearest) or is_remainder else value
