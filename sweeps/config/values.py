"""A parameter's values, as typed: a number, a list or a range."""

import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from bla_engine.errors import InputError
from sweeps.config.limits import MAX_AXIS_VALUES
from sweeps.config.points import Values
from sweeps.config.rounding import is_same, tidy_axis
from sweeps.config.tables import ValueRange
from sweeps.config.validation import validate
from sweeps.text import shorten

# A range's values are rounded to this many digits, so that its 0.3 is the 0.3 people type.
_RANGE_DIGITS = 14


def is_number(entry: Any) -> bool:
    return isinstance(entry, numbers.Real) and not isinstance(entry, bool)


def axis_values(key: str, entry: Any) -> Values:
    """Return the ascending values of one entry of [sweep]."""
    if isinstance(entry, Mapping):
        entry = _range(key, validate(ValueRange, dict(entry), key))
    elif not isinstance(entry, list):
        entry = [entry]
    if not entry:
        raise InputError(f"{key} is an empty axis. Give it at least one value.")
    typed = sorted(read_numbers(key, entry))
    for value, following in itertools.pairwise(typed):
        if value == following:
            raise InputError(f"{key} repeats the value {value:g}. Give each value once.")
    values = tidy_axis(typed)
    return (values[0], *(b for a, b in itertools.pairwise(values) if not is_same(a, b)))


def read_numbers(key: str, entry: list[Any]) -> list[float]:
    if len(entry) > MAX_AXIS_VALUES:
        raise InputError(f"{key} has {len(entry):,} values; the limit is {MAX_AXIS_VALUES:,}.")
    return [_number(key, value) for value in entry]


def _number(key: str, value: Any) -> float:
    if not is_number(value):
        raise InputError(
            f"{key} holds {shorten(repr(value), 40)}, which is not a number. Give a number, a "
            "list of numbers or { start = 0.1, stop = 1.0, num = 10 }, without quotes."
        )
    if not abs(value) < 1e300:
        raise InputError(
            f"{key} holds {shorten(repr(value), 40)}. Every value must be finite, and not NaN."
        )
    return float(value) + 0.0  # adding zero turns -0.0 into 0.0


def check_log_range(key: str, start: float, stop: float) -> None:
    if np.sign(start) * np.sign(stop) <= 0:
        raise InputError(f"{key} has log = true, so start and stop must both be above zero.")


def _range(key: str, spec: ValueRange) -> list[float]:
    start, stop = read_numbers(key, [spec.start, spec.stop])
    if spec.num == 1 and start != stop:
        raise InputError(f"{key} cannot reach from start to stop with num = 1. Raise num.")
    if spec.log:
        check_log_range(key, start, stop)
        values = np.geomspace(start, stop, spec.num)
        inner = [float(f"{value:.{_RANGE_DIGITS}g}") for value in values[1:-1]]
    else:
        values = np.linspace(start, stop, spec.num)
        scale = max(abs(start), abs(stop)) or 1.0
        decimals = _RANGE_DIGITS - math.ceil(math.log10(scale))
        inner = [round(float(value), decimals) for value in values[1:-1]]
    return [start, *inner, stop][: spec.num]
