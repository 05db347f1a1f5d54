import numpy as np
import pytest
from scipy.signal import lfilter

from bla_engine.estimators.plan import plan


class Lab:
    """Small experiments that owe nothing to the product's simulator."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def reference(self, count, samples, lines, amplitude=1.0):
        """Return R and r of unit power, times `amplitude`: per line, per row or "rayleigh"."""
        shape = (count, len(lines))
        if isinstance(amplitude, str):
            amplitude = np.sqrt(self.rng.exponential(size=shape))
        R = amplitude * np.exp(2j * np.pi * self.rng.random(shape)) / np.sqrt(2 * len(lines))
        spectrum = np.zeros((count, samples // 2 + 1), complex)
        spectrum[:, lines] = R
        return R, np.fft.irfft(spectrum, samples, norm="forward")

    def drive(self, r, periods, plant, *, noise=0.0, settle=0, before=None):
        """Pass r through `before` and then `plant`; add white noise to both measured signals."""
        u = np.tile(r, periods + settle)
        y = lfilter(*plant, before(u) if before else u)
        start = settle * r.shape[-1]
        return [
            x[..., start:] + noise * self.rng.standard_normal(x.shape)[..., start:] for x in (u, y)
        ]

    @staticmethod
    def resonance(samples, line, width):
        """A plant that peaks at `line`, and is `width` lines wide at half power."""
        radius = np.exp(-np.pi * width / samples)
        return [0, 1 - radius], [1, -2 * radius * np.cos(2 * np.pi * line / samples), radius**2]

    @staticmethod
    def response(plant, samples, lines):
        delay = np.exp(-2j * np.pi * lines / samples)
        return np.polyval(plant[0][::-1], delay) / np.polyval(plant[1][::-1], delay)

    @staticmethod
    def reduce(settings, samples, lines, R, u, y, first_seed=0):
        """Return the summary and each seed's own estimate."""
        accumulator = plan(settings, samples, u.shape[1] // samples, lines).accumulator()
        per_seed = accumulator.add(R, u, y, first_seed, keep=True)
        return accumulator.summary(), per_seed


@pytest.fixture
def lab():
    return Lab()
