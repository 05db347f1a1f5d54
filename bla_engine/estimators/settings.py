"""The choice of method, and the window widths that follow from it."""

import math
import numbers
from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Index
from bla_engine.errors import InputError, suggestion
from bla_engine.estimators.grid import gap_lines
from bla_engine.estimators.methods import METHODS
from bla_engine.estimators.methods.base import Traits
from bla_engine.estimators.needs import check_realisations, check_records, for_channels

__all__ = ["METHODS", "Settings", "gap_lines"]

MAX_ORDER = 10
MAX_DOF = 10_000


@dataclass(frozen=True)
class Settings:
    """How to estimate.

    Parameters
    ----------
    method : str
        One of `METHODS`.
    order : int
        Degree of the local polynomials; in a rational method, of numerator and denominator.
    dof : int
        Least degrees of freedom of the total variance. It sets the window over excited lines.
    dof_noise : int, optional
        Least degrees of freedom of one realisation's noise variance. It sets the window over the
        bins between harmonics. The default is `dof`.
    transient : bool
        Whether the local methods estimate and remove a transient.
    """

    method: str = "fast_lpm"
    order: int = 2
    dof: int = 10
    dof_noise: int | None = None
    transient: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise InputError(
                f"unknown method {self.method!r}: choose from {', '.join(METHODS)}."
                + suggestion(str(self.method), METHODS)
            )
        self._whole_number("order", 0, MAX_ORDER)
        self._whole_number("dof", 1, MAX_DOF)
        if self.dof_noise is not None:
            self._whole_number("dof_noise", 1, MAX_DOF)
        if np.ndim(self.transient) or self.transient not in (0, 1):
            raise InputError(f"`transient` must be true or false, not {self.transient!r}")
        object.__setattr__(self, "transient", bool(self.transient))
        if self.rational and self.order == 0:
            raise InputError(f"{self.method} needs an `order` of 1 or more, to have a pole")

    def _whole_number(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (number and low <= value <= high and value == int(value)):
            raise InputError(f"`{name}` must be a whole number from {low} to {high}, not {value!r}")
        object.__setattr__(self, name, int(value))

    @property
    def traits(self) -> Traits:
        """What the method declares about itself."""
        return METHODS[self.method].traits

    @property
    def steady_state(self) -> bool:
        """Whether the records must be free of transients."""
        return self.traits.steady_state or not self.transient

    @property
    def finds_settling(self) -> bool:
        """Whether a sweep should find each point's settling time, unless `settle` is given."""
        return self.traits.finds_settling

    @property
    def periodic(self) -> bool:
        """Whether the reference must repeat."""
        return self.traits.periodic

    @property
    def multichannel(self) -> bool:
        """Whether the method takes several inputs and outputs."""
        return self.traits.multichannel

    @property
    def local(self) -> bool:
        """Whether `order` and `dof` shape the estimate from several realisations."""
        return not self.traits.steady_state

    @property
    def rational(self) -> bool:
        """Whether the local models have poles."""
        return self.traits.rational

    @property
    def polynomial_transient(self) -> bool:
        """Whether a polynomial through the bins between harmonics removes the transient."""
        return self.periodic and not (self.steady_state or self.rational)

    @property
    def smooths(self) -> bool:
        """Whether G is fitted over a window of lines."""
        return self.traits.smooths

    @property
    def needs_realisations(self) -> bool:
        """Whether there is no total variance without two or more realisations."""
        return self.traits.least_realisations > 1

    @property
    def separates_even_distortion(self) -> bool:
        """Whether `var_distortion_even` is among the results that a store keeps."""
        return self.traits.separates_even_distortion

    def chosen(self, periods: int, realisations: int) -> str:
        """Name the method in a short phrase, with any choices that it makes for such records."""
        return METHODS[self.method].describe(periods, realisations)

    @property
    def poles(self) -> int:
        """Most poles of one local model."""
        return self.order if self.rational else 0

    @property
    def terms(self) -> int:
        """Free coefficients of one local model."""
        return self.order + 1 + self.poles

    @property
    def noise_width(self) -> int:
        """Bins in the window that gives transient and noise; always even."""
        width = (self.dof_noise or self.dof) + self.transient * self.terms
        return width + width % 2

    def response_width(self, periods: int, inputs: int = 1, experiments: int = 1) -> int:
        """Excited lines in the window of a local fit of the response; always odd."""
        values = self.dof + self.response_terms(periods, inputs, experiments)
        return (math.ceil(values / experiments) + self.traits.fits_neighbours) | 1

    def response_terms(self, periods: int, inputs: int = 1, experiments: int = 1) -> int:
        """Coefficients of that fit: a model per input; for one period, also one per transient."""
        return self.terms * (inputs + experiments * (periods == 1 and self.transient))

    def scatter_width(self, realisations: int, least_dof: int = 1) -> int:
        """Lines over which the scatter of two or more realisations is averaged, to reach `dof`."""
        if not self.traits.smooths_scatter:
            return 1
        return max(math.ceil(self.dof / (realisations - 1)), least_dof) | 1

    def residual_window(self, n_lines: int) -> tuple[int, int]:
        """Width and terms of the polynomial whose residuals give one realisation's total variance.

        The window leaves out the line itself, so that a line's error is independent of its
        variance. Both numbers shrink to fit a band of few lines; under three leave no terms.
        """
        width = min(2 * math.ceil((self.dof + self.terms) / 2), n_lines - 1)
        return width, min(self.terms, width - 1)

    def check(
        self,
        samples: int,
        periods: int,
        lines: Index,
        realisations: int,
        channels: tuple[int, int] | None = None,
    ) -> None:
        """Raise `InputError` unless this method can work on so many such records.

        `channels` is (outputs, inputs), for realisations of one experiment per input.
        """
        check_realisations(self, realisations, len(lines))
        outputs, inputs = channels or (1, 1)
        settings = for_channels(self, outputs, inputs) if outputs * inputs > 1 else self
        check_records(settings, samples, periods, lines, inputs, inputs)
