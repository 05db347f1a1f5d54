"""How often are the Table I verdicts right, on systems of known type?

    python benchmarks/error_rates.py [--repeats 200] [--root-seed 1000] [--part rates|few|power]

Prints Markdown tables, and exits with 1 if a target is missed. Every repeat has its own root
seed. The decisions see only summaries, never the equations.
"""

import argparse
import sys
import time
from collections import Counter

from error_rates_cases import CASES, Case, dynamic, static

from bla_engine.decisions import compare_levels, judge_all

MAX_FALSE_YES = 0.02
MIN_RIGHT = 0.95  # at 100 seeds
NEVER_CLEARED = "u + 0.3·abs(u)"

# For each kind of effect: the verdict that should see it, and systems of growing true effect.
SIZES = (0.005, 0.01, 0.02, 0.04, 0.08)
POWER = {
    # The BLA of u + c·u³ is 1 + 3cσ², so it changes by 9c from σ = 1 to 2.
    "BLA change (cubic)": (0, lambda e: static("I", add=1, cubic=e / 9)),
    # c·abs(u) has the rms c·σ·√(1 − 2/π) about its mean.
    "Distortion (abs)": (0, lambda e: static("I", add=1, rectify=e / 0.6028)),
    # The noise 0.1·w₁ + c·u·w₂ has the variance 0.01 + c²σ².
    "Noise change (u·w)": (1, lambda e: _noise_change((1 + e) ** 2)),
}


def _noise_change(ratio: float) -> Case:
    return dynamic(
        "II", direct=1, mode=0.5, radius=0, times=0.1 * ((ratio - 1) / (4 - ratio)) ** 0.5
    )


def verdicts(case: Case, seeds: tuple[int, ...], roots: range, measured: bool = False) -> dict:
    """Return, for each number of seeds, the (Type I, Type II) verdicts of every repeat."""
    rows: dict[int, list] = {count: [] for count in seeds}
    for root in roots:
        levels = None
        for start, stop in zip((0, *seeds), seeds, strict=False):
            more = [case.summarise(sigma, range(start, stop), root) for sigma in case.levels]
            levels = [a + b for a, b in zip(levels, more, strict=True)] if levels else more
            rows[stop].append(
                compare_levels(levels, case.levels, case.frequency, measured=measured)
            )
    return {n: [(d.type_i, d.type_ii) for d in judge_all(found)] for n, found in rows.items()}


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def rates(seeds: tuple[int, ...], roots: range, measured: bool) -> list[str]:
    """Print how often each verdict is wrong and undecided; return the targets missed."""
    missed, false_yes, chances = [], Counter(), 0
    _row("System", "Truth", *(f"{name}, {n}" for n in seeds for name in ("I", "II")))
    _row(*["---"] * (2 + 2 * len(seeds)))
    for name, case in CASES.items():
        cells = []
        for count, found in verdicts(case, seeds, roots, measured).items():
            for truth, answers in zip(case.expected, zip(*found, strict=True), strict=True):
                right, undecided = answers.count(truth), answers.count("undecided")
                wrong = len(answers) - right - undecided
                cells.append(f"{wrong} ({undecided})" if undecided else wrong)
                if truth == "no":
                    false_yes[count] += wrong
                    chances += len(answers)
                    if wrong > MAX_FALSE_YES * len(answers):
                        missed.append(f"{name}, {count} seeds: {wrong} false yes")
                if count == 100 and right < MIN_RIGHT * len(answers):
                    missed.append(f"{name}, {count} seeds: only {right} right")
            if name == NEVER_CLEARED and any(type_i == "no" for type_i, _ in found):
                missed.append(f"{name}, {count} seeds: cleared of Type I")
        _row(name, case.truth.replace(" ", " and ") or "neither", *cells)
    overall = (f"{100 * false_yes[n] * len(seeds) / chances:.2f} % at {n}" for n in seeds)
    print("\nFalse yes over all systems:", ", ".join(overall))
    return missed


def power(roots: range) -> None:
    """Print the share of repeats that find an effect, against its size."""
    _row("Effect", "Seeds", *(f"{100 * size:g} %" for size in SIZES))
    _row(*["---"] * (2 + len(SIZES)))
    for name, (verdict, build) in POWER.items():
        found = [verdicts(build(size), (16, 100), roots) for size in SIZES]
        for count in (16, 100):
            hits = (sum(pair[verdict] == "yes" for pair in one[count]) for one in found)
            _row(name, count, *(f"{hit / len(roots):.2f}" for hit in hits))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--root-seed", type=int, default=1000)
    parser.add_argument("--part", choices=["rates", "few", "power"])
    options = parser.parse_args()
    roots = range(options.root_seed, options.root_seed + options.repeats)
    missed = []
    if options.part in (None, "rates"):
        print(f"\nWrong (undecided) of {len(roots)} repeats, by verdict and seeds a level\n")
        missed += rates((16, 100), roots, measured=False)
    if options.part in (None, "few"):
        print("\nThe same as measured records, by verdict and realisations a level\n")
        rates((1, 2, 3), roots, measured=True)  # the targets are for 16 seeds and more
    if options.part in (None, "power"):
        some = roots[: max(len(roots) // 4, 1)]
        print(f"\nShare of {len(some)} repeats that find an effect, with noise of 0.1\n")
        power(some)
    print("", *(f"Missed: {target}" for target in missed), sep="\n")
    print(f"{time.process_time():.0f} s of CPU time")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
