"""Check that a signal repeats after the stated number of samples, and say why if it does not.

Noise makes periods differ at every lag alike. A wrong period makes another lag
fit better than the stated one, and only that is held against the record.
"""

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.periodicity.repetition import MIN_OVERLAP, ROUNDING, Repetition, emphasised

_STANDS_OUT = 30.0  # times the usual difference between periods


def check_period(x: Real, samples: int, label: str, *, must_repeat: bool) -> None:
    """Refuse a wrong period, and name the right one."""
    # One period says nothing here; if it holds several shorter ones, its lines tell.
    if len(x) < samples + MIN_OVERLAP or len(x) < 2 * MIN_OVERLAP:
        return
    length, whole = len(x), len(x) % samples == 0
    x = x[-max(16 * samples, 2**17) :]
    plain, sharp = Repetition.of(x), Repetition.of(emphasised(x, samples))
    for view in (plain, sharp):
        better = view.period()
        if better is None or not _fits_better(view, better, samples):
            continue
        # Hum has periods of its own, which neither the other bands nor the length share.
        if better % samples == 0:
            overruled = sharp.mismatch[samples] < 0.25
        else:
            overruled = better < len(sharp.x) and _fits_better(sharp, samples, better)
            overruled |= whole and length % better != 0 and plain.mismatch[samples] < 0.1
        if not overruled:
            raise wrong_period(label, samples, better)
    if must_repeat and not (plain.repeats(samples) or 1 - sharp.mismatch[samples] > 0.75):
        raise InputError(
            f"{label} does not repeat every {samples} samples, nor clearly at any other period. "
            f"If it is one whole period, use --samples {length}; if it is several realisations in "
            "a row, give their number (--realisations); if it is mostly noise, give the "
            "generator's signal (--r). If it is not periodic at all, use --method arbitrary_lpm."
        )


def _fits_better(view: Repetition, lag: int, than: int) -> bool:
    new, old = view.mismatch[lag], view.mismatch[than]
    if old < 100 * ROUNDING:
        return False
    if lag % than == 0 or than % lag == 0:
        # Bursts of noise favour one multiple over another, so only a plain failure counts.
        return bool(1 - old < 0.4 * (1 - new))
    new, old = view.misfit(np.array([lag, than]))
    return bool(old - new > new * min(view.chance(max(lag, than)), 0.5))


def wrong_period(label: str, samples: int, right: int) -> InputError:
    """The error for a signal that repeats after another number of samples."""
    return InputError(
        f"{label} does not repeat every {samples} samples, but every {right}. "
        f"The period is wrong: use --samples {right}."
    )


def check_steady(x: Real, samples: int, label: str, skipped: int) -> None:
    """Refuse whole periods whose excitation is another one, or none."""
    periods = (x - x.mean()).reshape(-1, samples)
    if len(periods) < 3:
        return
    power = periods.var(axis=1)
    change = np.diff(periods, axis=0).var(axis=1)
    # A burst of noise adds power; a stopped or switched generator does not.
    broken = change > _STANDS_OUT * np.quantile(change, 0.25, method="lower")
    broken &= change > 0.5 * np.median(power)
    broken &= np.maximum(power[1:], power[:-1]) < 1.3 * np.median(power)
    if broken.any():
        count = int(np.argmax(broken)) + 1
        raise InputError(
            f"{label} stops repeating after {skipped + count} periods: the excitation starts, "
            f"stops or changes there. Keep one side (--skip-periods {skipped + count} or "
            f"--periods {count}), or give the number of realisations in a row (--realisations)."
        )


def unsettled_periods(rows: Real, samples: int) -> int:
    """Number of leading periods that differ from the later ones by far more than the noise."""
    periods = rows.reshape(len(rows), -1, samples)
    if periods.shape[1] < 3:
        return 0
    change = np.median(np.diff(periods, axis=1).var(axis=2), axis=0)
    usual = np.median(change[len(change) // 2 :]) + ROUNDING * rows.var()
    return int(np.argmin(change > 10 * usual))
