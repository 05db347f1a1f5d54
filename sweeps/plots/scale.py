"""A map's axis, on which every swept value gets a cell of equal size, and curves across it."""

from collections.abc import Callable

import numpy as np
from contourpy import contour_generator
from matplotlib.ticker import Locator, LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from bla_engine.arrays import Mask, Real
from bla_engine.systems import nfir

_MOST_TICKS = 9
_GRID = 301
_HALVINGS = 16


class Scale:
    """Maps ascending values to 0, 1, 2, … and back, linearly or logarithmically in between."""

    def __init__(self, values: Real, labels: list[str]) -> None:
        self.values, self._labels = values, labels
        self._linear = _is_even(values)
        self._log = not self._linear and values[0] > 0 and _is_even(np.log(values))
        self._knots = np.log(values) if self._log else values
        self._cells = np.arange(len(values), dtype=float)

    def __len__(self) -> int:
        return len(self.values)

    def cell(self, value: ArrayLike) -> Real:
        value = np.log(np.maximum(value, 1e-300)) if self._log else np.asarray(value, float)
        return _extend(value, self._knots, self._cells)

    def value(self, cell: ArrayLike) -> Real:
        knot = _extend(np.asarray(cell, float), self._cells, self._knots)
        return np.exp(np.minimum(knot, 700)) if self._log else knot

    def ticks(self) -> dict[float, str]:
        """Return labels by cell: round numbers on a long even axis, else swept values."""
        if len(self) > _MOST_TICKS and (self._linear or self._log):
            low, high = self.values[0], self.values[-1]
            locator: Locator = MaxNLocator(7, steps=[1, 2, 5, 10])
            if self._log and high > 8 * low:
                locator = LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,), numticks=8)
            found = np.asarray(locator.tick_values(low, high))
            cells = self.cell(found)
            inside = (cells > -0.5) & (cells < len(self) - 0.5)
            scale = 0 if self._log else 1e-9 * (high - low)
            texts = [f"{value * (abs(value) > scale) + 0:.13g}" for value in found[inside]]
            if len(texts) > 1:
                return dict(zip(cells[inside].tolist(), texts, strict=True))
        brief = [f"{value:.4g}" for value in self.values]
        labels = self._labels if len(set(brief)) < len(self) else brief
        labels = [min(pair, key=len) for pair in zip(self._labels, labels, strict=True)]
        most = min(_MOST_TICKS, 60 // (2 + max(map(len, labels))))
        step = -(-len(self) // most)
        return {float(cell): labels[cell] for cell in range(0, len(self), step)}


def is_geometric(values: Real) -> bool:
    """Tell whether values crowd at their low end, so that a logarithmic axis shows them better."""
    low, high = values.min(), values.max()
    return bool(0 < 10 * low < high and np.median(values) < low + 0.25 * (high - low))


def _is_even(values: Real) -> bool:
    steps = np.diff(values)
    return len(steps) < 2 or bool(np.ptp(steps) < 1e-3 * steps.mean())


def _extend(x: Real, known: Real, values: Real) -> Real:
    """Interpolate, and carry the end slopes on outwards."""
    if len(known) == 1:
        return np.full(x.shape, values[0])
    i = np.clip(np.searchsorted(known, x) - 1, 0, len(known) - 2)
    return values[i] + (x - known[i]) * (values[i + 1] - values[i]) / (known[i + 1] - known[i])


def nfir_boundaries(alpha: Scale, sigma_w: Scale) -> dict[str, list[Real]]:
    """Return the edges of the stable region and of the paper's bound, as (n, 2) arrays of cells."""
    # The first cell reaches below σ_w = 0. Staying just above 0 avoids the paper's special case.
    floor = 1e-12 if len(sigma_w) > 1 else 0.0

    def edges(holds: Callable[[Real, Real], Mask]) -> list[Real]:
        def inside(a: Real, s: Real) -> Mask:
            return holds(alpha.value(a), np.maximum(sigma_w.value(s), floor))

        return _edges(inside, len(alpha), len(sigma_w))

    return {"stability": edges(nfir.is_stable), "paper": edges(nfir.within_paper_bound)}


def _edges(inside: Callable[[Real, Real], Mask], columns: int, rows: int) -> list[Real]:
    """Trace where `inside` changes on a grid, then bisect each vertex to smooth the stairs."""
    step = np.array([columns, rows]) / (_GRID - 1)

    def at(nodes: Real) -> Mask:
        cells = nodes * step - 0.5
        return inside(cells[..., 0], cells[..., 1])

    grid = np.stack(np.meshgrid(*[np.arange(_GRID, dtype=float)] * 2), axis=-1)
    lines = []
    for line in contour_generator(z=at(grid).astype(float), line_type="Separate").lines(0.5):
        vertices = np.round(np.asarray(line), 6)
        low, high = np.floor(vertices), np.ceil(vertices)
        at_low = at(low)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            same = (at(middle) == at_low)[:, None]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        lines.append(low * step - 0.5)
    return lines
