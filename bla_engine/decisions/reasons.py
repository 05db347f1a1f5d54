"""The words of a decision."""

from collections.abc import Mapping

from bla_engine.decisions.causes import EXPLANATIONS, MEASURED_TRANSIENT, Cause
from bla_engine.decisions.evidence import Evidence
from bla_engine.decisions.layout import Check, Note
from bla_engine.decisions.rules import Findings, Verdict
from bla_engine.errors import Caveat

# A local fit's misfit of a peak or a delay does no harm here, as the tests use unsmoothed lines.
_HARMLESS = Caveat.UNDER_RESOLVED | Caveat.LONG_DELAY


def undecided(names: str, cause: Cause, findings: Findings | None = None) -> str:
    """Say why the named verdicts are undecided, and what to change."""
    why = EXPLANATIONS.get(cause) or Caveat[cause.name].messages()[0]
    if findings and cause is Cause.OUT_OF_BAND:
        why = why.format(band=_where(findings.outcomes[Check.OUT_OF_BAND].evidence))
    if findings and cause is Cause.TRANSIENT and Note.MEASURED in findings.notes:
        why = MEASURED_TRANSIENT
    return f"{names} undecided: {why}."


def cautions(caveats: Caveat, causes: list[Cause | None]) -> list[str]:
    """Return the caveats that bear on a verdict, but for those already given as its cause."""
    said = {cause.name for cause in causes if cause}
    relevant = (flag for flag in caveats if flag not in _HARMLESS and flag.name not in said)
    return [f"Caution: {flag.messages()[0]}." for flag in relevant]


def _percent(effect: float | None) -> str:
    if effect is None:
        return "an unknown amount"
    return f"{100 * effect:.0f} %" if effect >= 0.0995 else f"{100 * effect:.2g} %"


def _where(evidence: Evidence) -> str:
    assert evidence.band is not None
    low, high = evidence.band
    return f"at {low:.4g} Hz" if low == high else f"over {low:.4g}–{high:.4g} Hz"


def _bound(evidence: Evidence, notes: Note) -> str:
    broad, narrow = _percent(evidence.detectable), _percent(evidence.detectable_narrow)
    if broad == narrow:
        return f"above {broad}"
    if Note.FEW_REALISATIONS in notes:
        return f"above {narrow} in a narrow band ({broad} in a wide one)"
    return f"above {broad} ({narrow} in a narrow band)"


def _type_i(verdict: Verdict, findings: Findings, answers: Mapping[str, str]) -> str:
    if verdict.proven:
        return "No Type I, as the equations from u to y are linear."
    if verdict.answer == "no":
        return f"No Type I {_bound(verdict.evidence, findings.notes)}."
    if (bla := findings.outcomes[Check.BLA]).found:
        size, band = _percent(bla.evidence.effect), _where(bla.evidence)
        return f"Type I: the BLA changes by {size}, most clearly {band}."
    distortion = findings.outcomes[Check.DISTORTION].evidence
    seen = f"Type I: distortion of {_percent(distortion.effect)} {_where(distortion)}"
    if answers["distortion_changes"] == "yes":
        return f"{seen} changes with level."
    return f"{seen}, which Table I misses as no change shows on the excited lines."


def _type_ii(verdict: Verdict, findings: Findings, answers: Mapping[str, str]) -> str:
    noise, notes = findings.outcomes[Check.NOISE], findings.notes
    if verdict.proven:
        cleared = "No Type II, as no process noise meets the input in the plant."
        if noise.found and Note.NO_NOISE_ESTIMATE not in notes:
            cleared += " Table I suggests it only because the response does not repeat."
        return cleared
    if verdict.answer == "yes":
        size, band = noise.evidence.effect, _where(noise.evidence)
        change = f"{'rises' if noise.sign > 0 else 'falls'} with level"
        factor = "" if size is None else f" by a factor {1 + size:.3g}"
        seen = f"Type II: the output noise {change}{factor}, most clearly {band}"
        if answers["noise_inverse"] == "yes":
            return f"{seen}. Table I misses it, as the loop gain changes too."
        return f"{seen}."
    if Note.NOISE_HIDDEN in notes:
        ceiling = _percent(verdict.evidence.detectable)
        return f"No Type II: no noise shows above {ceiling} of the output."
    cleared = f"No Type II {_bound(verdict.evidence, notes)}"
    if Note.TRANSIENT in notes:
        cleared += ", leaving out lines where a transient may remain"
    if answers["noise_inverse"] == "no":
        return f"{cleared}: Table I suggests it only because the loop gain or the BLA changes."
    return f"{cleared}."


def explain(first: Verdict, second: Verdict, findings: Findings, answers: Mapping[str, str]) -> str:
    """Give a sentence to each verdict, and say what to change where one is undecided."""
    notes, caveats = findings.notes, findings.caveats
    if first.cause and first.cause is second.cause:
        sentences = [undecided("Type I and Type II", first.cause, findings)]
    else:
        sentences = [
            undecided(name, verdict.cause, findings)
            if verdict.cause
            else decided(verdict, findings, answers)
            for name, verdict, decided in (
                ("Type I", first, _type_i),
                ("Type II", second, _type_ii),
            )
        ]
    if Note.NO_NOISE_ESTIMATE in notes and first.answer == "no" and not first.proven:
        sentences.append("Without a noise estimate, distortion of fixed power passes for noise.")
    if Note.DRIFT in notes and first.answer == "no":
        sentences.append("G drifts between realisations, which is not counted as distortion.")
    if Note.LEVEL_LEFT_OUT in notes:
        sentences.append("A level at which noise swamps the input was left out.")
    return " ".join(sentences + cautions(caveats, [first.cause, second.cause]))
