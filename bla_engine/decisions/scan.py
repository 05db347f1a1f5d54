"""Tests over all bands at once, and the choice of the few bands worth keeping."""

from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Index, Mask, Real
from bla_engine.decisions.bands import Bands, bands, smooth
from bla_engine.decisions.layout import EFFECT_GRID, SLOTS, TO_EFFECT, TO_STATISTIC, Field, Link

MIN_SEEDS = 4  # fewer groups give a jackknife that cannot stand alone
WEIGHT_SPAN = 9  # lines; weights that followed single lines would bias the sums they weigh
MIN_BAND_DOF = 12  # complex values that a band needs for its log power to be near normal
MODEL_DOF = 60.0  # tails granted to a standard error that rests on Gaussian theory alone
WHOLE_BAND_PREFERENCE = 2.0  # a part is quoted for sensitivity only if it is this much better


@dataclass(frozen=True)
class Power:
    """An estimate of a power spectrum of one realisation."""

    value: Real  # (n,)
    dof: float  # independent complex values a line
    span: float = 1.0  # lines that share data
    # (K, n), one row a group of seeds, such that Σ_k (Σ_n w·deviations)² estimates the variance
    # of Σ_n w·value: the linearised jackknife. None for a single realisation.
    deviations: Real | None = None

    @property
    def replicated(self) -> bool:
        return self.deviations is not None and len(self.deviations) >= MIN_SEEDS

    @property
    def unseen_variance(self) -> float:
        """Relative variance granted to a record's power where no replicates show its tails."""
        return 0.0 if self.replicated else 1 / (self.dof * self.value.size)

    def times(self, factor: Real) -> "Power":
        spread = None if self.deviations is None else self.deviations * factor
        return Power(self.value * factor, self.dof, self.span, spread)

    def relative_variance(self, width: Real) -> Real:
        """Relative variance of a mean over `width` lines, for stationary Gaussian noise."""
        cover = np.minimum(np.hypot(width, self.span - 1), max(self.value.size, self.span))
        return 1 / (self.dof * cover)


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
    jackknife = np.sum(parts, axis=0)
    inflation = grid.mean_over_scale(np.where(valid, jackknife / model, 0), valid.astype(float))
    variance = np.maximum(jackknife, model * np.maximum(inflation, 1))
    unsure = sum(part**2 / (len(d) - 1) for part, d in zip(parts, deviations, strict=True))
    dof = variance**2 / (unsure + 1e-300) * np.minimum((grid.peers + 1) / 2, 3)
    # With two or three groups the test rests on theory, and the jackknife only adds caution.
    fewest = 1.0 if min(len(d) for d in deviations) >= MIN_SEEDS else MODEL_DOF / 4
    return np.sqrt(variance), np.clip(dof, fewest, MODEL_DOF)


class Ratio:
    """Log ratio of two power spectra in every band, with lines weighted to count alike.

    The weights come from both spectra pooled by their degrees of freedom. Where the spectra are
    equal that pool is independent of their ratio, so the weights add no bias.
    """

    def __init__(
        self, top: Power, bottom: Power, usable: Mask, *, paired: bool, narrowest: float = 1
    ) -> None:
        span = max(top.span, bottom.span)
        dof = min(top.dof, bottom.dof)
        self.bands = grid = bands(usable.size, int(max(narrowest, span / 2, MIN_BAND_DOF / dof, 3)))
        pool = (top.dof * top.value + bottom.dof * bottom.value) / (top.dof + bottom.dof)
        self.weights = usable / smooth(pool, max(WEIGHT_SPAN, span))
        level = self.weights * pool
        sums = grid.sum(
            np.array([self.weights * top.value, self.weights * bottom.value, level, level**2])
        )
        self.top, self.bottom = np.maximum(sums[:2], 1e-12)
        own_scatter = 1 + 1 / (top.dof * top.span + bottom.dof * bottom.span)
        self.width = np.minimum(own_scatter * sums[2] ** 2 / sums[3], grid.stop - grid.start)
        self.valid = (sums[2] > 1e-6) & (self.width * dof >= MIN_BAND_DOF / 2)
        self.log = np.log(self.top / self.bottom)

        model = top.relative_variance(self.width) + bottom.relative_variance(self.width)
        model += top.unseen_variance + bottom.unseen_variance
        spread = []
        if top.deviations is not None and bottom.deviations is not None:
            up = grid.sum(top.deviations * self.weights) / self.top
            down = grid.sum(bottom.deviations * self.weights) / self.bottom
            spread = [up - down] if paired else [up, down]
        self.error, self.dof = standard_error(grid, model, self.valid, spread)

    def sum(self, values: Real) -> Real:
        """Weighted band sums of another spectrum, comparable with `top` and `bottom`."""
        return self.bands.sum(self.weights * values)

    def scan(
        self,
        frequency: Real,
        link: Link,
        margin: Real | float,
        scale: Real | float = 1.0,
        signed: bool = False,
    ) -> Scan:
        return Scan(
            self.bands, frequency, link, self.valid, self.log, self.error, self.dof,
            margin, scale, signed,
        )  # fmt: skip


def keep_best(scans: list[Scan]) -> Real:
    """Reduce scans that share one error budget to the (slot, field) rows of one check."""
    best = np.zeros((SLOTS, len(Field)))
    best_score = np.full(SLOTS, -np.inf)
    for scan in scans:
        x = np.abs(scan.statistic) if scan.signed else scan.statistic
        t = (x - scan.margin) / scan.error
        reach = TO_EFFECT[scan.link](scan.margin + scan.bands.quantile * scan.error, scan.scale)
        reach[0] /= WHOLE_BAND_PREFERENCE
        valid = scan.valid & np.isfinite(t + reach + scan.dof) & (scan.scale > 0)
        keenest = np.where(valid, reach, np.inf).argmin()
        if not valid[keenest]:
            continue
        rivals = np.append(keenest, np.flatnonzero(valid & (t > 1.5)))
        table = _table(scan, rivals, len(scans))
        x, error, dof, multiplicity, margin, scale = table[: Field.LINK]
        t = (x - margin - TO_STATISTIC[scan.link](EFFECT_GRID[:, None], scale)) / error
        # Close to −log p, and far cheaper.
        score = dof / 2 * np.log1p(np.maximum(t, 0) ** 2 / dof) - np.log(multiplicity)
        # The energy test sees changes of any shape, so its sensitivity is the one to quote.
        sensitivity = -np.inf if scan.link is Link.AMPLITUDE else -reach[keenest]
        scores = np.append(sensitivity, score.max(axis=1))
        better = scores > best_score
        best[better] = table.T[np.append(0, score.argmax(axis=1))[better]]
        best_score[better] = scores[better]
    return best


def _table(scan: Scan, chosen: Index, n_scans: int) -> Real:
    """Return the fields (field, band) of the chosen bands."""
    grid = scan.bands
    columns = (scan.statistic, scan.error, scan.dof, grid.multiplicity, scan.margin, scan.scale)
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
