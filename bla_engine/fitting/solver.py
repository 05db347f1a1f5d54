"""Minimising Σ |G − exp(−sτ)·B/A|²/variance from given poles and delay.

For given poles the best numerators B follow from a projection, so only A and τ are iterated
(variable projection). A step multiplies A by 1 + Σ δ_k·φ_k, where the φ_k are polynomials over A,
orthogonal over the lines with an rms of 1. |δ| is then the relative change of A.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from bla_engine.arrays import Complex, Real
from bla_engine.fitting.basis import denominator_roots, orthonormal_basis, real_factors
from bla_engine.fitting.lines import Lines

# A step that gains less than this, in units of one line's cost, moves no parameter by more than
# √(2·gain) standard deviations: 0.14 while searching, and 0.0001 in the end.
ROUGH, FINE = 1e-2, 1e-8

_RELOCATIONS = 12
_SETTLED = 0.05  # relative change of A below which Gauss–Newton steps take over
_STEPS = 100
_RETRIES = 12


@dataclass(frozen=True)
class Model:
    """Poles and a delay, with the best numerators for them. Arrays of 2F are as in `basis`."""

    lines: Lines
    roots: Complex  # the poles, as values of x
    degree: int  # of the numerators
    delay: float
    free_delay: bool
    cost: float
    basis: Real  # (1 + C, K, 2F): first over A alone, then over A with each channel's weights
    recurrence: Real
    coefficients: Real  # (C, 1, degree + 1) of the numerators
    target: Real  # (C, 1, 2F) weighted G, less the delay
    fitted: Real  # (C, 1, 2F) weighted B/A

    @property
    def order(self) -> int:
        return len(self.roots)

    @property
    def parameters(self) -> int:
        """The number of real parameters."""
        return self.order + len(self.target) * (self.degree + 1) + self.free_delay

    @property
    def freedom(self) -> float:
        """The expected cost, if the variances are exact and the model is right."""
        return self.lines.count - self.parameters / 2

    @property
    def numerator_basis(self) -> Real:
        return self.basis[1:, : self.degree + 1]

    @cached_property
    def factors(self) -> list[list[int]]:
        return real_factors(self.roots)

    @cached_property
    def gauss_newton(self) -> "Linearisation":
        return Linearisation(self, self.fitted)

    @cached_property
    def hoped_without(self) -> list[float]:
        """The cost without each of `factors`, if the others made up for it as linearly as hoped."""
        smaller = map(self.without, self.factors)
        return [m.cost - (m.gauss_newton.gain() if can_move(m) else 0) for m in smaller]

    @cached_property
    def residual(self) -> Complex:
        """(G − model)/standard deviation, less the delay: shape (C, F)."""
        return (self.target - self.fitted)[:, 0].view(complex)

    def with_poles(self, roots: Complex, degree: int | None = None) -> "Model":
        degree = self.degree if degree is None else degree
        return project(self.lines, roots, degree, self.delay, self.free_delay)

    def without(self, poles: list[int]) -> "Model":
        """Refit without these poles, and without as many zeros unless there are fewer already."""
        kept = [at for at in range(self.order) if at not in poles]
        fewer = len(poles) * (self.degree == self.order)
        return self.with_poles(self.roots[kept], self.degree - fewer)

    def beyond_numerators(self, changes: Complex) -> Real:
        """Take from changes of shape (C, K, F) all that the numerators can follow."""
        real, basis = changes.view(np.float64), self.numerator_basis
        return real - (real @ basis.mT) @ basis


def project(lines: Lines, roots: Complex, degree: int, delay: float, free_delay: bool) -> Model:
    """Fit the numerators to given poles. The cost is infinite if a pole lies on a line."""
    x, order = lines.x, len(roots)
    start = np.empty((1 + len(lines.G), len(x)), complex)
    # Each factor is scaled to about 1 at the middle line, so that the product stays in range.
    sizes = 1 / (np.abs(roots) + abs(x[len(x) // 2]))
    np.divide(1, ((x - roots[:, None]) * sizes[:, None]).prod(axis=0), out=start[0])
    np.multiply(start[0], lines.weight, out=start[1:])
    if lines.fs is not None and degree != order:
        start[1:] *= (1 + lines.scale * x) ** (order - degree)  # B is a polynomial in 1/z
    basis, recurrence = orthonormal_basis(x, start, max(order, degree))

    weighted = lines.weight * lines.G
    if delay:
        weighted *= np.exp(2j * np.pi * delay * lines.frequency)
    target = np.ascontiguousarray(weighted).view(np.float64)[:, None]
    numerators = basis[1:, : degree + 1]
    coefficients = target @ numerators.mT
    fitted = coefficients @ numerators
    error = (target - fitted).ravel()
    cost = float(error @ error)
    cost = cost if math.isfinite(cost) else math.inf
    parts = basis, recurrence, coefficients, target, fitted
    return Model(lines, roots, degree, delay, free_delay, cost, *parts)


class Linearisation:
    """The residual as a linear function of a step in A and τ.

    With `response` = the model's, this is the Gauss–Newton approximation. With the measured
    response it is that of Sanathanan and Koerner, which is biased by noise but works from afar.
    """

    def __init__(self, model: Model, response: Real) -> None:
        order, frequency = model.order, model.lines.frequency
        functions = model.basis[0, : order + 1]
        # Scaling A changes nothing, so steps are kept orthogonal to the function 1 = A/A.
        self._current = functions[:, ::2].sum(axis=1)
        mirror = self._current / math.sqrt(len(frequency))
        mirror[0] += math.copysign(1, mirror[0])
        reflection = np.eye(order + 1)[1:] - mirror[1:, None] * (mirror / abs(mirror[0]))
        self._directions = math.sqrt(len(frequency)) * reflection
        changes = (self._directions @ functions).view(complex)
        if model.free_delay:
            changes = np.vstack([changes, 1j * frequency / frequency[-1]])

        size = len(changes)
        system = np.empty((size + 1, *model.target[:, 0].shape))
        system[:size] = model.beyond_numerators(response.view(complex) * changes).swapaxes(0, 1)
        np.subtract(model.fitted[:, 0], model.target[:, 0], out=system[size])
        factored = lapack.dgeqrf(system.reshape(size + 1, -1).T, overwrite_a=True)[0]
        triangle = factored[:size] * _upper_triangle(size)
        left, self.singular, self._right, _ = lapack.dgesvd(triangle[:, :size])
        self._wanted = triangle[:, size] @ left

    def gain(self, damping: float = 0.0) -> float:
        """Return the fall in cost that the step should bring."""
        left = self._wanted * (damping / (self.singular**2 + damping) if damping else 0.0)
        return float(self._wanted @ self._wanted - left @ left)

    def step(self, model: Model, damping: float = 0.0) -> tuple[Model, float]:
        """Return the model after a damped least-squares step, and the step's length."""
        order = model.order
        damping += (1e-15 * self.singular[0]) ** 2  # smaller singular values are rounding
        step = (self._wanted * self.singular / (self.singular**2 + damping)) @ self._right
        coefficients = self._current + step[:order] @ self._directions
        roots = denominator_roots(model.recurrence[0, :order, : order + 1], coefficients)
        delay = model.delay
        if model.free_delay:
            delay += float(step[order]) / (2 * np.pi * model.lines.frequency[-1])
        moved = project(model.lines, roots, model.degree, delay, model.free_delay)
        return moved, math.sqrt(step @ step)


