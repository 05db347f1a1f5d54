"""Check that the times of samples are evenly spaced, and find their step.

Even times still differ from a straight line, because they are rounded when they are written and
may be read from a clock with jitter. Lost rows and a solver's variable steps go beyond that.
"""

import warnings
from typing import NamedTuple, NoReturn

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import BlaWarning, InputError
from sweeps.recordings.files.variable import Variable

# Distances from the line, in steps. A time that is off by d steps turns the phase at fs/2 by
# π·d, which is 3 % at the first limit. One lost row leaves some time at least 0.5 steps off,
# and the second limit is half of that.
_NEGLIGIBLE, _JITTER = 0.01, 0.25
_EVEN = "Samples must be evenly spaced"


class Grid(NamedTuple):
    """Evenly spaced times, in the unit of the time axis."""

    start: float
    step: float
    scatter: float  # the largest distance of a stated time from the grid
    error: float  # how far that scatter could move the step, relative to it


def even_grid(
    variable: Variable, times: Real, known_step: float | None, signal: Variable | None
) -> Grid:
    """Fit a grid to `times`, or refuse them. A `known_step` settles what they leave in doubt."""
    if times[-1] < times[0] and np.median(np.diff(times)) <= 0:
        raise InputError(f"{variable.label} runs backwards. Sort the rows by rising time.")
    steps, rounding = np.diff(times), _rounding(times)
    grid, distance = _fit(times, rounding)
    usual = float(np.median(steps))
    noise = np.abs(steps - usual)
    odd = noise > np.maximum(0.5 * usual, 1.001 * np.maximum(rounding[1:], rounding[:-1]))
    only_jitter = only_rounding = False
    if known_step is not None:
        # Lost rows leave the last time later than the rate predicts. Jitter and rounding do not.
        span = times[-1] - times[0]
        shift = abs(span - known_step * len(steps))
        only_jitter = shift < 0.5 * known_step + 2 * np.quantile(noise, 0.9)
        needs_rounding = abs(known_step - usual) * len(steps) > 1.5 * usual
        only_rounding = needs_rounding and shift < rounding.max() + 1e-5 * span
    if not (only_rounding or (only_jitter and odd.any())) and rounding.min() > 0.9 * usual > 0:
        _check_coarse_times(variable, times, usual, signal)
    if (steps < 0).any() or (odd.any() and not only_jitter):
        _refuse_step(variable, times, odd | (steps < 0), usual)

    excess = float(np.max(distance - rounding)) / grid.step
    if excess > _JITTER and known_step is None:
        raise InputError(
            f"{variable.label} has uneven steps, from {steps.min():.4g} to {steps.max():.4g}; at "
            f"{variable.place(int(distance.argmax()))} it is {excess:.2g} steps off an even grid. "
            f"{_EVEN}: resample them or, if only the time stamps are uneven, give the rate (--fs)."
        )
    if excess > _NEGLIGIBLE or odd.any():
        message = (
            f"{variable.label} is uneven by up to {grid.scatter / grid.step:.2g} steps; the "
            "samples are taken as evenly spaced, which is right if only their time stamps jitter"
        )
        warnings.warn(message, BlaWarning, stacklevel=2)
    return grid


def check_counter(variable: Variable, *, certain: bool) -> None:
    """Check that the numbers of samples neither skip nor repeat. They may wrap or start anew.

    A column that is not `certain` to number or time the samples draws only a warning.
    """
    if variable.fault or variable.values.dtype.kind not in "fiu":
        return
    numbers = variable.values.astype(float).ravel()
    steps = np.diff(numbers)
    usual = float(np.median(steps))
    if certain and usual == -1:
        raise InputError(f"{variable.label} runs backwards. Sort the rows by rising number.")
    odd = (steps > 1.5 * usual) | (steps == 0)
    if not (usual > 0 and odd.any()):
        return
    if not certain:
        message = (
            f"{variable.label} has uneven steps, first at {variable.place(int(odd.argmax()) + 1)}: "
            "if it is the time or the sample number, rows are lost or the samples are uneven"
        )
        warnings.warn(message, BlaWarning, stacklevel=2)
    elif usual == 1:
        _refuse_step(variable, numbers, odd, usual)


