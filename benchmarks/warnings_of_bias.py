"""Whether `fast_lpm` warns when it is biased, and only then, on random linear systems.

Run with `python benchmarks/warnings_of_bias.py [SYSTEMS [FIRST_SEED]]`. Prints a Markdown table.
Each system is recorded in steady state, so its noise-free records give the exact bias.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from bla_engine import BlaWarning, Excitation, estimate
from bla_engine.arrays import Complex
from bla_engine.errors import Caveat
from bla_engine.excitation.synthesis import multisine

N = 512
DELAY = np.exp(-2j * np.pi * np.arange(N // 2 + 1) / N)
CLASSES = ("under 0.3", "0.3 to 1", "1 to 3", "over 3")  # of the bias, in standard deviations


def random_plant(rng: np.random.Generator) -> tuple[Complex, int]:
    """Return the response of up to three lags and resonances behind a delay, and that delay."""
    delay = int(rng.choice([1, rng.integers(1, 8), rng.integers(8, 150)], p=[0.5, 0.3, 0.2]))
    G = DELAY**delay
    for _ in range(rng.integers(1, 4)):
        pole = 1 - 10 ** rng.uniform(-1.7, -0.1)
        if rng.random() < 0.5:
            G = G / (1 - pole * DELAY)
        else:
            G = G / (1 - 2 * pole * np.cos(rng.uniform(0.1, 3)) * DELAY + pole**2 * DELAY**2)
    return G / np.sqrt(np.mean(abs(G) ** 2)), delay


def trial(seed: int, realisations: int) -> tuple[float, Caveat, int]:
    """Return the bias in its worst stretch of 13 lines, the caveats, and the plant's delay."""
    rng = np.random.default_rng(seed)
    G, delay = random_plant(rng)
    design = Excitation(N, harmonics=str(rng.choice(["full", "full", "odd"])))
    r = multisine(design, seeds=realisations, root_seed=seed)
    sensitivity = 1 / (1 + rng.choice([0, 0.7]) * G / abs(G).max())
    colour = (1, G, 1 / (1 - 0.9 * DELAY))[rng.integers(3)]
    white = rng.standard_t(rng.choice([5, 1000]), (realisations, 4 * N))
    fine = np.linspace(0, N // 2, 2 * N + 1)

    def filtered(x: np.ndarray, response: Complex) -> np.ndarray:
        return np.fft.irfft(np.fft.rfft(x) * np.interp(fine, np.arange(N // 2 + 1), response))

    noise = 10 ** rng.uniform(-3, 0) * filtered(white, colour * sensitivity)[:, : 2 * N]
    u, y = (np.tile(np.fft.irfft(np.fft.rfft(r) * sensitivity * H), 2) for H in (1, G))
    fed_back = filtered(np.tile(noise, 2), (sensitivity - 1) / (G * sensitivity))[:, : 2 * N]
    with warnings.catch_warnings(action="ignore", category=BlaWarning):
        exact = estimate(r[0], u[0], y[0], design.excited)
        result = estimate(r, u + fed_back, y + noise, design.excited)
    ratio = abs(exact.G - G[design.excited]) ** 2 / result.var_total
    return np.sqrt(np.convolve(ratio, np.ones(13) / 13, "valid").max()), result.caveats, delay


def main(systems: int = 400, first_seed: int = 1_000_000) -> None:
    print("| Realisations | " + " | ".join(f"Bias {name}" for name in CLASSES) + " |")
    print("|---" * (len(CLASSES) + 1) + "|")
    causes: Counter[tuple[bool, bool]] = Counter()
    for realisations in (1, 4, 16, 100):
        drawn, warned = np.zeros((2, len(CLASSES)), int)
        for seed in range(first_seed, first_seed + systems):
            size, caveats, delay = trial(seed, realisations)
            place = np.searchsorted([0.3, 1, 3], size)
            drawn[place] += 1
            warned[place] += bool(caveats)
            if caveats and (delay < 8 or delay > 24):
                causes[delay > 24, Caveat.LONG_DELAY in caveats] += 1
        cells = (f"{a} of {b}" for a, b in zip(warned, drawn, strict=True))
        print(f"| {realisations} | " + " | ".join(cells) + " |")
    for long, name in ((True, "over 24"), (False, "under 8")):
        blamed, total = causes[long, True], causes[long, True] + causes[long, False]
        print(f"\nWith a delay {name} samples, {blamed} of {total} warnings blame the delay.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
