"""Checks on the arrays that a user hands to `estimate`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import InputError
from bla_engine.estimators.grid import check_lines
from bla_engine.estimators.pairs import power

ROUNDING = 1e-6  # of the strongest line: what single precision can leave on an unexcited one


class CheckedRecords(NamedTuple):
    """M realisations of P periods of N samples."""

    R: Complex  # (M, F)
    u: Real  # (M, N·P)
    y: Real  # (M, N·P)
    lines: Index  # (F,)
    samples: int
    periods: int
    repeats: list[list[int]]  # the rows of each distinct reference


def check_one_channel(
    r: ArrayLike | None,
    u: ArrayLike,
    y: ArrayLike,
    lines: ArrayLike | None,
    samples: int | None,
    periodic: bool,
) -> CheckedRecords:
    """Convert to double precision, find the reference's spectrum, and refuse what cannot work.

    Without a reference, the mean period of u stands in for it.
    """
    r = None if r is None else _signal("r", r)
    u, y = _signal("u", u), _signal("y", y)
    if u.shape != y.shape:
        raise InputError(f"u and y must have the same shape, not {u.shape} and {y.shape}")
    if r is not None and len(r) not in (1, len(u)):
        raise InputError(f"r has {len(r)} realisations (rows), but u and y have {len(u)}")
    for name, signal in (("r", r), ("u", u)):
        if signal is not None and (signal.min(axis=1) == signal.max(axis=1)).any():
            raise InputError(f"{name} is constant, so it excites nothing: check the channel")
    samples, periods = periods_of(r, u, samples, periodic)
    if lines is None:
        lines = find_lines(u if r is None else r, samples, periodic, is_reference=r is not None)
    lines = given_lines(lines, samples)
    reference = u.reshape(len(u), periods, samples).mean(axis=1) if r is None else r
    spectrum = np.fft.rfft(reference, norm="forward")[:, : (samples + 1) // 2]
    check_excited(power(spectrum), lines, "u" if r is None else "r")
    R = np.broadcast_to(spectrum.take(lines, axis=1), (len(u), len(lines)))
    repeats = shared_references(np.broadcast_to(reference, (len(u), samples)))
    return CheckedRecords(R, u, y, lines, samples, periods, repeats)


def has_channels(*signals: ArrayLike | None) -> bool:
    """Whether any of r, u and y has the four axes of records with several channels."""
    return any(_as_array(n, x).ndim == 4 for n, x in zip("ruy", signals, strict=True))


def as_numbers(name: str, values: ArrayLike) -> Real:
    """Return real numbers in double precision."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values: the methods need complete records")
    array = _as_array(name, values)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(np.float64, copy=False)


def check_finite(name: str, array: Real) -> None:
    """Refuse NaN and infinity, and say where the first is."""
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{where} is NaN or infinite: the methods need complete records")


def periods_of(r: Real | None, u: Real, samples: Any, periodic: bool) -> tuple[int, int]:
    """Return N and P. N is the length of r, else `samples`, else the period that u shows."""
    length = u.shape[-1]
    if samples is not None and not (isinstance(samples, int | np.integer) and samples >= 3):
        raise InputError(f"`samples` must be a whole number, 3 or more, not {samples!r}")
    if r is not None:
        if samples not in (None, r.shape[-1]):
            raise InputError(f"r must be one period, but has {r.shape[-1]} samples, not {samples}")
        samples = r.shape[-1]
    if not periodic:
        if samples not in (None, length):
            raise InputError(
                f"this method is for a reference that does not repeat, but u and y have {length} "
                f"samples and one period has {samples}: give r for the whole record, or use a "
                "method for several periods, such as fast_lpm"
            )
        return length, 1
    samples = int(samples or _period_of(u))
    periods, extra = divmod(length, samples)
    if extra:
        raise InputError(
            f"u and y have {length} samples, which is not a whole number of periods of "
            f"{samples}: give one period of r, and cut u and y to whole periods"
        )
    return samples, periods


def find_lines(signal: Real, samples: int, periodic: bool, *, is_reference: bool) -> Index:
    """Return the excited lines of references or measured inputs, of shape (rows, N·P)."""
    if not periodic:
        mean = power(np.fft.rfft(signal)[:, 1 : (samples + 1) // 2]).mean(axis=0)
        return 1 + np.flatnonzero(mean > ROUNDING**2 * mean.max())

    from bla_engine.periodicity.detection import detect_lines, reference_lines  # loads scipy

    if is_reference:
        return reference_lines(signal)
    found = detect_lines(signal.reshape(len(signal), -1, samples))
    if not found.certain:
        raise InputError("the excited lines of u do not stand clear of its noise: give `lines`")
    return found.lines


def given_lines(values: ArrayLike, samples: int) -> Index:
    """Return `lines` as whole numbers, if a period of `samples` holds them."""
    lines = as_numbers("`lines`", values)
    if (lines != np.round(lines)).any():
        raise InputError("`lines` must be whole harmonic numbers, not frequencies: k = f·N/fs")
    check_lines(samples, lines)  # type: ignore[arg-type]
    return lines.astype(np.int64)


def check_excited(spectra: Real, lines: Index, name: str) -> None:
    """Refuse lines at which a row of power `spectra`, which start at DC, holds only rounding."""
    silent = spectra.take(lines, axis=1) <= ROUNDING**2 * spectra[:, 1:].max(axis=1, keepdims=True)
    if silent.any():
        row, line = np.argwhere(silent)[0]
        where = f" in realisation {row}" if len(spectra) > 1 else ""
        raise InputError(
            f"{name} does not excite line {lines[line]}{where}: `lines` are harmonic numbers "
            "(DC is line 0) that every realisation excites, and r is a single period"
        )


def shared_references(r: Real) -> list[list[int]]:
    """Group the positions along the first axis of r by the reference that they hold."""
    rows: dict[bytes, list[int]] = {}
    for row, reference in enumerate(r):
        rows.setdefault(reference.tobytes(), []).append(row)
    return list(rows.values())


def _as_array(name: str, values: ArrayLike | None) -> Any:
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None


def _signal(name: str, values: ArrayLike) -> Real:
    array = as_numbers(name, values)
    if array.ndim not in (1, 2) or not array.size or array.shape[-1] < 3:
        length = "N" if name == "r" else "N·P"
        raise InputError(
            f"{name} must have shape ({length},) or (M, {length}), or (M, experiments, channels, "
            f"{length}), with time last and at least 3 samples, not {array.shape}"
        )
    check_finite(name, array)
    return np.atleast_2d(array)


def _period_of(u: Real) -> int:
    from bla_engine.periodicity.clock import find_period  # loads scipy

    first = u[0].reshape(-1, u.shape[-1])
    period = find_period(first[first.std(axis=1).argmax()])
    if period is None:
        raise InputError(
            "there is no r, and u does not plainly repeat: give its period as `samples`, or use "
            "arbitrary_lpm for a record that is not periodic"
        )
    if period != int(period):
        raise InputError(
            f"u repeats every {period:.2f} samples, which is not a whole number: use "
            "sweeps.analyze, which resamples"
        )
    return int(period)
