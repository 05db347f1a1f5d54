"""Speed, as ratios measured side by side in one run: `make bench`.

Name groups to run only those, as in `python benchmarks/speed.py engine duffing`. Contenders'
results are checked against ours before their times count.
"""

import os
import subprocess
import sys

import numpy as np
import speed_channels
import speed_commands
import speed_engine
import speed_equations
import speed_maps

from sweeps.cluster.settings import WORKER_ENVIRONMENT

GROUPS = {
    "engine": speed_engine.engine_rows,
    "variants": speed_engine.variant_rows,
    "robust": speed_engine.robust_rows,
    "duffing": speed_engine.duffing_rows,
    "equations": speed_equations.construct_rows,
    "channels": speed_channels.channel_rows,
    "start": speed_commands.start_up_rows,
    "run": speed_commands.run_rows,
    "script": speed_commands.script_rows,
    "maps": speed_maps.map_rows,
    "memory": speed_maps.memory_rows,
    "seeds": speed_maps.saving_rows,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - GROUPS.keys():
        sys.exit(f"Unknown group {unknown.pop()}; the groups are {', '.join(GROUPS)}.")
    print(f"Floor: {speed_engine.floor() * 1e6:.1f} µs per realisation\n")
    print("| Measure | Median | Range | Target | Met |\n|---|---|---|---|---|")
    for name in names or GROUPS:
        for measure, measured, sense, target in GROUPS[name]():
            ratios = np.atleast_1d(measured)
            median, judged = np.median(ratios), " | "
            spread = f"{ratios.min():.3g}–{ratios.max():.3g}" if ratios.size > 1 else ""
            if target is not None:
                met = median <= target if sense == "≤" else median >= target
                judged = f"{sense} {target} | {'yes' if met else '**no**'}"
            print(f"| {measure} | {median:.3g} | {spread} | {judged} |", flush=True)


if __name__ == "__main__":
    # The allocator and the thread pools read their settings only when a process starts.
    if any(os.environ.get(name) != value for name, value in WORKER_ENVIRONMENT.items()):
        sys.exit(subprocess.call([sys.executable, *sys.argv], env=os.environ | WORKER_ENVIRONMENT))
    main(sys.argv[1:])
