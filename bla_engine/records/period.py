"""Check that a signal repeats after the stated number of samples, and say why if it does not.

Noise makes periods differ at every lag alike. A wrong period or a lost sample makes another lag
fit better than the stated one, and only that is held against the record.
"""

import warnings

import numpy as np
from scipy import fft

from bla_engine.arrays import Real
from bla_engine.errors import BlaWarning, InputError
from bla_engine.records.repetition import MIN_OVERLAP, ROUNDING, Repetition, emphasised, standardised

_STANDS_OUT = 30.0  # times the usual difference between periods


def check_period(x: Real, samples: int, label: str, *, must_repeat: bool) -> None:
    """Refuse a wrong period, with the right one, and samples lost on the way."""
    # One period says nothing here; if it holds several shorter ones, its lines tell.
    if len(x) < samples + MIN_OVERLAP or len(x) < 2 * MIN_OVERLAP:
        return
    check_slips(x, samples, label)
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
            raise _wrong_period(label, samples, better)
    if must_repeat and not (plain.repeats(samples) or 1 - sharp.mismatch[samples] > 0.75):
        raise InputError(
            f"{label} does not repeat every {samples} samples, nor clearly at any other period. "
            f"If it is one whole period, use --samples {length}; if it is several realisations in "
            "a row, give their number (--realisations); if it is mostly noise, give the "
            "generator's signal (--r)."
        )
    _check_clock(sharp, samples, label)


def find_period(x: Real) -> int | None:
    """Return the period of a signal that plainly repeats."""
    return Repetition.of(x[-(2**22) :]).period() if len(x) >= 2 * MIN_OVERLAP else None


def _fits_better(view: Repetition, lag: int, than: int) -> bool:
    new, old = view.mismatch[lag], view.mismatch[than]
    if old < 100 * ROUNDING:
        return False
    if lag % than == 0 or than % lag == 0:
        # Bursts of noise favour one multiple over another, so only a plain failure counts.
        return bool(1 - old < 0.4 * (1 - new))
    new, old = view.misfit(np.array([lag, than]))
    return bool(old - new > new * min(view.chance(max(lag, than)), 0.5))


def _check_clock(view: Repetition, samples: int, label: str) -> None:
    """Warn if the best lag drifts off the multiples of the period as the record goes on."""
    repeats = (len(view.x) - samples // 2) // samples
    lag, mismatch = repeats * samples, view.mismatch
    if repeats < 1 or samples < 2 * MIN_OVERLAP:
        return
    reach = min(repeats, samples // 8)
    near = lag - reach + int(np.argmin(mismatch[lag - reach : lag + reach + 1]))
    before, at, after = mismatch[near - 1 : near + 2]
    curvature = before - 2 * at + after
    shift = np.clip((before - after) / (2 * curvature), -1, 1) if curvature > 0 else 0.0
    best = max(at - curvature * shift**2 / 2, 0)
    if abs(near + shift - lag) < 0.05 or mismatch[lag] < 2 * best or best > 0.25:
        return
    true = (near + shift) / repeats
    if round(true) != samples and abs(true - round(true)) < 0.05:
        raise _wrong_period(label, samples, round(true))
    warnings.warn(
        f"{label} repeats about every {true:.2f} samples, not {samples}: the generator and the "
        "recorder seem not to share a clock, and the leakage passes for noise",
        BlaWarning,
        stacklevel=3,
    )


def _wrong_period(label: str, samples: int, right: int) -> InputError:
    return InputError(
        f"{label} does not repeat every {samples} samples, but every {right}. "
        f"The period is wrong: use --samples {right}."
    )


def _block_differences(x: Real, samples: int) -> tuple[Real, int]:
    """Mean square of x[t+N] − x[t] in blocks, and the length of a block."""
    size = max(samples // 8, MIN_OVERLAP)
    squares = (x[samples:] - x[: max(len(x) - samples, 0)]) ** 2
    return squares[: len(squares) // size * size].reshape(-1, size).mean(axis=1), size


def check_slips(x: Real, samples: int, label: str) -> None:
    """Refuse a stretch that repeats after another lag, in a record that elsewhere does not."""
    x = standardised(x)
    for view in (x, emphasised(x, samples)):
        if slip := _find_slip(view, samples):
            near, lost = slip[0] + (len(x) - len(view)) // 2, slip[1]
            count = "1 sample is" if abs(lost) == 1 else f"{abs(lost)} samples are"
            raise InputError(
                f"{label} has a gap near sample {near}: {count} "
                f"{'missing' if lost > 0 else 'too many'}, which shifts later periods. "
                "Keep an unbroken part (--skip-periods, --periods), or record again."
            )


def _find_slip(x: Real, samples: int) -> tuple[int, int] | None:
    """Return where samples were lost, and how many."""
    blocks, size = _block_differences(x, samples)
    if len(blocks) < 3 or (usual := np.quantile(blocks, 0.1, method="lower") + ROUNDING) > 0.2:
        return None
    suspects = np.flatnonzero(blocks > 8 * usual)
    sound = (np.flatnonzero(blocks <= usual)[:8, np.newaxis] * size + np.arange(size)).ravel()
    shortest = samples // 2
    for block in np.sort(suspects[np.argsort(blocks[suspects])[-6:]]):
        start = int(block) * size
        piece = x[start : start + size]
        ahead = x[start + shortest : start + size + samples + shortest]
        products = fft.irfft(fft.rfft(ahead) * fft.rfft(piece, len(ahead)).conj(), len(ahead))
        energy = np.cumsum(np.append(0, ahead**2))
        energy = energy[size:] - energy[:-size]
        distance = (energy - 2 * products[: len(energy)] + piece @ piece) / size
        lag = shortest + int(np.argmin(distance))
        # Among many far lags, one fits a slow signal fairly well by chance.
        fit = piece.var() / (4 if abs(lag - samples) <= 16 else 100)
        if distance.min() > min(4 * usual, blocks[block] / 6, fit) or lag == shortest:
            continue
        # If the other lag also fits where the stated one does best, it is the period.
        if np.mean((x.take(sound + lag, mode="clip") - x[sound]) ** 2) > 4 * usual:
            run = suspects[(suspects <= block) & (suspects > block - samples // size - 1)]
            # The stretch that fails to repeat begins one period before the gap.
            near = int(run[0]) * size + samples if run[0] else _run_end(suspects) * size
            return near, samples - lag
    return None


def _run_end(indices: np.ndarray) -> int:
    breaks = np.flatnonzero(np.diff(indices) > 1)
    return int(indices[breaks[0] if breaks.size else -1]) + 1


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
