"""Running sums over realisations of several channels, which become a `ChannelSummary`."""

from dataclasses import replace

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.errors import InputError
from bla_engine.estimators import kernels
from bla_engine.estimators.accumulator import PerSeed
from bla_engine.estimators.channels.independence import check_band, numbered
from bla_engine.estimators.channels.matrices import adjoint, diagonal, invert
from bla_engine.estimators.channels.method import ChannelMethod, Response, Rotation
from bla_engine.estimators.channels.ratio import Ratio
from bla_engine.estimators.channels.spectra import ChannelSpectra
from bla_engine.estimators.channels.summary import ChannelSummary, blank
from bla_engine.estimators.pairs import power
from bla_engine.estimators.summary import GROUPS, MEASURED, Simulated

_CHUNK_SAMPLES = 2**16  # of all channels handled at once, so that their spectra stay in the cache


class ChannelAccumulator:
    """Adds up realisations for one planned method. Not for use by two threads at once."""

    def __init__(self, method: ChannelMethod, has_lines: bool = True) -> None:
        self._method = method
        sizes = method.outputs, method.inputs, len(method.grid.lines), len(method.grid.gap_lines)
        self._layout = *sizes, method.measure.dof > 0, method.dof_total > 0, has_lines
        self._sums = blank(*self._layout)
        self._counts = np.zeros(GROUPS, np.int64)

    def add(
        self, R: Complex, u: Real, y: Real, first_seed: int, keep: bool = False
    ) -> PerSeed | None:
        """Add the realisations of consecutive seeds.

        Parameters
        ----------
        R : (M, experiments, nu, F) complex array
            Fourier coefficients of full orthogonal multisines. Their amplitudes are the same in
            every realisation, and differ between the inputs only by a factor.
        u, y : (M, experiments, channels, N·P) arrays
            Input and output records.
        first_seed : int
            Seed of the first realisation.
        keep : bool
            Whether to return each realisation's own estimate, shape (M, ny, nu, F).
        """
        method = self._method
        self._check(R, u, y)
        kept = None
        if keep:
            shape = (len(R), method.outputs, method.inputs, R.shape[-1])
            kept = PerSeed(np.empty(shape, complex), *np.full((2, *shape), np.nan))
        step = max(1, len(R) * _CHUNK_SAMPLES // max(u.size + y.size, 1))
        for start in range(0, len(R), step):
            rows = slice(start, start + step)
            references = R[rows].swapaxes(1, 2)
            amplitude = np.sqrt(power(references[0]).sum(axis=1))
            rotation = Rotation(adjoint(references) * (1 / amplitude), amplitude)
            spectra = method.measure(u[rows], y[rows])
            response = method.respond_to_multisines(spectra, references, rotation)
            self.add_spectra(spectra, response, amplitude, first_seed + start)
            if kept:
                ratio = Ratio(response.h, response.gain)
                kept.G[rows] = ratio.G
                if spectra.noise is not None:
                    noise = spectra.noise[..., : R.shape[-1]]
                    kept.var_noise[rows] = ratio.variance(noise) * (1 / method.experiments)
                if (total := method.total_on_its_own(response, rotation)) is not None:
                    kept.var_total[rows] = ratio.variance(total)
        return kept

    def _check(self, R: Complex, u: Real, y: Real) -> None:
        """The kernels do not check bounds, so shapes are checked here."""
        method = self._method
        first, record = (len(R), method.experiments), method.grid.samples * method.grid.periods
        rest = (method.inputs, len(method.grid.lines)), (method.inputs, record)
        expected = [first + shape for shape in (*rest, (method.outputs, record))]
        if (given := [R.shape, u.shape, y.shape]) != expected:
            raise InputError(f"expected R, u and y of shapes {expected}, not {given}")

    def add_spectra(
        self,
        spectra: ChannelSpectra,
        response: Response,
        amplitude: Real,
        first_seed: int,
        rotation_gain: Complex | None = None,
    ) -> None:
        """Add realisations that are already transformed. The last argument is `Rotation.gain`."""
        sums, n_lines = self._sums, len(self._method.grid.lines)
        for m, z in enumerate(spectra.z):
            group = (first_seed + m) % GROUPS
            before = self._counts[group]
            self._counts[group] += 1
            sums["reference_power"] += amplitude**2
            sums["response"] += response.h[m]
            sums["response_gain"] += response.gain[m]
            if response.total is not None:
                sums["response_total"] += response.total[m]
            if response.rotated is not None:
                if before:  # Welford's recursion, which is safe at any signal-to-noise ratio
                    step = response.rotated[m] - sums["spectrum"][group] * (1 / before)
                    kernels.add_gram(sums["scatter"][group], step, before / (before + 1))
                sums["spectrum"][group] += response.rotated[m]
            kernels.add_gram(sums["gap_power"][group], z[..., n_lines:].copy(), 1.0)
            if spectra.noise is None or spectra.misfit is None:
                continue
            noise, misfit = spectra.noise[m, ..., :n_lines], spectra.misfit[m, ..., :n_lines]
            sums["response_noise"] += noise
            if rotation_gain is not None:
                growth = diagonal(rotation_gain[m]).mean(axis=0)
                noise, misfit = noise * growth, misfit * growth
            sums["noise"][group] += noise
            sums["misfit"] += misfit
            sums["gap_noise"][group] += spectra.noise[m, ..., n_lines:]
            sums["gap_misfit"] += spectra.misfit[m, ..., n_lines:]

    def summary(self, known: Simulated = MEASURED) -> ChannelSummary:
        """Return the sums so far, or raise `InputError` if the inputs are dependent.

        More can be added afterwards.
        """
        method, filled = self._method, np.flatnonzero(self._counts)
        if len(filled):
            inflation = invert(self._sums["response"][method.outputs :])[1]
            check_band(inflation, numbered("u", method.inputs))
        sums = blank(*self._layout)
        for name, array in sums.items():
            if array.flags.writeable:  # copying only filled groups touches little memory
                for part in filled if array.ndim == 4 else [...]:
                    array[part] = self._sums[name][part]
        summary = self._as_summary(sums)
        caveats = summary.caveats | known.caveats
        return replace(summary, caveats=caveats, settle=known.settle, probed=known.probed)

    def close(self) -> ChannelSummary:
        """Return the sums without a copy or a check. Nothing may be added afterwards."""
        return self._as_summary(self._sums)

    def _as_summary(self, sums: dict) -> ChannelSummary:
        method = self._method
        return ChannelSummary(
            lines=method.grid.lines,
            gap_lines=method.grid.gap_lines,
            outputs=method.outputs,
            inputs=method.inputs,
            experiments=method.experiments,
            counts=self._counts.copy(),
            dof_noise=float(method.measure.dof),
            dof_total=float(method.dof_total),
            noise_span=float(method.measure.span),
            response_span=float(method.response_span),
            caveats=method.settings.traits.caveats,
            **sums,
        )
