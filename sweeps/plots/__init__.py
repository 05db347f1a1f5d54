"""Plots of a store's results. Each function takes matplotlib axes, or makes them, and returns them.

All take `store`, a folder or an ``s3://`` URL, and `where`, as `sweeps.decision_table` does.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bla_engine.decisions import DEFAULT_MIN_EFFECT
from bla_engine.errors import InputError
from sweeps.plots import maps, response
from sweeps.plots.style import SIZES, new_figure
from sweeps.results.table.rows import Criteria
from sweeps.results.view import View
from sweeps.results.where import Where
from sweeps.store.storage import Location

__all__ = ["bode", "bode_panel", "decision_map", "paper_figure"]


def bode(store: Location, where: Where = None, *, axes: Sequence[Axes] | None = None) -> list[Axes]:
    """Plot G and its variances, a curve for each point and level, with theory where it is known.

    Parameters
    ----------
    store, where
        Up to 12 curves. `where` may select on ``frequency`` too.
    axes : five Axes, optional
        For the panels of `bode_panel`: magnitude, phase, noise, distortion and total.

    Returns
    -------
    list of Axes
    """
    if axes is not None and np.size(np.asarray(axes)) != len(response.PANELS):
        raise InputError(
            f"bode needs five axes: {', '.join(response.PANELS)}. For fewer, use bode_panel."
        )
    view = View(store, where, ["frequency"])
    curves = response.load(view)
    if axes is None:
        axes = response.bode_axes(new_figure(*SIZES["bode"]))
    axes = list(np.ravel(np.asarray(axes)))
    response.draw_bode(view, curves, axes)
    axes[0].legend(frameon=False)
    view.warn()
    return axes


def bode_panel(
    store: Location, where: Where = None, *, panel: str = "magnitude", ax: Axes | None = None
) -> Axes:
    """Plot one panel of `bode` against frequency in Hz.

    Parameters
    ----------
    store, where
        As for `bode`.
    panel : str
        "magnitude" is 20·log₁₀|G| and "phase" is in degrees. "noise", "distortion" and "total"
        are 10·log₁₀ of variances of the mean G, so distortion is ``var_distortion`` over seeds.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if panel not in response.PANELS:
        raise InputError(f"Unknown panel {panel!r}. Choose from {', '.join(response.PANELS)}.")
    view = View(store, where, ["frequency"])
    curves = response.load(view)
    ax = ax or new_figure(*SIZES["paper"]).add_subplot()
    response.draw_panel(view, curves, panel, ax)
    ax.legend(frameon=False)
    view.warn()
    return ax


def decision_map(
    store: Location,
    where: Where = None,
    *,
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
    significance: float = 0.01,
    min_effect: float = DEFAULT_MIN_EFFECT,
    fdr: bool = False,
) -> Axes:
    """Colour the verdicts over two axes; for NFIR, add the paper's bound and the true boundary.

    Parameters
    ----------
    store, where
        `where` must leave one value of every other axis but ``sigma_r``.
    x, y : str, optional
        By default, the first two axes that vary.
    ax : Axes, optional
    significance, min_effect, fdr
        As for `sweeps.decision_table`.

    Returns
    -------
    Axes
        Its data coordinates are the parameters' values, scaled so that all cells are equal.
    """
    view, criteria = View(store, where), Criteria(significance, min_effect, fdr)
    x, y = maps.map_axes(view, x, y)
    ax = ax or new_figure(*SIZES["map"]).add_subplot()
    maps.draw_map(view, criteria, x, y, ax)
    view.warn()
    return ax


def paper_figure(store: Location, where: Where = None, *, ax: Axes | None = None) -> Axes:
    """Plot |G| with its total and noise variance in dB, as the paper's simulation figure does.

    Parameters
    ----------
    store, where
        As for `bode`. Each point is drawn at its lowest ``sigma_r``.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    view = View(store, where, ["frequency"])
    ax = ax or new_figure(*SIZES["paper"]).add_subplot()
    response.draw_paper(view, ax)
    view.warn()
    return ax
