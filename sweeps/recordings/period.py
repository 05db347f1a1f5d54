"""Check that a signal repeats after the stated number of samples, and say why if it does not.

Noise makes periods differ at every lag alike. A wrong period or a lost sample makes another lag
fit better than the stated one, and only that is held against the record.
"""

import warnings

import numpy as np
from scipy import fft

from bla_engine.arrays import Real
from bla_engine.errors import BlaWarning, InputError

_MIN_OVERLAP = 32  # samples; fewer can match by chance
_ROUNDING = 1e-9  # of the variance
_STANDS_OUT = 30.0  # times the usual difference between periods


def check_period(x: Real, samples: int, label: str, *, must_repeat: bool) -> None:
    """Refuse a wrong period, with the right one, and samples lost on the way."""
    if len(x) < 2 * _MIN_OVERLAP:
        return
    x = (x - x.mean()) / x.std()
    check_slips(x, samples, label)
    x = x[-max(8 * samples, 2**18) :]
    mismatch = _mismatch(x)
    overlap = len(x) - samples
    # One period says nothing, unless it holds several shorter ones: its lines then tell.
    if overlap < _MIN_OVERLAP:
        return
    chance = _chance(x, overlap)
    better = _better_period(x, mismatch, samples)
    if better is not None:
        raise InputError(
            f"{label} does not repeat every {samples} samples, but every {better}. "
            f"The period is wrong: use --samples {better}."
        )
    if must_repeat and 1 - mismatch[samples] < min(chance, 0.5):
        raise InputError(
            f"{label} does not repeat every {samples} samples, nor at any other period. If it is "
            f"one whole period, use --samples {len(x)}; if it is several realisations in a row, "
            "give their number (--realisations). The excitation must be periodic."
        )
    _check_clock(x, mismatch, samples, label)


def find_period(x: Real) -> int | None:
    """Return the period of a signal that plainly repeats."""
    if len(x) < 2 * _MIN_OVERLAP or not np.ptp(x):
        return None
    x = (x - x.mean()) / x.std()
    best = _best_lag(x, mismatch := _mismatch(x))
    return None if best is None else _shortest(mismatch, best)


def _mismatch(x: Real) -> Real:
    """Σ(x[t+lag] − x[t])² / Σ(x[t+lag]² + x[t]²) at each lag: 0 if it repeats, 1 if unrelated."""
    size = fft.next_fast_len(2 * len(x), real=True)
    products = fft.irfft(np.abs(fft.rfft(x, size)) ** 2, size)[: len(x)]
    energy = np.cumsum(x**2)[::-1] + np.cumsum(x[::-1] ** 2)[::-1]
    return np.maximum(1 - 2 * products / (energy + _ROUNDING), 0) + _ROUNDING


