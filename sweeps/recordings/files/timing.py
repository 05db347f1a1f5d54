"""When a file's samples were taken: their rate, their start, and what in the file says so."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import BlaWarning, InputError
from sweeps.recordings.files.roles import role_and_unit
from sweeps.recordings.files.time_axis import check_counter, even_grid
from sweeps.recordings.files.units import hertz, seconds
from sweeps.recordings.files.variable import Role, Variable
from sweeps.text import shorten

_AGREEMENT = 1e-3  # rates this close are one rate, written with four digits or more


@dataclass(frozen=True)
class Timing:
    """The sampling of one file, or of one signal in it."""

    fs: float | None  # Hz; None if nothing states it
    source: str  # completes "the rate is from ..."; empty without a rate
    start: float | None = None  # of the first sample, in seconds; from 1970 for dates
    start_error: float = 0.0  # seconds by which rounding and jitter may have moved `start`


class _Clue(NamedTuple):
    variable: Variable
    role: Role
    unit: str


class _Rate(NamedTuple):
    timing: Timing
    hertz: float
    error: float  # relative, from the rounding of what was written


class _Unreadable(Exception):
    """A fault that does not matter once the rate is known."""


def timing(
    variables: Sequence[Variable], given_fs: float | None, signal: Variable | None = None
) -> Timing:
    """Return the timing of a file: the rate given, else a stated one, else a time column's.

    Name the `signal` where there is one, since the channels of a file may each have their own.

    Raises
    ------
    InputError
        For uneven steps, lost rows, rates that disagree, and a rate or unit that is not understood.
    """
    clues = _clues(variables, signal)
    rates: list[_Rate] = []
    faults: list[_Unreadable] = []
    for clue in sorted(clues, key=lambda clue: ("rate", "step", clue.role).index(clue.role)):
        known = given_fs or (rates[0].hertz if rates else None)
        try:
            if clue.role in ("rate", "step"):
                rates.append(_stated(clue))
            elif clue.role == "time" and (rate := _timed(clue, known, signal)):
                rates.append(rate)
            elif clue.role == "counter" and clue.variable.values.dtype.kind in "fiu":
                check_counter(clue.variable, clue.variable.values.astype(float).ravel())
        except _Unreadable as fault:
            faults.append(fault)
    if faults and given_fs is None and not rates:
        raise InputError(f"{faults[0]} Repair it, or give the sampling rate (--fs).")
    for ignored in faults:
        _warn(f"{ignored} It is ignored")

    chosen = _agreed(rates, given_fs)
    timed = next((rate.timing for rate in rates if rate.timing.start is not None), None)
    if timed:
        return replace(chosen, start=timed.start, start_error=timed.start_error)
    start = _stated_start(clues)
    return replace(chosen, start=start, start_error=math.ulp(start or 0.0))


def _clues(variables: Sequence[Variable], signal: Variable | None) -> list[_Clue]:
    """The variables that describe the sampling of `signal`, or of any signal."""
    signals = variables if signal is None else [signal]
    own = list({id(part): part for variable in signals for part in variable.clock}.values())
    clues = []
    for variable in own if own and signal is not None else [*own, *variables]:
        role, unit = role_and_unit(variable)
        if role and variable is not signal:
            clues.append(_Clue(variable, role, unit))
    if signal is None or own:
        return clues

    def nearness(clue: _Clue) -> tuple[bool, int]:
        """A structure or sheet may hold a recording of its own, with its own time axis."""
        fits = clue.role not in ("time", "counter") or clue.variable.values.size in shape
        group = clue.variable.name.rpartition(".")[0]
        inside = not group or signal.name.startswith(f"{group}.")
        return fits, len(group) if inside else -1

    shape = signal.values.shape
    best = {c.role: max(nearness(d) for d in clues if d.role == c.role) for c in clues}
    clues = [clue for clue in clues if nearness(clue) == best[clue.role]]
    near = [clue for clue in clues if nearness(clue) >= (True, 0)]
    return near if any(clue.role in ("rate", "step", "time") for clue in near) else clues


def _agreed(rates: list[_Rate], given: float | None) -> Timing:
    if given is not None:
        if other := next((rate for rate in rates if not _close(rate, given, 0.0)), None):
            source = other.timing.source
            _warn(f"using the given {given:g} Hz, though {source} gives {other.hertz:g} Hz")
        return Timing(given, "the given value (--fs)")
    if not rates:
        return Timing(None, "")
    best = min(rates, key=lambda rate: max(rate.error, _AGREEMENT / 10))
    if other := next((rate for rate in rates if not _close(rate, best.hertz, best.error)), None):
        raise InputError(
            f"The sampling rates differ: {best.timing.source} gives {best.hertz:g} Hz, "
            f"{other.timing.source} gives {other.hertz:g} Hz. If one is right, give it (--fs)."
        )
    if best.error > _AGREEMENT:
        _warn(
            f"{best.timing.source} has so few digits that the rate of {best.hertz:g} Hz may be "
            f"off by {best.error:.1%}: give the exact one (--fs)"
        )
    return best.timing


def _close(rate: _Rate, other: float, error: float) -> bool:
    return math.isclose(rate.hertz, other, rel_tol=_AGREEMENT + rate.error + error)


def _stated(clue: _Clue) -> _Rate:
    variable, values = clue.variable, _values(clue.variable)
    value = float(values[0])
    if value <= 0 or np.any(values[values != 0] != value):
        raise _Unreadable(f"{variable.label} is not one positive number.")
    error = 0.0
    if clue.role == "step" or seconds(clue.unit):  # some loggers call their interval a rate
        rate = 1 / (value * _seconds(clue))
        # A step such as 0.000391 is a rounded one; 0.000100 and 0.003 are taken as exact.
        if float(f"{rate:.3g}") != float(f"{rate:.12g}") and float(f"{value:.1g}") != value:
            error = variable.rounding / 2 / value
    elif (size := hertz(clue.unit or "Hz")) is not None:
        rate = value * size
    else:
        raise _Unreadable(
            f"The unit '{shorten(clue.unit, 40)}' of {variable.label} is not understood: "
            "a rate is in Hz, kHz, MHz, S/s, kS/s, MSa/s or the like."
        )
    precision = np.finfo(variable.values.dtype).eps if variable.values.dtype.kind == "f" else 0
    rate = _shortest(rate, float(precision))
    return _Rate(Timing(rate, variable.label), rate, error)


def _timed(clue: _Clue, known: float | None, signal: Variable | None) -> _Rate | None:
    """Return the rate of a time axis, or None if the variable turns out not to be one."""
    variable, origin = clue.variable, 0.0
    dated = variable.values.dtype.kind in "mM" and not variable.fault
    if dated:
        if np.isnat(variable.values).any():
            raise _Unreadable(f"{variable.label} has missing times.")
        ticks = (
            variable.values.ravel().astype(f"{variable.values.dtype.kind}8[ns]").astype(np.int64)
        )
        origin = float(ticks[0] // 10**9)
        times = (ticks - int(origin) * 10**9) / 1e9
    else:
        try:
            times = _values(variable)
        except _Unreadable:
            if _is_temperature(clue, None):
                return None
            raise
        if _is_temperature(clue, times):
            return None
    if not np.ptp(times):
        raise _Unreadable(f"{variable.label} does not advance.")
    try:
        unit = 1.0 if dated else _seconds(clue)
    except _Unreadable:
        even_grid(variable, times, None, signal)  # lost rows matter in any unit
        raise
    unitless = not (dated or clue.unit)
    whole = unitless and np.array_equal(times, np.rint(times))
    grid = even_grid(variable, times, 1 / (known * unit) if known else None, signal)
    if whole and known and not math.isclose(grid.step * known, 1, rel_tol=_AGREEMENT):
        return None  # sample numbers or clock ticks
    if whole and not known and (grid.step != 1 or times[0] > 1):
        _warn(
            f"{variable.label} has no unit and is taken as seconds; if its whole numbers count "
            "something else, name it as in 'time (ms)' or give the rate (--fs)"
        )
    rate = _shortest(1 / (grid.step * unit), grid.error / 30)  # a fit averages the scatter
    source = variable.label + (" (no unit, so in seconds)" if unitless else "")
    start = origin + grid.start * unit
    start_error = grid.scatter * unit + math.ulp(start)
    return _Rate(Timing(rate, source, start, start_error), rate, grid.error)


def _is_temperature(clue: _Clue, values: Real | None) -> bool:
    """A column named T is a temperature or a torque, unless it rises as time does."""
    name = clue.variable.name.rpartition(".")[2]
    if clue.variable.role or name[:1] != "T" or name[1:2].isalpha() or seconds(clue.unit):
        return False
    return bool(clue.unit) or values is None or bool(np.mean(np.diff(values) > 0) < 0.9)


def _stated_start(clues: list[_Clue]) -> float | None:
    starts = set()
    for clue in clues:
        if clue.role == "start":
            try:
                starts.add(float(_values(clue.variable)[0]) * _seconds(clue))
            except _Unreadable:
                return None
    return starts.pop() if len(starts) == 1 else None


def _values(variable: Variable) -> Real:
    try:
        values = variable.numbers().astype(float).ravel()
    except InputError as error:
        raise _Unreadable(error) from None
    if not np.isfinite(values).all():
        index = int(np.argmin(np.isfinite(values)))
        raise _Unreadable(f"{variable.label} has a NaN or an infinity at {variable.place(index)}.")
    return values


def _seconds(clue: _Clue) -> float:
    if (size := seconds(clue.unit or "s")) is None:
        raise _Unreadable(
            f"The unit '{shorten(clue.unit, 40)}' of {clue.variable.label} is not understood: "
            "a time is in s, ms, us, ns, min, h or the like."
        )
    return size


def _shortest(value: float, error: float) -> float:
    """Return the number with the fewest digits within a relative `error` of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in rounded if abs(short - value) <= max(error, 1e-11) * value)


def _warn(message: str) -> None:
    warnings.warn(message, BlaWarning, stacklevel=3)
