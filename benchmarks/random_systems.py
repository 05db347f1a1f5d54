"""Random control loops whose type, and mostly whose BLA, are known by construction.

`draw(number)` always gives the same loop. Each equation text costs a compilation, so a few texts
with many parameters stand for all loops.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import signal
from scipy.linalg import expm

from bla_engine import Excitation, build_system
from bla_engine.arrays import Complex, Real
from bla_engine.systems import System

Rng = np.random.Generator

# What lies between the controller's command c and the plant's linear dynamics, driven by f.
# The actuator comes before the measured u, so it is no part of the plant.
_STATIC = """
u{t} = c{t} + saturate*(size*clip(c{t}/size, -1.5, 1.5) - c{t}) + at_actuator*noise{t}
z{t} = (u{t} - centre)/size
bend{t} = cubic*z{t}**3 + square*z{t}**2 + rectify*abs(z{t}) + soften*(tanh(z{t}) - z{t})
f{t} = u{t} + size*bend{t} + modulate*(u{t} - centre)*w_gain{t} + at_input*noise{t}
white{t} = (1 - heavy)*w{t} + heavy*w{t}**3/sqrt(15)
e{t} = r{t} - closed*(y{t} + at_sensor*noise{t})
"""

DISCRETE = _STATIC.format(t="[t]") + """
noise[t] = n1*noise[t-1] + n2*noise[t-2] + n0*white[t]
i[t] = i[t-1] + ki*e[t]
c[t] = kp*e[t] + i[t] + kd*(e[t] - e[t-1])
g[t] = b0*f[t-DELAY] + b1*f[t-DELAY1]
x[t] = g[t] - a1*x[t-1] - a2*x[t-2] - a3*x[t-3] - a4*x[t-4]
y[t] = x[t] + at_output*noise[t]
"""  # fmt: skip

CONTINUOUS = _STATIC.format(t="") + """
dnoise/dt = n0*white - n1*noise
di/dt = ki*e
dlag/dt = (e - lag)/tau
c = kp*e + i + kd*(e - lag)/tau
dx1/dt = x2
dx2/dt = x3
dx3/dt = f - a0*x1 - a1*x2 - a2*x3
y = b0*x1 + b1*x2 + at_output*noise
"""  # fmt: skip

# The same loops in other words: a digital controller around a plant with a dead time, and a
# discrete plant as one filter. `_STATIC` is as valid in [k] as it is in [t].
SAMPLED = (
    _STATIC.format(t="[k]")
    + """
noise[k] = filter([n0], [1, -n1], white[k])
c[k] = filter([kp + ki + kd, -kp - 2*kd, kd], [1, -1], e[k])
x = tf([b1, b0], [1, a2, a1, a0], delay(f, tau))
y = x + at_output*noise
"""
)

BLOCKS = (
    _STATIC.format(t="[n]")
    + """
