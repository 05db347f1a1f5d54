"""The simulator of own_simulator.toml: a gear with backlash, under a Laplace disturbance."""

import numpy as np


def simulate(
    r: np.ndarray, parameters: dict[str, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return u and y of one realisation, each as long as r. Draw all noise from `rng`."""
    half_play = parameters["play"] / 2
    gear = np.empty_like(r)
    position = 0.0
    for t, drive in enumerate(r.tolist()):
        position = min(max(position, drive - half_play), drive + half_play)
        gear[t] = position
    return r, gear + rng.laplace(scale=parameters["disturbance"], size=len(r))
