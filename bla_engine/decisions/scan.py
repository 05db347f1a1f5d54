"""Tests over all bands at once."""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Index, Mask, Real
from bla_engine.compiled.cache import inlined, kernel
from bla_engine.compiled.elementwise import row_of
from bla_engine.decisions.bands import Bands, band_sums, bands, smooth
from bla_engine.decisions.jackknife import standard_error
from bla_engine.decisions.layout import Link
from bla_engine.decisions.thresholds import MIN_BAND_DOF, MIN_SEEDS, WEIGHT_SPAN

# Degrees of freedom per line, the lines that share data, and all lines: see `relative_variance`.
Averaging = tuple[float, float, float]
Band = tuple[float, float, float, float, float, float, float, float]


class Power(NamedTuple):
    """An estimate of a power spectrum of one realisation."""

    value: Real  # (n,)
    dof: float  # independent complex values per line
    span: float = 1.0  # lines that share data
    # (K, n), one row per group of seeds, such that Σ_k (Σ_n w·deviations)² estimates the variance
    # of Σ_n w·value: the linearised jackknife. None for a single realisation.
    deviations: Real | None = None

    @property
    def replicated(self) -> bool:
        return self.deviations is not None and len(self.deviations) >= MIN_SEEDS

    @property
    def averaging(self) -> Averaging:
        return self.dof, self.span, float(self.value.size)

    def plus(self, floor: Real) -> "Power":
        return Power(self.value + floor, self.dof, self.span, self.deviations)


@inlined
def relative_variance(averaging: Averaging, width: float) -> float:
    """Relative variance of a `Power`'s mean over `width` lines, for stationary Gaussian noise."""
    dof, span, lines = averaging
    if span > 1:
        width = np.minimum(math.sqrt(width**2 + (span - 1) ** 2), np.maximum(lines, span))
    return 1 / (dof * width)


class Scan(NamedTuple):
    """One statistic in every band."""

    bands: Bands
    frequency: Real
    link: Link
    table: Real  # (fields, bands), each column from `band`
    signed: bool = False  # two-sided: the sign of the statistic is a direction


@inlined
def band(
    valid: float,
    statistic: float,
    error: float,
    dof: float,
    margin: float,
    hidden: float,
    doubt: float,
    scale: float,
) -> Band:
    """Return the first fields of `layout.Field`. The multiplicity is 1 so far, or 0 if invalid."""
    return statistic, error, dof, valid, margin, hidden, doubt, scale


class RatioBand(NamedTuple):
    """One band of a `Ratio`."""

    top: float
    bottom: float
    log: float  # of top/bottom
    width: float  # the equal lines that the band is worth
    valid: float  # 1 if that is enough
    model: float  # the variance of `log` in theory


class Ratio:
    """Log ratio of two power spectra in every band, with lines weighted to count alike.

    The weights come from both spectra pooled by their degrees of freedom. Where the spectra are
    equal that pool is independent of their ratio, so the weights add no bias.
    """

    top, bottom = row_of(RatioBand, "top"), row_of(RatioBand, "bottom")
    log, valid = row_of(RatioBand, "log"), row_of(RatioBand, "valid")
    model = row_of(RatioBand, "model")

    def __init__(
        self, top: Power, bottom: Power, usable: Mask, *, paired: bool, narrowest: float = 3
    ) -> None:
        span, dof = max(top.span, bottom.span), min(top.dof, bottom.dof)
        self.bands = grid = bands(usable.size, int(max(narrowest, span / 2, MIN_BAND_DOF / dof)))
        spectra = top.value, top.averaging, bottom.value, bottom.averaging
        self.weights, self.table = _weighted_sums(*spectra, usable, grid.start, grid.stop)
        terms = (top.deviations, self.top), (bottom.deviations, self.bottom)
        self.errors = standard_error(
            grid, self.model, self.valid, self.weights, *terms, paired=paired
        )

    def sum(self, spectra: Real) -> Real:
        """Weighted band sums of other spectra (rows, lines), comparable with `top` and `bottom`."""
        return self.bands.sum(self.weights, spectra)


@kernel
def _weighted_sums(
    top: Real,
    of_top: Averaging,
    bottom: Real,
    of_bottom: Averaging,
    usable: Mask,
    start: Index,
    stop: Index,
) -> tuple[Real, Real]:
    """Return the weights of the lines, and a table of `RatioBand`."""
    (top_dof, top_span, _), (bottom_dof, bottom_span, _) = of_top, of_bottom
    pool, spectra = np.empty(len(top)), np.empty((4, len(top)))
    for f in range(len(top)):
        pool[f] = (top_dof * top[f] + bottom_dof * bottom[f]) * (1 / (top_dof + bottom_dof))
    weights = smooth(pool, max(WEIGHT_SPAN, top_span, bottom_span))
    for f in range(len(top)):
        weights[f] = weight = usable[f] / weights[f]
        spectra[0, f], spectra[1, f] = top[f], bottom[f]
        spectra[2, f], spectra[3, f] = pool[f], weight * pool[f] * pool[f]
    sums, table = band_sums(start, stop, weights, spectra), np.empty((6, len(start)))
    own_scatter = 1 + 1 / (top_dof * top_span + bottom_dof * bottom_span)
    for b in range(len(start)):
        # Running sums resolve no less than this.
        above, below = np.maximum(sums[0, b], 1e-12), np.maximum(sums[1, b], 1e-12)
        width = np.minimum(own_scatter * sums[2, b] ** 2 / sums[3, b], stop[b] - start[b])
        valid = (sums[2, b] > 1e-6) & (width * min(top_dof, bottom_dof) >= MIN_BAND_DOF / 2)
        model = relative_variance(of_top, width) + relative_variance(of_bottom, width)
        column = RatioBand(above, below, math.log(above / below), width, 1.0 * valid, model)
        for row in range(len(column)):
            table[row, b] = column[row]
    return weights, table
