"""What a user would write instead: numpy, one realisation per call, driven by xyzpy.

It is meant to be fair. The least squares are vectorised over the lines, and the fit that does
not depend on the data is planned once. Run as a script, it does the paper's sweep on two cores.
"""

import sys

import numpy as np
from numpy.typing import NDArray

N, P, ORDER, NOISE_BINS, WINDOW = 1024, 2, 2, 14, 13
LINES = np.arange(1, N // 2)
POWERS = np.arange(ORDER + 1)


def windows(centres: NDArray, width: int, length: int) -> NDArray:
    return np.clip(centres - width // 2, 0, length - width)[:, None] + np.arange(width)


BINS = 2 * windows(LINES, NOISE_BINS, N // 2) + 1
TRANSIENT = ((BINS - P * LINES[:, None]) / NOISE_BINS)[..., None] ** POWERS
TRANSIENT_INVERSE = np.linalg.pinv(TRANSIENT)
MU = (TRANSIENT_INVERSE[:, 0] ** 2).sum(axis=1)
NEAR = windows(LINES - 1, WINDOW, len(LINES))
POLYNOMIAL = ((LINES[NEAR] - LINES[:, None]) / WINDOW)[..., None] ** POWERS


def simulate(
    alpha: float, sigma_w: float, sigma_r: float, rng: np.random.Generator
) -> tuple[NDArray, ...]:
    spectrum = np.zeros(N // 2 + 1, complex)
    spectrum[LINES] = np.exp(2j * np.pi * rng.random(len(LINES)))
    r = np.fft.irfft(spectrum)
    r *= sigma_r / r.std()
    gains = (sigma_w * rng.standard_normal(N * P)) ** 2
    u, y, u1, u2 = [], [], 0.0, 0.0
    for reference, gain in zip(r.tolist() * P, gains.tolist(), strict=True):
        y.append(u1 + u2 * gain)
        u1, u2 = reference - alpha * y[-1], u1
        u.append(u1)
    return r, np.array(u), np.array(y)


def fast_lpm(r: NDArray, u: NDArray, y: NDArray) -> tuple[NDArray, ...]:
    """Return the responses from r to (y, u), and the noise and total variances of their ratio."""
    R = np.fft.rfft(r)[LINES] / N
    Z = np.fft.rfft([y, u]).T / (N * P)
    transient = TRANSIENT_INVERSE @ Z[BINS]
    noise = Z[BINS] - TRANSIENT @ transient
    corrected = (Z[P * LINES] - transient[:, 0])[NEAR]

    K = R[NEAR][..., None] * POLYNOMIAL
    KH = K.conj().transpose(0, 2, 1)
    inverse = np.linalg.inv(KH @ K)
    fit = inverse @ (KH @ corrected)
    residual = corrected - K @ fit
    hy, hu = fit[:, 0].T
    scale = inverse[:, 0, 0].real / abs(hu) ** 2

    def variance(errors: NDArray) -> NDArray:
        power = abs(errors[..., 0] - (hy / hu)[:, None] * errors[..., 1]) ** 2
        return scale * power.sum(axis=1) / (errors.shape[1] - ORDER - 1)

    return hy, hu, (1 + MU) * variance(noise), variance(residual)


def realisation(sigma_w: float, sigma_r: float, seed: int) -> tuple[NDArray, ...]:
    rng = np.random.default_rng([seed, round(100 * sigma_w), round(100 * sigma_r)])
    return fast_lpm(*simulate(0.3, sigma_w, sigma_r, rng))


if __name__ == "__main__":
    import xyzpy

    seeds, out = int(sys.argv[1]), sys.argv[2]
    names = ["hy", "hu", "var_noise", "var_total"]
    runner = xyzpy.Runner(realisation, names, var_dims={tuple(names): "line"})
    combos = {"sigma_w": [0.0, 0.75], "sigma_r": [1.0, 2.0], "seed": range(seeds)}
    mean = runner.run_combos(combos, num_workers=2, verbosity=0).mean("seed")
    np.save(out, (mean.hy / mean.hu).transpose("sigma_w", "sigma_r", "line").values)
