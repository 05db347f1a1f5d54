"""Table I rows: one per sweep point and output, over its `sigma_r` levels."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions import DEFAULT_MIN_EFFECT, Decision, Evidence, judge_all
from sweeps.config.points import LEVEL, Point
from sweeps.results.view import OUTPUT, Position, View, free_names
from sweeps.store.dense import STATISTICS
from sweeps.text import printable, shorten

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
# The statuses without a verdict, gravest first: a heading, and what to say if no note says more.
_NO_VERDICT = {
    "unstable": (
        "Unstable",
        "the variance is infinite, so there is no BLA. Lower the loop gain or the noise.",
    ),
    "diverged": ("Diverged", "a realisation blew up. Lower the level, the loop gain or the noise."),
    "failed": ("Failed", "`bla status` says why, and `bla run` tries again."),
    "pending": ("Not computed yet", "wait for the run, or repeat `bla run`."),
}
# A row's two verdicts in a few words, in the order that summaries and legends use.
OUTCOMES = (*_OUTCOME_OF.values(), "undecided", *_NO_VERDICT)

_LEVELS_NAMED = 4
_NOTES_QUOTED = 2
_LONGEST_NOTE = 1000
_BATCH = 1000


@dataclass(frozen=True)
class Criteria:
    """What it takes to say "yes"."""

    significance: float = 0.01
    min_effect: float = DEFAULT_MIN_EFFECT
    fdr: bool = False

    def __post_init__(self) -> None:
        self.decide([])  # refuses bad values before anything is printed

    def decide(self, statistics: list[Real]) -> list[Decision]:
        return judge_all(statistics, **vars(self))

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
    position: Position  # along every axis but the level
    parameters: Point
    output: str | None  # None in a store with one channel
    status: str
    seeds: int  # of the level that has fewest
    settle: int  # the periods of the level that settled longest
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
            **({} if self.output is None else {OUTPUT: self.output}),
            "status": self.status,
            **dict(zip(ANSWERS, self.answers, strict=True)),
            "reason": self.decision.reason,
            "seeds": self.seeds,
            "evidence": evidence,
            # A parameter called "cause" keeps its name.
            free_names(["cause"], self.parameters)[0]: self.decision.cause,
        }


def gravest(statuses: Collection[str]) -> str:
    """Return a row's status from those of its levels; an empty text if it has none."""
    return next((status for status in (*_NO_VERDICT, "ok") if status in statuses), "")


class _Level(NamedTuple):
    label: str
    status: str
    seeds: int
    settle: int
    note: str


class _Unjudged(NamedTuple):
    position: Position
    output: str | None
    status: str
    levels: list[_Level]  # those that a run has asked for
    statistics: Real


def read_rows(view: View, criteria: Criteria) -> Iterator[Row]:
    """Return the rows in the store's order. Only false-discovery control holds them all at once.

    The first is read at once, so that a refusal comes before anything is printed.
    """
    rows = _rows(view, criteria)
    return itertools.chain(list(itertools.islice(rows, 1)), rows)


def _rows(view: View, criteria: Criteria) -> Iterator[Row]:
    unjudged = _read(view)
    while batch := list(itertools.islice(unjudged, None if criteria.fdr else _BATCH)):
        decisions = iter(criteria.decide([row.statistics for row in batch if row.status == "ok"]))
        for position, output, status, levels, _ in batch:
            if status != "ok":
                decision = _without_verdict(status, levels, view.reader.has_sums)
            elif notes := _notes(levels):
                decision = next(decisions)
                decision = replace(decision, reason=f"{decision.reason} {notes}")
            else:
                decision = next(decisions)
            seeds = min(level.seeds for level in levels)
            settle = max(level.settle for level in levels)
            yield Row(position, view.parameters(position), output, status, seeds, settle, decision)


def _read(view: View) -> Iterator[_Unjudged]:
    labels = view.selected_labels(LEVEL) if LEVEL in view.positions else [""]
    outputs: list[tuple[int, str | None]] = [(0, None)]
    if view.channels:
        outputs = list(zip(view.channels[OUTPUT], view.channel_names(OUTPUT), strict=True))
    for part, block in view.blocks([STATISTICS, "settle", "note"]):
        columns = [np.reshape(block[n], (-1, len(labels))).tolist() for n in _Level._fields[1:]]
        statistics = block[STATISTICS].reshape(len(columns[0]), -1, block[STATISTICS].shape[-1])
        for number, (_, position) in enumerate(view.positions_in(part[: len(view.row_axes)])):
            found = map(_Level, labels, *(column[number] for column in columns))
            if levels := [level for level in found if level.seeds]:
                status = gravest([level.status for level in levels])
                for index, output in outputs:
                    yield _Unjudged(position, output, status, levels, statistics[number, index])


def _at(some: list[_Level], levels: list[_Level]) -> str:
    """Name `some` of a row's levels, unless they are all of them."""
    if len(some) == len(levels):
        return ""
    named = [level.label for level in some[:_LEVELS_NAMED]] + ["..."] * (len(some) > _LEVELS_NAMED)
    return f" at {LEVEL} = {', '.join(named)}"


def _notes(levels: list[_Level]) -> str:
    """Quote the first different notes of these levels, each with the levels that have it."""
    notes = list(dict.fromkeys(level.note for level in levels if level.note))
    sentences = []
    for note in notes[:_NOTES_QUOTED]:
        at = _at([level for level in levels if level.note == note], levels)
        text = printable(shorten(" ".join(note.split()), _LONGEST_NOTE))
        sentences.append(f"Note{at}: {text}" if at else text)
    return " ".join(sentences)


def _without_verdict(status: str, levels: list[_Level], has_sums: bool) -> Decision:
    heading, advice = _NO_VERDICT[status]
    hit = [level for level in levels if level.status == status]
    # One cause is enough: the notes of the other levels differ in their figures.
    note = _notes([level for level in hit if level.note][:1])
    reason = f"{heading}{_at(hit, levels)}" + (f". {note}" if note else f": {advice}")
    good = [level.label for level in levels if level.status == "ok"]
    if len(good) > 1 and has_sums:
        reason += f" `--where {LEVEL}={good[0]},{good[-1]}` compares levels that have estimates."
    answers: dict[str, Any] = dict.fromkeys(ANSWERS, "undecided")
    evidence = dict.fromkeys(ANSWERS, Evidence())
    return Decision(**answers, reason=reason, evidence=evidence, cause=status)
