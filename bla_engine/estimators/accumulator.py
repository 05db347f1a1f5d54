"""Running sums over realisations, which become a `Summary`."""

import math
from typing import NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import kernel
from bla_engine.compiled.quad import add_to, load, outer, rotate, store, zero
from bla_engine.errors import InputError
from bla_engine.estimators.methods.base import Method
from bla_engine.estimators.spectra import Spectra
from bla_engine.estimators.summary import GROUPS, MEASURED, Simulated, Summary

_CHUNK_SAMPLES = 2**15  # of records handled at once, so that their spectra stay in the cache


class PerSeed(NamedTuple):
    """Each realisation's own estimate, shape (M, F). What it cannot give is NaN."""

    G: Complex
    var_noise: Real
    var_total: Real


class Accumulator:
    """Adds up realisations for one planned method. Not for use by two threads at once."""

    def __init__(self, method: Method) -> None:
        self._method = method
        n_lines, n_harmonics = (
            len(method.grid.lines),
            len(method.grid.lines) + len(method.grid.gap_lines),
        )
        self._counts = np.zeros(GROUPS, np.int64)
        # A group's rows are cleared by its first seed, so that few seeds touch little memory.
        self._power = np.empty((GROUPS, n_lines))
        self._mean = np.empty((GROUPS, n_lines, 2), complex)
        self._scatter = np.empty((GROUPS, n_harmonics, 4))  # about zero at the gap lines
        self._noise = np.empty((GROUPS, n_harmonics, 4))
        self._misfit = np.zeros((n_harmonics, 4))
        self._weight = np.zeros(n_lines)
        self._response = np.zeros((n_lines, 3, 4))  # weighted h, its noise and its total

    def add(
        self, R: Complex, u: Real, y: Real, first_seed: int, keep: bool = False
    ) -> PerSeed | None:
        """Add the realisations of consecutive seeds.

        Parameters
        ----------
        R : (M, F) complex array
            Fourier coefficients of the reference at the excited lines; none is zero.
        u, y : (M, N·P) arrays
            Input and output records.
        first_seed : int
            Seed of the first row.
        keep : bool
            Whether to return each realisation's own estimate.
        """
        R, u, y = self._checked(R, u, y)
        kept = None
        if keep:
            kept = PerSeed(np.empty(R.shape, complex), np.empty(R.shape), np.empty(R.shape))
        step = max(2, _CHUNK_SAMPLES // u.shape[1])
        for start in range(0, len(R), step):
            rows = slice(start, start + step)
            out = kept and PerSeed(kept.G[rows], kept.var_noise[rows], kept.var_total[rows])
            self._add(R[rows], self._method.measure(u[rows], y[rows]), first_seed + start, out)
        return kept

    def add_repeats(self, R: Complex, u: Real, y: Real, seed: int) -> None:
        """Add records (M, N·P) of one reference R (F,) as a single realisation with less noise."""
        R, u, y = self._checked(np.tile(R, (len(u), 1)), u, y)
        z, noise, misfit = (part.mean(axis=0, keepdims=True) for part in self._method.measure(u, y))
        self._add(R[:1], Spectra(z, noise / len(u), misfit / len(u)), seed, None)

    def _checked(self, R: Complex, u: Real, y: Real) -> tuple[Complex, Real, Real]:
        """The kernels do not check bounds, so shapes are checked here."""
        samples, periods, lines, _ = self._method.grid
        R, u, y = np.ascontiguousarray(R, complex), np.asarray(u, float), np.asarray(y, float)
        if R.shape != (len(u), len(lines)) or not u.shape == y.shape == (len(u), samples * periods):
            raise InputError(
                f"expected R of shape (M, {len(lines)}) and u, y of shape "
                f"(M, {samples * periods}), not {R.shape}, {u.shape} and {y.shape}"
            )
        return R, u, y

    def _add(self, R: Complex, spectra: Spectra, first_seed: int, out: PerSeed | None) -> None:
        amplitude, phase = np.empty(R.shape), np.empty(R.shape, complex)
        _remove_phase(R, spectra.z, amplitude, phase)
        method, sums = self._method, (self._weight, self._response)
        # Line by line, the response is only z/|R|, which need not be formed to be added.
        response = None if method.by_line and not out else method.respond(spectra, amplitude, phase)
        groups = (self._counts, self._power, self._mean, self._scatter, self._noise)
        _add_lines(first_seed % GROUPS, amplitude, *spectra, *groups, self._misfit)
        if response is None or method.by_line:
            _add_line_responses(amplitude, spectra.z, spectra.noise, *sums)
        else:
            _add_responses(*response, *sums)
        if response and out:
            _divide(*method.on_its_own(response, spectra.z, amplitude), *out)

    def summary(self, known: Simulated = MEASURED) -> Summary:
        """Return the sums so far. More can be added afterwards."""
        method, counts = self._method, self._counts.copy()
        n_lines, n_gaps = len(method.grid.lines), len(method.grid.gap_lines)
        has_noise = not math.isnan(method.measure.dof)

        def by_group(sums: Real, first: int, size: int, exists: bool = True) -> Real:
            if not exists:
                return np.full((GROUPS, 4, size), np.nan)
            return _lines_last(sums, counts, first, size) if size else np.empty((GROUPS, 4, 0))

        spectrum, power, reference_power = _group_sums(self._mean, self._power, counts)
        sums = self._response, self._weight, reference_power, sum(counts.tolist())
        response, response_noise, response_total = _mean_responses(*sums)
        excited, gaps = slice(n_lines), slice(n_lines, None)
        return Summary(
            lines=method.grid.lines,
            gap_lines=method.grid.gap_lines,
            counts=counts,
            spectrum=spectrum,
            scatter=by_group(self._scatter, 0, n_lines),
            noise=by_group(self._noise, 0, n_lines, has_noise),
            misfit=self._misfit[excited].T.copy(),
            reference_power=reference_power,
            gap_power=by_group(self._scatter, n_lines, n_gaps),
            gap_noise=by_group(self._noise, n_lines, n_gaps, has_noise),
            gap_misfit=self._misfit[gaps].T.copy(),
            response=response,
            response_noise=response_noise,
            response_total=response_total,
            dof_noise=float(method.measure.dof),
            dof_total=float(method.dof_total),
            noise_span=float(method.measure.span),
            response_span=float(method.response_span),
            caveats=method.traits.caveats | known.caveats,
            settle=known.settle,
            probed=known.probed,
            group_power=power,
            response_weight=self._weight.copy(),
        )


@kernel
def _remove_phase(R: Complex, z: Complex, amplitude: Real, phase: Complex) -> None:
    for m in range(R.shape[0]):
        for k in range(R.shape[1]):
            size = math.sqrt(R[m, k].real ** 2 + R[m, k].imag ** 2)
            amplitude[m, k] = size
            phase[m, k] = complex(R[m, k].real * (1 / size), -R[m, k].imag * (1 / size))
        for k in range(R.shape[1]):
            store(z, (m, k), rotate(load(z, (m, k)), phase[m, k]))


@kernel
def _add_lines(
    first_group: int,
    amplitude: Real,
    z: Complex,
    z_noise: Real,
    z_misfit: Real,
    counts: Index,
    power: Real,
    mean: Complex,
    scatter: Real,
    noise: Real,
    misfit: Real,
) -> None:
    """Update each group's fit z ≈ mean·|R| and its scatter, by Welford's weighted recursion."""
    n_lines, n_harmonics = amplitude.shape[1], len(misfit)
    for m in range(len(z)):
        g = (first_group + m) % len(counts)
        if counts[g] == 0:
            for k in range(n_lines):
                power[g, k] = 0.0
                store(mean, (g, k), zero())
            for k in range(n_harmonics):
                store(scatter, (g, k), zero())
                store(noise, (g, k), zero())
        counts[g] += 1
        for k in range(n_harmonics):
            e, share = load(z, (m, k)), 1.0
            if k < n_lines:
                size, before = amplitude[m, k], power[g, k]
                power[g, k] = before + size * size
                inverse = 1 / power[g, k]
                e -= size * load(mean, (g, k))
                add_to(mean, (g, k), size * inverse * e)
                share = before * inverse
            add_to(scatter, (g, k), share * outer(e))
            add_to(noise, (g, k), load(z_noise, (m, k)))
            add_to(misfit, (k,), load(z_misfit, (m, k)))


@kernel
def _add_responses(
    h: Complex, weight: Real, noise: Real, total: Real, weights: Real, sums: Real
) -> None:
    for m in range(weight.shape[0]):
        for k in range(weight.shape[1]):
            w = weight[m, k]
            weights[k] += w
            add_to(sums, (k, 0), w * load(h, (m, k)))
            add_to(sums, (k, 1), w * load(noise, (m, k)))
            add_to(sums, (k, 2), w * load(total, (m, k)))


@kernel
def _add_line_responses(
    amplitude: Real, z: Complex, noise: Real, weights: Real, sums: Real
) -> None:
    """`_add_responses` for h = z/|R| of weight |R|², whose total is unknown."""
    for m in range(amplitude.shape[0]):
        for k in range(amplitude.shape[1]):
            size = amplitude[m, k]
            weights[k] += size * size
            add_to(sums, (k, 0), size * load(z, (m, k)))
            add_to(sums, (k, 1), size * size * load(noise, (m, k)))
    for k in range(amplitude.shape[1]):
        store(sums, (k, 2), math.nan * zero())


@kernel
def _group_sums(mean: Complex, power: Real, counts: Index) -> tuple[Complex, Real, Real]:
    """Return a summary's `spectrum`, `group_power` and `reference_power`."""
    groups, lines = power.shape
    spectrum = np.empty((groups, 2, lines), np.complex128)
    by_group, total = np.empty((groups, lines)), np.zeros(lines)
    for g in range(groups):
        for k in range(lines):
            by_group[g, k] = power[g, k] if counts[g] else 0.0
            total[k] += by_group[g, k]
        for k in range(lines):
            size = math.sqrt(counts[g] * by_group[g, k])
            for part in range(2):
                spectrum[g, part, k] = size * mean[g, k, part] if counts[g] else 0j
    return spectrum, by_group, total


@kernel
def _mean_responses(
    sums: Real, weight: Real, reference_power: Real, count: int
) -> tuple[Complex, Real, Real]:
    """Return a summary's `response`, `response_noise` and `response_total`."""
    h = np.empty((2, len(weight)), np.complex128)
    noise, total = np.empty((4, len(weight))), np.empty((4, len(weight)))
    for k in range(len(weight)):
        unit = math.sqrt(count * reference_power[k]) / weight[k] if count else 0.0
        for part in range(2):
            h[part, k] = complex(unit * sums[k, 0, 2 * part], unit * sums[k, 0, 2 * part + 1])
        for row in range(4):
            noise[row, k], total[row, k] = unit**2 * sums[k, 1, row], unit**2 * sums[k, 2, row]
    return h, noise, total


@kernel
def _lines_last(sums: Real, counts: Index, first: int, size: int) -> Real:
    """Return (K, 4, size) of the covariances from harmonic `first` on; zero for an empty group."""
    covariances = np.empty((len(counts), 4, size))
    for g in range(len(counts)):
        source, filled = sums[g, first:], counts[g] > 0
        for row in range(4):
            for k in range(size):
                covariances[g, row, k] = source[k, row] if filled else 0.0
    return covariances


@kernel
def _divide(
    h: Complex, weight: Real, noise: Real, total: Real, G: Complex, var_noise: Real, var_total: Real
) -> None:
    """Form G = h_y/h_u and its variances, E|Y − G·U|²/|U|², for each realisation."""
    for m in range(weight.shape[0]):
        for k in range(weight.shape[1]):
            inverse = 1 / (h[m, k, 1].real ** 2 + h[m, k, 1].imag ** 2)
            product = h[m, k, 0] * h[m, k, 1].conjugate()
            re, im = product.real * inverse, product.imag * inverse
            G[m, k] = complex(re, im)
            square, scale = re * re + im * im, inverse / weight[m, k]
            for C, variance in ((noise, var_noise), (total, var_total)):
                power = C[m, k, 0] + square * C[m, k, 1] - 2 * (re * C[m, k, 2] + im * C[m, k, 3])
                variance[m, k] = 0.0 if power < 0 else power * scale
