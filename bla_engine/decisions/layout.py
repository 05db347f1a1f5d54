"""The contrast vector: a header, then the most telling frequency bands of each test."""

import enum

import numpy as np

from bla_engine.arrays import Real

# Raise this whenever the numbers in a vector would change, so that cached ones are recomputed.
METHOD_VERSION = 1

# A test keeps the band that is most significant against each of these smallest effects. Every
# band carries its own multiplicity, so any choice of bands is valid at any other smallest effect.
EFFECT_GRID = np.array([0.0, 0.003, 0.02, 0.1, 0.4])
SLOTS = 1 + EFFECT_GRID.size  # slot 0 is the most sensitive band, which is usually the whole one


class Header(enum.IntEnum):
    VERSION = 0
    OBSTACLE = 1
    NOTES = 2
    CAVEATS = 3
    LEVEL_RATIO = 4  # highest over lowest level
    HIDDEN_NOISE = 5  # rms noise, relative to the output, that misfit and rounding could hide


class Obstacle(enum.IntEnum):
    """Why nothing can be decided."""

    NONE = 0
    ONE_LEVEL = 1
    FEW_SEEDS = 2
    WEAK_SIGNAL = 3
    HEAVY_TAILS = 4
    NO_VARIANCE = 5


class Note(enum.IntFlag):
    """Circumstances that change how the tests are read."""

    NO_NOISE_ESTIMATE = 1
    NOISE_HIDDEN = 2  # all that poses as noise may be misfit or rounding
    FEW_REALISATIONS = 4
    PARTLY_HIDDEN = 8  # leftover transient hides the noise at some lines
    LEVEL_LEFT_OUT = 16
    DRIFT = 32  # G differs between realisations
    NO_INTERACTION = 64  # the equations rule out Type II
    UNKNOWN_EQUATIONS = 128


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
    MARGIN = 4  # how much of the statistic a bias could explain
    SCALE = 5
    LINK = 6
    LOW = 7  # Hz
    HIGH = 8
    SIGN = 9  # −1 if the quantity falls with the level, else +1


class Link(enum.IntEnum):
    """How a statistic x maps to an effect e, which is always a relative rms amplitude."""

    AMPLITUDE = 0  # x = e
    POWER = 1  # x = e²
    LOG_RATIO = 2  # x = log (1 + e)²
    LOG_EXCESS = 3  # x = log(1 + e²/scale)
    CUBE_EXCESS = 4  # x = ∛(1 + e²/scale) − 1, near normal even for a single line


TO_STATISTIC = {
    Link.AMPLITUDE: lambda e, scale: e + 0 * scale,
    Link.POWER: lambda e, scale: e**2 + 0 * scale,
    Link.LOG_RATIO: lambda e, scale: 2 * np.log1p(e) + 0 * scale,
    Link.LOG_EXCESS: lambda e, scale: np.log1p(e**2 / scale),
    Link.CUBE_EXCESS: lambda e, scale: np.cbrt(1 + e**2 / scale) - 1,
}
TO_EFFECT = {
    Link.AMPLITUDE: lambda x, scale: x,
    Link.POWER: lambda x, scale: np.sqrt(x),
    Link.LOG_RATIO: lambda x, scale: np.expm1(x / 2),
    Link.LOG_EXCESS: lambda x, scale: np.sqrt(scale * np.expm1(x)),
    Link.CUBE_EXCESS: lambda x, scale: np.sqrt(scale * ((1 + x) ** 3 - 1)),
}

BODY_SHAPE = (len(Check), SLOTS, len(Field))
STATISTICS_SIZE = len(Header) + len(Check) * SLOTS * len(Field)


def split(vectors: Real) -> tuple[Real, Real]:
    """Return views of the header (..., field) and the bands (..., check, slot, field)."""
    body = vectors[..., len(Header) : STATISTICS_SIZE]
    return vectors[..., : len(Header)], body.reshape(*vectors.shape[:-1], *BODY_SHAPE)
