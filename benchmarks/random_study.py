"""How often are verdicts and error bars right, on loops that nobody tuned for?

    python benchmarks/random_study.py [--first 102000] [--count 1000] [--channels] [--workers 2]

Prints Markdown tables, and exits with 1 if a target is missed. Loops with numbers below 102,000
are for development and tests; the published figures come from higher ones.
"""

import argparse
import pickle
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from random_channels import draw_channels
from random_systems import Loop, draw

from bla_engine.decisions import Decision, compare_levels, judge, needs_more_seeds
from bla_engine.estimators.confidence import radius
from bla_engine.estimators.result import to_estimate, unsmoothed
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary
from bla_engine.simulation.engine import Engine, PointSums

SEEDS = (16, 100, 1600)
LOOKS = (16, 25, 50, 100, 200, 400, 800, 1600)  # where adaptive seeds may stop
STRONGEST = 40
Levels = list[Summary]


def simulate(loop: Loop, seeds: tuple[int, ...], method: str = "auto") -> Iterator[Levels | None]:
    """Yield the summaries of all levels at each number of seeds, or None once it has diverged."""
    settings = Settings(method)
    settle = 1 if settings.finds_settling else 2 * settings.steady_state  # as a config's defaults
    design = replace(loop.excitation, settle=settle)
    engine = Engine(loop.system, design, settings, 0, find_settling=settings.finds_settling)
    points = [PointSums(engine, loop.point(level)) for level in loop.levels]
    for start, stop in zip((0, *seeds), seeds, strict=False):
        for sums in points:
            sums.add(range(start, stop), {})
        yield [sums.summary() for sums in points] if all(s.status == "ok" for s in points) else None


def decide(loop: Loop, levels: Levels, output: int, *, equations: bool, looks: int = 1) -> Decision:
    """Decide one output as a sweep does, or from the records alone, as for a user's simulator."""
    known: dict = {}
    if equations:
        point = loop.point(loop.levels[0])
        known["can_interact"] = loop.system.can_interact(point, output)
        known["linear_plant"] = loop.system.plant_is_linear(point, output)
    vector = compare_levels(
        levels, loop.levels, loop.frequency, output=output, looks=looks, **known
    )
    return judge(vector)


@dataclass(frozen=True)
class Verdict:
    """One answer beside its truth."""

    name: str
    answer: str
    truth: bool | None
    bound_broken: bool  # "no", although the true effect is more than twice the stated bound


@dataclass(frozen=True)
class Result:
    """One loop at one number of seeds."""

    number: int
    snr: float
    verdicts: dict[bool, list[Verdict]]  # by whether the equations were used
    coverage: tuple[float, float] | None  # at all lines, and at the strongest
    warned: bool


def _verdicts(loop: Loop, decision: Decision, output: int) -> list[Verdict]:
    found = []
    for name, truth in (("type_i", loop.type_i[output]), ("type_ii", loop.type_ii[output])):
        answer, bound = getattr(decision, name), decision.evidence[name].detectable
        broken = answer == "no" and bool(truth) and _effect(loop, name, output) > 2 * bound
        found.append(Verdict(name, answer, truth, broken))
    return found


def _effect(loop: Loop, name: str, output: int) -> float:
    """Return the true size of an effect: its median over the lines."""
    if name == "type_ii":
        return loop.noise_change
    [levels] = simulate(loop.without_noise(), (64,))
    if levels is None:
        return np.inf
    (low, low_variance, _), (high, high_variance, _) = map(unsmoothed, levels)

    def per_line(values: np.ndarray) -> np.ndarray:
        return values[output].sum(axis=0) if values.ndim > 1 else values

    gain = per_line(np.abs(high) ** 2)
    distortion = 64 * per_line(np.maximum(low_variance, high_variance)) / gain
    change = per_line(np.abs(high - low) ** 2 - low_variance - high_variance) / gain
    return float(np.sqrt(max(np.median(distortion), np.median(change))))


def _coverage(loop: Loop, estimates: list) -> tuple[float, float] | None:
    if not loop.G:
        return None
    overall, strongest = [], []
    for level, estimate in zip(loop.levels, estimates, strict=True):
        G = loop.G[level]
        inside = np.abs(estimate.G - G) <= radius(estimate.var_total, estimate.dof_total, 0.95)
        overall.append(inside.mean())
        strongest.append(inside.ravel()[np.argsort(np.abs(G).ravel())[-STRONGEST:]].mean())
    return float(np.mean(overall)), float(np.mean(strongest))


def assess(number: int, loop: Loop, levels: Levels | None, method: str, looks: int = 1) -> Result:
    """Hold the results of one loop against its truth."""
    outputs = range(len(loop.type_i))
    if levels is None:
        unknown = [Verdict("diverged", "undecided", None, False)] * 2 * len(outputs)
        return Result(number, loop.snr, {True: unknown, False: unknown}, None, warned=True)
    estimates = [to_estimate(summary, Settings(method)) for summary in levels]
    verdicts = {
        equations: [
            verdict
            for output in outputs
            for verdict in _verdicts(
                loop, decide(loop, levels, output, equations=equations, looks=looks), output
            )
        ]
        for equations in (True, False)
    }
    warned = any(estimate.caveats for estimate in estimates)
    return Result(number, loop.snr, verdicts, _coverage(loop, estimates), warned)


