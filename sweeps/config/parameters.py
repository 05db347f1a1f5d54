"""The [sweep] table: fixed parameters and axes, checked against the system."""

import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from bla_engine.errors import InputError, suggestion
from bla_engine.systems import System
from sweeps.config.limits import MAX_AXES, MAX_AXIS_VALUES, MAX_POINTS
from sweeps.config.names import check_parameter_name
from sweeps.config.points import Values, level_last
from sweeps.config.tables import ConfigFile, SeedKeys, ValueRange
from sweeps.config.validation import home_of, validate
from sweeps.text import shorten

# A range's values are rounded to this many digits, so that its 0.3 is the 0.3 people type.
_RANGE_DIGITS = 14


def expand(table: Mapping[str, Any], system: System) -> tuple[dict[str, Values], list[str]]:
    """Return every parameter's ascending values, defaults included, and the names of the axes."""
    for name in table:
        _check_known(name, system)
    missing = [n for n, default in system.parameters.items() if default is None and n not in table]
    if missing:
        raise InputError(
            f"The system needs {', '.join(map(repr, missing))}, which [sweep] does not set. "
            f"Add a line such as `{missing[0]} = 0.5`."
        )
    axes = level_last([name for name, entry in table.items() if not _is_number(entry)])
    values = {
        name: _values(name, table[name] if name in table else system.parameters[name])
        for name in level_last(list({**table, **system.parameters}))
    }
    for name in values:
        check_parameter_name(name, is_axis=name in axes)
        for value in values[name]:
            system.check(name, value)
    if len(axes) > MAX_AXES:
        raise InputError(f"[sweep] has {len(axes)} axes; the limit is {MAX_AXES}.")
    points = math.prod(map(len, values.values()))
    if points > MAX_POINTS:
        raise InputError(
            f"[sweep] has {points:,} points; the limit is {MAX_POINTS:,}. "
            f"Use fewer values of {', '.join(axes)}."
        )
    return values, axes


def _check_known(name: str, system: System) -> None:
    if name in system.parameters or system.open_ended:
        return
    hint = home_of(name, ConfigFile) or suggestion(
        name, [*system.parameters, *SeedKeys.model_fields]
    )
    raise InputError(
        f"Unknown key 'sweep.{shorten(name, 60)}': the system does not use it."
        + (hint or f" Remove it; the parameters are {', '.join(system.parameters)}.")
    )


def _is_number(entry: Any) -> bool:
    return isinstance(entry, numbers.Real) and not isinstance(entry, bool)


def _values(name: str, entry: Any) -> Values:
    key = f"sweep.{name}"
    if isinstance(entry, Mapping):
        entry = _range(key, validate(ValueRange, dict(entry), key))
    elif not isinstance(entry, list):
        entry = [entry]
    if not entry:
        raise InputError(f"{key} is an empty axis. Give it at least one value.")
    if len(entry) > MAX_AXIS_VALUES:
        raise InputError(f"{key} has {len(entry):,} values; the limit is {MAX_AXIS_VALUES:,}.")
    values = sorted(_number(key, value) for value in entry)
    for value, following in itertools.pairwise(values):
        if value == following:
            raise InputError(f"{key} repeats the value {value:g}. Give each value once.")
    return tuple(values)


def _number(key: str, value: Any) -> float:
    shown = shorten(repr(value), 40)
    if not _is_number(value):
        raise InputError(
            f"{key} holds {shown}, which is not a number. Give a number, a list of numbers "
            "or { start = 0.1, stop = 1.0, num = 10 }, without quotes."
        )
    if not abs(value) < 1e300:
        raise InputError(f"{key} holds {shown}. Every value must be finite, and not NaN.")
    return float(value) + 0.0  # adding zero turns -0.0 into 0.0


def _range(key: str, spec: ValueRange) -> list[float]:
    start, stop = _number(key, spec.start), _number(key, spec.stop)
    if spec.num == 1 and start != stop:
        raise InputError(f"{key} cannot reach from start to stop with num = 1. Raise num.")
    if not spec.log:
        values = np.linspace(start, stop, spec.num)
        scale = max(abs(start), abs(stop)) or 1.0
        decimals = _RANGE_DIGITS - math.ceil(math.log10(scale))
        inner = [round(float(value), decimals) for value in values[1:-1]]
    elif np.sign(start) * np.sign(stop) > 0:
        values = np.geomspace(start, stop, spec.num)
        inner = [float(f"{value:.{_RANGE_DIGITS}g}") for value in values[1:-1]]
    else:
        raise InputError(f"{key} has log = true, so start and stop must both be above zero.")
    return [start, *inner, stop][: spec.num]
