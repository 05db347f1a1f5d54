"""Speed, as ratios measured side by side in one run: `make bench`.

Name groups to run only those, as in `python benchmarks/speed.py engine duffing`. Contenders'
results are checked against ours before their times count.
"""

import os
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # before numpy loads; commands inherit it

import speed_commands  # noqa: E402
import speed_engine  # noqa: E402

GROUPS = {
    "engine": speed_engine.engine_rows,
    "variants": speed_engine.variant_rows,
    "robust": speed_engine.robust_rows,
    "duffing": speed_engine.duffing_rows,
    "start": speed_commands.start_up_rows,
    "run": speed_commands.run_rows,
    "script": speed_commands.script_rows,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - GROUPS.keys():
        sys.exit(f"Unknown group {unknown.pop()}; the groups are {', '.join(GROUPS)}.")
    print(f"Floor: {speed_engine.floor() * 1e6:.1f} µs a realisation\n")
    print("| Measure | Ratio | Target | Met |\n|---|---|---|---|")
    for name in names or GROUPS:
        for measure, ratio, sense, target in GROUPS[name]():
            judged = " | "
            if target is not None:
                met = ratio <= target if sense == "≤" else ratio >= target
                judged = f"{sense} {target} | {'yes' if met else '**no**'}"
            print(f"| {measure} | {ratio:.3g} | {judged} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