noise[n] = filter([n0], [1, -n1, -n2], white[n])
i[n] - i[n-1] = ki*e[n]
i[0] = start
c[n] = kp*e[n] + i[n] + kd*(e[n] - e[n-1])
y[n] = filter([b0, b1], [1, a1, a2, a3, a4], f[n-d]) + at_output*noise[n]
"""
)

PLACES = ("at_input", "at_output", "at_sensor", "at_actuator", "sigma_ny", "sigma_nu")
_DELAYS = (1, 1, 1, 3, 8, 40)


@dataclass(frozen=True)
class Loop:
    """A system, an experiment on it, and the truth.

    `type_ii` is None where the construction leaves it open: noise that feedback brings round to a
    nonlinear plant does interact with the input, but by an unknown amount.
    """

    equations: str
    parameters: dict[str, float]
    excitation: Excitation
    levels: tuple[float, float]
    type_i: tuple[bool, ...]  # per output
    type_ii: tuple[bool | None, ...]
    snr: float  # dB: power of the linear output over that of its noise, at the lower level
    G: dict[float, Complex] | None  # the BLA at each level, where theory gives it
    tags: frozenset[str]
    options: dict = field(default_factory=dict)  # further arguments of `build_system`
    noise_change: float = 0.0  # relative rise of the output noise with level; median over lines

    @property
    def system(self) -> System:
        return _system(self.equations, tuple(self.options.items()))

    @property
    def frequency(self) -> Real:
        return self.excitation.excited * self.excitation.fs / self.excitation.samples

    def point(self, sigma_r: float) -> dict[str, float]:
        """Return all parameters at one level. Those that the loop does not set are zero."""
        values = {name: self.parameters.get(name, 0.0) for name in self.system.parameters}
        return values | {"sigma_r": sigma_r}

    def without_noise(self) -> "Loop":
        quiet = {name: 0.0 for name in self.parameters if name.startswith("sigma_")}
        return replace(self, parameters=self.parameters | quiet)


@cache
def _system(equations: str, options: tuple) -> System:
    return build_system(equations=equations, **dict(options))


@dataclass(frozen=True)
class Dynamics:
    """The linear part of a loop. Responses are functions of the frequency in cycles per sample."""

    equations: str
    parameters: dict[str, float]
    plant: Callable[[Real], Complex]
    controller: Callable[[Real], Complex]
    colour: Callable[[Real], Complex]  # from `white` to `noise`
    tags: frozenset[str]
    options: dict = field(default_factory=dict)


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng: Rng, weights: dict) -> object:
    """Choose a key with a probability proportional to its weight."""
    keys, p = list(weights), np.array(list(weights.values()), float)
    return keys[rng.choice(len(keys), p=p / p.sum())]


def draw_poles(rng: Rng, kind: str, order: int, fastest: float) -> list[complex]:
    """Draw poles in s, in radians per sample."""
    poles: list[complex] = []
    if kind == "integrator":
        poles.append(0)
    elif kind == "unstable":
        poles.append(log_uniform(rng, 0.003, 0.1))
    while len(poles) < order:
        if order - len(poles) > 1 and (kind == "resonance" or rng.random() < 0.25):
            omega, zeta = log_uniform(rng, 0.08, fastest), log_uniform(rng, 0.005, 0.5)
            pole = omega * complex(-zeta, np.sqrt(1 - zeta**2))
            poles += [pole, pole.conjugate()]
        else:
            poles.append(-log_uniform(rng, 0.01, fastest))
    return poles


def _gains(rng: Rng, control: str, plant: Callable[[Real], Complex]) -> dict[str, float]:
    """Draw PID gains per sample that give a loop gain near 1 at a random frequency."""
    if control == "open":
        return {"closed": 0.0, "kp": 1.0, "ki": 0.0, "kd": 0.0}
    crossover = log_uniform(rng, 0.002, 0.1)
    kp = float(rng.uniform(0.3, 1) / abs(plant(np.array([crossover]))[0]))
    omega = 2 * np.pi * crossover
    ki = kp * omega * rng.uniform(0.1, 0.6) * ("I" in control)
    return {"closed": 1.0, "kp": kp, "ki": ki, "kd": kp / omega * 0.3 * ("D" in control)}


def _is_stable(poles: Complex, closed: float, kind: str) -> bool:
    """Ask for time constants under 500 samples, but for the integrator of an open loop."""
    slow = np.sum(poles.real > -1 / 500)
    return bool(slow == (kind == "integrator" and not closed))


def _lag(frequency: Real) -> Complex:
    return np.exp(-2j * np.pi * frequency)


def _digital_controller(
    gains: dict[str, float], numerator: Polynomial, denominator: Polynomial, kind: str
) -> Callable[[Real], Complex] | None:
    """Return the PID's response, or None if it leaves the plant, given in z⁻¹, unstable or slow."""
    difference = Polynomial([1, -1])
    below = difference if gains["ki"] else Polynomial([1])
    above = (gains["kp"] + gains["kd"] * difference) * below + gains["ki"]
    roots = np.roots((denominator * below + gains["closed"] * numerator * above).coef)
    if not _is_stable(np.log(roots[roots != 0] + 0j), gains["closed"], kind):
        return None
    return lambda frequency: above(_lag(frequency)) / below(_lag(frequency))


