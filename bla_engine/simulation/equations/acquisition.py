"""Sample a record from the fine grid behind an ideal anti-alias filter."""

import math

import numpy as np

from bla_engine.arrays import Real
from bla_engine.excitation.synthesis import forward_fft, inverse_fft

_EXTRAPOLATED_FROM = 4  # points, for a cubic


def acquire(fine: Real, samples: int) -> Real:
    """Keep the DFT bins below fs/2 of each row."""
    with np.errstate(all="ignore"):  # a diverged row is judged later
        spectrum = forward_fft(fine)[:, : samples // 2 + 1]
        spectrum[:, (samples + 1) // 2 :] = 0
        return inverse_fft(spectrum, samples)


def weigh_for_jumps(fine: Real, rate: int) -> Real:
    """Weigh signals that jump or bend at the sampling instants, so that a DFT integrates them.

    A plain DFT would see a held signal half a step early. Simpson's rule within each sample, with
    the mean of the limits from either side at its ends, is accurate to the fourth order.
    """
    if rate == 1:
        return fine
    samples = fine.reshape(*fine.shape[:-1], -1, rate).copy()
    count = min(_EXTRAPOLATED_FROM, rate - 1)
    weights = {i: (-1) ** (i + 1) * math.comb(count, i) for i in range(1, count + 1)}
    with np.errstate(all="ignore"):
        after = sum(weight * samples[..., i] for i, weight in weights.items())
        before = sum(weight * samples[..., -i] for i, weight in weights.items())
        samples[..., 0] = (after + np.roll(before, 1, axis=-1)) / 2
        if rate % 2 == 0:
            samples *= np.tile([2 / 3, 4 / 3], rate // 2)
    return samples.reshape(fine.shape)
