"""The [sweep] table: fixed parameters and axes, checked against the system."""

import math
from collections.abc import Mapping
from typing import Any

from bla_engine.errors import InputError, suggestion
from bla_engine.systems import System
from sweeps.config.limits import MAX_AXES, MAX_POINTS
from sweeps.config.names import check_parameter_name
from sweeps.config.points import POINT, Listed, Values, level_last
from sweeps.config.tables import ConfigFile, SeedKeys
from sweeps.config.validation import home_of
from sweeps.config.values import axis_values, is_number
from sweeps.text import shorten


def expand(
    table: Mapping[str, Any], listed: Listed, system: System
) -> tuple[dict[str, Values], list[str]]:
    """Return the ascending values of every parameter that is not listed, and the axes' names.

    Defaults are included. Listed points are the first axis.
    """
    _check_names(table, listed, system)
    axes = level_last([name for name, entry in table.items() if not is_number(entry)])
    values = {
        name: axis_values(f"sweep.{name}", table.get(name, system.parameters.get(name)))
        for name in level_last(list({**table, **system.parameters}))
        if name not in listed
    }
    dimensions = [POINT] * bool(listed) + ["output", "input"] * system.multichannel
    for name, column in {**listed, **values}.items():
        check_parameter_name(name, is_axis=name in axes or name in listed, dimensions=dimensions)
        for value in column:
            system.check(name, value)
    if listed:
        count = len(next(iter(listed.values())))
        values, axes = {POINT: tuple(map(float, range(count))), **values}, [POINT, *axes]
    if len(axes) > MAX_AXES:
        raise InputError(
            f"[sweep] has {len(axes)} axes; the limit is {MAX_AXES}. "
            "[points] can vary any number of parameters together."
        )
    points = math.prod(map(len, values.values()))
    if points > MAX_POINTS:
        raise InputError(
            f"[sweep] has {points:,} points; the limit is {MAX_POINTS:,}. "
            f"Use fewer values of {', '.join(axes)}."
        )
    return values, axes


def _check_names(table: Mapping[str, Any], listed: Listed, system: System) -> None:
    for name in table:
        _check_known("sweep", name, system)
    for name in listed:
        if name in table:
            raise InputError(f"'{name}' is set in both [sweep] and [points]. Keep one of them.")
        if name in SeedKeys.model_fields:
            raise InputError(f"'{name}' cannot differ between points. Set it in [sweep].")
        _check_known("points", name, system)
    given = {*table, *listed}
    missing = [n for n, default in system.parameters.items() if default is None and n not in given]
    if missing:
        raise InputError(
            f"The system needs {', '.join(map(repr, missing))}, which [sweep] does not set. "
            f"Add a line such as `{missing[0]} = 0.5`."
        )


def _check_known(title: str, name: str, system: System) -> None:
    if name in system.parameters or system.open_ended:
        return
    hint = home_of(name, ConfigFile) or suggestion(
        name, [*system.parameters, *SeedKeys.model_fields]
    )
    raise InputError(
        f"Unknown key '{title}.{shorten(name, 60)}': the system does not use it."
        + (hint or f" Remove it; the parameters are {', '.join(system.parameters)}.")
    )