def discrete(rng: Rng, kind: str, control: str) -> Dynamics | None:
    order = int(rng.integers(2 if kind == "resonance" else 1, 5))
    a = np.poly(np.exp(draw_poles(rng, kind, order, 2.5))).real
    delay = int(rng.choice(_DELAYS))
    b = np.array([1, rng.uniform(-0.9, 0.9) * (rng.random() < 0.5)])
    b *= abs(Polynomial(a)(np.exp(-0.05j)))
    radius = pick(rng, {0.0: 5, rng.uniform(0.5, 0.99): 5})
    resonant = rng.random() < 0.4
    n = [2 * radius * np.cos(rng.uniform(0.1, 3)), -(radius**2)] if resonant else [radius, 0]

    def plant(frequency: Real) -> Complex:
        z = _lag(frequency)
        return z**delay * Polynomial(b)(z) / Polynomial(a)(z)

    gains = _gains(rng, control, plant)
    numerator = Polynomial(np.append(np.zeros(delay), b))
    controller = _digital_controller(gains, numerator, Polynomial(a), kind)
    if controller is None:
        return None
    parameters = gains | {"b0": b[0], "b1": b[1], "n0": 1.0, "n1": n[0], "n2": n[1], "d": delay}
    parameters |= {f"a{i}": value for i, value in enumerate(a) if i}
    return Dynamics(
        DISCRETE.replace("DELAY1", str(delay + 1)).replace("DELAY", str(delay)),
        parameters,
        plant,
        controller,
        lambda f: 1 / Polynomial([1, -n[0], -n[1]])(_lag(f)),
        frozenset({"discrete"} | ({"delay"} if delay > 1 else set())),
    )


def continuous(rng: Rng, kind: str, control: str) -> Dynamics | None:
    a = Polynomial(np.poly(draw_poles(rng, kind, 3, 1.5)).real[::-1])
    b = Polynomial([1, log_uniform(rng, 0.5, 20) * (rng.random() < 0.5)]) * abs(a(0.05j))
    corner, tau = log_uniform(rng, 0.03, 1.5), 1.0

    def plant(frequency: Real) -> Complex:
        return b(2j * np.pi * frequency) / a(2j * np.pi * frequency)

    gains = _gains(rng, control, plant)
    s, lag = Polynomial([0, 1]), Polynomial([1, tau])
    above, below = gains["kp"] * lag + gains["kd"] * s, lag
    if gains["ki"]:
        above, below = above * s + gains["ki"] * lag, lag * s
    if not _is_stable((a * below + gains["closed"] * b * above).roots(), gains["closed"], kind):
        return None
    parameters = gains | {"tau": tau, "n0": corner, "n1": corner}
    parameters |= {f"a{i}": a.coef[i] for i in range(3)}
    parameters |= {f"b{i}": value for i, value in enumerate(b.coef)}
    return Dynamics(
        CONTINUOUS,
        parameters,
        plant,
        lambda f: above(2j * np.pi * f) / below(2j * np.pi * f),
        lambda f: np.sinc(f) * corner / (2j * np.pi * f + corner),
        frozenset({"continuous"}),
    )


def blocks(rng: Rng, kind: str, control: str) -> Dynamics | None:
    """A discrete loop, written with `filter`, a delay as a parameter and an initial state."""
    found = discrete(rng, kind, control)
    if found is None:
        return None
    start = rng.normal(0, 10) * bool(found.parameters["ki"])
    parameters = found.parameters | {"start": start}
    return replace(found, equations=BLOCKS, parameters=parameters, tags=found.tags | {"blocks"})


def sampled(rng: Rng, kind: str, control: str) -> Dynamics | None:
    """A continuous plant with a fractional dead time, behind a hold and a digital controller."""
    a = np.poly(draw_poles(rng, kind, 3, 1.5)).real
    b = np.array([log_uniform(rng, 0.5, 20) * (rng.random() < 0.5), 1]) * abs(np.polyval(a, 0.05j))
    tau, radius = rng.uniform(0, 4), rng.uniform(0, 0.95)
    whole, part = divmod(tau, 1)

    # Within a sample the plant sees the older input for `part` of the time, then the newer one.
    A, B, C, _ = signal.tf2ss(np.trim_zeros(b, "f"), a)
    augmented = np.block([[A, B], [np.zeros((1, 4))]])
    newer, both = expm(augmented * (1 - part))[:3, 3:], expm(augmented)[:3]
    (late, below), (early, _) = (
        signal.ss2tf(both[:, :3], gain, C, 0) for gain in (both[:, 3:] - newer, newer)
    )
    above = np.append(np.zeros(int(whole)), np.append(early[0], 0) + np.append(0, late[0]))

    def plant(frequency: Real) -> Complex:
        """The state equations round far less than their polynomials do."""
        z = np.exp(2j * np.pi * frequency)[:, None, None]
        drive = newer + (both[:, 3:] - newer) / z
        return (C @ np.linalg.solve(z * np.eye(3) - both[:, :3], drive) * z**-whole)[:, 0, 0]

    gains = _gains(rng, control, plant)
    controller = _digital_controller(gains, Polynomial(above), Polynomial(below), kind)
    if controller is None:
        return None
    parameters = gains | {"tau": tau, "n0": 1.0, "n1": radius, "b1": b[0], "b0": b[1]}
    parameters |= {"a2": a[1], "a1": a[2], "a0": a[3]}
    return Dynamics(
        SAMPLED,
        parameters,
        plant,
        controller,
        lambda f: 1 / (1 - radius * _lag(f)),
        frozenset({"sampled", "delay"}),
        {"hold": "zoh"},
    )


