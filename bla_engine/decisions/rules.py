"""From the outcomes of the tests at one point to its two verdicts."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from bla_engine.decisions.causes import Cause
from bla_engine.decisions.evidence import Evidence, Outcome
from bla_engine.decisions.layout import Check, Header, Note
from bla_engine.decisions.thresholds import BLIND, MIN_LEVEL_RATIO, NO_NOISE, NOT_REPEATING
from bla_engine.errors import Caveat

Answer = Literal["yes", "no", "undecided"]
_PROVEN = Evidence(p_value=1.0, detectable=0.0, detectable_narrow=0.0)


class Verdict(NamedTuple):
    answer: Answer
    evidence: Evidence
    cause: Cause | None = None  # if undecided
    proven: bool = False  # a "no" that rests on the equations, not on the records


@dataclass(frozen=True)
class Findings:
    """All that is known of one point."""

    header: list[float]
    outcomes: list[Outcome]  # by `Check`
    min_effect: float

    @property
    def notes(self) -> Note:
        return Note(int(self.header[Header.NOTES]))

    @property
    def caveats(self) -> Caveat:
        return Caveat(int(self.header[Header.CAVEATS]))

    @property
    def level_ratio(self) -> float:
        """A loop or an actuator may compress the range, so half as many dB will do in u."""
        return min(self.header[Header.REFERENCE_RATIO], self.header[Header.INPUT_RATIO] ** 2)

    @property
    def too_close(self) -> Cause | None:
        if self.header[Header.REFERENCE_RATIO] < MIN_LEVEL_RATIO:
            return Cause.CLOSE_LEVELS
        return Cause.FIXED_INPUT if self.level_ratio < MIN_LEVEL_RATIO else None

    @property
    def no_noise_shows(self) -> bool:
        return Note.NOISE_HIDDEN in self.notes and self.header[Header.HIDDEN_NOISE] < NO_NOISE

    @property
    def out_of_steady_state(self) -> bool:
        """Whether the records show a plant that is far from the state that it is asked about."""
        notes = self.notes
        unexplained = (
            self.outcomes[Check.NOISE].found
            and notes & (Note.NO_INTERACTION | Note.NO_NOISE_ESTIMATE) == Note.NO_INTERACTION
            and self.header[Header.HIDDEN_NOISE] > NOT_REPEATING
        )
        return unexplained or Note.LARGE_TRANSIENT in notes

    def answer(self, check: Check) -> Answer:
        """Answer one check. A "no" needs a test that would have seen a large effect."""
        outcome, limit = self.outcomes[check], BLIND
        if outcome.found:
            return "yes"
        if check in (Check.NOISE, Check.NOISE_LITERAL) and Note.NO_NOISE_ESTIMATE not in self.notes:
            # Noise that is proportional to the input changes by ratio − 1; that must not be missed.
            limit *= min(self.level_ratio - 1, 1)
        elif Note.FEW_REALISATIONS in self.notes:
            limit /= 2
        # Asking only for large effects must not turn every "no" into "undecided".
        limit += 2 * self.min_effect
        detectable = outcome.evidence.detectable
        blind = detectable is None or detectable > limit
        return "undecided" if blind or outcome.suspected or self.too_close else "no"


def _either(*outcomes: Outcome) -> Evidence:
    """Evidence for "one of these": the strongest, with the sensitivity of the weakest."""
    tested = [outcome.evidence for outcome in outcomes if outcome.evidence.p_value is not None]
    if not tested:
        return Evidence()
    strongest = min(tested, key=lambda evidence: evidence.p_value or 0.0)
    return replace(
        strongest,
        detectable=max(filter(None, (e.detectable for e in tested)), default=None),
        detectable_narrow=max(filter(None, (e.detectable_narrow for e in tested)), default=None),
    )


def _unsettled(findings: Findings) -> Cause | None:
    """Return what the simulation found wrong with the steady state."""
    if Caveat.NEVER_SETTLES in findings.caveats:
        return Cause.NEVER_SETTLES
    return Cause.TRANSIENT if Caveat.TRANSIENT in findings.caveats else None


def type_i(findings: Findings) -> Verdict:
    """Is the plant nonlinear in its input?"""
    notes, outcomes = findings.notes, findings.outcomes
    # Without a noise estimate, the noise check saw noise and distortion together.
    scatter = Check.NOISE if Note.NO_NOISE_ESTIMATE in notes else Check.DISTORTION
    bla, distortion = outcomes[Check.BLA], outcomes[scatter]
    distorted = distortion.found and scatter is Check.DISTORTION
    # A change of the BLA is what `reason` quotes, so it is the evidence too.
    evidence = bla.evidence if bla.found else _either(bla, distortion)
    unsettled = _unsettled(findings)

    if Note.LINEAR_PLANT in notes and (
        bla.found or distortion.suspected or unsettled or findings.out_of_steady_state
    ):
        return Verdict("no", _PROVEN, proven=True)

    cause: Cause | None = None
    if bla.found or distorted:
        drifts = Note.FEW_REALISATIONS in notes or Note.DRIFT | Note.MEASURED in notes
        if Caveat.ALIASING in findings.caveats:
            cause = Cause.ALIASING
        elif not bla.found:
            cause = unsettled  # a transient or a change in time scatters as distortion does
        elif drifts and not distorted:
            cause = Cause.DRIFT
        return Verdict("undecided" if cause else "yes", evidence, cause)

    if unsettled or findings.out_of_steady_state:
        cause = unsettled or Cause.TRANSIENT
    elif distortion.found:
        cause = Cause.NO_NOISE_ESTIMATE
    elif distortion.suspected:
        cause = Cause.FEW_REALISATIONS if Note.FEW_REALISATIONS in notes else Cause.TRANSIENT
    elif outcomes[Check.OUT_OF_BAND].found and Note.LINEAR_PLANT not in notes:
        cause = Cause.OUT_OF_BAND
    elif "undecided" in (findings.answer(Check.BLA), findings.answer(scatter)):
        cause = findings.too_close or (
            Cause.TRANSIENT if Note.TRANSIENT in notes else Cause.IMPRECISE
        )
    return Verdict("undecided" if cause else "no", evidence, cause)


def type_ii(findings: Findings, first: Verdict) -> Verdict:
    """Does the input interact with the process noise? `first` is the verdict on Type I."""
    notes, noise = findings.notes, findings.outcomes[Check.NOISE]
    answer, unsettled = findings.answer(Check.NOISE), _unsettled(findings)
    if answer == "no" and not unsettled:
        return Verdict("no", noise.evidence)
    if notes & (Note.NO_INTERACTION | Note.LINEAR_PLANT) and (
        noise.found or not findings.too_close
    ):
        return Verdict("no", _PROVEN, proven=True)
    if findings.no_noise_shows and not (unsettled or findings.too_close):
        hidden = findings.header[Header.HIDDEN_NOISE]
        return Verdict("no", Evidence(p_value=1.0, detectable=hidden, detectable_narrow=hidden))

    cause: Cause | None
    if unsettled:
        cause = unsettled
    elif noise.found and Note.NO_NOISE_ESTIMATE in notes:
        cause = Cause.NO_NOISE_ESTIMATE
    elif noise.found and Caveat.ALIASING in findings.caveats:
        cause = Cause.ALIASING
    elif noise.found:
        # The transient of a nonlinear system reaches lines at which its misfit does not show it.
        cause = Cause.TRANSIENT if Note.TRANSIENT in notes and first.answer != "no" else None
    elif noise.suspected:
        cause = Cause.IMPULSIVE_NOISE
    elif findings.too_close:
        cause = findings.too_close
    elif notes & (Note.NOISE_HIDDEN | Note.TRANSIENT):
        cause = Cause.TRANSIENT
    else:
        cause = Cause.LEAKAGE if Note.LEAKAGE in notes else Cause.IMPRECISE
    return Verdict("undecided" if cause else "yes", noise.evidence, cause)
