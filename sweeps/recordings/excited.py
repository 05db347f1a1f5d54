"""Settle a record's excited lines: those stated, held against the data, or those detected."""

import warnings
from collections.abc import Sequence

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.errors import BlaWarning, InputError
from sweeps.recordings import lookup
from bla_engine.records.detection import Detection, detect_lines
from sweeps.recordings.files.variable import Variable
from sweeps.recordings.lines import checked_lines, format_lines, is_name, parse_lines
from bla_engine.records.period import find_period

_EMPTY = 40.0  # dB under the envelope


def stated_lines(
    lines: str | Sequence[int] | None, variables: Sequence[Variable], samples: int
) -> Index | None:
    """Read lines given as numbers, as text, or as the name of a variable."""
    if lines is None:
        return None
    if not isinstance(lines, str):
        return checked_lines(lines, samples)
    if not is_name(lines):
        return parse_lines(lines, samples)
    found = [
        checked_lines(pick.variable.numbers(), samples) for pick in lookup.find(variables, lines)
    ]
    if not all(np.array_equal(found[0], other) for other in found):
        raise InputError(f"'{lines}' differs between the files. All must excite the same lines.")
    return found[0]


def excited_lines(
    periods: Real, stated: Index | None, label: str, notes: list[str], *, is_reference: bool
) -> Index:
    """Return the lines of a reference, or an input, of shape (realisation, period, sample)."""
    found = detect_lines(periods)
    samples = periods.shape[-1]
    if stated is not None:
        _check_stated(stated, found, label, samples)
        return stated
    if not found.certain and (own := find_period(periods[0].ravel())) and samples % own == 0:
        _check_fundamental(np.arange(1, 9) * (samples // own), label, samples)
    if not found.lines.size:
        raise InputError(
            f"No lines stand out from the noise in {label}. "
            "Check --samples, or give the excited lines (--lines)."
        )
    _check_fundamental(found.lines, label, samples)
    notes.append(f"detected {len(found.lines)} excited lines: {format_lines(found.lines, 8)}")
    if not found.certain:
        warnings.warn(
            f"the excited lines of {label} do not stand clear of its noise and distortion: "
            "give them (--lines)",
            BlaWarning,
            stacklevel=2,
        )
    if is_reference and len(periods) > 1 and found.certain:
        _check_one_grid(periods, found, label)
    return found.lines


def _check_fundamental(lines: Index, label: str, samples: int) -> None:
    factor = int(np.gcd.reduce(np.append(lines, samples)))
    if factor > 1 and len(lines) >= 8:
        raise InputError(
            f"{label} already repeats every {samples // factor} samples, not only every "
            f"{samples}. The period is wrong: use --samples {samples // factor}."
        )


def _check_stated(stated: Index, found: Detection, label: str, samples: int) -> None:
    if not found.lines.size or not found.certain:
        return
    seen = f"Its excited lines appear to be {format_lines(found.lines, 8)}"
    absent = np.setdiff1d(stated, found.lines)
    empty = absent[found.depth[absent] > _EMPTY]
    if len(absent) > len(stated) / 4:
        _check_fundamental(found.lines, label, samples)
    if empty.size:
        raise InputError(
            f"lines: {label} has no power at {format_lines(empty, 5)}. {seen}, counted from 0 at "
            "DC. Correct --lines, or leave it out."
        )
    if (weak := absent[found.depth[absent] > _EMPTY / 3]).size > 0.02 * len(stated):
        message = f"{label} is weak at {len(weak)} of the given lines. {seen}"
        warnings.warn(message, BlaWarning, stacklevel=3)
    between = np.setdiff1d(found.lines, stated)
    between = between[(between > stated[0]) & (between < stated[-1])]
    if between.size > 0.02 * len(stated):
        message = (
            f"{label} also excites {len(between)} lines between the given ones, "
            f"which spoils them as detection lines. {seen}"
        )
        warnings.warn(message, BlaWarning, stacklevel=3)


def _check_one_grid(periods: Real, found: Detection, label: str) -> None:
    amplitude = np.abs(np.fft.rfft(periods.mean(axis=1))[:, found.lines])
    if np.mean(amplitude < amplitude.max(axis=0) * 10 ** (-_EMPTY / 20)) > 0.01:
        raise InputError(
            f"The realisations, from {label} on, excite different lines. They must share one grid."
        )
