"""The words of a decision."""

from collections.abc import Mapping

from bla_engine.decisions.evidence import Evidence, Outcome
from bla_engine.decisions.layout import Check, Note, Obstacle
from bla_engine.errors import Caveat

OBSTACLES = {
    Obstacle.ONE_LEVEL: "Only one level: give sigma_r two or more values, such as [1, 2].",
    Obstacle.FEW_SEEDS: "Too few seeds: use at least 4 at each level, better 16 or more.",
    Obstacle.WEAK_SIGNAL: "Too little signal: noise swamps the input. Raise sigma_r or add seeds.",
    Obstacle.HEAVY_TAILS: (
        "Heavy tails: a few seeds carry the variance, as happens near instability. "
        "Lower the noise, the loop gain or sigma_r."
    ),
    Obstacle.NO_VARIANCE: "Too few lines to estimate a variance: excite more, or add realisations.",
}


def caveats(flags: Caveat) -> list[str]:
    """Return the estimator's reservations that bear on a verdict."""
    # Peaks that a polynomial misfits do no harm here, as the tests use unsmoothed lines.
    relevant = flags & (Caveat.COARSE_STEP | Caveat.TRANSIENT)
    return [f"Caution: {message}." for message in relevant.messages()]


def _percent(effect: float | None) -> str:
    if effect is None:
        return "an unknown amount"
    return f"{100 * effect:.0f} %" if effect >= 0.0995 else f"{100 * effect:.2g} %"


def _where(evidence: Evidence) -> str:
    assert evidence.band is not None
    low, high = evidence.band
    return f"at {low:.4g} Hz" if low == high else f"over {low:.4g}–{high:.4g} Hz"


def _type_i(answers: Mapping[str, str], evidence: Evidence, found: list[Outcome]) -> str | None:
    bla, distortion = found[Check.BLA], found[Check.DISTORTION]
    if bla.found:
        size, band = _percent(bla.evidence.effect), _where(bla.evidence)
        if answers["type_i"] == "undecided":
            return (
                f"Type I undecided: the BLA changes by {size} {band}, but without distortion, as "
                "if the device drifted. Record 4 or more realisations, alternating the levels."
            )
        return f"Type I: the BLA changes by {size}, most clearly {band}."
    if distortion.found:
        size, band = _percent(distortion.evidence.effect), _where(distortion.evidence)
        seen = f"Type I: distortion of {size} {band}"
        if answers["distortion_changes"] == "yes":
            return f"{seen} changes with level."
        return f"{seen}, which Table I misses as no change shows on the excited lines."
    if answers["type_i"] == "no":
        return f"No Type I above {_percent(evidence.detectable)}."
    if found[Check.OUT_OF_BAND].found:
        band = _where(found[Check.OUT_OF_BAND].evidence)
        return f"Type I undecided: u and y are distorted {band}, where G is unknown. Excite it too."
    return None


def _type_ii(
    answers: Mapping[str, str], evidence: Evidence, noise: Outcome, notes: Note, close: bool
) -> str | None:
    if answers["type_ii"] == "yes":
        size, band = noise.evidence.effect, _where(noise.evidence)
        change = f"{'rises' if noise.sign > 0 else 'falls'} with level"
        factor = "" if size is None else f" by a factor {1 + size:.3g}"
        seen = f"Type II: the output noise {change}{factor}, most clearly {band}"
        if answers["noise_inverse"] == "yes":
            return f"{seen}. Table I misses it, as the loop gain changes too."
        return f"{seen}."
    if answers["type_ii"] == "no":
        if noise.found and Note.NO_INTERACTION in notes:
            return (
                "No Type II, as no process noise meets the input in the equations. Table I "
                "suggests it because the response does not repeat: raise `settle`, unless it is "
                "chaotic."
            )
        if Note.NOISE_HIDDEN in notes:
            part = _percent(evidence.detectable)
            return f"No Type II: no noise shows, only misfit and rounding ({part} of the output)."
        cleared = f"No Type II above {_percent(noise.evidence.detectable)}"
        if Note.PARTLY_HIDDEN in notes:
            cleared += ", leaving out lines where a transient may remain"
        if answers["noise_inverse"] == "no":
            return f"{cleared}: Table I suggests it only because the loop gain or the BLA changes."
        return f"{cleared}."
    if Note.NOISE_HIDDEN in notes and not close:
        return (
            "Type II undecided: leftover transient hides the noise. "
            "Raise `settle` or use more samples a period."
        )
    return None


def explain(
    answers: Mapping[str, str],
    evidence: Mapping[str, Evidence],
    found: list[Outcome],
    notes: Note,
    close: bool,
) -> str:
    """Give a sentence to each verdict, and say what to change where one is undecided."""
    said = {
        "Type I": _type_i(answers, evidence["type_i"], found),
        "Type II": _type_ii(answers, evidence["type_ii"], found[Check.NOISE], notes, close),
    }
    sentences = [sentence for sentence in said.values() if sentence]
    if open_types := " and ".join(name for name, sentence in said.items() if not sentence):
        if Note.NO_NOISE_ESTIMATE in notes and found[Check.NOISE].found:
            why = (
                "the scatter changes with level, but noise, distortion and leakage cannot be "
                "told apart. Use a periodic reference and two or more periods"
            )
        elif close:
            why = "the levels of the input are too close. Set sigma_r a factor 2 or more apart"
        elif Note.PARTLY_HIDDEN in notes:
            why = "too little signal clear of the transient. Add seeds, or raise `settle`"
        else:
            why = "too little signal to rule it out. Add seeds or lines, or raise sigma_r"
        sentences.append(f"{open_types} undecided: {why}.")
    elif Note.NO_NOISE_ESTIMATE in notes and answers["type_i"] == "no":
        sentences.append("Without a noise estimate, distortion of fixed power passes for noise.")
    if Note.UNKNOWN_EQUATIONS in notes and answers["type_i"] == answers["type_ii"] == "yes":
        sentences.append("A slow nonlinear transient looks like Type II: let it settle to be sure.")
    if Note.DRIFT in notes and answers["type_i"] != "yes":
        sentences.append("G drifts between realisations, which is not counted as distortion.")
    if Note.LEVEL_LEFT_OUT in notes:
        sentences.append("A level at which noise swamps the input was left out.")
    if Note.FEW_REALISATIONS in notes:
        sentences.append("With under 4 realisations the tests assume Gaussian noise and no drift.")
    return " ".join(sentences)
