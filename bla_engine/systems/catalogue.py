"""Named systems. Each is plain equations, simulated like a user's own."""

from dataclasses import dataclass

from bla_engine.systems import nfir


@dataclass(frozen=True)
class Entry:
    """A system of the catalogue."""

    summary: str
    equations: str
    parameters: dict[str, tuple[float | None, str]]  # name: (default or None, meaning)
    example: dict[str, float | list[float]]  # a [sweep] that runs with the default excitation
    positive: tuple[str, ...] = ()  # parameters that must be above 0
    oversample: int = 8  # the default, for differential equations


CATALOGUE: dict[str, Entry] = {
    "nfir": Entry(
        "The paper's example: a loop whose gain is modulated by process noise (Type II).",
        nfir.EQUATIONS,
        {"alpha": (None, "feedback gain"), "sigma_w": (None, "process noise level")},
        {"alpha": 0.3, "sigma_w": [0.0, 0.75], "sigma_r": [1.0, 2.0]},
    ),
}
