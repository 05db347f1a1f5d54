"""How large must an effect be to be found, beside output noise of 0.1?

python benchmarks/power.py
"""

from known_systems import Case, dynamic, static, verdicts

ROOTS = range(1000, 1050)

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


def main() -> None:
    print("| Effect | Seeds |", " | ".join(f"{100 * size:g} %" for size in SIZES), "|")
    print("|" + "---|" * (2 + len(SIZES)))
    for name, (verdict, build) in POWER.items():
        for seeds in (16, 100):
            found = (verdicts(build(size), seeds, ROOTS) for size in SIZES)
            shares = (sum(pair[verdict] == "yes" for pair in one) / len(ROOTS) for one in found)
            print(f"| {name} | {seeds} |", " | ".join(f"{share:.2f}" for share in shares), "|")


if __name__ == "__main__":
    main()
