"""What every method declares, and what it provides for one input and one output."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.errors import Caveat
from bla_engine.estimators import kernels
from bla_engine.estimators.grid import Grid
from bla_engine.estimators.spectra import Measurement, Spectra, unknown

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


@dataclass(frozen=True)
class Traits:
    """What a method needs and gives. Other modules ask these, and never test its name."""

    # What it needs.
    periodic: bool = True  # the reference repeats; otherwise a record counts as one period
    least_periods: int = 1
    least_realisations: int = 1
    steady_state: bool = False  # it has no model of a transient, so the records must hold none

    # How it works.
    rational: bool = False  # its local models have poles
    smooths: bool = False  # G is fitted over a window of lines
    fits_neighbours: bool = False  # a fit over the other lines nearby gives a line's transient
    total_from_scatter: bool = False  # the total variance is the scatter over realisations
    smooths_scatter: bool = False  # that scatter is averaged over lines until it has `dof`
    shares_dof: bool = False  # `estimate` shares the noise's `dof` among the realisations
    finds_settling: bool = False  # a sweep finds the settling time of each point

    # What it gives.
    multichannel: bool = False  # a matrix G for several inputs and outputs
    separates_even_distortion: bool = False  # a store keeps `var_distortion_even`
    caveats: Caveat = Caveat(0)  # noqa: RUF009 (a flag is immutable); they hold for any record


class Response(NamedTuple):
    """Each realisation's response from r to (y, u). Its covariances are noise/weight and so on."""

    h: Complex  # (M, F, 2)
    weight: Real  # (M, F) in the mean over realisations; scales as |R|²
    noise: Real  # (M, F or more, 4)
    total: Real  # (M, F, 4)


class Method:
    """An estimator for one realisation. Unless a subclass says otherwise, it works line by line."""

    name: ClassVar[str]
    traits: ClassVar[Traits]

    measure: Measurement
    dof_total: float = np.nan
    response_span: float = 1.0

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self.settings, self.grid = settings, grid

    @classmethod
    def describe(cls, periods: int, realisations: int) -> str:
        """Name the method, with any choices that it makes for such records."""
        return cls.name

    @property
    def by_line(self) -> bool:
        """Whether the method leaves `respond` as it is here."""
        return type(self).respond is Method.respond

    def respond(self, spectra: Spectra, amplitude: Real, phase: Complex) -> Response:
        """Estimate the response from spectra whose excited lines were multiplied by `phase`.

        `amplitude` is |R| and `phase` is conj(R)/|R|, both (M, F). A method that finds the
        transient only here takes it out of `spectra.z`.
        """
        h, weight = kernels.per_reference(spectra.z, amplitude)
        return Response(h, weight, spectra.noise, unknown(amplitude.shape))

    def on_its_own(self, response: Response, z: Complex, amplitude: Real) -> Response:
        """Add to `response` what only the estimate of a single realisation needs."""
        return response
