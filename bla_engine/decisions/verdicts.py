"""From the outcomes of the tests to Table I's answers and the two verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions import reasons
from bla_engine.decisions.evidence import Evidence, Outcome, discovery_threshold, outcomes, p_values
from bla_engine.decisions.layout import (
    METHOD_VERSION,
    STATISTICS_SIZE,
    Check,
    Header,
    Note,
    Obstacle,
    split,
)
from bla_engine.errors import Caveat, InputError

Answer = Literal["yes", "no", "undecided"]

DEFAULT_MIN_EFFECT = 0.001
BLIND = 0.7  # a "no" is worthless from a test that would miss an effect this large
NOISE_FREE = 0.01  # a record counts as free of noise if none shows above this part of the output
MIN_LEVEL_RATIO = 1.2
DISTORTION_PER_CHANGE = 0.5  # in amplitude; a cubic distorts by over 0.8 of its change in gain
NAMES = ("bla_changes", "distortion_changes", "noise_inverse", "type_i", "type_ii")
_BATCH = 2000  # points; bounds the memory of intermediate arrays


@dataclass(frozen=True)
class Decision:
    """Table I at one sweep point. Each answer is "yes", "no" or "undecided".

    Attributes
    ----------
    bla_changes, distortion_changes, noise_inverse : str
        The table's questions: does the BLA change with the reference power, does its variance
        due to distortion, and is its noise variance inversely proportional to that power?
    type_i : str
        Is the plant from u to y nonlinear in its input?
    type_ii : str
        Does the input interact with the process noise?
    reason : str
        Why, in plain words, and what to change if something is undecided.
    evidence : dict of str to Evidence
        Keyed by the five names above.
    """

    bla_changes: Answer
    distortion_changes: Answer
    noise_inverse: Answer
    type_i: Answer
    type_ii: Answer
    reason: str
    evidence: dict[str, Evidence]
    cause: str | None = None


def judge(
    contrasts: Real, *, significance: float = 0.01, min_effect: float = DEFAULT_MIN_EFFECT
) -> Decision:
    """Answer Table I from the vector that `compare_levels` gave.

    Parameters
    ----------
    contrasts : ndarray, shape (n,)
        May be padded with zeros.
    significance : float
        Bound on the probability of a false "yes", for each verdict.
    min_effect : float
        Effects up to this relative rms amplitude do not count: |ΔG|/|G|, distortion over linear
        output, or the change in the noise's standard deviation.
    """
    return judge_all([contrasts], significance=significance, min_effect=min_effect)[0]


def judge_all(
    rows: Sequence[Real],
    *,
    significance: float = 0.01,
    min_effect: float = DEFAULT_MIN_EFFECT,
    fdr: bool = False,
) -> list[Decision]:
    """Decide many sweep points, as `judge` does one.

    With `fdr`, `significance` bounds the expected share of false ones among the "yes" of each
    verdict over all rows (Benjamini–Hochberg). The p-values stay those of the single point.
    """
    if not 0 < significance < 1:
        raise InputError(f"significance must lie between 0 and 1, such as 0.01; got {significance}")
    if not 0 <= min_effect < np.inf:
        raise InputError(f"min_effect must be 0 or more, such as 0.01 for 1 %; got {min_effect}")
    if any(len(row) < STATISTICS_SIZE or row[Header.VERSION] != METHOD_VERSION for row in rows):
        raise InputError("these contrasts come from another version of the tests; recompute them")
    if not len(rows):
        return []
    header, body = split(np.array([row[:STATISTICS_SIZE] for row in rows]))
    batches = [slice(start, start + _BATCH) for start in range(0, len(rows), _BATCH)]
    thresholds = np.full(body.shape[:2], float(significance))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        p = np.concatenate([p_values(body[batch], min_effect) for batch in batches])
        if fdr:
            least = np.fmin.reduce(p, axis=2)
            type_i = np.fmin(least[:, Check.BLA], least[:, Check.DISTORTION])
            thresholds[:] = discovery_threshold(type_i, significance)
            type_ii = discovery_threshold(least[:, Check.NOISE], significance)
            thresholds[:, [Check.NOISE, Check.NOISE_LITERAL]] = type_ii
        points = [
            point
            for batch in batches
            for point in outcomes(body[batch], p[batch], thresholds[batch], min_effect)
        ]
    heads = header.tolist()
    return [_decision(head, point, min_effect) for head, point in zip(heads, points, strict=True)]


def needs_more_seeds(decision: Decision, detectable: float) -> bool:
    """Say whether a verdict is undecided, or is a "no" that is coarser than `detectable`."""
    return any(
        answer == "undecided"
        or (answer == "no" and (decision.evidence[name].detectable or 0.0) > detectable)
        for name, answer in (("type_i", decision.type_i), ("type_ii", decision.type_ii))
    )


def _answer(outcome: Outcome, blind: float) -> Answer:
    if outcome.found:
        return "yes"
    detectable = outcome.evidence.detectable
    return "no" if detectable is not None and detectable <= blind else "undecided"


def _either(*outcomes: Outcome) -> Evidence:
    """Evidence for "one of these": the strongest, with the sensitivity of the weakest."""
    tested = [outcome.evidence for outcome in outcomes if outcome.evidence.p_value is not None]
    if not tested:
        return Evidence()
    limits = [evidence.detectable for evidence in tested if evidence.detectable is not None]
    strongest = min(tested, key=lambda evidence: evidence.p_value or 0.0)
    return replace(strongest, detectable=max(limits, default=None))


def _only_gain_moved(bla: Outcome, distortion: Outcome) -> bool:
    """Tell whether the BLA changed broadly, and the distortion that goes with that is absent."""
    change, scatter = bla.evidence, distortion.evidence
    if not (change.interval and change.band and scatter.band and scatter.detectable):
        return False
    broad = np.ptp(change.band) > 0.4 * np.ptp(scatter.band)
    return bool(broad and scatter.detectable < DISTORTION_PER_CHANGE * change.interval[0])


def _decision(header: list[float], found: list[Outcome], min_effect: float) -> Decision:
    caveats = Caveat(int(header[Header.CAVEATS]))
    if obstacle := Obstacle(int(header[Header.OBSTACLE])):
        reason = " ".join([reasons.OBSTACLES[obstacle], *reasons.caveats(caveats)])
        unknown: Answer = "undecided"
        nothing = dict.fromkeys(NAMES, Evidence())
        return Decision(unknown, unknown, unknown, unknown, unknown, reason, nothing)

    notes = Note(int(header[Header.NOTES]))
    ratio = header[Header.LEVEL_RATIO]
    close = ratio < MIN_LEVEL_RATIO
    # Noise that is proportional to the input changes by ratio − 1, and that must not be missed.
    limits = [BLIND / 2 if Note.FEW_REALISATIONS in notes else BLIND, BLIND * min(ratio - 1, 1)]
    # Asking only for large effects must not turn every "no" into "undecided".
    blind, noise_blind = (-1.0 if close else limit + 2 * min_effect for limit in limits)
    bla, distortion, change, literal, noise, out_of_band = found
    bla_changes, present = _answer(bla, blind), _answer(distortion, blind)
    type_ii, not_inverse = _answer(noise, noise_blind), _answer(literal, noise_blind)
    # Distortion cannot change unless there is some.
    change_evidence = change.evidence
    if change.found and not distortion.found:
        change = replace(change, found=False)
        change_evidence = replace(change_evidence, p_value=distortion.evidence.p_value)
    distortion_changes = present if present == "no" else _answer(change, blind)
    type_i_evidence, noise_evidence = _either(bla, distortion), noise.evidence
    literal_evidence = literal.evidence

    if Note.NO_NOISE_ESTIMATE in notes:
        # The noise check saw noise and distortion together: it can clear both, or neither.
        present = type_ii = "no" if _answer(noise, blind) == "no" else "undecided"
        type_i_evidence = _either(bla) if bla.found else _either(bla, noise)
    elif Note.NOISE_HIDDEN in notes and header[Header.HIDDEN_NOISE] < NOISE_FREE and not close:
        type_ii = not_inverse = "no"
        hidden = header[Header.HIDDEN_NOISE]
        noise_evidence = literal_evidence = Evidence(p_value=1.0, detectable=hidden)

    type_i: Answer = "undecided"
    # Noise that modulates the gain may also have moved it between the levels.
    may_be_drift = present == "no" and (noise.found or _only_gain_moved(bla, distortion))
    if Note.FEW_REALISATIONS in notes and bla.found and may_be_drift:
        pass  # only replicates could tell
    elif "yes" in (bla_changes, present):
        type_i = "yes"
    elif bla_changes == present == "no" and not out_of_band.found:
        type_i = "no"
    if type_i == type_ii == "yes" and Note.NO_INTERACTION in notes:
        type_ii = "no"
    opposite: dict[Answer, Answer] = {"yes": "no", "no": "yes", "undecided": "undecided"}
    evidence = (bla.evidence, change_evidence, literal_evidence, type_i_evidence, noise_evidence)
    answers = (bla_changes, distortion_changes, opposite[not_inverse], type_i, type_ii)
    by_name = dict(zip(NAMES, evidence, strict=True))
    reason = reasons.explain(dict(zip(NAMES, answers, strict=True)), by_name, found, notes, close)
    return Decision(*answers, " ".join([reason, *reasons.caveats(caveats)]), by_name)