@cache
def _upper_triangle(size: int) -> Real:
    return np.triu(np.ones((size, size + 1)))


def can_move(model: Model) -> bool:
    return math.isfinite(model.cost) and model.order + model.free_delay > 0


def relocate(model: Model, most: int = _RELOCATIONS) -> Model:
    """Move the poles from a rough guess to near a minimum, and return the best model met."""
    best = model
    for _ in range(most):
        if not can_move(model):
            break
        model, change = Linearisation(model, model.target).step(model)
        if model.cost < best.cost:
            best = model
        if change < _SETTLED:
            break
    return best


def refine(model: Model, tolerance: float = ROUGH, *, enough: float = 0.0) -> Model:
    """Descend by the Levenberg–Marquardt method, to a minimum or to a cost of `enough`."""
    damping = 0.0
    for _ in range(_STEPS if can_move(model) else 0):
        if model.cost <= enough:
            break
        linear = model.gauss_newton
        least = tolerance * model.cost / model.lines.count
        for _ in range(_RETRIES):
            promised = linear.gain(damping)
            if not promised > least:
                return model
            moved, length = linear.step(model, damping)
            if moved.cost < model.cost:
                break
            # This damping about halves a step that gains `promised` over `length`.
            damping = max(4 * damping, promised / length**2)
        else:
            return model
        kept_promise = (model.cost - moved.cost) / promised
        damping *= max(0.1, 1 - (2 * kept_promise - 1) ** 3)
        model = moved
    return model