# A loop in continuous time costs twenty times as much, so there are fewer, with shorter periods.
FAMILIES = {discrete: 68, blocks: 20, continuous: 7, sampled: 5}


def draw_excitation(rng: Rng, longest: int = 2048) -> tuple[Excitation, str]:
    samples = min(int(pick(rng, {256: 35, 512: 30, 1024: 30, 2048: 5})), longest)
    kinds = {"full": 55, "odd": 10, "detection": 10, "shaped": 10, "periodic_noise": 15}
    kind = str(pick(rng, kinds))
    keys: dict = {
        "odd": {"harmonics": "odd"},
        "detection": {"harmonics": "odd", "detection_group": 4},
        "shaped": {"shape": ((0.0, 1.0), (0.5, rng.uniform(0.03, 0.5)))},
        "periodic_noise": {"kind": "periodic_noise"},
    }.get(kind, {})
    if rng.random() < 0.4:
        top = rng.uniform(max(0.1, 100 / samples), 0.45)
        keys["band"] = (top * rng.uniform(0, 0.1), top)
    periods = int(pick(rng, {2: 85, 3: 10, 4: 5}))
    return Excitation(samples=samples, periods=periods, **keys), kind


def draw(number: int, families: dict | None = None) -> Loop:
    """Return loop `number`."""
    rng = np.random.default_rng([2026, number])
    family = pick(rng, families or FAMILIES)
    kind = str(pick(rng, {"lag": 35, "resonance": 30, "integrator": 25, "unstable": 10}))
    controls = {"open": 35 * (kind != "unstable"), "P": 25, "PI": 25, "PID": 15}
    control = str(pick(rng, controls))
    while (dynamics := family(rng, kind, control)) is None:
        pass
    excitation, design = draw_excitation(rng, 2048 if "discrete" in dynamics.tags else 256)
    truth = str(pick(rng, {"linear": 55, "I": 20, "II": 20, "I and II": 5}))
    tags = dynamics.tags | {kind, control, design, truth}
    return _complete(rng, dynamics, excitation, truth, set(tags))


