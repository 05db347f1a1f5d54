"""Settle a record's excited lines: those stated, held against the data, or those detected."""

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.errors import InputError
from bla_engine.periodicity.clock import find_period
from bla_engine.periodicity.detection import Detection, detect_lines
from bla_engine.periodicity.spectrum import running_median
from bla_engine.records.recording import warn

_EMPTY = 40.0  # dB under the envelope
_BAND = 30.0  # dB under the peak of a spectrum that is not made of lines


def excited_lines(
    periods: Real, stated: Index | None, label: str, notes: list[str], *, is_reference: bool
) -> Index:
    """Return the lines of a reference, or an input, of shape (realisation, period, sample)."""
    found = detect_lines(periods)
    samples = periods.shape[-1]
    if stated is not None:
        _check_stated(stated, found, label, samples)
        return stated
    own = 0 if found.certain else round(find_period(periods[0].ravel()) or 0)
    if own and samples % own == 0:
        _check_fundamental(np.arange(1, 9) * (samples // own), label, samples)
    if not found.lines.size:
        raise InputError(
            f"No lines stand out from the noise in {label}. "
            "Check --samples, or give the excited lines (--lines)."
        )
    _check_fundamental(found.lines, label, samples)
    notes.append(f"detected {len(found.lines)} excited lines: {format_lines(found.lines, 8)}")
    if not found.certain:
        warn(
            f"the excited lines of {label} do not stand clear of its noise and distortion: "
            "give them (--lines)"
        )
    if is_reference and len(periods) > 1 and found.certain:
        _check_one_grid(periods, found, label)
    return found.lines


def excited_band(signals: Real, notes: list[str]) -> Index:
    """Return the run of lines that signals of shape (row, time) excite, if they do not repeat."""
    length = signals.shape[1]
    centred = signals - signals.mean(axis=1, keepdims=True)
    power = np.mean(np.abs(np.fft.rfft(centred * np.hanning(length))) ** 2, axis=0)
    # A median keeps the edges of a band sharp, and ignores hum.
    smooth = running_median(power[1 : (length + 1) // 2], min(31, (length - 3) // 4 * 2 + 3))
    inside = np.flatnonzero(smooth >= smooth.max() * 10 ** (-_BAND / 10)) + 1
    notes.append(
        f"the excitation is within {_BAND:g} dB of its peak on lines {inside[0]}-{inside[-1]}"
    )
    return np.arange(inside[0], inside[-1] + 1)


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
        warn(message)
    between = np.setdiff1d(found.lines, stated)
    between = between[(between > stated[0]) & (between < stated[-1])]
    if between.size > 0.02 * len(stated):
        message = (
            f"{label} also excites {len(between)} lines between the given ones, "
            f"which spoils them as detection lines. {seen}"
        )
        warn(message)


def _check_one_grid(periods: Real, found: Detection, label: str) -> None:
    amplitude = np.abs(np.fft.rfft(periods.mean(axis=1))[:, found.lines])
    if np.mean(amplitude < amplitude.max(axis=0) * 10 ** (-_EMPTY / 20)) > 0.01:
        raise InputError(
            f"The realisations, from {label} on, excite different lines. They must share one grid."
        )


def format_lines(lines: Index, limit: int | None = None) -> str:
    """Write lines as ranges, such as 1-99:2,104; with `limit`, only that many parts."""
    parts, start = [], 0
    while start < len(lines):
        end = min(start + 1, len(lines) - 1)
        step = lines[end] - lines[start]
        while end + 1 < len(lines) and lines[end + 1] - lines[end] == step:
            end += 1
        if end - start < 2:
            parts.append(str(lines[start]))
            end = start
        else:
            parts.append(f"{lines[start]}-{lines[end]}" + f":{step}" * int(step > 1))
        start = end + 1
    if limit is not None and len(parts) > limit:
        parts[limit - 1 : -1] = ["…"]
    return ",".join(parts)
