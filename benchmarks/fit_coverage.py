"""How often the 95 % intervals of fitted modes hold the truth, over random systems.

python benchmarks/fit_coverage.py [FIRST [COUNT]]

System number n is always the same. The fit was developed on numbers below 1,000, and the figures
in docs/fitting.md are from 10,000 to 10,199.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bla_engine import BlaWarning, Fit, estimate, fit
from bla_engine.arrays import Complex, Real
from bla_engine.estimators.api import summarise
from bla_engine.estimators.result import unsmoothed
from bla_engine.estimators.settings import Settings
from bla_engine.fitting.order import Structure
from bla_engine.fitting.spectra import Data
from bla_engine.fitting.summaries import fit_summary

Rng = np.random.Generator

SAMPLES = 2048
LINES = np.arange(1, 512)
FREQUENCY = LINES / SAMPLES  # at fs = 1
NONLINEARITIES = (lambda x: x + 0.1 * x**3, np.tanh, lambda x: x + 0.3 * np.abs(x) + 0.03 * x**3)


@dataclass(frozen=True)
class Plant:
    """A sum of resonances in s (fs is None) or z."""

    frequency: Real
    damping: Real
    fs: float | None

    def response(self, rng: Rng, modes: slice = slice(None)) -> Complex:
        """Return the sum of these modes over all bins, with random peaks of similar height."""
        frequency, damping = self.frequency[modes, None], self.damping[modes, None]
        s = 2j * np.pi * np.fft.rfftfreq(SAMPLES)
        poles = 2 * np.pi * frequency * (-damping + 1j * np.sqrt(1 - damping**2))
        peaks = rng.uniform(0.3, 1, poles.shape) * np.exp(2j * np.pi * rng.random(poles.shape))
        residues = peaks * poles.real
        if self.fs is not None:
            s, poles = np.exp(s), np.exp(poles)
        terms = residues / (s - poles) + residues.conj() / (s - poles.conj())
        return terms.sum(axis=0) if len(terms) else np.ones(len(s), complex)

    def fit(self, G: Complex, variance: Real, **options: object) -> Fit:
        return fit(FREQUENCY, G, variance, 2 * len(self.frequency), self.fs, **options)


def draw_plant(rng: Rng) -> Plant:
    """One to three modes from 6 to 90 % of the band, at least 30 % apart, damped 1 to 30 %."""
    count = rng.integers(1, 4)
    while True:
        frequency = FREQUENCY[-1] * rng.uniform(0.06, 0.9, count)
        if (np.diff(np.log(np.sort(frequency))) > np.log(1.3)).all():
            damping = 10 ** rng.uniform(-2, np.log10(0.3), count)
            return Plant(frequency, damping, rng.choice([None, 1.0]))


def complex_noise(rng: Rng, *shape: int) -> Complex:
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)) @ [1, 1j]


def noise_level(rng: Rng, G: Complex) -> Real:
    """−60 to −20 dB: white, or shaped like G as noise at the plant's input is."""
    shape = np.abs(G) if rng.random() < 0.5 else np.full(G.shape, np.abs(G).max())
    return 10 ** rng.uniform(-3, -1) * shape


def known_variance(rng: Rng, plant: Plant) -> Fit:
    G = plant.response(rng)[LINES]
    std = noise_level(rng, G)
    return plant.fit(G + std * complex_noise(rng, len(G)), std**2)


def rough_variance(rng: Rng, plant: Plant) -> Fit:
    """The sample variance of 2 to 8 estimates; the fit is not told how many."""
    G, count = plant.response(rng)[LINES], rng.integers(2, 9)
    each = G + noise_level(rng, G) * complex_noise(rng, count, len(G))
    return plant.fit(each.mean(axis=0), each.var(axis=0, ddof=1) / count)


