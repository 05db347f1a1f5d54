"""Random 2×2 and 3×2 loops, in which at most one output is nonlinear."""

import numpy as np
from numpy.polynomial import Polynomial
from random_systems import Loop, Rng, draw_excitation, draw_poles, log_uniform, pick

from bla_engine.arrays import Complex, Real

_INPUTS = """
e{j}[t] = r{j}[t] - closed*y{j}[t]
i{j}[t] = i{j}[t-1] + ki{j}*e{j}[t]
u{j}[t] = kp{j}*e{j}[t] + i{j}[t]
"""
_OUTPUTS = """
f{i}[t] = u1[t] + soften{i}*(size*tanh(u1[t]/size) - u1[t]) + modulate{i}*u1[t]*w_gain[t]
x{i}[t] = b{i}1*f{i}[t-1] + b{i}2*u2[t-2] - a{i}1*x{i}[t-1] - a{i}2*x{i}[t-2] + inside{i}*w_{i}[t]
y{i}[t] = x{i}[t] + outside{i}*w_{i}[t]
"""


def _equations(outputs: int) -> str:
    inputs = "".join(_INPUTS.format(j=j) for j in (1, 2))
    return inputs + "".join(_OUTPUTS.format(i=i + 1) for i in range(outputs))


def _plant(a: list[Polynomial], b: Real, frequency: Real) -> Complex:
    """Return G of shape (lines, outputs, inputs)."""
    z = np.exp(-2j * np.pi * frequency)
    rows = [
        np.array([gain[0] * z, gain[1] * z**2]) / own(z) for own, gain in zip(a, b, strict=True)
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def _linear_part(rng: Rng, outputs: int, control: str) -> tuple[list[Polynomial], Real, Real, Real]:
    """Draw until the loop is stable: denominators, gains, and the controllers' kp and ki."""
    z = Polynomial([0, 1])
    while True:
        kinds = [
            str(pick(rng, {"lag": 4, "resonance": 4, "integrator": 2})) for _ in range(outputs)
        ]
        a = [Polynomial(np.poly(np.exp(draw_poles(rng, kind, 2, 2.5))).real) for kind in kinds]
        coupling = rng.uniform(-0.6, 0.6, (outputs, 2)) * (rng.random((outputs, 2)) < 0.85)
        coupling[[0, 1, -1], [0, 1, (outputs - 1) % 2]] = 1
        b = coupling * np.array([abs(own(np.exp(-0.05j))) for own in a])[:, None]
        if control == "open":
            return a, b, np.ones(2), np.zeros(2)
        crossover = log_uniform(rng, 0.002, 0.1)
        kp = rng.uniform(0.3, 1, 2) / np.abs(_plant(a, b, np.array([crossover]))[0].diagonal())
        ki = kp * 2 * np.pi * crossover * rng.uniform(0.1, 0.6, 2) * (control == "PI")
        below = 1 - z if control == "PI" else z**0
        [[p, q], [r, s]] = [
            [
                float(i == j) * a[i] * below + b[i, j] * z ** (j + 1) * (kp[j] * below + ki[j])
                for j in (0, 1)
            ]
            for i in (0, 1)
        ]
        if np.abs(np.roots((p * s - q * r).coef)).max() < np.exp(-1 / 500):
            return a, b, kp, ki


def draw_channels(number: int) -> Loop:
    """Return loop `number`."""
    rng = np.random.default_rng([2027, number])
    outputs, control = int(rng.integers(2, 4)), str(pick(rng, {"open": 4, "P": 3, "PI": 3}))
    a, b, kp, ki = _linear_part(rng, outputs, control)
    excitation, design = draw_excitation(rng, 1024)
    while excitation.kind != "multisine":
        excitation, design = draw_excitation(rng, 1024)
    closed, levels = control != "open", (1.0, 2.0)

    lines = excitation.excited / excitation.samples
    z, G = np.exp(-2j * np.pi * lines), _plant(a, b, lines)
    C = (kp + ki / (1 - z[:, None]))[:, :, None] * np.eye(2)
    U = np.linalg.solve(np.eye(2) + closed * C @ G[:, :2], C) * excitation.amplitudes[:, None, None]
    input_power, output_power = (2 * np.sum(np.abs(x) ** 2, axis=(0, 2)) for x in (U, G @ U))

    snr, place = float(rng.uniform(0, 80)), str(pick(rng, {"inside": 1, "outside": 1}))
    every = np.exp(-2j * np.pi * np.arange(1, excitation.samples // 2) / excitation.samples)
    p = {"closed": closed, "size": levels[1] * np.sqrt(input_power[0]), "sigma_w_gain": 1.0}
    p |= {"kp1": kp[0], "kp2": kp[1], "ki1": ki[0], "ki2": ki[1]}
    for i, own in enumerate(a):
        spread = np.mean(np.abs(own(every)) ** -2.0) if place == "inside" else 1.0
        p[f"{place}{i + 1}"] = np.sqrt(output_power[i] * 10 ** (-snr / 10) / spread)
        p |= {f"sigma_w_{i + 1}": 1.0, f"a{i + 1}1": own.coef[1], f"a{i + 1}2": own.coef[2]}
        p |= {f"b{i + 1}1": b[i, 0], f"b{i + 1}2": b[i, 1]}

    # The first input is bent on its way to one output. An integrator that no loop holds would
    # run away from the constant that this can leave.
    truth = str(pick(rng, {"linear": 4, "I": 3, "II": 3}))
    free = [abs(own(1)) < 1e-9 and (not closed or i == 2) for i, own in enumerate(a)]
    candidates = [i for i in range(outputs) if b[i, 0] and not (free[i] and truth == "I")]
    truth = truth if candidates else "linear"
    chosen, noise_change = int(rng.choice(candidates or [0])), 0.0
    if truth == "I":
        p[f"soften{chosen + 1}"] = log_uniform(rng, 0.003, 0.3)
    elif truth == "II":
        steady = p[f"{place}{chosen + 1}"] ** 2 * np.abs(a[chosen](z)) ** (
            -2.0 * (place == "inside")
        )
        per_depth = np.abs(G[:, chosen, 0]) ** 2 * input_power[0]
        depth = min(np.sqrt(np.mean(steady) / per_depth.mean()) * log_uniform(rng, 0.1, 3), 0.2)
        p[f"modulate{chosen + 1}"] = depth
        low, high = (steady + per_depth * (depth * level) ** 2 for level in levels)
        noise_change = float(np.median(np.sqrt(high / low))) - 1

    here = [i == chosen for i in range(outputs)]
    names = {
        "references": ("r1", "r2"),
        "inputs": ("u1", "u2"),
        "outputs": tuple(f"y{i + 1}" for i in range(outputs)),
    }
    return Loop(
        _equations(outputs),
        {name: float(value) for name, value in p.items()},
        excitation,
        levels,
        tuple(truth == "I" and own for own in here),
        tuple(None if truth == "I" and closed and own else truth == "II" and own for own in here),
        snr,
        None if truth == "I" else dict.fromkeys(levels, np.moveaxis(G, 0, -1)),
        frozenset({f"{outputs}×2", control, design, place, truth}),
        names,
        noise_change,
    )