def _rounding(times: Real) -> Real:
    """The place value of each time's last digit, with fixed decimals or significant digits."""
    size = np.abs(times)
    with np.errstate(over="ignore"):
        single = size.astype(np.float32)
    rounding = np.spacing(single).astype(float) if (single == size).all() else np.spacing(size)
    some = slice(None, None, len(times) // 1000 + 1)
    decade = 10.0 ** np.floor(np.log10(np.where(size > 0, size, size[size > 0].min())))
    for first_place in (np.full_like(size, decade.max()), decade / 100):
        for digits in range(13):
            place = first_place / 10.0**digits
            if _whole(size[some] / place[some]) and _whole(size / place):
                rounding = np.maximum(rounding, place)
                break
    return rounding


def _whole(values: Real) -> bool:
    return bool(values.max() < 1e14 and np.all(np.abs(values - np.rint(values)) <= 1e-15 * values))


def _fit(times: Real, rounding: Real) -> tuple[Grid, Real]:
    """Return the least-squares line, and each time's distance from it."""
    index, elapsed = np.arange(len(times), dtype=float), times - times[0]
    # Where a coarse clock stamps many rows alike, only the rows at which it ticks are on time.
    ticks = np.flatnonzero(np.diff(times) > 0) + 1
    used = ticks if 2 <= len(ticks) < len(times) / 2 else slice(None)
    x, y = index[used], elapsed[used]
    step = float((x - x.mean()) @ y / np.sum((x - x.mean()) ** 2))
    residual = elapsed - step * index
    distance = np.abs(residual - residual.mean())
    error = float(np.ptp(residual[used]) / 2 / np.ptp(y))
    return Grid(float(times[0] + residual.mean()), step, float(distance.max()), error), distance


def _check_coarse_times(
    variable: Variable, times: Real, usual: float, signal: Variable | None
) -> None:
    """With a step of one last digit, rounding looks like lost or repeated rows."""
    steps = np.diff(times)
    long, repeated = steps > 1.5 * usual, steps < 0.5 * usual
    if long.any():
        hint = " If the times are only rounded, give the exact rate (--fs)."
        _refuse_step(
            variable, times, long, usual, hint * bool(long.sum() > 2 and steps.max() < 2.5 * usual)
        )
    if repeated.any():
        copied = repeated.sum() <= 2  # too few to show the regular pattern of rounding
        if signal is not None and signal.values.shape == times.shape:
            copied |= not np.diff(signal.values)[repeated].any()
        if copied:
            _refuse_step(variable, times, repeated, usual)


def _refuse_step(
    variable: Variable, times: Real, odd: np.ndarray, usual: float, hint: str = ""
) -> NoReturn:
    steps = np.diff(times)
    at, count = int(np.argmax(odd)), int(odd.sum())
    multiples = steps[odd] / (usual or 1.0)
    if count > 2 and usual > 0 and np.median(np.abs(multiples - np.rint(multiples))) > 0.1:
        raise InputError(
            f"{variable.label} has uneven steps, from {steps.min():.4g} to {steps.max():.4g}, "
            f"first at {variable.place(at + 1)}. {_EVEN}: export with a fixed step or resample. "
            "If only the time stamps are uneven, give the rate (--fs)."
        )
    kind = "has a gap" if steps[at] > usual else "repeats or runs back"
    more = f", and {count - 1} more times later" * (count > 1)
    lost = "Rows seem to be lost. " * bool(steps[at] > usual)
    raise InputError(
        f"{variable.label} {kind} at {variable.place(at + 1)}{more}: it goes from "
        f"{times[at]:.10g} to {times[at + 1]:.10g}, where the usual step is {usual:.6g}. "
        f"{lost}{_EVEN}; keep an unbroken part, or record again.{hint}"
    )
