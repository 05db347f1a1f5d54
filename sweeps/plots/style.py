"""Colours and axes that all plots share. They stay apart for colour-blind readers."""

from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from sweeps.results.table.rows import OUTCOMES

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

_SYMBOLS = {"alpha": r"$\alpha$", "sigma_w": r"$\sigma_w$", "sigma_r": r"$\sigma_r$"}


def curve_colours(count: int) -> list[str]:
    distinct = [BLUE, ORANGE, GREEN, PINK, SKY, VERMILION]
    if count <= len(distinct):
        return distinct[:count]
    return [to_hex(colormaps["viridis"](0.9 * i / (count - 1))) for i in range(count)]


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def new_figure(width: float, height: float) -> Any:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def tidy(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
