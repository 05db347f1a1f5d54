"""Draw the figure of docs/circuit.md, and print its numbers.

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


def resonance(frequency: Any, G: Any) -> float:
    """Where the phase of the band-pass crosses zero."""
    near = np.abs(G) > 0.5 * np.abs(G).max()
    return np.roots(np.polyfit(frequency[near], (1 / G[near]).imag, 1))[0]


def main(store: str, image: str) -> None:
    results = sweeps.open_results(store).sel(sigma_r=SIGMA_R)
    frequency, quiet = results.frequency.values, results.G.sel(sigma_w=0).values
    kilohertz = frequency / 1e3
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    (band, peak, change), variances = figure.subplots(2, 3)
    print("sigma_w   resonance   total over noise   change over total, at the peak")
    for sigma_w, colour, axes in zip(results.sigma_w.values, COLOURS, variances, strict=True):
        point = results.sel(sigma_w=sigma_w)
        G, label = point.G.values, f"$σ_w$ = {sigma_w * 1e3:g} mV"
        total, noise = SEEDS * point.var_total.values, SEEDS * point.var_noise.values
        band.plot(kilohertz, decibels(np.abs(G) ** 2), color=colour, label=label)
        peak.plot(kilohertz, decibels(np.abs(G) ** 2), ".-", color=colour, linewidth=1)
        axes.plot(kilohertz, decibels(total), color="#D55E00", label="total")
        axes.plot(kilohertz, decibels(noise), "--", color="#009E73", label="noise")
        axes.set(title=f"Variance of G, {label}", ylim=(-110, 10))
        row = f"{sigma_w:7} {resonance(frequency, G):8.0f} Hz"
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
