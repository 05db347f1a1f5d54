"""Tests over all bands at once, and the choice of the few bands worth keeping."""

from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Index, Mask, Real
from bla_engine.decisions.bands import Bands, bands, smooth
from bla_engine.decisions.layout import (
    BROAD,
    EFFECT_GRID,
    NARROW,
    SLOTS,
    TO_EFFECT,
    TO_STATISTIC,
    Field,
    Link,
)
from bla_engine.decisions.thresholds import (
    MIN_BAND_DOF,
    MIN_SEEDS,
    MODEL_DOF,
    NARROW_SHARE,
    POOLED_BANDS,
    WEIGHT_SPAN,
    WHOLE_BAND_PREFERENCE,
)

_CANNOT_BE_SIGNIFICANT = 1.5  # standard errors; such bands are not worth ranking


@dataclass(frozen=True)
class Power:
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

    def plus(self, floor: Real) -> "Power":
        return Power(self.value + floor, self.dof, self.span, self.deviations)

    def relative_variance(self, width: Real) -> Real:
        """Relative variance of a mean over `width` lines, for stationary Gaussian noise."""
        if self.span > 1:
            width = np.minimum(np.hypot(width, self.span - 1), max(self.value.size, self.span))
        return 1 / (self.dof * width)


@dataclass(frozen=True)
class Scan:
    """One statistic in every band. The fields are those of `layout.Field`."""

    bands: Bands
    frequency: Real
    link: Link
    valid: Mask
    statistic: Real
    error: Real
    dof: Real | float
    margin: Real | float = 0.0
    hidden: Real | float = 0.0
    doubt: Real | float = 0.0
    scale: Real | float = 1.0
    signed: bool = False  # two-sided: the sign of the statistic is a direction


def standard_error(
    grid: Bands, model: Real, valid: Mask, deviations: list[Real]
) -> tuple[Real, Real | float]:
    """Return the standard error of each band's statistic, and its degrees of freedom.

    Theory for independent Gaussian lines (`model`, a variance) is precise but too small under
    heavy tails or correlated lines; the jackknife is right but rough. The largest is taken of
    the two and of theory scaled by what the jackknife finds in all bands of the same width.
    """
    if not deviations:
        return np.sqrt(model), MODEL_DOF
    parts = [np.einsum("kb,kb->b", d, d) for d in deviations]
    jackknife = sum(parts[1:], parts[0])
    inflation = grid.mean_over_scale(np.where(valid, jackknife / model, 0), valid.astype(float))
    variance = np.maximum(jackknife, model * np.maximum(inflation, 1))
    unsure = sum(part**2 / (len(d) - 1) for part, d in zip(parts, deviations, strict=True))
    dof = variance**2 / (unsure + 1e-300) * np.minimum((grid.peers + 1) / 2, POOLED_BANDS)
    # With two or three groups the test rests on theory, and the jackknife only adds caution.
    fewest = 1.0 if min(len(d) for d in deviations) >= MIN_SEEDS else MODEL_DOF / MIN_SEEDS
    return np.sqrt(variance), np.minimum(np.maximum(dof, fewest), MODEL_DOF)


class Ratio:
    """Log ratio of two power spectra in every band, with lines weighted to count alike.

    The weights come from both spectra pooled by their degrees of freedom. Where the spectra are
    equal that pool is independent of their ratio, so the weights add no bias.
    """

    def __init__(
        self, top: Power, bottom: Power, usable: Mask, *, paired: bool, narrowest: float = 3
    ) -> None:
        span = max(top.span, bottom.span)
        dof = min(top.dof, bottom.dof)
        self.bands = grid = bands(usable.size, int(max(narrowest, span / 2, MIN_BAND_DOF / dof)))
        pool = (top.dof * top.value + bottom.dof * bottom.value) / (top.dof + bottom.dof)
        self.weights = usable / smooth(pool, max(WEIGHT_SPAN, span))
        level = self.weights * pool
        sums = grid.sum(
            np.array([self.weights * top.value, self.weights * bottom.value, level, level**2])
        )
        self.top, self.bottom = np.maximum(sums[:2], 1e-12)  # what running sums resolve
        own_scatter = 1 + 1 / (top.dof * top.span + bottom.dof * bottom.span)
        self.width = np.minimum(own_scatter * sums[2] ** 2 / sums[3], grid.width)
        self.valid = (sums[2] > 1e-6) & (self.width * dof >= MIN_BAND_DOF / 2)
        self.log = np.log(self.top / self.bottom)
        model = top.relative_variance(self.width) + bottom.relative_variance(self.width)
        spread = []
        if top.deviations is not None and bottom.deviations is not None:
            up = self.sum(top.deviations) / self.top
            down = self.sum(bottom.deviations) / self.bottom
            spread = [up - down] if paired else [up, down]
        self.error, self.dof = standard_error(grid, model, self.valid, spread)

    def sum(self, values: Real) -> Real:
        """Weighted band sums of other spectra, comparable with `top` and `bottom`."""
        return self.bands.sum(self.weights * values)

    def scan(self, frequency: Real, link: Link, **fields: Real | float | bool) -> Scan:
        """Return the log ratio as a scan. `fields` are added, or replace its own."""
        own = {"valid": self.valid, "statistic": self.log, "error": self.error, "dof": self.dof}
        return Scan(self.bands, frequency, link, **(own | fields))  # type: ignore[arg-type]


