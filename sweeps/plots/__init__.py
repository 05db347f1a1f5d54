"""Plots of a store's results. Each function takes matplotlib axes, or makes them, and returns them.

All take `store`, a folder or an ``s3://`` URL, and `where`, as `sweeps.decision_table` does.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bla_engine.decisions import DEFAULT_MIN_EFFECT
from bla_engine.errors import InputError
from sweeps.fitting.models import Models
from sweeps.plots import maps, matrix, plane, response, values
from sweeps.plots.style import SIZES, new_figure
from sweeps.quantities.catalogue import find_quantity
from sweeps.quantities.read import Options
from sweeps.results.table.rows import Criteria
from sweeps.results.view import INPUT, OUTPUT, View
from sweeps.results.where import Where
from sweeps.store.storage import Location

__all__ = ["bode", "bode_panel", "decision_map", "paper_figure", "value_plot"]


def bode(
    store: Location,
    where: Where = None,
    *,
    axes: Sequence[Axes] | None = None,
    fit: Mapping[str, Any] | None = None,
) -> list[Axes]:
    """Plot G and its variances, one curve per point and level, with theory where it is known.

    Several channels give a matrix, with one column per input. Each output has a row of
    magnitudes, with their total variance, above a row of phases.

    Parameters
    ----------
    store, where
        Up to 12 curves. `where` may select on ``frequency``, ``output`` and ``input`` too.
    axes : Axes, optional
        For one channel, five: magnitude, phase, noise, distortion and total, and with a fit a
        sixth for its residual. For a matrix, 2·outputs rows of one per input.
    fit : dict, optional
        Overlay the model that `sweeps.fit` gives with these keywords, such as ``{"order": 2}``.

    Returns
    -------
    list of Axes

    Examples
    --------
    >>> from sweeps import plots
    >>> magnitude, phase, *variances = plots.bode("paper.zarr", {"sigma_w": 0.75})
    >>> magnitude.figure.savefig("bode.png")
    """
    view = View(store, where, [INPUT, "frequency"])
    models = None if fit is None else Models(view, **fit)
    single, (outputs, inputs) = view.channel_shape == (1, 1), view.channel_shape
    panels = response.PANELS + ("residual",) * bool(models)
    needed = len(panels) if single else 2 * outputs * inputs
    if axes is not None and np.size(np.asarray(axes)) != needed:
        which = ", ".join(panels) if single else f"{2 * outputs} rows of {inputs}"
        raise InputError(f"bode needs {needed} axes here: {which}. For fewer, use bode_panel.")
    curves = response.load(view, models)
    if axes is None and single:
        axes = response.bode_axes(new_figure(*SIZES["bode"]), residual=bool(models))
    elif axes is None:
        axes = matrix.matrix_axes(view, new_figure(*matrix.matrix_size(view)))
    axes = list(np.ravel(np.asarray(axes)))
    (response.draw_bode if single else matrix.draw_matrix)(view, curves, axes)
    axes[0].legend(frameon=False)
    view.warn(*(models.notes() if models else ()))
    return axes


def bode_panel(
    store: Location,
    where: Where = None,
    *,
    panel: str = "magnitude",
    ax: Axes | None = None,
    fit: Mapping[str, Any] | None = None,
) -> Axes:
    """Plot one panel of `bode` against frequency in Hz.

    Parameters
    ----------
    store, where, fit
        As for `bode`. With several channels, `where` must leave one output and one input.
    panel : str
        "magnitude" is 20·log₁₀|G| and "phase" is in degrees. "noise", "distortion" and "total"
        are 10·log₁₀ of variances of the mean G, so distortion is ``var_distortion`` over seeds.
        With a fit, "residual" is 20·log₁₀|G − model|.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from sweeps import plots
    >>> plots.bode_panel("paper.zarr", {"sigma_w": 0.75}, panel="noise").get_ylabel()
    'Noise variance (dB)'
    """
    panels = response.PANELS + ("residual",) * (fit is not None)
    if panel not in panels:
        raise InputError(f"Unknown panel {panel!r}. Choose from {', '.join(panels)}.")
    view = View(store, where, [INPUT, "frequency"])
    response.require_one_channel(view, "One panel")
    models = None if fit is None else Models(view, **fit)
    curves = response.load(view, models)
    ax = ax or new_figure(*SIZES["paper"]).add_subplot()
    response.draw_panel(view, curves, panel, ax)
    ax.legend(frameon=False)
    view.warn(*(models.notes() if models else ()))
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
        `where` must leave one output, and one value of every other axis but ``sigma_r``.
    x, y : str, optional
        Axes or listed parameters. By default, the first two that vary.
    ax : Axes, optional
    significance, min_effect, fdr
        As for `sweeps.decision_table`.

    Returns
    -------
    Axes
        Its data coordinates are the parameters' values, scaled so that all cells are equal.
        Listed points are markers in place of cells.

    Examples
    --------
    >>> from sweeps import plots
    >>> ax = plots.decision_map("paper.zarr", x="sigma_w")
    >>> [text.get_text() for text in ax.get_legend().get_texts()][:2]
    ['neither type', 'Type II only']
    """
    view, criteria = View(store, where), Criteria(significance, min_effect, fdr)
    if view.channel_shape[0] > 1:
        first = view.channel_names(OUTPUT)[0]
        raise InputError(f"One map shows one output. Add where={{'output': {first!r}}}.")
    x, y = plane.choose_axes(view, x, y, view.row_axes)
    ax = ax or new_figure(*SIZES["map"]).add_subplot()
    handles = maps.draw_map(view, criteria, x, y, [ax])
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    view.warn()
    return ax


