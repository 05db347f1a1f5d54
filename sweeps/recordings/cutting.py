"""Cut a recording down to whole periods of steady excitation, and say what was dropped."""

import warnings

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import BlaWarning, InputError
from bla_engine.records import period
from sweeps.recordings.options import RecordOptions


def whole_periods(
    x: Real, samples: int, options: RecordOptions, label: str, *, must_repeat: bool
) -> slice:
    """Return the part of one realisation to keep, judged by its reference or input `x`."""
    start = options.offset + options.skip_periods * samples
    stop = len(x) if options.periods is None else start + options.periods * samples
    if start + samples > len(x) or stop > len(x):
        raise _too_short(x, samples, options, label)
    if not np.ptp(x[start:stop]):
        raise InputError(f"{label} is constant in the periods that are kept.")

    before = after = 0
    if options.periods is None:
        start += (before := _silence(x[start:stop], samples))
        stop -= (after := _silence(x[start:stop][::-1], samples))
    period.check_period(x[start:stop], samples, label, must_repeat=must_repeat)
    for count, where in ((before, "before"), (after, "after")):
        if count:
            _warn(f"{label}: dropped {count} samples of silence {where} the excitation")

    if spare := (stop - start) % samples:
        length = stop - start
        side = "first" if _start_is_worse(x[start:stop], samples, spare) else "last"
        start, stop = (start + spare, stop) if side == "first" else (start, stop - spare)
        near = [n for n in (samples - 1, samples + 1) if length % n == 0]
        _warn(
            f"{label}: dropped the {side} {spare} samples, which do not fill a period of {samples}"
            + (f"; periods of {near[0]} would leave none over" if near else "")
        )
    period.check_steady(x[start:stop], samples, label, options.skip_periods)
    return slice(start, stop)


def _silence(x: Real, samples: int) -> int:
    """Number of samples to drop before the excitation starts; 0 if it is there from the first."""
    quiet = int(np.argmax(np.abs(x - np.median(x[:9])) > 0.3 * x.std()))
    if quiet < 8 or quiet + samples > len(x):
        return 0
    silence, later = x[:quiet], x[samples : quiet + samples]
    if np.mean((later - silence.mean()) ** 2) < 50 * silence.var() + 0.05 * x.var():
        return 0
    # A slow start is a transient, and not worth a whole period.
    excess = (quiet - len(x)) % samples
    if excess <= max(32, samples // 16):
        quiet -= excess
    return quiet if quiet >= 8 else 0


def _start_is_worse(x: Real, samples: int, spare: int) -> bool:
    """Whether the spare samples repeat less well at the start, where a transient would be."""
    change = (x[samples:] - x[:-samples]) ** 2
    return bool(change[:spare].sum() > 2 * change[-spare:].sum() + 1e-12 * spare * x.var())


def _too_short(x: Real, samples: int, options: RecordOptions, label: str) -> InputError:
    if len(x) < samples:
        found = period.find_period(x)
        hint = f"It repeats every {found}: use --samples {found}." if found else "Check --samples."
        return InputError(f"{label} has {len(x)} samples, less than a period of {samples}. {hint}")
    return InputError(
        f"{label} has {len(x) / samples:.6g} periods of {samples} samples: too few to skip "
        f"{options.skip_periods + options.offset / samples:.6g} and keep {options.periods or 1}. "
        "Lower --skip-periods, --offset or --periods."
    )


def _warn(message: str) -> None:
    warnings.warn(message, BlaWarning, stacklevel=3)