def keep_best(scans: list[Scan]) -> Real:
    """Reduce scans that share one error budget to the (slot, field) rows of one check.

    The first scan states the sensitivity.
    """
    best = np.zeros((SLOTS, len(Field)))
    strongest, best_score = best[NARROW + 1 :], np.full(EFFECT_GRID.size, -np.inf)
    for scan in scans:
        x = np.abs(scan.statistic) if scan.signed else scan.statistic
        t = (x - scan.margin) / scan.error
        valid = scan.valid & np.isfinite(t + scan.dof + scan.scale) & (scan.scale > 0)
        if scan is scans[0] and valid.any():
            best[[BROAD, NARROW]] = _table(scan, _sensitive_bands(scan, valid), len(scans)).T
        rivals = np.flatnonzero(valid & (t > _CANNOT_BE_SIGNIFICANT))
        if not rivals.size:
            continue
        table = _table(scan, rivals, len(scans))
        x, error, dof, multiplicity, margin = table[: Field.HIDDEN]
        t = (x - margin - TO_STATISTIC[scan.link](EFFECT_GRID[:, None], table[Field.SCALE])) / error
        # Close to −log p, and far cheaper.
        score = dof / 2 * np.log1p(np.maximum(t, 0) ** 2 / dof) - np.log(multiplicity)
        better = score.max(axis=1) > best_score
        strongest[better] = table.T[score.argmax(axis=1)[better]]
        best_score[better] = score.max(axis=1)[better]
    return best


def _sensitive_bands(scan: Scan, valid: Mask) -> Index:
    """Return the band that best sees a broad effect, and a typical one of the narrowest."""
    needed = scan.margin + scan.hidden + scan.bands.quantile * scan.error
    reach = np.where(valid, TO_EFFECT[scan.link](needed, scan.scale), np.inf)
    narrowest = np.flatnonzero(valid & (scan.bands.scale == scan.bands.scale[valid].max()))
    narrow = narrowest[np.argsort(reach[narrowest])[int(NARROW_SHARE * narrowest.size)]]
    reach[0] /= WHOLE_BAND_PREFERENCE
    return np.array([np.nanargmin(reach), narrow])


def _table(scan: Scan, chosen: Index, n_scans: int) -> Real:
    """Return the fields (field, band) of the chosen bands."""
    grid = scan.bands
    columns = (
        scan.statistic, scan.error, scan.dof, grid.multiplicity, scan.margin, scan.hidden,
        scan.doubt, scan.scale,
    )  # fmt: skip
    table = np.empty((len(Field), chosen.size))
    for row, column in zip(table, columns, strict=False):
        row[:] = column[chosen] if isinstance(column, np.ndarray) else column
    table[Field.MULTIPLICITY] *= n_scans * (1 + scan.signed)
    table[Field.LINK] = scan.link
    table[Field.LOW] = scan.frequency[grid.start[chosen]]
    table[Field.HIGH] = scan.frequency[grid.stop[chosen] - 1]
    table[Field.SIGN] = 1 - 2 * scan.signed * (table[Field.STATISTIC] < 0)
    table[Field.STATISTIC] *= table[Field.SIGN]
    return table
