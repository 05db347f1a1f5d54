"""How often the probe of simulators finds frozen noise, on randomly drawn systems.

Each system has random poles, a delay and a nonlinearity, and may have hum or a square-wave
disturbance. A share of its noise power is frozen; with a share of 0, any finding is a false alarm.

    python benchmarks/simulator_probe.py [SYSTEMS] [SEED]
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter, square

from bla_engine.arrays import Real
from bla_engine.errors import Caveat
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system

SHARES = (None, 0.0, 0.01, 0.03, 0.1, 0.5, 1.0)  # None: no noise at all
NONLINEARITIES = (np.positive, np.tanh, np.abs, lambda x: x + 0.1 * x**3, lambda x: x.clip(-3, 3))


def random_simulator(draw: np.random.Generator, share: float | None) -> Callable[..., tuple]:
    """Return a simulator whose noise is frozen for this share of its power."""
    count = draw.integers(1, 4)
    poles = (1 - 10 ** draw.uniform(-3, -0.2, count)) * np.exp(1j * draw.uniform(0, 2, count))
    a = np.poly([*poles, *poles.conj()]).real
    gain = 1 / np.linalg.norm(lfilter([1], a, np.eye(1, 4096)[0]))
    b = np.r_[np.zeros(draw.choice([0, 1, 8, 200])), gain]
    nonlinearity = NONLINEARITIES[draw.integers(len(NONLINEARITIES))]
    wave, speed = (np.sin, square)[draw.integers(2)], draw.uniform(0.01, 1)
    disturbance = draw.choice([0, 0, 10 ** draw.uniform(-3, -1)])
    place, size = draw.integers(3), 0 if share is None else 10 ** draw.uniform(-3, -0.5)
    frozen, seed = share or 0.0, draw.integers(2**32)

    def simulate(r: Real, _: dict, rng: np.random.Generator) -> tuple[Real, Real]:
        own = np.random.default_rng(seed).normal(size=len(r))
        w = size * (frozen**0.5 * own + (1 - frozen) ** 0.5 * rng.normal(size=len(r)))
        x = lfilter(b, a, r + w * (0, 1, r)[place])
        return r, nonlinearity(x) + w * (place == 0) + disturbance * wave(speed * np.arange(len(r)))

    return simulate


def main(systems: int = 300, seed: int = 0) -> None:
    """Print the number of systems that are flagged, per share."""
    draw = np.random.default_rng(seed)
    for share in SHARES:
        found = 0
        for _ in range(systems):
            system = build_system(simulator=random_simulator(draw, share))
            records = Experiment(system, Excitation(1024)).simulate({}, range(1))
            found += Caveat.FROZEN_NOISE in records.caveats
        print(f"{'no noise' if share is None else f'{share:.0%} frozen':>12}: {found} of {systems}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
