"""How often do measured records of random loops, with the faults of a bench, get a wrong verdict?

    python benchmarks/measured_rates.py [--loops 650] [--first 100000] [--fault NAME] [--list]

Each loop of `random_systems` gets one of the faults of `measured_faults`, in turn. Its records go
to `bla_engine.decide` as plain arrays. Prints a Markdown table, and exits with 1 if over 2 % of the
verdicts that should be "no" are "yes" at any number of realisations.
"""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from measured_faults import FAULTS
from random_systems import discrete, draw

import bla_engine
from bla_engine.simulation.experiment import Experiment

MAX_FALSE_YES = 0.02
REALISATIONS = (1, 4, 16)
_SETTLING = 6000  # samples: twelve of the longest time constant


class Verdict(NamedTuple):
    loop: int
    fault: str
    realisations: int
    question: str
    truth: bool
    answer: str
    reason: str

    @property
    def false_yes(self) -> bool:
        return self.answer == "yes" and not self.truth


def verdicts(number: int, fault: str, counts: Sequence[int] = REALISATIONS) -> Iterator[Verdict]:
    """Measure one loop under one fault, and yield each verdict whose truth is known."""
    loop = draw(number, {discrete: 1})
    periods = int(np.random.default_rng(number).choice([2, 3, 4, 6]))
    settle = math.ceil(_SETTLING / loop.excitation.samples)
    excitation = replace(loop.excitation, periods=periods, settle=settle)
    experiment = Experiment(loop.system, excitation, number)
    seeds = [range(level * max(counts), (level + 1) * max(counts)) for level in (0, 1)]
    runs = list(zip(map(loop.point, loop.levels), seeds, strict=True))
    records = [experiment.simulate(*run) for run in runs]
    if any(record.diverged.any() for record in records):
        return
    references = [experiment.reference(*run) for run in runs]
    truths = {"type_i": loop.type_i[0], "type_ii": loop.type_ii[0]} | FAULTS[fault].truth
    for count in counts:
        u, y = (np.array([getattr(record, name)[:count] for record in records]) for name in "uy")
        FAULTS[fault].apply(np.random.default_rng([number, 1]), u, y)
        levels = [(r[:count], u[level], y[level]) for level, r in enumerate(references)]
        try:
            with warnings.catch_warnings(action="ignore", category=bla_engine.BlaWarning):
                decision = bla_engine.decide(levels, lines=excitation.excited)
            answers, reason = {name: getattr(decision, name) for name in truths}, decision.reason
        except bla_engine.InputError as refusal:
            answers, reason = dict.fromkeys(truths, "undecided"), f"Refused: {refusal}"
        for name, truth in truths.items():
            if truth is not None:
                yield Verdict(number, fault, count, name, truth, answers[name], reason)


def study(
    numbers: range, faults: Sequence[str] = tuple(FAULTS), counts: Sequence[int] = REALISATIONS
) -> list[Verdict]:
    """Return the verdicts on these loops, which take the faults in turn."""
    return [v for n in numbers for v in verdicts(n, faults[n % len(faults)], counts)]


def false_yes_rate(found: Sequence[Verdict]) -> float:
    """The share of "yes" among the verdicts that should be "no"."""
    return sum(v.false_yes for v in found) / max(sum(not v.truth for v in found), 1)


def _cell(found: Sequence[Verdict]) -> str:
    def share(answer: str, among: list[Verdict]) -> str:
        return f"{100 * np.mean([v.answer == answer for v in among]):.0f}" if among else "–"

    absent, present = ([v for v in found if v.truth is truth] for truth in (False, True))
    return f"{100 * false_yes_rate(found):.1f} · {share('no', absent)} · {share('yes', present)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--loops", type=int, default=650)
    parser.add_argument("--first", type=int, default=100_000, help="lower ones are for development")
    parser.add_argument("--fault", choices=list(FAULTS), action="append")
    parser.add_argument("--realisations", type=int, nargs="+", default=REALISATIONS)
    parser.add_argument("--list", action="store_true", help="print each false yes and refusal")
    options = parser.parse_args()
    faults, counts = options.fault or list(FAULTS), options.realisations
    found = study(range(options.first, options.first + options.loops), faults, counts)

    print(
        f'{options.loops} loops. Percent false "yes" · right "no" · right "yes", by realisations\n'
    )
    print("| Fault |", " | ".join(map(str, counts)), "|\n" + "|---" * (len(counts) + 1) + "|")
    for fault in [*faults, "all"]:
        own = [v for v in found if fault in (v.fault, "all")]
        cells = (_cell([v for v in own if v.realisations == count]) for count in counts)
        print(f"| {fault} |", " | ".join(cells), "|")
    for v in found if options.list else ():
        if v.false_yes or (v.reason.startswith("Refused") and v.question == "type_i"):
            print(f"loop {v.loop}, {v.fault}, {v.realisations}, {v.question}: {v.reason}")
    print(f"\n{time.process_time():.0f} s of CPU time")
    rates = [false_yes_rate([v for v in found if v.realisations == count]) for count in counts]
    return max(rates) > MAX_FALSE_YES


if __name__ == "__main__":
    sys.exit(main())
