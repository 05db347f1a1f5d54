"""Whether a local fit has biased G, and whether a peak or a delay is to blame."""

import functools
from dataclasses import replace

import numpy as np

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.errors import Caveat
from bla_engine.estimators.channels.matrices import diagonal, residual, residual_power
from bla_engine.estimators.channels.ratio import MatrixEstimate, Ratio
from bla_engine.estimators.linewise import Linewise
from bla_engine.estimators.local.windows import orthonormal, window_mean
from bla_engine.estimators.pairs import power
from bla_engine.estimators.peaks import NEGLIGIBLE_MISFIT, misses_a_peak
from bla_engine.estimators.settings import Settings

NEGLIGIBLE = 1e-10  # power relative to |Y|² under which no error is reported

# A squared bias of this share of the variance lowers the coverage of a 95 % circle to 87 %.
_HARMFUL = 0.5
# Log likelihood ratio that chance passes in under one window of a million.
_BEYOND_CHANCE = 14.0
# Turns of the phase across the band. A pole or zero gives a quarter, so more takes a delay.
_DELAY_TURNS = 2.0
# Turns across one window from which a delay takes the blame for any misfit.
_LONG_DELAY = 0.5


class BiasCheck:
    """Holds an estimate against the unsmoothed lines, and against the delay that they show."""

    def __init__(self, lines: Linewise, settings: Settings, estimate: MatrixEstimate) -> None:
        self._lines, self._settings, self._estimate = lines, settings, estimate
        unsmoothed = Ratio(lines.z, lines.gain).G
        self._size = power(unsmoothed)
        self._slope = _phase_slope(unsmoothed, lines.lines)
        spacing = (lines.lines[-1] - lines.lines[0]) / max(len(lines.lines) - 1, 1)
        self._turn = np.abs(self._slope) * spacing  # from one excited line to the next

    def of_smoothing(self, width: int, noise: Complex | None) -> Caveat:
        """Return the cause, if the fit of G over `width` lines has biased it.

        `noise` (nz, nz, F) is summed over all experiments.
        """
        lines, settings, (G, _, total) = self._lines, self._settings, self._estimate
        assert total is not None
        share = _missed_by_fit(self._turn, width - 1, width, settings.terms) ** 2
        from_delay = self._over_variance(share, total.variance)
        if lines.count > 1:
            missed, excess = _departures(lines, G, total.variance, width, settings.terms)
            if missed.any():
                # The delay is to blame if it predicts half of the bias: a quarter in power.
                explains = from_delay.mean(axis=1)[missed].sum() > excess[missed].sum() / 4
                return Caveat.LONG_DELAY if explains else self._cause(width)
        if settings.rational:
            return Caveat(0)
        # A delay is measured on all lines at once, so its bias is known before any line shows it.
        if ((np.median(from_delay, axis=-1) > _HARMFUL) & (share > NEGLIGIBLE_MISFIT)).any():
            return Caveat.LONG_DELAY
        if not misses_a_peak(lines, settings, G, noise, width):
            return Caveat(0)
        undo = np.exp(-2j * np.pi * self._slope[..., None] * lines.lines)
        undelayed = replace(lines, z=np.concatenate([lines.z[: len(G)] * undo, lines.z[len(G) :]]))
        if self._slope.any() and not misses_a_peak(undelayed, settings, G * undo, None, width):
            return Caveat.LONG_DELAY
        return self._cause(width)

    def of_transient_fit(self, span: float, misfit: bool, settle: int) -> Caveat:
        """Return the cause, if the fit of the transient over `span` lines has missed it.

        `misfit` says that its residuals show so. They cannot for a long delay, whose transient is
        as rough as noise: from rest, the output lacks its first samples, and G falls short by the
        part of them that the fit does not restore. That is worked out for two periods, the worst
        case, unless `settle` periods were dropped.
        """
        if misfit:
            return self._cause(span)
        _, noise, total = self._estimate
        if settle or not (noise and total and self._slope.any()):
            return Caveat(0)
        window = span, self._settings.noise_width, self._settings.terms
        so_far = np.multiply.outer(self._turn, np.linspace(0, 1, 32))
        shortfall = self._turn / 2 * _missed_by_fit(so_far, *window).mean(axis=-1)
        harmful = np.median(self._over_variance(shortfall**2, total.variance), axis=-1) > _HARMFUL
        # The same samples would add about shortfall/2 to the relative noise power of a record. A
        # tenth of that or less proves steady state.
        noise_share = np.median(self._lines.count * noise.variance / self._size, axis=-1)
        possible = noise_share > np.abs(shortfall) / 20
        return Caveat.LONG_DELAY if (harmful & possible).any() else Caveat(0)

    def _cause(self, width: float) -> Caveat:
        long = (self._turn * width > _LONG_DELAY).any()
        return Caveat.LONG_DELAY if long else Caveat.UNDER_RESOLVED

    def _over_variance(self, share: Real, variance: Real) -> Real:
        """Express a `share` (ny, nu) of |G|² in units of the variance."""
        return np.nan_to_num(share[..., None] * self._size / variance)


