"""Tell from its name what a variable or a header's setting says about the sampling."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sweeps.recordings.files.units import bare_unit, hertz, seconds, split_unit
from sweeps.recordings.files.variable import Role, Variable

# Matched against names in lower case, without spaces, hyphens and underscores.
_NAMES: dict[Role, re.Pattern[str]] = {
    "rate": re.compile(
        r"fs|fsample|srate|sampledat|abtast(rate|frequenz)"
        r"|(actual|adc|daq)?(samp|sample|sampling|scan|acquisition)(rate|frequency|freq)"
    ),
    "step": re.compile(
        r"ts|dt|delta[tx]|(wf|x|t|time)?increment|[xt]incr?|hresolution|time(step|delta)"
        r"|(sample|sampling)(interval|period|time)|(t|time|horizontal)interval|abtastintervall"
    ),
    "start": re.compile(r"t0|tstart|xorg|xorigin|wfstartoffset"),
    "time": re.compile(
        r"t|tout|zeit|zeitstempel|temps|tijd|tiempo|tempo|datetime|elapsed|sampletime"
        r"|(elapsed|relative|rel|absolute|abs|sim|simulation)?times?(stamps?|vector|axis)?"
    ),
    "counter": re.compile(
        r"(sample|scan)s?(no|nr|number|index|count)?|index(level0)?|sequence|seq"
    ),
}


def named_roles(name: str) -> tuple[list[Role], str]:
    """Return the roles that a name can have, and the unit that is written in it."""
    name, unit = split_unit(unicodedata.normalize("NFKC", name).strip())
    unit = "" if unit.isdigit() else unit  # an index, as in "run[3]"
    name = name.rpartition(".")[2].strip() or name.rstrip(".")
    words = re.split(r"[\s_-]+|(?<=[a-z]{3})(?=[A-Z][a-zA-Z])", name)
    if roles := _roles_of(words):
        return roles, unit
    if len(words) > 1 and not unit:  # as in "time_ms", "fs_kHz" and "Time in s"
        stem = words[:-2] if words[-2].casefold() == "in" else words[:-1]
        if seconds(words[-1]) or hertz(words[-1]):
            return _roles_of(stem), words[-1]
    if len(words) == 1 and len(words[0]) > 3 and seconds(words[0]):  # a column named "Second"
        return ["time"], unit or words[0]
    return [], unit


def role_and_unit(variable: Variable) -> tuple[Role | None, str]:
    """Return what a variable says about the sampling, if anything, and in which unit."""
    if variable.role:
        return variable.role, variable.unit
    roles, unit = named_roles(variable.name)
    unit = bare_unit(variable.unit or unit)
    values = variable.values
    if values.size == 1 and not variable.fault:
        # TS and DT are as likely a temperature, so these short names count only as usually written.
        name = split_unit(variable.name)[0].rpartition(".")[2]
        if name.casefold() in ("ts", "dt") and name not in ("Ts", "ts", "dt"):
            return None, unit
        return next((role for role in roles if role in ("rate", "step", "start")), None), unit
    if "rate" in roles:  # a column that repeats the rate, or has it in its first row
        return "rate", unit
    if not variable.fault and (values.squeeze().ndim != 1 or values.size < 3):
        return None, unit
    if values.dtype.kind in "mM":
        return "time", unit
    if unit.casefold() == "sequence" or "counter" in roles:
        return "counter", unit
    # T is a temperature or a torque, unless it rises as time does.
    if "time" in roles and not re.match(r"T(?![^\W\d_])", variable.name.rpartition(".")[2]):
        return "time", unit
    is_timed = seconds(unit) or ("time" in roles and not unit)
    return "time" if is_timed and rises(values) else None, unit


def rises(values: NDArray) -> bool:
    """Whether numbers rise as times do, which rounding and a few faults may interrupt."""
    if values.dtype.kind not in "fiu" or values.size < 3:
        return False
    steps = np.diff(values.ravel().astype(float))
    return bool(np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.5)


def with_clocks(columns: Sequence[Variable], settings: Sequence[Variable]) -> list[Variable]:
    """Give each signal of a table the settings, and the columns that describe its sampling.

    Where time columns alternate with signals, each signal has the one on its left.
    """
    roles = [role_and_unit(column)[0] for column in columns]
    shared = [c for c, role in zip(columns, roles, strict=True) if role and role != "time"]
    times = [index for index, role in enumerate(roles) if role == "time"]
    alternate = (
        len(times) > 1 and times[-1] < len(columns) - 1 and None in roles[times[0] : times[1]]
    )
    result = []
    for index, column in enumerate(columns):
        own = [time for time in times if time < index][-1:] if alternate else times
        clock = (*settings, *shared, *(columns[time] for time in own or times))
        result.append(column if roles[index] else replace(column, clock=clock))
    return result


def _roles_of(words: list[str]) -> list[Role]:
    return [role for role, pattern in _NAMES.items() if pattern.fullmatch(_joined(words))]


def _joined(words: list[str]) -> str:
    return re.sub(r"[\s_-]", "", "".join(words)).casefold()