def _chance(x: Real, overlap: int) -> float:
    """Three standard deviations of the correlation between unrelated stretches of this signal."""
    size = min(len(x), 256)
    segments = x[: len(x) // size * size].reshape(-1, size)
    power = np.mean(np.abs(fft.rfft(segments)) ** 2, axis=0)
    occupied = power.sum() ** 2 / np.sum(power**2) / len(power)
    return float(3 / np.sqrt(overlap * occupied))


def _best_lag(x: Real, mismatch: Real) -> int | None:
    """The lag that fits best, past the first fall of the correlation and well above chance."""
    first, last = int(np.argmax(mismatch > 1)), len(x) - max(len(x) // 5, _MIN_OVERLAP)
    if not 0 < first < last:
        return None
    best = first + int(np.argmin(mismatch[first:last]))
    return best if 1 - mismatch[best] > min(2 * _chance(x, len(x) - best), 0.95) else None


def _shortest(mismatch: Real, lag: int) -> int:
    """The period of which `lag` is a multiple."""
    parts = np.arange(max(lag // max(int(np.argmax(mismatch > 1)), 2), 1), 0, -1)
    lags = np.rint(lag / parts).astype(int)
    limit = min(3 * mismatch[lag] + 0.02, 0.15 + 0.85 * mismatch[lag])
    fits = mismatch[lags] <= limit
    # A multiple that is exact comes first: a slow signal also fits one sample off.
    exact = fits & (lag % parts == 0)
    return int(lags[np.argmax(exact if exact[:-1].any() else fits)])


def _better_period(x: Real, mismatch: Real, samples: int) -> int | None:
    best = _best_lag(x, mismatch)
    if best is None or mismatch[samples] < 100 * _ROUNDING:
        return None
    period = _shortest(mismatch, best)
    if period == samples:
        return None
    if period % samples == 0 or samples % period == 0 or best % samples == 0:
        # Bursts of noise favour one multiple over another, so only a plain failure counts.
        return period if 1 - mismatch[samples] < 0.4 * (1 - mismatch[period]) else None
    if mismatch[samples] - mismatch[period] < mismatch[period] * min(
        _chance(x, len(x) - best), 0.5
    ):
        return None
    # Mains hum repeats too, but at few frequencies: most of the strong ones must gain.
    length = len(x) - max(period, samples)
    window = np.hanning(length)
    strong = np.argsort(np.abs(fft.rfft(x[-length:] * window)))[-max(length // 100, 30) :]
    left = [
        np.abs(fft.rfft((x[-length:] - x[-length - lag : -lag]) * window)[strong]) + _ROUNDING
        for lag in (period, samples)
    ]
    return period if np.median(left[0] / left[1]) < 1 else None


def _check_clock(x: Real, mismatch: Real, samples: int, label: str) -> None:
    """Warn if the best lag drifts off the multiples of the period as the record goes on."""
    repeats = len(x) // samples - 1
    lag = repeats * samples
    if repeats < 1 or samples < 2 * _MIN_OVERLAP:
        return
    near = lag - repeats + int(np.argmin(mismatch[lag - repeats : lag + repeats + 1]))
    before, at, after = mismatch[near - 1 : near + 2]
    curvature = before - 2 * at + after
    shift = (before - after) / (2 * curvature) if curvature > 0 else 0.0
    floor = max(at - curvature * shift**2 / 2, 0)
    if abs(near + shift - lag) > 0.05 and mismatch[lag] > 2 * floor:
        warnings.warn(
            f"{label} repeats every {(near + shift) / repeats:.3f} samples, not {samples}: the "
            "generator and the recorder do not share a clock, and the leakage passes for noise",
            BlaWarning,
            stacklevel=3,
        )


def _block_differences(x: Real, samples: int) -> tuple[Real, int]:
    """Mean square of x[t+N] − x[t] in blocks, and the length of a block."""
    size = max(samples // 8, _MIN_OVERLAP)
    squares = (x[samples:] - x[: max(len(x) - samples, 0)]) ** 2
    return squares[: len(squares) // size * size].reshape(-1, size).mean(axis=1), size


def check_slips(x: Real, samples: int, label: str) -> None:
    """Refuse a stretch that repeats after another lag, in a record that elsewhere does not."""
    x = (x - x.mean()) / (x.std() or 1)
    blocks, size = _block_differences(x, samples)
    if len(blocks) < 3 or (usual := np.quantile(blocks, 0.1) + _ROUNDING) > 0.2:
        return
    suspects = np.flatnonzero(blocks > 8 * usual)
    for block in np.sort(suspects[np.argsort(blocks[suspects])[-6:]]):
        start = int(block) * size
        piece = x[start : start + size]
        shortest = samples // 2
        ahead = x[start + shortest : start + size + samples + shortest]
        products = fft.irfft(fft.rfft(ahead) * fft.rfft(piece, len(ahead)).conj(), len(ahead))
        energy = np.cumsum(np.append(0, ahead**2))
        energy = energy[size:] - energy[:-size]
        distance = (energy - 2 * products[: len(energy)] + piece @ piece) / size
        lost = samples - shortest - int(np.argmin(distance))
        if lost and distance.min() < min(4 * usual, blocks[block] / 6, piece.var() / 4):
            run = suspects[(suspects <= block) & (suspects > block - samples // size - 1)]
            # The stretch that fails to repeat begins one period before the gap.
            near = (int(run[0]) * size + samples) if run[0] else (_run_end(suspects) * size)
            kind = "missing" if lost > 0 else "too many"
            raise InputError(
                f"{label} has a gap near sample {near}: {abs(lost)} "
                f"sample{'s are' if abs(lost) > 1 else ' is'} {kind}, which shifts later periods. "
                "Keep an unbroken part (--skip-periods, --periods), or record again."
            )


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
    usual = np.median(change[len(change) // 2 :]) + _ROUNDING * rows.var()
    return int(np.argmin(change > 10 * usual))
