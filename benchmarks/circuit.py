"""Draw the first figure of docs/circuit.md, and print its numbers.

bla run configs/circuit.toml --out circuit.zarr
python benchmarks/circuit.py circuit.zarr docs/images/circuit.png
"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sweeps

SIGMA_R, SEEDS = 1.34, 32  # as in the config
COLOURS = ("#000000", "#0072B2", "#E69F00")


def decibels(power: Any) -> Any:
    return 10 * np.log10(power)


def main(store: str, image: str) -> None:
    results = sweeps.open_results(store).sel(sigma_r=SIGMA_R)
    modes = sweeps.fit(store, {"sigma_r": SIGMA_R}, order=2).squeeze()
    kilohertz, quiet = results.frequency.values / 1e3, results.G.sel(sigma_w=0).values
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    (band, peak, change), variances = figure.subplots(2, 3)
    print("sigma_w; resonance and damping, 95 %; total over noise; change over total at the peak")
    for sigma_w, colour, axes in zip(results.sigma_w.values, COLOURS, variances, strict=True):
        point = results.sel(sigma_w=sigma_w)
        G, label = point.G.values, f"$σ_w$ = {sigma_w * 1e3:g} mV"
        total, noise = SEEDS * point.var_total.values, SEEDS * point.var_noise.values
        band.plot(kilohertz, decibels(np.abs(G) ** 2), color=colour, label=label)
        peak.plot(kilohertz, decibels(np.abs(G) ** 2), ".-", color=colour, linewidth=1)
        axes.plot(kilohertz, decibels(total), color="#D55E00", label="total")
        axes.plot(kilohertz, decibels(noise), "--", color="#009E73", label="noise")
        axes.set(title=f"Variance of G, {label}", ylim=(-110, 10))
        mode = modes.sel(sigma_w=sigma_w)
        row = f"{sigma_w:7} {mode.frequency:10.1f} ± {1.96 * mode.frequency_std:.1f} Hz"
        row += f"{100 * mode.damping:12.3f} ± {196 * mode.damping_std:.3f} %"
        row += f"{decibels(np.median(total / noise)):16.1f} dB"
        if sigma_w:
            moved = np.abs(G - quiet) ** 2
            change.plot(kilohertz, decibels(moved), color=colour, label=label, linewidth=1)
            row += f"{decibels(moved / total)[np.abs(quiet).argmax()]:16.1f} dB"
        print(row)
    band.set(title="|G|")
    peak.set(title="|G| at the resonance", xlim=(4.55, 5.05), ylim=(13, 22))
    change.set(title="Difference from G at $σ_w$ = 0", ylim=(-110, 20))
    for axes in figure.axes:
        axes.set(xlabel="Frequency (kHz)", ylabel="dB")
        axes.grid(alpha=0.3)
    for axes in (band, change, variances[0]):
        axes.legend(loc="upper right")
    figure.savefig(image, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
