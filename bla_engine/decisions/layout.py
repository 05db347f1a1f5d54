"""The vector of test statistics: a header, then the most telling frequency bands of each test."""

import enum
from typing import Any

import numpy as np

from bla_engine.arrays import Real

# Raise this whenever the numbers in a vector would change, so that stored ones are recomputed.
METHOD_VERSION = 2

# A test keeps the band that is most significant against each of these smallest effects. Every
# band carries its own multiplicity, so any choice of bands is valid at any other smallest effect.
EFFECT_GRID = np.array([0.0, 0.003, 0.02, 0.1, 0.4])
# Before those come two bands that give the test's sensitivity, to a broad and to a narrow effect.
BROAD, NARROW = 0, 1
SLOTS = 2 + EFFECT_GRID.size


class Header(enum.IntEnum):
    VERSION = 0
    OBSTACLE = 1
    NOTES = 2
    CAVEATS = 3
    REFERENCE_RATIO = 4  # highest over lowest level of r
    INPUT_RATIO = 5  # the same of u
    HIDDEN_NOISE = 6  # rms noise, relative to the output, that transient and rounding could hide


class Obstacle(enum.IntEnum):
    """Why no test could be made."""

    NONE = 0
    ONE_LEVEL = 1
    FEW_SEEDS = 2
    WEAK_SIGNAL = 3
    HEAVY_TAILS = 4
    FEW_LINES = 5


class Note(enum.IntFlag):
    """Circumstances that change how the tests are read."""

    NO_NOISE_ESTIMATE = enum.auto()
    NOISE_HIDDEN = enum.auto()  # all that poses as noise may be transient or rounding
    TRANSIENT = enum.auto()  # leftover transient outweighs the noise at some lines
    LARGE_TRANSIENT = enum.auto()  # it is not even small beside the output
    LEAKAGE = enum.auto()  # leakage of the input's noise may outweigh the plant's own noise
    FEW_REALISATIONS = enum.auto()
    LEVEL_LEFT_OUT = enum.auto()
    DRIFT = enum.auto()  # G differs between realisations
    MEASURED = enum.auto()
    NO_INTERACTION = enum.auto()  # it is proven that no process noise meets the input
    LINEAR_PLANT = enum.auto()  # the equations from u to y are linear


class Check(enum.IntEnum):
    BLA = 0
    DISTORTION = 1
    DISTORTION_CHANGE = 2
    NOISE_LITERAL = 3
    NOISE = 4
    OUT_OF_BAND = 5


class Field(enum.IntEnum):
    """One band of one test. (STATISTIC − its true value)/ERROR follows Student's t."""

    STATISTIC = 0
    ERROR = 1
    DOF = 2
    MULTIPLICITY = 3  # Bonferroni factor; 0 marks an empty slot
    MARGIN = 4  # how much a known bias can raise the statistic
    HIDDEN = 5  # how much a known bias can lower it
    DOUBT = 6  # how much more could come from what the data cannot rule out
    SCALE = 7
    LINK = 8
    LOW = 9  # Hz
    HIGH = 10
    SIGN = 11  # −1 if the quantity falls with the level, else +1


class Link(enum.IntEnum):
    """How a statistic x maps to an effect e, which is always a relative rms amplitude."""

    AMPLITUDE = 0  # x = e
    POWER = 1  # x = e²
    LOG_RATIO = 2  # x = log (1 + e)²
    LOG_EXCESS = 3  # x = log(1 + e²/scale)
    CUBE_EXCESS = 4  # x = ∛(1 + e²/scale) − 1, near normal even for a single line


def to_statistic(link: int, effect: Any, scale: Any) -> Any:
    """Return the x of an effect. Like `to_effect`, it takes arrays, and numbers when compiled."""
    if link == Link.AMPLITUDE:
        return effect + 0 * scale
    if link == Link.POWER:
        return effect**2 + 0 * scale
    if link == Link.LOG_RATIO:
        return 2 * np.log1p(effect) + 0 * scale
    if link == Link.LOG_EXCESS:
        return np.log1p(effect**2 / scale)
    return np.cbrt(1 + effect**2 / scale) - 1


def to_effect(link: int, x: Any, scale: Any) -> Any:
    """Return the effect of a statistic x."""
    if link == Link.AMPLITUDE:
        return x
    if link == Link.POWER:
        return np.sqrt(x)
    if link == Link.LOG_RATIO:
        return np.expm1(x / 2)
    if link == Link.LOG_EXCESS:
        return np.sqrt(scale * np.expm1(x))
    return np.sqrt(scale * ((1 + x) ** 3 - 1))


BODY_SHAPE = (len(Check), SLOTS, len(Field))
STATISTICS_SIZE = len(Header) + len(Check) * SLOTS * len(Field)


def split(vectors: Real) -> tuple[Real, Real]:
    """Return views of the header (..., field) and the bands (..., check, slot, field)."""
    body = vectors[..., len(Header) : STATISTICS_SIZE]
    return vectors[..., : len(Header)], body.reshape(*vectors.shape[:-1], *BODY_SHAPE)
