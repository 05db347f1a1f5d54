"""Systems whose type is known from their equations, for the tests and the power table."""

from dataclasses import dataclass, field, replace
from typing import Any

from bla_engine.arrays import Real
from bla_engine.decisions import compare_levels, judge_all
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.engine import Engine, PointSums
from bla_engine.systems import build_system

# Each text costs a compilation, so a few with parameters stand for many systems.
STATIC = """
x[t] = u[t-1] + inner * w_in[t]
y[t] = (1 - cut) * x[t] + cubic * x[t]**3 + square * x[t]**2 + rectify * abs(x[t]) + soft * tanh(x[t]) + dead * (x[t] - clip(x[t], -0.5, 0.5)) + quantise * round(4 * x[t]) / 4 + nfir * u[t-2] * w[t]**2 + mixed * x[t]**2 * w[t]**2 + times * x[t] * w[t] + add * w[t] + spiky * w[t]**3
e[t] = r[t] - alpha * y[t]
u[t] = (1 - actuator) * e[t] + actuator * tanh(e[t])
"""  # noqa: E501
# A resonance at a fifth of fs with a peak gain of about `mode`, and noise with its own poles.
DYNAMIC = """
q[t] = 0.618 * radius * q[t-1] - radius**2 * q[t-2] + 2 * (1 - radius) * (u[t-1] + cubic * u[t-1]**3 + times * u[t-1] * w_in[t] - stiff * q[t-1]**3)
v[t] = c1 * v[t-1] + c2 * v[t-2] + w[t]
y[t] = direct * u[t-1] + mode * q[t] + v[t]
u[t] = r[t] - alpha * y[t]
"""  # noqa: E501
# Noise that multiplies the command, or the plant's gain so slowly that a record sees little of it.
MODULATED = """
u[t] = (r[t] - alpha * y[t]) * (1 + actuator * w_in[t])
v[t] = 0.9995 * v[t-1] + w[t]
y[t] = 0.5 * y[t-1] + u[t-1] * (1 + v[t])
"""
DEFAULTS = {
    MODULATED: {"sigma_w": 0.0, "sigma_w_in": 1.0},
    STATIC: {"sigma_w": 0.1, "sigma_w_in": 1.0},
    DYNAMIC: {"sigma_w": 0.1, "sigma_w_in": 1.0, "radius": 0.9},
}


@dataclass(frozen=True)
class Case:
    """A system, an experiment and the truth. Parameters that are not given are zero."""

    truth: str  # "", "I", "II" or "I II"
    equations: str
    parameters: dict[str, float]
    excitation: Excitation = field(default_factory=Excitation)
    settings: Settings = field(default_factory=lambda: Settings("auto"))
    levels: tuple[float, ...] = (1.0, 2.0)

    @property
    def expected(self) -> tuple[str, ...]:
        return tuple("yes" if name in self.truth.split() else "no" for name in ("I", "II"))

    @property
    def frequency(self) -> Real:
        return self.excitation.excited * self.excitation.fs / self.excitation.samples

    def summarise(self, sigma_r: float, seeds: range, root_seed: int = 0) -> Summary:
        """Simulate and reduce `seeds` at one level."""
        system = _SYSTEMS.get(self.equations) or _SYSTEMS.setdefault(
            self.equations, build_system(equations=self.equations)
        )
        values = {name: default or 0.0 for name, default in system.parameters.items()}
        values |= DEFAULTS.get(self.equations, {}) | self.parameters | {"sigma_r": sigma_r}
        settles = self.settings.finds_settling and not self.excitation.settle
        design = replace(self.excitation, settle=1) if settles else self.excitation
        sums = PointSums(Engine(system, design, self.settings, root_seed, settles), values)
        sums.add(seeds, {})
        if sums.status != "ok":
            raise OverflowError("the simulation diverged")
        return sums.summary()


_SYSTEMS: dict = {}


def verdicts(case: Case, seeds: int, roots: range, measured: bool = False) -> list[tuple[str, str]]:
    """Return the (Type I, Type II) verdicts of each root seed, from the records alone."""
    rows = [
        compare_levels(
            [case.summarise(sigma, range(seeds), root) for sigma in case.levels],
            case.levels,
            case.frequency,
            measured=measured,
        )
        for root in roots
    ]
    return [(decision.type_i, decision.type_ii) for decision in judge_all(rows)]


def static(truth: str, **given: Any) -> Case:
    return _case(truth, STATIC, given)


def dynamic(truth: str, **given: Any) -> Case:
    return _case(truth, DYNAMIC, given)


def _case(truth: str, equations: str, given: dict) -> Case:
    setup = {key: given.pop(key) for key in ("excitation", "settings", "levels") if key in given}
    return Case(truth, equations, given, **setup)


ODD = Excitation(harmonics="odd")
CASES = {
    "linear, additive noise": static("", add=1, alpha=0.3, sigma_w=0.3),
    "linear, σw = 1.5": static("", add=1, alpha=0.3, sigma_w=1.5),
    "linear, α = 0.9, σw = 1e-5": static("", add=1, alpha=0.9, sigma_w=1e-5),
    "NFIR, σw = 0": static("", nfir=1, alpha=0.3, sigma_w=0),
    "lightly damped resonance": dynamic("", mode=10, radius=0.995, sigma_w=0.01),
    "coloured noise": dynamic("", direct=1, alpha=0.3, c1=1.6, c2=-0.96),
    "impulsive noise, w³": static("", spiky=1, alpha=0.3, sigma_w=0.5),
    "linear plant, saturating actuator": static("", add=1, alpha=0.3, actuator=1),
    "linear plant, noisy actuator": Case(
        "", MODULATED, {"alpha": 0.3, "actuator": 0.3, "sigma_ny": 0.1}
    ),
    "cubic": static("I", add=1, cubic=0.1),
    "square": static("I", add=1, square=0.1),
    "square, odd multisine": static("I", add=1, square=0.1, excitation=ODD),
    "u + 0.3·abs(u)": static("I", add=1, rectify=0.3),
    "saturation in the loop, output noise": static("I", cut=1, soft=1, alpha=0.5, sigma_ny=0.05),
    "saturation, input and output noise": static("I", cut=1, soft=1, sigma_nu=0.1, sigma_ny=0.02),
    "cubic in one narrow resonance": dynamic("I", direct=1, mode=1, radius=0.99, cubic=0.02),
    "NFIR, σw = 0.75": static("II", nfir=1, alpha=0.3, sigma_w=0.75),
    "u·w in one narrow resonance": dynamic("II", direct=1, mode=1, radius=0.99, times=0.2),
    "slowly wandering gain": Case("II", MODULATED, {"sigma_w": 0.003}),
    "u²w²": static("I II", mixed=1, sigma_w=0.5),
}  # fmt: skip