def _departures(
    lines: Linewise, G: Complex, variance: Real, width: int, terms: int
) -> tuple[Mask, Real]:
    """Return where (ny, F) the smoothed G is further from the lines than their scatter allows.

    The second result estimates the squared bias over the variance.

    Without bias, each line's squared distance over its variance follows an F distribution. It is
    mapped to an exponential one, whose mean is tested over windows of growing width.
    """
    total, dof = lines.total()
    # A line has this weight in its own fit, which draws G towards it.
    own = float(np.sum(_centre_weights(width, terms) ** 2))
    covariance = max(1 - 2 * own, 0) * total + own * window_mean(total, width)
    columns = np.broadcast_to(diagonal(lines.gain), lines.z.shape[1:])
    expected = residual_power(G, covariance)[:, None] * columns
    distance = power(residual(G, lines.z))
    signal = power(lines.z[: len(G)]).sum(axis=1, keepdims=True)
    ratio = np.nan_to_num(distance / (expected + NEGLIGIBLE * signal))
    surprise = (dof * np.log1p(ratio / dof)).mean(axis=1)
    inputs = power(lines.z[len(G) :]).sum(axis=1)
    error_bar = (variance * inputs).sum(axis=1) + NEGLIGIBLE * signal[:, 0]
    excess = np.nan_to_num((distance - expected).sum(axis=1) / error_bar)

    missed, n_lines = np.zeros(surprise.shape, bool), surprise.shape[-1]
    for span in {min(span, n_lines) for span in (1, 3, width, 4 * width, 16 * width, n_lines)}:
        mean = np.maximum(window_mean(surprise, span), 1)
        certain = span * lines.inputs * (mean - 1 - np.log(mean)) > _BEYOND_CHANCE
        if certain.any():
            missed |= certain & (window_mean(excess, span) > _HARMFUL)
    return missed, excess


@functools.cache
def _centre_weights(points: int, terms: int) -> Real:
    """The weights with which a polynomial fit to evenly spaced points gives its central value."""
    basis = orthonormal(np.linspace(-1, 1, points), [np.ones(points)], terms)
    return basis[:, -1] @ basis[:, :-1]


def _missed_by_fit(turn: Real, span: float, points: int, terms: int) -> Real:
    """The share of exp(j2π·turn·offset) at 0 that a fit across `span` lines fails to return."""
    offsets = np.linspace(-span / 2, span / 2, points)
    return 1 - np.cos(2 * np.pi * turn[..., None] * offsets) @ _centre_weights(points, terms)


def _phase_slope(G: Complex, lines: Index) -> Real:
    """Return the turns of phase per harmonic (ny, nu) that a delay gives, or 0 if none shows.

    This is the steady slope that suits most lines: the peak of a periodogram.
    """
    spacing = max(int(np.gcd.reduce(lines - lines[0])), 1)
    steps = (lines - lines[0]) // spacing
    size, slopes = 4 << int(steps[-1]).bit_length(), np.zeros(G.shape[:2])
    for element in np.ndindex(slopes.shape):
        phasors = np.zeros(size, complex)
        phasors[steps] = np.nan_to_num(G[element] / np.abs(G[element]))
        periodogram = power(np.fft.fft(phasors)) / len(lines)
        per_step = np.fft.fftfreq(size)[periodogram.argmax()]
        clear = periodogram.max() > _BEYOND_CHANCE + np.log(len(lines))
        if clear and abs(per_step) * steps[-1] > _DELAY_TURNS:
            slopes[element] = per_step / spacing
    return slopes
