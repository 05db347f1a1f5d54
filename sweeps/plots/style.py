"""Colours and axes that all plots share. They stay apart for colour-blind readers."""

from collections.abc import Iterable
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import LogLocator, NullFormatter

from sweeps.results.table.rows import OUTCOMES
from sweeps.results.view import INPUT, OUTPUT, Position, View
from sweeps.text import printable

# From the palette of Okabe and Ito.
BLUE, ORANGE, GREEN, VERMILION, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
INK = "#1A1A1A"

# A verdict with its other half undecided takes a lighter shade of that verdict's colour.
OUTCOME_COLOURS = dict(
    zip(
        OUTCOMES,
        [
            *(GREEN, ORANGE, BLUE, "#332288", "#F5EC7A", "#7CC4F0", "#D4D4D4"),
            *("#5C5C5C", INK, "#B23A00", "#F7F4EC"),
        ],
        strict=True,
    )
)
VARIANCES = {"noise": "Noise variance", "distortion": "Distortion", "total": "Total variance"}
BOUNDARIES = {"stability": "true stability boundary", "paper": "the paper's bound"}
SIZES = {"bode": (10.0, 6.4), "map": (8.0, 4.8), "paper": (7.0, 4.6)}  # inches
RESIDUAL = "Fit residual"

_SYMBOLS = {"alpha": r"$\alpha$", "sigma_w": r"$\sigma_w$", "sigma_r": r"$\sigma_r$"}


def curve_colours(count: int) -> list[str]:
    distinct = [BLUE, ORANGE, GREEN, PINK, SKY, VERMILION]
    if count <= len(distinct):
        return distinct[:count]
    return [to_hex(colormaps["viridis"](0.9 * i / (count - 1))) for i in range(count)]


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return printable(text).replace("$", r"\$")


def describe(view: View, position: Position, names: Iterable[str]) -> str:
    return ", ".join(f"{symbol(name)} = {view.label(name, position)}" for name in names)


def channel_title(view: View, output: int | None, input_: int | None = None) -> str:
    """Name an output, or the path from an input to it; both are counted within the view."""
    if not view.channels or output is None:
        return ""
    source = "" if input_ is None else f"{view.channel_names(INPUT)[input_]} → "
    return plain(source + view.channel_names(OUTPUT)[output])


def magnitude_label(view: View) -> str:
    unit = view.reader.unit
    return f"|G| (dB re 1 {unit})" if unit else "|G| (dB)"


def new_figure(width: float, height: float) -> Any:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def set_logarithmic(ax: Axes, side: str) -> None:
    """Give the side "x" or "y" a logarithmic scale, with plain numbers if it spans few decades."""
    (ax.set_xscale if side == "x" else ax.set_yscale)("log")
    axis = ax.xaxis if side == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < 1000 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def tidy(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
