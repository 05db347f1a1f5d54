"""Table I rows: one for each sweep point, over its `sigma_r` levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions import DEFAULT_MIN_EFFECT, Decision, Evidence, judge_all
from sweeps.config.points import LEVEL, Point
from sweeps.results.view import View
from sweeps.store.dense import CONTRASTS

ANSWERS = {
    "bla_changes": "BLA changes",
    "distortion_changes": "Distortion changes",
    "noise_inverse": "Noise inverse",
    "type_i": "Type I",
    "type_ii": "Type II",
}
_OUTCOME_OF = {
    ("no", "no"): "neither type",
    ("yes", "no"): "Type I only",
    ("no", "yes"): "Type II only",
    ("yes", "yes"): "Type I and II",
    ("yes", "undecided"): "Type I (II undecided)",
    ("undecided", "yes"): "Type II (I undecided)",
}
# Gravest first.
_NO_VERDICT = {
    "unstable": "Unstable{at}: the variance is infinite, so there is no BLA. Lower the loop gain "
    "or the noise.",
    "diverged": "Diverged{at}: a realisation blew up. Lower the level, the loop gain or the noise.",
    "failed": "Failed{at}: `bla status` says why, and `bla run` tries again.",
    "pending": "Not computed yet{at}: wait for the run, or repeat `bla run`.",
}
# What a row comes to, in the order that summaries and legends use.
OUTCOMES = (*_OUTCOME_OF.values(), "undecided", *_NO_VERDICT)

_LEVELS_NAMED = 4
_BATCH = 1000


@dataclass(frozen=True)
class Criteria:
    """What it takes to say "yes"."""

    significance: float = 0.01
    min_effect: float = DEFAULT_MIN_EFFECT
    fdr: bool = False

    def __post_init__(self) -> None:
        self.decide([])  # refuses bad values before anything is printed

    def decide(self, contrasts: list[Real]) -> list[Decision]:
        return judge_all(contrasts, **vars(self))

    @property
    def rate(self) -> str:
        return f"{'false discovery rate' if self.fdr else 'significance'} {self.significance:g}"

    def __str__(self) -> str:
        return f"{self.rate.capitalize()}; effects up to {100 * self.min_effect:g} % are ignored."

    def chance(self, rows: int) -> str:
        """Warn that among many rows, a few will say "yes" wrongly; or return nothing."""
        expected = round(rows * self.significance)
        if self.fdr or not expected:
            return ""
        return (
            f'Chance alone can give about {expected:,} false "yes" to each verdict; '
            "--fdr guards against that."
        )


@dataclass(frozen=True)
class Row:
    position: dict[str, int]  # in the store, along every axis but the level
    parameters: Point
    status: str
    seeds: int  # of the level that has fewest
    decision: Decision

    @property
    def answers(self) -> list[str]:
        return [getattr(self.decision, name) for name in ANSWERS]

    @property
    def outcome(self) -> str:
        """One of `OUTCOMES`."""
        if self.status != "ok":
            return self.status
        return _OUTCOME_OF.get((self.decision.type_i, self.decision.type_ii), "undecided")

    def as_dict(self) -> dict[str, Any]:
        """Return the row in the types of JSON."""
        evidence = {
            name: {
                key: list(value) if isinstance(value, tuple) else value
                for key, value in vars(self.decision.evidence[name]).items()
            }
            for name in ANSWERS
        }
        return {
            **self.parameters,
            "status": self.status,
            **dict(zip(ANSWERS, self.answers, strict=True)),
            "reason": self.decision.reason,
            "seeds": self.seeds,
            "evidence": evidence,
        }


@dataclass(frozen=True)
class _Unjudged:
    position: dict[str, int]
    status: str
    seeds: int
    basis: Real | str  # the contrasts, or why there are none


def read_rows(view: View, criteria: Criteria) -> Iterator[Row]:
    """Yield the rows in the store's order. Only false-discovery control holds them all at once."""
    batch: list[_Unjudged] = []
    for item in _read(view):
        batch.append(item)
        if len(batch) == _BATCH and not criteria.fdr:
            yield from _judge(view, criteria, batch)
            batch = []
    yield from _judge(view, criteria, batch)


def _read(view: View) -> Iterator[_Unjudged]:
    levels = view.selected_labels(LEVEL)
    for part, block in view.blocks([CONTRASTS]):
        along = [positions.tolist() for positions in part[: len(view.row_axes)]]
        statuses = np.reshape(block["status"], (-1, len(levels))).tolist()
        counts = np.reshape(block["seeds"], (-1, len(levels))).tolist()
        contrasts = block[CONTRASTS].reshape(len(counts), -1)
        for number, at in enumerate(np.ndindex(*map(len, along))):
            found = zip(levels, statuses[number], counts[number], strict=True)
            asked = {level: status for level, status, seeds in found if seeds}
            if not asked:
                continue
            status = next((s for s in _NO_VERDICT if s in asked.values()), "ok")
            yield _Unjudged(
                {name: along[axis][at[axis]] for axis, name in enumerate(view.row_axes)},
                status,
                min(filter(None, counts[number])),
                contrasts[number] if status == "ok" else _why_no_verdict(status, asked),
            )


def _why_no_verdict(status: str, by_level: dict[str, str]) -> str:
    hit = [level for level, found in by_level.items() if found == status]
    named = ", ".join(hit[:_LEVELS_NAMED] + ["..."] * (len(hit) > _LEVELS_NAMED))
    reason = _NO_VERDICT[status].format(
        at="" if len(hit) == len(by_level) else f" at {LEVEL} = {named}"
    )
    good = [level for level, found in by_level.items() if found == "ok"]
    if len(good) > 1:
        reason += f" `--where {LEVEL}={good[0]},{good[-1]}` compares levels that have estimates."
    return reason


def _judge(view: View, criteria: Criteria, batch: list[_Unjudged]) -> Iterator[Row]:
    decisions = iter(criteria.decide([i.basis for i in batch if not isinstance(i.basis, str)]))
    values = view.manifest.values
    for item in batch:
        decision = _undecided(item.basis) if isinstance(item.basis, str) else next(decisions)
        parameters = {name: values[name][i] for name, i in item.position.items()}
        yield Row(item.position, parameters | view.reader.fixed, item.status, item.seeds, decision)


def _undecided(reason: str) -> Decision:
    answers: dict[str, Any] = dict.fromkeys(ANSWERS, "undecided")
    return Decision(**answers, reason=reason, evidence=dict.fromkeys(ANSWERS, Evidence()))
