"""Why a verdict is undecided, and what to do about it."""

import enum


class Cause(enum.StrEnum):
    """The value of `Decision.cause`. Programs may rely on these words."""

    ONE_LEVEL = "one_level"
    FEW_SEEDS = "few_seeds"
    FEW_LINES = "few_lines"
    WEAK_SIGNAL = "weak_signal"
    HEAVY_TAILS = "heavy_tails"
    IMPRECISE = "imprecise"
    CLOSE_LEVELS = "close_levels"
    FIXED_INPUT = "fixed_input"
    NO_NOISE_ESTIMATE = "no_noise_estimate"
    OUT_OF_BAND = "out_of_band"
    LEAKAGE = "leakage"
    TRANSIENT = "transient"
    NEVER_SETTLES = "never_settles"
    DRIFT = "drift"
    FEW_REALISATIONS = "few_realisations"
    IMPULSIVE_NOISE = "impulsive_noise"
    ALIASING = "aliasing"
    CONSTANT_OUTPUT = "constant_output"
    FROZEN_NOISE = "frozen_noise"
    IRREPRODUCIBLE = "irreproducible"
    ARTEFACT = "artefact"


CURED_BY_SEEDS = frozenset({Cause.FEW_SEEDS, Cause.WEAK_SIGNAL, Cause.HEAVY_TAILS, Cause.IMPRECISE})

# The causes that are not listed come with a caveat, whose own message explains them.
EXPLANATIONS = {
    Cause.ONE_LEVEL: "only one level. Give sigma_r two or more values, such as [1, 2]",
    Cause.FEW_SEEDS: "too few seeds. Use at least 4 at each level, better 16 or more",
    Cause.FEW_LINES: "too few lines or experiments for a variance. Add lines or realisations",
    Cause.WEAK_SIGNAL: "noise swamps the input. Raise sigma_r or add seeds",
    Cause.HEAVY_TAILS: (
        "heavy tails: a few seeds carry the variance, as happens near instability. "
        "Lower the noise, the loop gain or sigma_r"
    ),
    Cause.IMPRECISE: "too little signal to rule it out. Add seeds or lines, or raise sigma_r",
    Cause.CLOSE_LEVELS: "the levels are too close. Set sigma_r a factor 2 or more apart",
    Cause.FIXED_INPUT: (
        "a relay, a limit or the loop keeps the level of u the same, whatever sigma_r is. "
        "Choose levels at which u follows r, or widen that limit"
    ),
    Cause.NO_NOISE_ESTIMATE: (
        "the scatter changes with level, but noise, distortion and leakage cannot be told apart. "
        "Use a periodic reference and two or more periods"
    ),
    Cause.OUT_OF_BAND: "u and y are distorted {band}, where G is unknown. Excite that band too",
    Cause.LEAKAGE: (
        "the output's noise is mostly leakage of the noise on u. "
        "Raise `samples` until the plant's own noise shows, or give the system as equations"
    ),
    Cause.TRANSIENT: (
        "a start-up transient remains in the records. Let the system settle for longer: raise "
        '`settle`, or use method = "auto" without it'
    ),
    Cause.DRIFT: (
        "what changes could be a device that drifted. Record 4 or more realisations per level, "
        "alternating the levels"
    ),
    Cause.FEW_REALISATIONS: (
        "what looks like distortion could be a wandering gain, a sharp mode or a long delay. "
        "Record 4 or more realisations per level, with different phases"
    ),
    Cause.IMPULSIVE_NOISE: (
        "the noise differs between the levels, but no more than impulsive noise can by chance. "
        "Record 4 or more realisations per level"
    ),
}
MEASURED_TRANSIENT = "a start-up transient remains in the records. Drop more periods at the start"