def shared_noise(rng: Rng, plant: Plant) -> Fit:
    """Three outputs, whose errors come mostly from one noise at the plant's input."""
    G = np.array([plant.response(rng)[LINES] for _ in range(3)])
    level = 10 ** rng.uniform(-3, -1)
    errors = G * complex_noise(rng, len(LINES)) + 0.3 * np.abs(G) * complex_noise(rng, *G.shape)
    return plant.fit(G + level * errors, 1.09 * np.abs(level * G) ** 2)


def unknown_delay(rng: Rng, plant: Plant) -> Fit:
    G = plant.response(rng)[LINES] * np.exp(-2j * np.pi * FREQUENCY * rng.uniform(0, 40))
    std = noise_level(rng, G)
    return plant.fit(G + std * complex_noise(rng, len(G)), std**2, delay="auto")


def records(rng: Rng, plant: Plant, count: int, *, distorted: bool) -> tuple[Real, Real, Real]:
    """Two periods through some modes, a static nonlinearity, and the other modes.

    For Gaussian input the BLA is the product of the two filters and a constant (Bussgang), so its
    poles are the plant's. A multisine is only nearly Gaussian, too little so behind a resonance.
    """
    split = rng.integers(len(plant.frequency) + 1)
    before, after = plant.response(rng, slice(split)), plant.response(rng, slice(split, None))
    R = np.zeros((count, len(before)), complex)
    R[:, LINES] = complex_noise(rng, count, len(LINES))
    if not (split and distorted):
        R[:, LINES] /= np.abs(R[:, LINES])
    x = np.fft.irfft(R * before) * SAMPLES / np.sqrt(2 * np.sum(np.abs(before[LINES]) ** 2))
    bent = NONLINEARITIES[rng.integers(len(NONLINEARITIES))](x) if distorted else x
    y = np.tile(np.fft.irfft(np.fft.rfft(bent) * after), 2)
    y += 10 ** rng.uniform(-3, -1.5) * y.std() * rng.normal(size=y.shape)
    r = np.fft.irfft(R)
    return r, np.tile(r, 2), y


def fit_records(plant: Plant, r: Real, u: Real, y: Real, *, as_arrays: bool = False) -> Fit:
    """Reduce and fit records as `bla fit` does, or from G and its variance alone."""

    def fit_data(data: Data, _: object = None) -> Fit:
        return plant.fit(data.G, data.variance, dof=data.dof, replicates=data.replicates)

    summary = summarise(r, u, y, LINES, Settings("auto"))
    if as_arrays:
        return fit_data(Data(*unsmoothed(summary), None))
    return fit_summary(summary, FREQUENCY, Structure(2 * len(plant.frequency), None, 0.0), fit_data)


def closed_loop(rng: Rng, plant: Plant, *, as_arrays: bool = False) -> Fit:
    """2 to 64 realisations under a loop gain of 1 to 10 at the peak, with a loud disturbance.

    The disturbance at the plant's input is 20 to 0 dB below the reference, and u and y are
    measured with noise 30 dB below that.
    """
    G, count = plant.response(rng)[LINES], 2 ** rng.integers(1, 7)
    controller = 10 ** rng.uniform(0, 1) / G[np.abs(G).argmax()]
    level = 10 ** rng.uniform(-1, 0)
    R = np.exp(2j * np.pi * rng.random((count, 1, len(G))))
    disturbance, on_u, on_y = level * complex_noise(rng, 3, count, 2, len(G))
    U = (R - controller * G * disturbance) / (1 + controller * G)
    Y = G * (U + disturbance) + 0.03 * np.abs(G).mean() * on_y
    r, u, y = (in_time(each).reshape(count, -1) for each in (R, U + 0.03 * on_u, Y))
    return fit_records(plant, r, u, y, as_arrays=as_arrays)


def in_time(lines: Complex) -> Real:
    return np.fft.irfft(np.insert(lines, 0, 0, axis=-1), SAMPLES)


def linear_records(rng: Rng, plant: Plant) -> Fit:
    """2 to 64 realisations."""
    return fit_records(plant, *records(rng, plant, 2 ** rng.integers(1, 7), distorted=False))


