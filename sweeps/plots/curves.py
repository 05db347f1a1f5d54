"""One point's estimates as the curves of a Bode plot, for figures and the report alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Complex, Real
from sweeps.fitting.models import Models
from sweeps.plots.theory import Theory
from sweeps.results.view import Position, View

_VARIABLES = ("G", "var_noise", "var_total", "var_distortion")
# Noise this far below the total variance is rounding, and would squash the axis that they share.
_NO_NOISE = 1e-12


@dataclass(frozen=True)
class Curves:
    """One element of G at one point, in dB or degrees.

    The keys are "magnitude", "phase", "noise", "distortion" and "total". With a fit, `estimate`
    also has its "residual", |G − model|².
    """

    position: Position
    channel: tuple[int, ...]  # the output and the input, counted within the view
    estimate: dict[str, Real]
    theory: dict[str, Real]  # those that are known
    fit: dict[str, Real]  # magnitude and phase, or nothing


def read_curves(view: View, models: Models | None = None) -> Iterator[Curves]:
    """Yield the curves of each point that has an estimate, output by output and input by input."""
    theory, row = Theory(view.manifest), None
    first_phase: dict[tuple[int, ...], Real] = {}  # the levels of a row share its branch
    for part, block in view.blocks(_VARIABLES):
        for at, position in view.positions_in(part):
            if np.asarray(block["status"])[at] != "ok":
                continue
            previous, row = row, [position[name] for name in view.row_axes]
            if row != previous:
                first_phase.clear()
            seeds = int(block["seeds"][at])
            G, noise, total, distortion = (view.as_matrix(block[name][at]) for name in _VARIABLES)
            noise = np.where(noise < _NO_NOISE * total, 0, noise)
            model = models.response(position) if models else None
            for channel in np.ndindex(view.channel_shape):
                estimate = _polar(G[channel], first_phase.get(channel))
                first_phase.setdefault(channel, estimate["phase"])
                estimate["noise"] = _decibels(noise[channel])
                estimate["total"] = _decibels(total[channel])
                # It is stored for one realisation, and shown for the mean G like the others.
                estimate["distortion"] = _decibels(distortion[channel] / seeds)
                fitted = {}
                if model is not None:
                    response = view.as_matrix(model)[channel]
                    fitted = _polar(response, estimate["phase"])
                    estimate["residual"] = _decibels(np.abs(G[channel] - response) ** 2)
                elif models:
                    estimate["residual"] = np.full(len(view.lines), np.nan)
                known = _known(view, theory, position, seeds, estimate["phase"])
                yield Curves(position, channel, estimate, known, fitted)


def _known(view: View, theory: Theory, at: Position, seeds: int, phase: Real) -> dict[str, Real]:
    if not theory.applies:
        return {}
    point, known = view.parameters(at), {}
    if (G := theory.bla(point)) is not None:
        known = _polar(G[view.lines], phase)
    if (variance := theory.variance(point, seeds)) is not None:
        known["noise"] = known["total"] = _decibels(variance[view.lines])
    return known


def _decibels(power: Real) -> Real:
    return 10 * np.log10(np.where((power > 0) & (power < np.inf), power, np.nan))


def _polar(G: Complex, near: Real | None) -> dict[str, Real]:
    """Return magnitude and unwrapped phase, the latter on the branch that is closest to `near`."""
    known = np.isfinite(G)
    phase = np.full(len(G), np.nan)
    phase[known] = np.unwrap(np.angle(G[known], deg=True), period=360)
    if near is not None and (both := known & np.isfinite(near)).any():
        phase += 360 * np.round(np.mean(near[both] - phase[both]) / 360)
    return {"magnitude": _decibels(np.abs(G) ** 2), "phase": phase}