def _complete(
    rng: Rng, dynamics: Dynamics, excitation: Excitation, truth: str, tags: set[str]
) -> Loop:
    """Add the static nonlinearities and the noise, each scaled to the loop's own signals."""
    p = dict(dynamics.parameters)
    levels = (1.0, float(pick(rng, {2.0: 7, 3.0: 2, 1.5: 1})))
    lines = excitation.excited / excitation.samples
    every = np.arange(1, excitation.samples // 2) / excitation.samples

    def to_input(f: Real) -> Complex:
        return dynamics.controller(f) / (1 + p["closed"] * dynamics.controller(f) * G(f))

    G = dynamics.plant
    U = excitation.amplitudes * np.abs(to_input(lines))
    p["size"] = levels[1] * np.sqrt(2 * np.sum(U**2))
    output_power = 2 * np.sum(np.abs(U * G(lines)) ** 2)

    # A constant input would make the integrator of an open loop run away.
    runs_away = "integrator" in tags and "open" in tags
    if not runs_away and rng.random() < 0.25:
        p["r_dc"] = log_uniform(rng, 1, 100)
        p["centre"] = p["r_dc"] * float(to_input(np.array([1e-9]))[0].real)
        tags.add("set-point")
    elif "unstable" not in tags and not runs_away and rng.random() < 0.25:
        p["saturate"] = rng.uniform(0.2, 0.7)
        tags.add("nonlinear actuator")

    place = str(pick(rng, dict(zip(PLACES, (30, 25, 10 * p["closed"], 10, 20, 5), strict=True))))
    sensitivity = 1 / (1 + p["closed"] * dynamics.controller(every) * G(every))
    # From each place to the output, and to the residual Y − G·U.
    paths = {
        "at_input": (G(every) * sensitivity, G(lines)),
        "at_output": (sensitivity, 1.0),
        "at_sensor": (1 - sensitivity, 0.0),
        "at_actuator": (G(every) * sensitivity, 0.0),
        "sigma_ny": (1.0, 1.0),
        "sigma_nu": (G(every), G(lines)),
    }
    colour = dynamics.colour if place.startswith("at_") else np.ones_like
    snr = float(rng.uniform(0, 80))
    noise_power = output_power * 10 ** (-snr / 10)
    p[place] = np.sqrt(noise_power / np.mean(np.abs(paths[place][0] * colour(every)) ** 2))
    if place.startswith("at_"):
        p |= {"sigma_w": 1.0, "heavy": float(rng.random() < 0.2)}
        tags |= {"heavy tails"} if p["heavy"] else set()
    tags.add(place)

    noise_change = 0.0
    if "II" in truth:
        modulated = np.mean(np.abs(G(every) * sensitivity) ** 2) * 2 * np.sum(U**2)
        depth = np.sqrt(noise_power / modulated) * log_uniform(rng, 0.1, 3)
        p |= {"modulate": min(depth, 0.2), "sigma_w_gain": 1.0}
        snr = 10 * np.log10(output_power / (noise_power + modulated * p["modulate"] ** 2))
        steady = np.abs(p[place] * paths[place][1] * colour(lines)) ** 2
        # The input holds the reference and, in a closed loop, some of the steady noise.
        reaches_u = 1.0 * (place == "at_actuator") or p["closed"] * place.startswith("at_")
        noise_in_u = np.abs(p[place] * paths[place][0] * colour(every) / G(every)) ** 2
        if place in ("at_input", "at_output"):
            noise_in_u *= np.abs(dynamics.controller(every) * G(every)) ** 2
        low, high = (
            steady
            + np.abs(p["modulate"] * G(lines)) ** 2
            * (2 * np.sum((level * U) ** 2) + reaches_u * noise_in_u.mean())
            for level in levels
        )
        noise_change = float(np.median(np.sqrt(high / low))) - 1

    bla = {level: G(lines) for level in levels}
    type_i = truth in ("I", "I and II")
    if type_i:
        gain = _bend(rng, p, excitation, levels, tags)
        bla = gain and {level: gain[level] * G(lines) for level in levels}
    noise_reaches_u = place == "at_actuator" or (p["closed"] and place.startswith("at_"))
    type_ii = "II" in truth or (None if type_i and noise_reaches_u else False)
    return Loop(
        dynamics.equations,
        {name: float(value) for name, value in p.items()},
        excitation,
        levels,
        (type_i,),
        (type_ii,),
        float(snr),
        bla,
        frozenset(tags),
        dynamics.options,
        noise_change,
    )


def _bend(
    rng: Rng, p: dict[str, float], excitation: Excitation, levels: tuple, tags: set[str]
) -> dict[float, Real] | None:
    """Make the plant nonlinear. Return the gain that this gives its BLA, where theory knows it."""
    shapes = {"soften": 1} if p["closed"] else {"soften": 1, "cubic": 3}
    if "integrator" not in tags and "unstable" not in tags:  # even shapes add a constant
        shapes |= {"rectify": 1} if p["closed"] else {"rectify": 1, "square": 1}
    shape = str(pick(rng, shapes))
    p[shape] = log_uniform(rng, 0.003, 0.3)
    tags.add(shape)
    if p["closed"] or p.get("saturate") or p.get("at_actuator") or shape == "soften":
        return None
    # In the cube of a multisine a line meets itself half as often as it meets any other line.
    own = excitation.amplitudes**2 * (excitation.kind == "multisine")
    cubic = p.get("cubic", 0) / p["size"] ** 2
    return {level: 1 + 3 * cubic * level**2 * (1 - own) for level in levels}
