"""Checks on the arrays that a user hands to `estimate`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import InputError
from bla_engine.estimators.settings import check_lines

_ROUNDING = 1e-6  # of the strongest line: what single precision can leave on an unexcited one
# A noise floor is several weak lines, with a clear step up from them to the excited ones.
_FLOOR_LINES, _WEAK_DB, _MEASURED_STEP_DB, _COMPUTED_STEP_DB = 8, -20, 6, 50


class CheckedRecords(NamedTuple):
    """M realisations of P periods of N samples."""

    R: Complex  # (M, F)
    u: Real  # (M, N·P)
    y: Real  # (M, N·P)
    lines: Index  # (F,)
    samples: int
    periods: int
    repeats: list[list[int]]  # the rows of each distinct reference


def check_records(
    r: ArrayLike, u: ArrayLike, y: ArrayLike, lines: ArrayLike | None
) -> CheckedRecords:
    """Convert to double precision, find the reference's spectrum, and refuse what cannot work."""
    r, u, y = _signal("r", r), _signal("u", u), _signal("y", y)
    if u.shape != y.shape:
        raise InputError(f"u and y must have the same shape, not {u.shape} and {y.shape}")
    if len(r) not in (1, len(u)):
        raise InputError(f"r has {len(r)} realisations (rows), but u and y have {len(u)}")
    samples = r.shape[1]
    periods, extra = divmod(u.shape[1], samples)
    if extra:
        raise InputError(
            f"u and y have {u.shape[1]} samples, which is not a whole number of periods of "
            f"{samples}: give one period of r, and cut u and y to whole periods"
        )
    spectrum = np.fft.rfft(r, norm="forward")[:, : (samples + 1) // 2]
    power = spectrum.real**2 + spectrum.imag**2
    power[:, 0] = 0
    for name, signal in (("r", r), ("u", u)):
        if (signal.min(axis=1) == signal.max(axis=1)).any():
            raise InputError(f"{name} is constant, so it excites nothing: check the channel")
    lines = _detect_lines(power) if lines is None else _given_lines(lines, samples)
    _check_excited(power, lines)
    R = np.broadcast_to(spectrum.take(lines, axis=1), (len(u), len(lines)))
    rows: dict[bytes, list[int]] = {}
    for row, reference in enumerate(np.broadcast_to(r, (len(u), samples))):
        rows.setdefault(reference.tobytes(), []).append(row)
    return CheckedRecords(R, u, y, lines, samples, periods, list(rows.values()))


def _numbers(name: str, values: ArrayLike) -> Real:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values: the methods need complete records")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(np.float64, copy=False)


def _signal(name: str, values: ArrayLike) -> Real:
    array = _numbers(name, values)
    if array.ndim not in (1, 2) or not array.size or array.shape[-1] < 3:
        length = "N" if name == "r" else "N·P"
        raise InputError(
            f"{name} must have shape ({length},) or (M, {length}), with time last and at least "
            f"3 samples, not {array.shape}"
        )
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{where} is NaN or infinite: the methods need complete records")
    return np.atleast_2d(array)


def _given_lines(values: ArrayLike, samples: int) -> Index:
    lines = _numbers("`lines`", values)
    if (lines != np.round(lines)).any():
        raise InputError("`lines` must be whole harmonic numbers, not frequencies: k = f·N/fs")
    check_lines(samples, lines)  # type: ignore[arg-type]
    return lines.astype(np.int64)


def _detect_lines(power: Real) -> Index:
    """Tell the excited lines from rounding and, in a measured reference, from its noise floor."""
    mean = power.mean(axis=0)
    lines = np.flatnonzero(mean > _ROUNDING**2 * mean.max())
    if not len(lines):
        raise InputError("r has no power between DC and Nyquist, so it excites nothing")
    level = 10 * np.log10(mean[lines] / mean.max())
    computed = len(lines) < len(mean) - 1  # only a computed signal has lines with nothing on them
    rising = np.sort(level)[_FLOOR_LINES - 1 :]
    steps = np.where(rising[:-1] < _WEAK_DB, np.diff(rising), 0)
    if steps.size and steps.max() > (_COMPUTED_STEP_DB if computed else _MEASURED_STEP_DB):
        floor = level <= rising[steps.argmax()]
        if _ragged(level[floor]):
            return lines[~floor]
    faint = level[level < 2 * _WEAK_DB]
    if not computed and len(faint) > max(_FLOOR_LINES, len(lines) / 10) and _ragged(faint):
        raise InputError("the excited lines of r do not stand clear of its noise: give `lines`")
    return lines


def _ragged(level: Real) -> bool:
    """Whether levels in dB jump from line to line as noise does, unlike a designed spectrum."""
    return bool(np.median(np.abs(np.diff(level))) > 0.3)


def _check_excited(power: Real, lines: Index) -> None:
    silent = power.take(lines, axis=1) <= _ROUNDING**2 * power.max(axis=1, keepdims=True)
    if silent.any():
        row, line = np.argwhere(silent)[0]
        where = f" in realisation {row}" if len(power) > 1 else ""
        raise InputError(
            f"r does not excite line {lines[line]}{where}: `lines` are harmonic numbers "
            "(DC is line 0) that every realisation excites, and r is a single period"
        )
