"""The random inputs of some realisations at one sweep point."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.streams import Streams

# NumPy transforms rows in SIMD groups and the rest one by one, which may round differently.
_FFT_ROWS = 2


@dataclass(frozen=True)
class Realisations:
    """M realisations: what a system needs to simulate them, drawn when first asked for."""

    excitation: Excitation
    parameters: dict[str, float]
    streams: Streams
    seeds: Index  # (M,) of the noise
    reference_seeds: Index  # (M,) equal to `seeds`, unless one reference is repeated
    memo: dict[str, Any] = field(default_factory=dict)  # lasts over the batches of one point

    def __len__(self) -> int:
        return len(self.seeds)

    def subset(self, rows: Any) -> "Realisations":
        """Return the same realisations for some rows only."""
        return replace(self, seeds=self.seeds[rows], reference_seeds=self.reference_seeds[rows])

    @property
    def scale(self) -> float:
        """The largest of the set-point and the standard deviations that drive the system."""
        names = ("sigma_r", "r_dc", "sigma_w")
        return max(abs(v) for name, v in self.parameters.items() if name.startswith(names))

    def coefficients(self) -> Complex:
        """Return R, the Fourier coefficients of the recorded r at the excited lines: (M, F)."""
        design = self.excitation
        if design.kind != "gaussian_noise":
            return self._spectrum[1]
        recorded = self._samples[:, design.settle * design.samples : design.simulated_samples]
        return np.ascontiguousarray(forward_fft(recorded)[:, design.excited])

    def reference(self, oversample: int = 1) -> Real:
        """Return one cycle of r at `oversample` times fs, shape (M, cycle·oversample).

        A cycle is a period; for Gaussian noise it is longer than the whole simulation.
        """
        return self._samples if oversample == 1 else self._synthesise(oversample)

    @cached_property
    def _samples(self) -> Real:
        return self._synthesise(1)

    @property
    def _lines_per_harmonic(self) -> int:
        # Gaussian noise is a stretch of periodic noise so long that its ends are unrelated. The
        # factor is odd so that the finer lines lie evenly around each harmonic.
        design = self.excitation
        return (2 * design.settle + 3) if design.kind == "gaussian_noise" else 1

    @cached_property
    def _spectrum(self) -> tuple[Index, Complex]:
        design, seeds, split = self.excitation, self.reference_seeds, self._lines_per_harmonic
        lines, amplitudes = design.excited, self.parameters["sigma_r"] * design.amplitudes
        if design.kind == "multisine":
            return lines, self.streams.phasors("r", seeds, amplitudes)
        lines = (split * lines[:, None] + np.arange(split) - split // 2).ravel()
        unit = self.streams.normals("r", seeds, 2 * len(lines), (2 * split) ** -0.5)
        return lines, unit.view(np.complex128) * np.repeat(amplitudes, split)

    def _synthesise(self, oversample: int) -> Real:
        lines, values = self._spectrum
        length = self.excitation.samples * self._lines_per_harmonic * oversample
        spectrum = np.zeros((len(self), length // 2 + 1), np.complex128)
        spectrum[:, 0] = self.parameters["r_dc"]
        unbroken = lines[-1] - lines[0] == len(lines) - 1
        spectrum[:, slice(lines[0], lines[-1] + 1) if unbroken else lines] = values
        return inverse_fft(spectrum, length)


def forward_fft(signals: Real) -> Complex:
    """Return the Fourier coefficients of each row, whatever rows stand beside it."""
    return np.fft.rfft(_padded(signals), norm="forward")[: len(signals)]


def inverse_fft(spectra: Complex, length: int) -> Real:
    """Return the signal of each row of Fourier coefficients, whatever rows stand beside it."""
    return np.fft.irfft(_padded(spectra), length, norm="forward")[: len(spectra)]


def _padded(rows: Any) -> Any:
    missing = -len(rows) % _FFT_ROWS
    return np.concatenate([rows, np.zeros((missing, rows.shape[1]))]) if missing else rows
