"""One point's estimates as the curves of a Bode plot, for figures and the report alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Complex, Real
from sweeps.config.points import Point
from sweeps.plots.theory import Theory
from sweeps.results.view import View


@dataclass(frozen=True)
class Curves:
    """Keyed "magnitude", "phase", "noise", "distortion" and "total"; in dB or degrees."""

    position: dict[str, int]
    point: Point
    estimate: dict[str, Real]
    theory: dict[str, Real]  # those that are known


def read_curves(view: View) -> Iterator[Curves]:
    """Yield the curves of each point that has an estimate."""
    theory, lines = Theory(view.manifest), view.lines
    row, first_phase = None, np.empty(0)
    for part, block in view.blocks(["G", "var_noise", "var_total", "var_distortion"]):
        for at in map(tuple, np.argwhere(np.asarray(block["status"] == "ok")).tolist()):
            position = {n: int(p[i]) for n, p, i in zip(view.positions, part, at, strict=True)}
            point = view.reader.fixed | {n: view.manifest.values[n][i] for n, i in position.items()}
            seeds = int(block["seeds"][at])
            # The levels of one row share a branch of the phase.
            previous, row = row, [position[name] for name in view.row_axes]
            estimate = _polar(block["G"][at][lines], first_phase if row == previous else None)
            if row != previous:
                first_phase = estimate["phase"]
            estimate["noise"] = _decibels(block["var_noise"][at][lines])
            estimate["total"] = _decibels(block["var_total"][at][lines])
            # Stored for one realisation; shown, like the others, for the mean G.
            estimate["distortion"] = _decibels(block["var_distortion"][at][lines] / seeds)
            known = {}
            if (G := theory.bla(point)) is not None:
                known = _polar(G[lines], estimate["phase"])
            if (variance := theory.variance(point, seeds)) is not None:
                known["noise"] = known["total"] = _decibels(variance[lines])
            yield Curves(position, point, estimate, known)


def is_logarithmic(frequency: Real) -> bool:
    """Tell whether the lines crowd at the low end, as those of a logarithmic grid do."""
    low, high = frequency[0], frequency[-1]
    return bool(high > 10 * low and np.median(frequency) < low + 0.25 * (high - low))


def _decibels(power: Real) -> Real:
    return 10 * np.log10(np.where((power > 0) & (power < np.inf), power, np.nan))


def _polar(G: Complex, near: Real | None) -> dict[str, Real]:
    known = np.isfinite(G)
    phase = np.full(len(G), np.nan)
    phase[known] = np.unwrap(np.angle(G[known], deg=True), period=360)
    if near is not None and (both := known & np.isfinite(near)).any():
        phase += 360 * np.round(np.mean(near[both] - phase[both]) / 360)
    return {"magnitude": _decibels(np.abs(G) ** 2), "phase": phase}
