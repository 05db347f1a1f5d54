"""The sampling rate that files state, and gaps in their time columns."""

import math
import re
import warnings
from collections.abc import Sequence

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import BlaWarning, InputError
from sweeps.recordings.files.variable import Variable, split_unit

_RATE = re.compile(r"f_?s|sampl(e|ing)[ _]?(rate|frequency|freq)", re.IGNORECASE)
_STEP = re.compile(r"Ts|dt")
_TIME = re.compile(
    r"(?:t|time|times|time[ _]?stamps?|seconds|zeit|temps|tijd|tiempo)(?:[ _](\w+))?", re.IGNORECASE
)
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
_SECONDS |= dict.fromkeys(("", "-", "s", "sec", "second", "seconds"), 1.0)
_SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6}
_AGREEMENT = 1e-3


def sampling_rate(variables: Sequence[Variable], given: float | None) -> float | None:
    """Return the rate in Hz: the one given, else a stated one, else that of a time column."""
    stated, timed = [], []
    for variable in variables:
        name = split_unit(variable.name)[0].rpartition(".")[2]
        try:
            if _RATE.fullmatch(name):
                prefix = {"k": 1e3, "K": 1e3, "M": 1e6}.get(variable.unit[:1], 1.0)
                stated.append((_constant(variable) * prefix, variable))
            elif _STEP.fullmatch(name) and variable.values.size == 1:
                timed.append((1 / (_constant(variable) * _seconds(variable.unit)), variable))
            elif time := _time_axis(variable, name):
                rate = 1 / (_even_step(variable, time[0]) * time[1])
                timed.append((float(f"{rate:.10g}"), variable))
        except _Unreadable as error:
            if given is None and not stated:
                raise InputError(f"{error} Repair it, or give the sampling rate (--fs).") from None

    rates = stated + timed
    if not rates:
        return given
    chosen = rates[0][0] if given is None else given
    for rate, variable in rates:
        if math.isclose(rate, chosen, rel_tol=_AGREEMENT):
            continue
        if given is None:
            raise InputError(
                f"The sampling rates differ: {rates[0][1].label} gives {chosen:g} Hz, "
                f"{variable.label} gives {rate:g} Hz. If one is right for all, give it (--fs)."
            )
        message = f"using the given {given:g} Hz, though {variable.label} gives {rate:g} Hz"
        warnings.warn(message, BlaWarning, stacklevel=2)
        break
    return chosen


class _Unreadable(Exception):
    """A fault that does not matter once the rate is known."""


def _values(variable: Variable) -> Real:
    try:
        values = variable.numbers().astype(float).ravel()
    except InputError as error:
        raise _Unreadable(error) from None
    if not np.isfinite(values).all():
        index = int(np.argmin(np.isfinite(values)))
        raise _Unreadable(f"{variable.label} has a NaN or an infinity at {variable.place(index)}.")
    return values


def _constant(variable: Variable) -> float:
    values = _values(variable)
    if values[0] <= 0 or np.any(values[values != 0] != values[0]):
        raise _Unreadable(f"{variable.label} is not one positive number.")
    return float(values[0])


def _seconds(unit: str) -> float:
    if unit.casefold() not in _SECONDS:
        raise _Unreadable(f"The unit of time '{unit}' is not one of s, ms, us, ns and min.")
    return _SECONDS[unit.casefold()]


def _time_axis(variable: Variable, name: str) -> tuple[Real, float] | None:
    """Return the times and their unit in seconds, if this variable is a time axis."""
    match = _TIME.fullmatch(name)
    if not match or (match[1] or "").casefold() not in _SECONDS:
        return None
    if not variable.fault and (variable.values.squeeze().ndim != 1 or variable.values.size < 3):
        return None
    times = _values(variable)
    if name == "T" and np.mean(np.diff(times) > 0) < 0.9:  # a temperature, or a torque
        return None
    return times, _seconds(variable.unit or match[1] or "")


def _even_step(variable: Variable, times: Real) -> float:
    """Return the time step; refuse one that stands out from rounding and jitter."""
    steps = np.diff(times)
    usual = float(np.median(steps))
    if times[-1] == times[0]:
        raise _Unreadable(f"{variable.label} does not advance.")
    deviation = np.abs(steps - usual)
    tolerance = max(0.5 * abs(usual), 2.5 * np.quantile(deviation, 0.98, method="lower"))
    if (odd := np.flatnonzero(deviation > tolerance)).size and usual != 0:
        at = int(odd[0])
        kind = "has a gap" if steps[at] > usual > 0 else "repeats or runs back"
        raise InputError(
            f"{variable.label} {kind} at {variable.place(at + 1)}: it goes from {times[at]:.10g} "
            f"to {times[at + 1]:.10g}, where the usual step is {usual:.6g}. "
            "Samples must be evenly spaced; keep an unbroken part, or record again."
        )
    if times[-1] < times[0]:
        raise InputError(f"{variable.label} runs backwards. Sort the rows by rising time.")
    # A fitted line averages out the rounding of printed times.
    index = np.arange(len(times)) - (len(times) - 1) / 2
    return float(index @ (times - times[0]) / (index @ index))
