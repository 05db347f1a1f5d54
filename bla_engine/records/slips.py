"""Find samples that were lost or added, from a stretch that repeats after another lag."""

import numpy as np
from scipy import fft

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.periodicity.repetition import MIN_OVERLAP, ROUNDING, emphasised, standardised


def _block_differences(x: Real, samples: int) -> tuple[Real, int]:
    """Mean square of x[t+N] − x[t] in blocks, and the length of a block."""
    size = max(samples // 8, MIN_OVERLAP)
    squares = (x[samples:] - x[: max(len(x) - samples, 0)]) ** 2
    return squares[: len(squares) // size * size].reshape(-1, size).mean(axis=1), size


def check_slips(x: Real, samples: int, label: str) -> None:
    """Refuse a stretch that repeats after another lag, in a record that elsewhere does not."""
    if len(x) < samples + MIN_OVERLAP:
        return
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
