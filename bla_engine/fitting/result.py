"""A fitted model as its user sees it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.fitting.basis import numerator_roots
from bla_engine.fitting.modes import Modes, find_modes
from bla_engine.fitting.residuals import Quality, assess
from bla_engine.fitting.search import needed
from bla_engine.fitting.solver import Model
from bla_engine.fitting.transfer import Transfer, ratio
from bla_engine.fitting.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Transfer):
    """A rational model of G, as `fit` returns it. Print it for a table of its modes.

    Attributes
    ----------
    poles, poles_std : (order,) arrays
        In rad/s in the s plane, or in the z plane. All channels share them. The standard
        deviation of a complex value is √E|error|².
    zeros, zeros_std : (..., numerator_order) arrays
        Per channel. A zero that the data do not need lies far away, or is infinite.
    gain : float or array
        Per channel: the model is gain·Π(s − zeros)/Π(s − poles), over the finite zeros. In z it
        is the same, times z^(order − numerator_order).
    delay, delay_std : float
        In seconds.
    frequency, damping, frequency_std, damping_std : (modes,) arrays
        Natural frequency in Hz, ascending, and damping ratio. A mode is a complex pair of poles
        or one real pole, whose damping is 1. The damping of an unstable mode is negative. Two
        real poles that the data cannot tell from a complex pair are one mode.
    supported : (modes,) bool array
        False for a mode without which the model fits as well. Such a mode means nothing, and
        comes last.
    cost, expected_cost : float
        Σ|G − model|²/variance, and its mean if the model and the variances are right.
    poor : bool
        Whether the cost is too high for that. The standard deviations are then a rough guide.
    residual : complex array, shaped as G
        (G − model)/standard deviation; NaN at unused lines.
    band : (float, float)
        The lowest and highest frequency that was fitted.
    notes : tuple of str
        Reservations about the fit; `fit` also gives them as warnings.

    Examples
    --------
    >>> import numpy as np
    >>> from bla_engine import fit
    >>> frequency = np.arange(1.0, 50.0)
    >>> model = fit(frequency, 1 / (1 + 1j * frequency / 5), 1e-6, order=1)
    >>> model.frequency.round(6), model.poor
    (array([5.]), False)
    >>> complex(model.response(5.0).round(6))
    (0.5-0.5j)
    """

    poles_std: Real
    zeros_std: Real
    frequency: Real
    damping: Real
    frequency_std: Real
    damping_std: Real
    supported: Mask
    cost: float
    expected_cost: float
    poor: bool
    residual: Complex
    notes: tuple[str, ...]

    def with_note(self, note: str) -> "Fit":
        """Return a copy with one more reservation."""
        return replace(self, notes=(*self.notes, note))

    def __repr__(self) -> str:
        rows = [
            f"Fit in {self.domain} of order {self.order}, with a cost of {self.cost:.4g} where "
            f"{self.expected_cost:.4g} is expected"
        ]
        for mode, supported in enumerate(self.supported):
            frequency = with_error(self.frequency[mode], self.frequency_std[mode])
            damping = with_error(100 * self.damping[mode], 100 * self.damping_std[mode])
            doubt = "" if supported else " (not supported)"
            rows.append(f"  {frequency} Hz, damping {damping} %{doubt}")
        if self.delay:
            rows.append(f"  delay {with_error(self.delay, self.delay_std)} s")
        return "\n".join([*rows, *self.notes])


def with_error(value: float, std: float) -> str:
    """Write a value to the second digit of its standard deviation."""
    if std == 0:
        return f"{value:.6g}"
    digits = 3
    if value and math.isfinite(value / std):
        digits = _decade(value) - _decade(float(f"{std:.2g}")) + 2
    return f"{_significant(value, min(max(digits, 2), 10))} ± {_significant(std, 2)}"


def _decade(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _significant(value: float, digits: int) -> str:
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".removesuffix(".")


def describe(model: Model, dof: float, replicates: Complex | None) -> Fit:
    """Work out all that a user wants to know of a model."""
    lines, quality = model.lines, assess(model, dof)
    uncertainty = Uncertainty(model, quality, replicates)
    modes = find_modes(model, uncertainty, needed(model, dof))
    poles = lines.in_plane(model.roots)
    rank = np.lexsort((poles.imag, np.abs(model.roots)))

    zeros = np.empty((len(lines.G), model.degree), complex)
    zeros_std, gain = np.empty(zeros.shape), np.empty(len(zeros))
    for channel, recurrence in enumerate(model.recurrence[1:, : model.degree, : model.degree + 1]):
        roots = numerator_roots(recurrence, model.coefficients[channel, 0])
        roots = roots[np.lexsort((roots.imag, np.abs(roots)))]
        zeros[channel] = lines.in_plane(roots)
        zeros_std[channel] = uncertainty.zeros_std(channel, roots) * lines.scale
        gain[channel] = _gain(model, channel, zeros[channel], poles)

    residual = np.full((len(lines.G), lines.shape[-1]), complex(np.nan, np.nan))
    delayed = model.residual * np.exp(-2j * np.pi * model.delay * lines.frequency)
    residual[:, lines.kept] = np.where(lines.used, delayed, np.nan)
    channels = lines.shape[:-1]
    return Fit(
        poles=poles[rank],
        poles_std=uncertainty.std(uncertainty.pole_gradients)[rank] * lines.scale,
        zeros=zeros.reshape(*channels, model.degree),
        zeros_std=zeros_std.reshape(*channels, model.degree),
        gain=gain.reshape(channels)[()],
        delay=float(model.delay),
        delay_std=uncertainty.delay_std(),
        fs=lines.fs,
        band=(float(lines.frequency[0]), float(lines.frequency[-1])),
        **modes._asdict(),
        cost=model.cost,
        expected_cost=quality.expected_cost,
        poor=bool(quality.poor),
        residual=residual.reshape(lines.shape),
        notes=_notes(model, quality, modes),
    )


def _gain(model: Model, channel: int, zeros: Complex, poles: Complex) -> float:
    """Match the product of the factors to the model at the line that has most weight."""
    lines, fitted = model.lines, model.fitted[channel, 0].view(complex)
    line = int(np.abs(fitted).argmax())
    if not fitted[line]:
        return 0.0
    point = lines.in_plane(lines.x[line : line + 1])
    product = ratio(point, zeros, poles)
    if lines.fs is not None:
        product *= point ** (model.order - model.degree)
    return float((fitted[line] / lines.weight[channel, line] / product[0]).real)


def _notes(model: Model, quality: Quality, modes: Modes) -> tuple[str, ...]:
    notes = []
    if quality.poor:
        notes.append(
            "The fit is poor: its cost is far above the expected cost, so the standard deviations "
            f"are only a guide, though widened to match. {_remedy(model, quality)}"
        )
    elif quality.span > 1:
        notes.append(
            "The residuals of neighbouring lines are correlated, so the standard deviations are "
            "widened. Either G was smoothed over frequency, or the model misses something."
        )
    if not modes.supported.all():
        notes.append(
            "The data do not support every mode: the model fits as well without those marked. "
            'Lower the order, or let "auto" choose it.'
        )
    return tuple(notes)


def _remedy(model: Model, quality: Quality) -> str:
    power = np.sort((np.abs(model.residual) ** 2).sum(axis=0))
    if power[-1 - len(power) // 100 :].sum() > model.cost / 2:
        return "A few lines cause most of the cost: look at the residual for hum or a missed mode."
    if quality.span > 1:
        return "Try a higher order, a delay or a narrower band."
    return "The residuals look like noise, so the variance may be understated."
