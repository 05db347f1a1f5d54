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
            elif clue.role == "time" or (clue.role == "axis" and _keeps_time(clue, known)):
                rates += filter(None, [_timed(clue, known, signal)])
            elif clue.role in ("counter", "axis"):
                check_counter(clue.variable, certain=clue.role == "counter")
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
    return replace(chosen, start=start, start_error=math.ulp(start) if start else 0.0)


def _clues(variables: Sequence[Variable], signal: Variable | None) -> list[_Clue]:
    """The variables that describe the sampling of `signal`, or of any signal."""
    if signal is None:
        return _with_roles([*variables, *(part for v in variables for part in v.clock)])
    clues = _with_roles(signal.clock)
    if not any(clue.role in ("rate", "step", "time") for clue in clues):
        # Look further, but not at the time axes of other signals.
        claimed = {id(part) for variable in variables for part in variable.clock}
        unclaimed = [v for v in variables if id(v) not in claimed or v.values.size == 1]
        clues = _with_roles([*signal.clock, *unclaimed])
    clues = [clue for clue in clues if clue.variable is not signal]

    def fits(clue: _Clue) -> bool:
        return clue.variable.values.size in (*signal.values.shape, signal.values.size)

    # The times of one period also give the rate, if there are no others.
    timed = any(clue.role == "time" and fits(clue) for clue in clues)
    per_sample = ("counter", "axis", "time") if timed else ("counter", "axis")
    return [clue for clue in clues if clue.role not in per_sample or fits(clue)]


def _with_roles(variables: Sequence[Variable]) -> list[_Clue]:
    distinct = {id(variable): variable for variable in variables}.values()
    found = ((variable, *role_and_unit(variable)) for variable in distinct)
    return [_Clue(variable, role, unit) for variable, role, unit in found if role]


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
    error = precision = 0.0
    # Some loggers call their interval a rate; but "MS" is as likely to be megasamples.
    if clue.role == "step" or (seconds(clue.unit) and clue.unit.islower()):
        rate = 1 / (value * _seconds(clue))
        # A step such as 0.000391 is a rounded one; 0.000100 and 0.003 are taken as exact.
        if float(f"{rate:.3g}") != float(f"{rate:.12g}") and float(f"{value:.1g}") != value:
            error = variable.rounding / 2 / value
            precision = 1.01 * error if error < 1e-5 else 0.0  # so 1.95312e-05 gives 51200 Hz
    elif (size := hertz(clue.unit or "Hz")) is not None:
        rate = value * size
    else:
        raise _Unreadable(
            f"The unit '{shorten(clue.unit, 40)}' of {variable.label} is not understood: "
            "a rate is in Hz, kHz, MHz, S/s, kS/s, MSa/s or the like."
        )
    if variable.values.dtype == np.float32:
        precision = float(np.finfo(np.float32).eps)
    rate = _shortest(rate, precision)
    return _Rate(Timing(rate, variable.label), rate, error)


def _timed(clue: _Clue, known: float | None, signal: Variable | None) -> _Rate | None:
    """Return the rate of a time axis, or None if it only numbers the samples."""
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
        times = _values(variable)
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


def _keeps_time(clue: _Clue, rate: float | None) -> bool:
    """Whether a column of unknown meaning counts seconds at the known rate."""
    step = np.median(np.diff(clue.variable.values))
    return bool(rate and not clue.unit and math.isclose(step * rate, 1, rel_tol=0.05))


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
