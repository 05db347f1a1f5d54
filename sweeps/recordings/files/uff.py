"""Universal files: the time responses in data sets 58 and 58b."""

from pathlib import Path
from typing import Any

import numpy as np

from bla_engine.errors import InputError
from sweeps.recordings.files.limits import optional_library
from sweeps.recordings.files.units import bare_unit
from sweeps.recordings.files.variable import Variable

_TIME_FUNCTIONS = (0, 1)  # "general or unknown" and "time response"
_FREQUENCY_AXIS = 18
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def read_uff(path: Path) -> list[Variable]:
    """Return each function under its first ID line, or its position if that names no single one."""
    file = optional_library("pyuff", path).UFF(str(path))
    sets = [file.read_sets(i) for i, kind in enumerate(file.get_set_types()) if kind == 58]
    if not sets:
        raise InputError(f"{path.name} holds no whole data set 58. Export the time responses.")
    titles = [bare_unit(function["id1"]) for function in sets]
    variables = []
    for index, (function, title) in enumerate(zip(sets, titles, strict=True)):
        by_position = f"{path.stem}[{index}]"
        name = title if title and titles.count(title) == 1 else by_position
        labels = (title, function["rsp_ent_name"], function["ordinate_axis_lab"], _point(function))
        variables.append(
            Variable(
                name,
                path,
                function["data"][: function["num_pts"]],  # binary sets may end in padding
                (by_position, *filter(None, map(bare_unit, labels))),
                bare_unit(function["ordinate_axis_units_lab"]),
                _fault(function),
                clock=_clock(function, name, path),
            )
        )
    return variables


def _point(function: dict[str, Any]) -> str:
    """The response's node and direction, as in "12+Z"."""
    direction = function["rsp_dir"]
    if not 0 < abs(direction) < len(_DIRECTIONS):
        return ""
    return f"{function['rsp_node']}{'+' if direction > 0 else '-'}{_DIRECTIONS[abs(direction)]}"


def _fault(function: dict[str, Any]) -> str:
    kind = function["func_type"]
    if kind not in _TIME_FUNCTIONS or function["abscissa_spec_data_type"] == _FREQUENCY_AXIS:
        return f"is not a time response (its function type is {kind}). Export the time signals."
    if len(function["data"]) < function["num_pts"]:
        return f"is cut short: it has {len(function['data'])} of {function['num_pts']} samples."
    return ""


def _clock(function: dict[str, Any], name: str, path: Path) -> tuple[Variable, ...]:
    unit = bare_unit(function["abscissa_axis_units_lab"])
    if _fault(function):
        return ()
    if not function["abscissa_spacing"]:
        times = function["x"][: function["num_pts"]]
        return (Variable(f"{name} abscissa", path, times, unit=unit, role="time"),)
    step, start = np.array(function["abscissa_inc"]), np.array(function["abscissa_min"])
    rounding = 10.0 ** (int(f"{step:e}".partition("e")[2]) - 5)  # it is written with six digits
    return (
        Variable("abscissa increment", path, step, unit=unit, role="step", rounding=rounding),
        Variable("abscissa minimum", path, start, unit=unit, role="start"),
    )
