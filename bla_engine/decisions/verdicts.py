"""From vectors of test statistics to decisions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions import reasons, rules
from bla_engine.decisions.causes import CURED_BY_SEEDS, Cause
from bla_engine.decisions.evidence import Evidence, discovery_threshold, outcomes, p_values
from bla_engine.decisions.layout import (
    METHOD_VERSION,
    STATISTICS_SIZE,
    Check,
    Header,
    Note,
    Obstacle,
    split,
)
from bla_engine.decisions.rules import Answer, Findings
from bla_engine.decisions.thresholds import DEFAULT_MIN_EFFECT
from bla_engine.errors import Caveat, InputError

NAMES = ("bla_changes", "distortion_changes", "noise_inverse", "type_i", "type_ii")
# Caveats under which the records say nothing about the system, the gravest first.
_INVALIDATING = (
    Caveat.IRREPRODUCIBLE,
    Caveat.FROZEN_NOISE,
    Caveat.ARTEFACT,
    Caveat.CONSTANT_OUTPUT,
)
_OPPOSITE: dict[Answer, Answer] = {"yes": "no", "no": "yes", "undecided": "undecided"}
_BATCH = 2000  # points; bounds the memory of intermediate arrays


@dataclass(frozen=True)
class Decision:
    """Table I for one output at one sweep point. Each answer is "yes", "no" or "undecided".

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
    cause : str or None
        A fixed word for why a verdict is undecided, such as "few_seeds". If both are, it is that
        of Type I.

    Examples
    --------
    >>> import numpy as np
    >>> from bla_engine import Excitation, decide, multisine
    >>> r = multisine(Excitation(), seeds=4)
    >>> decision = decide([(r, np.tile(r, 2), np.tile(3 * r, 2))])
    >>> decision.type_i, decision.cause
    ('undecided', 'one_level')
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
    statistics: Real, *, significance: float = 0.01, min_effect: float = DEFAULT_MIN_EFFECT
) -> Decision:
    """Answer Table I from the vector that `compare_levels` gave.

    Parameters
    ----------
    statistics : ndarray, shape (n,)
        May be padded with zeros.
    significance : float
        Bound on the probability of a false "yes", for each verdict.
    min_effect : float
        Effects up to this relative rms amplitude do not count: |ΔG|/|G|, distortion over linear
        output, or the change in the noise's standard deviation.
    """
    return judge_all([statistics], significance=significance, min_effect=min_effect)[0]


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
        raise InputError("these statistics come from another version of the tests; recompute them")
    if not len(rows):
        return []
    header, body = split(np.array([row[:STATISTICS_SIZE] for row in rows]))
    batches = [slice(start, start + _BATCH) for start in range(0, len(rows), _BATCH)]
    thresholds = np.full(body.shape[:2], float(significance))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        p = np.concatenate([p_values(body[batch], min_effect, doubting=True) for batch in batches])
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
    return [
        _decision(Findings(head, point, min_effect))
        for head, point in zip(header.tolist(), points, strict=True)
    ]


def needs_more_seeds(decision: Decision, detectable: float) -> bool:
    """Say whether seeds could settle an undecided verdict, or sharpen a "no" to `detectable`."""
    return decision.cause in CURED_BY_SEEDS or any(
        getattr(decision, name) == "no" and (decision.evidence[name].detectable or 0) > detectable
        for name in ("type_i", "type_ii")
    )


def _no_test(findings: Findings) -> Cause | None:
    """Return why nothing at all can be said."""
    for flag in _INVALIDATING:
        if flag in findings.caveats:
            return Cause[str(flag.name)]
    obstacle = Obstacle(int(findings.header[Header.OBSTACLE]))
    blames_noise = obstacle in (Obstacle.WEAK_SIGNAL, Obstacle.HEAVY_TAILS)
    if blames_noise and Caveat.NEVER_SETTLES in findings.caveats:
        return Cause.NEVER_SETTLES
    return Cause[obstacle.name] if obstacle else None


def _decision(findings: Findings) -> Decision:
    if cause := _no_test(findings):
        sentences = [reasons.undecided("Type I and Type II", cause)]
        reason = " ".join(sentences + reasons.cautions(findings.caveats, [cause]))
        unknown: Answer = "undecided"
        nothing = dict.fromkeys(NAMES, Evidence())
        return Decision(unknown, unknown, unknown, unknown, unknown, reason, nothing, cause.value)

    first = rules.type_i(findings)
    second = rules.type_ii(findings, first)
    questions, evidence = _questions(findings)
    answers = (*questions, first.answer, second.answer)
    reason = reasons.explain(first, second, findings, dict(zip(NAMES, answers, strict=True)))
    evidence += [first.evidence, second.evidence]
    if Note.FEW_REALISATIONS in findings.notes:
        # So few records miss a narrow effect that is many times the bound for a broad one.
        evidence = [replace(part, detectable=part.detectable_narrow) for part in evidence]
    cause = first.cause or second.cause
    by_name = dict(zip(NAMES, evidence, strict=True))
    return Decision(*answers, reason, by_name, cause and cause.value)


def _questions(findings: Findings) -> tuple[tuple[Answer, Answer, Answer], list[Evidence]]:
    """Answer the three questions of Table I as they are worded."""
    bla, distortion, change, literal, *_ = findings.outcomes
    changes, change_evidence = findings.answer(Check.DISTORTION_CHANGE), change.evidence
    # Distortion cannot change unless there is some.
    if change.found and not distortion.found:
        changes = "undecided"
        change_evidence = replace(change_evidence, p_value=distortion.evidence.p_value)
    if findings.answer(Check.DISTORTION) == "no":
        changes = "no"
    not_inverse, literal_evidence = findings.answer(Check.NOISE_LITERAL), literal.evidence
    proven_quiet = Note.NOISE_HIDDEN | Note.NO_INTERACTION in findings.notes
    if (findings.no_noise_shows or proven_quiet) and not findings.too_close:
        hidden = findings.header[Header.HIDDEN_NOISE]
        not_inverse = "no"
        literal_evidence = Evidence(p_value=1.0, detectable=hidden, detectable_narrow=hidden)
    answers = [findings.answer(Check.BLA), changes, not_inverse]
    if Caveat.ALIASING in findings.caveats:
        answers = ["undecided" if answer == "yes" else answer for answer in answers]
    evidence = [bla.evidence, change_evidence, literal_evidence]
    return (answers[0], answers[1], _OPPOSITE[answers[2]]), evidence
