"""The random inputs of some realisations at one sweep point."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.excitation.design import Excitation
from bla_engine.excitation.synthesis import forward_fft, orthogonal, synthesise
from bla_engine.simulation.streams import States, Streams


@dataclass(frozen=True)
class Realisations:
    """What a system needs to simulate some experiments, one per row, drawn when first asked for.

    With one channel, an experiment is a realisation. With nu inputs, realisation s consists of
    nu experiments, and experiment e has the number s·nu + e in `seeds` and `reference_seeds`.
    """

    excitation: Excitation
    parameters: dict[str, float]
    streams: Streams
    seeds: Index  # (rows,) of the noise
    reference_seeds: Index  # (rows,) equal to `seeds`, unless one reference is repeated
    memo: dict[str, Any] = field(default_factory=dict)  # lasts over the batches of one point
    inputs: int | None = None  # nu for a multichannel system, whose signals have a channel axis

    def __len__(self) -> int:
        return len(self.seeds)

    def subset(self, rows: Any) -> "Realisations":
        """Return the same experiments for some rows only."""
        return replace(self, seeds=self.seeds[rows], reference_seeds=self.reference_seeds[rows])

    def noise_states(self, name: str) -> States:
        """Start the generators of the noise source `name`, one per row."""
        return self.streams.states(name, self.seeds)

    def generator(self, row: int) -> np.random.Generator:
        """Return the generator that a user's simulator gets for one row."""
        return self.streams.generator("simulator", self.seeds[row])

    @property
    def scale(self) -> float:
        """The largest of the set-point and the standard deviations that drive the system."""
        names = ("sigma_r", "r_dc", "sigma_w")
        sizes = (abs(v) for name, v in self.parameters.items() if name.startswith(names))
        return max(*sizes, self.parameters["sigma_r"] * max(self._levels))

    def coefficients(self) -> Complex:
        """Return the Fourier coefficients of the recorded r: (rows, F) or (rows, nu, F)."""
        design = self.excitation
        if design.kind != "gaussian_noise":
            return self._spectrum[1]
        recorded = self._samples[:, design.settle * design.samples : design.simulated_samples]
        return np.ascontiguousarray(forward_fft(recorded)[:, design.excited])

    def reference(self, oversample: int = 1) -> Real:
        """Return one cycle of r at `oversample` times fs: (rows, samples) or (rows, nu, samples).

        A cycle is a period; for Gaussian noise it is longer than the whole simulation.
        """
        return self._samples if oversample == 1 else self._synthesise(oversample)

    @cached_property
    def _samples(self) -> Real:
        return self._synthesise(1)

    @property
    def _levels(self) -> tuple[float, ...]:
        return self.excitation.levels or (1.0,) * (self.inputs or 1)

    @property
    def _lines_per_harmonic(self) -> int:
        # Gaussian noise is a stretch of periodic noise so long that its ends are unrelated. The
        # factor is odd so that the finer lines lie evenly around each harmonic.
        design = self.excitation
        return (2 * design.settle + 3) if design.kind == "gaussian_noise" else 1

    @cached_property
    def _spectrum(self) -> tuple[Index, Complex]:
        design, seeds, split = self.excitation, self.reference_seeds, self._lines_per_harmonic
        lines = design.excited
        amplitudes = np.array(self._levels)[:, None] * (
            self.parameters["sigma_r"] * design.amplitudes
        )
        if self.inputs is not None:
            return lines, self._orthogonal_multisines(amplitudes)
        if design.kind == "multisine":
            return lines, self.streams.phasors("r", seeds, amplitudes[0])
        lines = (split * lines[:, None] + np.arange(split) - split // 2).ravel()
        unit = self.streams.normals("r", seeds, 2 * len(lines), (2 * split) ** -0.5)
        return lines, unit.view(np.complex128) * np.repeat(amplitudes[0], split)

    def _orthogonal_multisines(self, amplitudes: Real) -> Complex:
        seeds, experiments = np.divmod(self.reference_seeds, len(amplitudes))
        per_input = [self.streams.phasors(f"r/{i}", seeds, row) for i, row in enumerate(amplitudes)]
        per_experiment = self.streams.phasors(
            "r", self.reference_seeds, np.ones(amplitudes.shape[1])
        )
        return orthogonal(np.stack(per_input, axis=1), per_experiment, experiments)

    def _synthesise(self, oversample: int) -> Real:
        length = self.excitation.samples * self._lines_per_harmonic * oversample
        return synthesise(*self._spectrum, length, self.parameters["r_dc"])