def value_plot(
    store: Location,
    value: str,
    where: Where = None,
    *,
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
    confidence: float = 0.95,
    fit: Mapping[str, Any] | None = None,
    mode: int = 0,
) -> Axes:
    """Plot a quantity over one parameter, with error bars, or over two, in colour.

    Parameters
    ----------
    store, where
        `where` must leave one value of every axis and channel that the plot does not show.
    value : str
        "distortion", "noise", "peak_gain", "peak_frequency", "mode_frequency", "mode_damping",
        "seeds", "settle", or an effect of Table I such as "type_i_effect".
    x, y : str, optional
        Naming both gives a map. With `x` alone, a second axis gives one line per value.
    ax : Axes, optional
    confidence : float
        Of the error bars. Those of an effect are the intervals of `sweeps.decision_table`.
    fit : dict, optional
        Keywords of `sweeps.fit`, for the quantities of a mode.
    mode : int
        Counted from 0, the lowest in frequency.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from sweeps import plots
    >>> plots.value_plot("paper.zarr", "noise", x="sigma_w").get_ylabel()
    'Noise over linear output (%)'
    """
    view, quantity = View(store, where, [INPUT, "frequency"]), find_quantity(value)
    options = Options(confidence=confidence, fit=fit or {}, mode=mode)
    layout = values.lay_out(view, quantity, x, y, None)
    if len(layout.panels) > 1:
        first, *_, last = layout.panels
        sides = zip((OUTPUT, INPUT, "sigma_r"), first, last, strict=True)
        names = " and ".join(side for side, one, other in sides if one != other)
        raise InputError(f"This plot needs one value of {names}. Choose it with `where`.")
    ax = ax or new_figure(*SIZES["map"]).add_subplot()
    readings = values.draw_values(view, quantity, options, layout, [ax])
    if layout.lines and layout.y:
        ax.legend(frameon=False)
    view.warn(*readings.notes)
    return ax


def paper_figure(store: Location, where: Where = None, *, ax: Axes | None = None) -> Axes:
    """Plot |G| with its total and noise variance in dB, as the paper's simulation figure does.

    Parameters
    ----------
    store, where
        As for `bode_panel`. Each point is drawn at its lowest ``sigma_r``.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from sweeps import plots
    >>> plots.paper_figure("paper.zarr").figure.savefig("paper.svg")
    """
    view = View(store, where, [INPUT, "frequency"])
    ax = ax or new_figure(*SIZES["paper"]).add_subplot()
    response.draw_paper(view, ax)
    view.warn()
    return ax
