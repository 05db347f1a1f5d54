"""Refuse inputs that are too much alike for their effects to be told apart.

The measure is the variance inflation of an input: the factor by which the presence of the others
raises the variance of its column of G.
"""

from collections.abc import Sequence

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.errors import InputError
from bla_engine.estimators.channels.matrices import SINGULAR

# Independent random inputs stay under this at the typical line, since nu of them reach 1.44·nu in
# nu experiments. Two inputs pass it when under 1 % of their amplitude is their own.
_MOST_INFLATION = 1e4
# Above this inflation, it is the likeness of the inputs that lets their noise matter.
_SOME_INFLATION = 10.0
# Noise power over the power of an input's own part. Copies that differ only by noise give 0.5 or
# more, and G is biased by about this share.
_MOST_NOISE = 0.25


def check_references(
    inflation: Real, lines: Index, names: Sequence[str], noise_share: Real | None
) -> None:
    """Raise `InputError` unless the references are independent in every realisation.

    `inflation` is (M, nu, F). `noise_share` is each reference's noise power over its whole power,
    for measured inputs that stand in for references.
    """
    for m, values in enumerate(inflation):
        where = f" in realisation {m}" if len(inflation) > 1 else ""
        _refuse(np.median(values, axis=-1) > _MOST_INFLATION, names, where)
        check_inputs(values, lines, names, None if noise_share is None else noise_share[m], where)


def check_inputs(
    inflation: Real, lines: Index, names: Sequence[str], noise_share: Real | None, where: str = ""
) -> None:
    """Raise `InputError` if the inputs are dependent at a line, or differ by little but noise."""
    check_band(inflation, names, where)
    singular = inflation >= SINGULAR
    if singular.any():
        first = singular.any(axis=0).argmax()
        _refuse(singular[:, first], names, f" at line {lines[first]}{where}")
    if noise_share is not None:
        drowned = np.median(inflation * noise_share, axis=-1) > _MOST_NOISE
        alike = np.median(inflation, axis=-1) > _SOME_INFLATION
        if (drowned & alike).any():
            _refuse(alike, names, f" above the noise{where}")


def check_band(inflation: Real, names: Sequence[str], where: str = "") -> None:
    """Raise `InputError` if the inputs are dependent at most lines."""
    _refuse((inflation >= SINGULAR).mean(axis=-1) > 0.5, names, where)


def numbered(letter: str, count: int) -> list[str]:
    """Name channels by position, from 1."""
    return [f"{letter}{i + 1}" for i in range(count)]


def _refuse(guilty: np.ndarray, names: Sequence[str], where: str) -> None:
    if not guilty.any():
        return
    *others, last = (name for name, is_guilty in zip(names, guilty, strict=True) if is_guilty)
    if others:
        fault = f"inputs {', '.join(others)} and {last} are not independent enough{where}"
    else:
        fault = f"input {last} has no independent excitation{where}"
    raise InputError(
        f"{fault}, so G cannot be found: give every input random phases of its own on every "
        "line, and keep the experiments of an orthogonal set together"
    )