def one_realisation(rng: Rng, plant: Plant) -> Fit:
    """Half of them with static distortion."""
    return fit_records(plant, *records(rng, plant, 1, distorted=rng.random() < 0.5))


def static_distortion(rng: Rng, plant: Plant, *, as_arrays: bool = False) -> Fit:
    """4 to 64 realisations."""
    signals = records(rng, plant, 2 ** rng.integers(2, 7), distorted=True)
    return fit_records(plant, *signals, as_arrays=as_arrays)


def cubic_spring(rng: Rng, plant: Plant, *, as_arrays: bool = False) -> Fit:
    """4 to 64 realisations of a weak cubic term in feedback, as in a Duffing oscillator.

    To first order in c, y = x − c·L·x³ with x = L·u, and the BLA for Gaussian input is
    L/(1 + 3cσ²·L). L is chosen to make that the plant. All error is distortion.
    """
    G = plant.response(rng)
    stiffening = 1e-3 / np.abs(G).max()  # 3cσ²; what is left out is 1,000 times smaller
    linear = G / (1 - stiffening * G)
    R = np.zeros((2 ** rng.integers(2, 7), len(G)), complex)
    R[:, LINES] = complex_noise(rng, len(R), len(LINES))
    r, x = np.fft.irfft(R), np.fft.irfft(R * linear)
    c = stiffening / 3 * SAMPLES**2 / (2 * np.sum(np.abs(linear[LINES]) ** 2))
    y = x - c * np.fft.irfft(np.fft.rfft(x**3) * linear)
    return fit_records(plant, r, np.tile(r, 2), np.tile(y, 2), as_arrays=as_arrays)


def smoothed(rng: Rng, plant: Plant) -> Fit:
    """The local polynomial estimate of one distorted realisation, which `fit` is not meant for."""
    result = estimate(*records(rng, plant, 1, distorted=True), LINES, method="fast_lpm")
    return plant.fit(result.G, result.var_total)


CASES: dict[str, Callable[[Rng, Plant], Fit]] = {
    "known variance": known_variance,
    "variance of 2 to 8 estimates": rough_variance,
    "three outputs, shared noise": shared_noise,
    "unknown delay": unknown_delay,
    "linear records": linear_records,
    "one realisation": one_realisation,
    "closed loop": closed_loop,
    "closed loop, from arrays": partial(closed_loop, as_arrays=True),
    "static distortion": static_distortion,
    "static, from arrays": partial(static_distortion, as_arrays=True),
    "static, smoothed G": smoothed,
    "cubic spring": cubic_spring,
    "cubic spring, from arrays": partial(cubic_spring, as_arrays=True),
}


def study(case: str, numbers: range) -> tuple[Real, list[Fit]]:
    """Return the errors of all modes over their standard deviations, and the poor fits.

    The errors have shape (modes, 2): frequency, then damping.
    """
    errors, poor = [], []
    for number in numbers:
        rng = np.random.default_rng(number)
        plant = draw_plant(rng)
        with warnings.catch_warnings(action="ignore", category=BlaWarning):
            model = CASES[case](rng, plant)
        if model.poor:
            poor.append(model)
        for frequency, damping in zip(plant.frequency, plant.damping, strict=True):
            mode = np.abs(model.frequency - frequency).argmin()
            off = [model.frequency[mode] - frequency, model.damping[mode] - damping]
            with np.errstate(divide="ignore"):
                errors.append(np.divide(off, [model.frequency_std[mode], model.damping_std[mode]]))
    return np.array(errors), poor


def main(first: int = 10_000, count: int = 200) -> None:
    print(f"{'case':<30}{'modes':>6}{'frequency':>11}{'damping':>9}{'called poor':>13}")
    for case in CASES:
        errors, poor = study(case, range(first, first + count))
        frequency, damping = (np.abs(errors) < 1.96).mean(axis=0)
        print(
            f"{case:<30}{len(errors):>6}{frequency:>11.1%}{damping:>9.1%}{len(poor):>13}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