def _summaries(loop: Loop, method: str, seeds: tuple[int, ...], file: Path | None) -> list:
    if file and file.exists():
        return pickle.loads(file.read_bytes())
    summaries = list(simulate(loop, seeds, method))
    if file:
        file.write_bytes(pickle.dumps(summaries))
    return summaries


def study(
    number: int,
    method: str = "auto",
    most: int = SEEDS[-1],
    channels: bool = False,
    cache: Path | None = None,
) -> dict[str, Result]:
    """Return the results at each fixed number of seeds, and with seeds added as they are needed."""
    loop = draw_channels(number) if channels else draw(number)
    seeds = tuple(count for count in LOOKS if count <= most)
    file = cache and cache / f"{method}-{number}-{most}-{channels}.pickle"
    by_count = dict(zip(seeds, _summaries(loop, method, seeds, file), strict=True))
    results = {
        f"{n:,} seeds": assess(number, loop, by_count[n], method) for n in SEEDS if n <= most
    }
    # The bound asked for is so fine that most loops are looked at every time.
    for levels in by_count.values():
        if levels is None or not any(
            needs_more_seeds(decide(loop, levels, i, equations=False, looks=len(seeds)), 0.01)
            for i in range(len(loop.type_i))
        ):
            break
    results["adaptive"] = assess(number, loop, levels, method, looks=len(seeds))
    return results


def measures(results: list[Result]) -> Iterator[tuple[str, float, float, float, int | None]]:
    """Yield each measure's name, total and count, and the range of shares that meets its target."""
    for equations, suffix in ((True, ""), (False, ", from the records alone")):
        verdicts = [v for result in results for v in result.verdicts[equations]]
        for name, label in (("type_i", "Type I"), ("type_ii", "Type II")):
            absent = [v.answer == "yes" for v in verdicts if v.name == name and v.truth is False]
            yield f'False "yes" to {label}{suffix}', sum(absent), 0, 0.01, len(absent)
        present = [v for v in verdicts if v.truth]
        broken = sum(v.bound_broken for v in present)
        yield f'"No" despite an effect over twice the bound{suffix}', broken, 0, 0.005, len(present)
        clear = [v for r in results if r.snr >= 10 for v in r.verdicts[equations]]
        undecided = sum(v.answer == "undecided" for v in clear)
        yield f"Undecided at an SNR of 10 dB or more{suffix}", undecided, 0, 0.03, len(clear)
    present = [v for result in results for v in result.verdicts[True] if v.truth]
    yield "True effects found", sum(v.answer == "yes" for v in present), 0, 1, len(present)
    covered = np.array([result.coverage for result in results if result.coverage])
    for share, where in zip(
        covered.mean(axis=0), ("all", f"the {STRONGEST} strongest"), strict=True
    ):
        yield f"Coverage of the 95 % circles at {where} lines", share, 0.93, 0.97, None
    yield "Loops that draw a warning", sum(r.warned for r in results), 0, 0.1, len(results)


def report(studies: list[dict[str, Result]]) -> list[str]:
    """Print the table, and return the targets missed."""
    rows: dict[str, list[str]] = {}
    missed = []
    for column in studies[0]:
        for name, total, low, high, count in measures([found[column] for found in studies]):
            share = total / max(count or 1, 1)
            cell = f"{100 * share:.1f} %" + (f" ({total}/{count})" if count else "")
            rows.setdefault(name, []).append(cell)
            exempt = name.startswith("Undecided") and column != "100 seeds"
            if not (low <= share <= high or exempt):
                missed.append(f"{name}, {column}: {cell}")
    print("| Measure |", " | ".join(studies[0]), "|\n|" + "---|" * (1 + len(studies[0])))
    for name, cells in rows.items():
        print(f"| {name} |", " | ".join(cells), "|")
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=102_000, help="number of the first loop")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--most", type=int, default=SEEDS[-1], choices=SEEDS, help="most seeds")
    parser.add_argument("--channels", action="store_true", help="2×2 and 3×2 loops")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the simulated sums")
    options = parser.parse_args()
    one = partial(
        study,
        method=options.method,
        most=options.most,
        channels=options.channels,
        cache=options.cache,
    )
    with ProcessPoolExecutor(options.workers) as pool:
        studies = list(pool.map(one, range(options.first, options.first + options.count)))
    missed = report(studies)
    for column in studies[0]:
        wrong = [
            result.number
            for result in (found[column] for found in studies)
            if any(
                v.bound_broken or (v.answer == "yes" and v.truth is False)
                for verdicts in result.verdicts.values()
                for v in verdicts
            )
        ]
        print(f"\nLoops with a wrong verdict, {column}: {wrong}", end="")
    print("", *(f"Missed: {target}" for target in missed), sep="\n")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
