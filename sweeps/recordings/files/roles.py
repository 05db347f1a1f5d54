"""Tell from its name what a variable or a header's setting says about the sampling."""

import re
import unicodedata

from sweeps.recordings.files.units import bare_unit, hertz, seconds, split_unit
from sweeps.recordings.files.variable import Role, Variable

# Matched against names in lower case, without spaces, hyphens and underscores.
_NAMES: dict[Role, re.Pattern[str]] = {
    "rate": re.compile(
        r"fs|fsample|srate|abtast(rate|frequenz)"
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
    "counter": re.compile(r"(sample|scan)s?(no|nr|number|index|count)?|index|sequence|seq"),
}
_AXIS = re.compile(r"x|xaxis|xvalues?")  # a time axis only if its unit is one of time


def named_roles(name: str) -> tuple[list[Role], str]:
    """Return the roles that a name can have, and the unit that is written in it."""
    name, unit = split_unit(unicodedata.normalize("NFKC", name).strip())
    words = re.split(r"[\s_-]+", name.rpartition(".")[2].strip() or name.rstrip("."))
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
    roles, unit = named_roles(variable.name)
    unit = bare_unit(variable.unit or unit)
    if variable.role:
        return variable.role, unit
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
    if _AXIS.fullmatch(_joined([split_unit(variable.name)[0]])):
        return "time" if seconds(unit) else "counter" if unit == "Sequence" else None, unit
    return next((role for role in roles if role in ("time", "counter")), None), unit


def _roles_of(words: list[str]) -> list[Role]:
    return [role for role, pattern in _NAMES.items() if pattern.fullmatch(_joined(words))]


def _joined(words: list[str]) -> str:
    return re.sub(r"[\s_-]", "", "".join(words)).casefold()
