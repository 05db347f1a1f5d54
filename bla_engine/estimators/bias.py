"""Whether a local fit has biased G, and whether a peak or a delay is to blame."""

import numpy as np

from bla_engine.arrays import Complex, Index, Mask, Real
from bla_engine.errors import Caveat
from bla_engine.estimators.channels.matrices import diagonal, residual, residual_power
from bla_engine.estimators.channels.ratio import MatrixEstimate, Ratio
from bla_engine.estimators.linewise import Linewise
from bla_engine.estimators.local.fit import fit_signal
from bla_engine.estimators.local.windows import orthonormal, sliding, window_mean
from bla_engine.estimators.pairs import power
from bla_engine.estimators.settings import Settings

# Powers relative to |Y|² under which nothing is reported: for an error that is certainly there,
# and for a misfit that need not reach G.
NEGLIGIBLE = 1e-10
NEGLIGIBLE_MISFIT = 1e-5

# A squared bias of this share of the variance lowers the coverage of a 95 % circle to 87 %.
_HARMFUL = 0.5
# Log likelihood ratio that chance passes in under one window of a million.
_BEYOND_CHANCE = 14.0
# Turns of the phase across the band. A pole or zero gives a quarter, so more takes a delay.
_DELAY_TURNS = 2.0

_PEAK_GAIN = 5.0  # times less residual variance with poles than without
_PEAKS_TRIED = 12
_PEAK_TERMS, _PEAK_POLES, _PEAK_WIDTH = 5, 2, 13


def local_fit_caveats(
    lines: Linewise,
    settings: Settings,
    estimate: MatrixEstimate,
    noise: Complex | None,
    width: int,
    *,
    transient_misfit: bool,
) -> Caveat:
    """Return LONG_DELAY or UNDER_RESOLVED if fits over `width` lines missed the response.

    `noise` (nz, nz, F) is summed over all experiments. `transient_misfit` says that the fit of the
    transient is known to have missed.
    """
    G, total = estimate.G, estimate.total
    unsmoothed = Ratio(lines.z, lines.gain).G
    missed = np.zeros((len(G), len(lines.lines)), bool)
    if settings.smooths and total and lines.count > 1:
        missed = _departures(lines, G, total.variance, width, settings.terms)
    polynomial = settings.smooths and not settings.rational
    found = transient_misfit or missed.any()
    found = found or (polynomial and _misses_a_peak(lines, settings, G, noise, width))
    if not (found or polynomial):
        return Caveat(0)

    share = _bias_from_delay(unsmoothed, lines.lines, max(width, settings.terms + 2), settings)
    from_delay = share[..., None] * power(unsmoothed)
    long = share > NEGLIGIBLE_MISFIT
    if polynomial and total:
        harmful = np.mean(from_delay > _HARMFUL * total.variance, axis=-1) > 0.5
        found = found or (long & harmful).any()
    if not found:
        return Caveat(0)
    # A short delay is to blame if it predicts at least half of the error at most lines that missed.
    explained = (4 * from_delay > power(unsmoothed - G)).any(axis=1)
    if long.any() or (missed.any() and explained[missed].mean() > 0.5):
        return Caveat.LONG_DELAY
    return Caveat.UNDER_RESOLVED


def _departures(lines: Linewise, G: Complex, variance: Real, width: int, terms: int) -> Mask:
    """Return where (ny, F) the smoothed G is further from the lines than their scatter allows.

    Without bias, each line's squared distance over its variance follows an F distribution. It is
    mapped to an exponential one, whose mean is tested over windows of growing width.
    """
    total, dof = lines.total()
    # A line has this weight in its own fit, which draws G towards it.
    own = float(np.sum(_centre_weights(np.arange(width) - width // 2, terms) ** 2))
    covariance = max(1 - 2 * own, 0) * total + own * window_mean(total, width)
    columns = np.broadcast_to(diagonal(lines.gain), lines.z.shape[1:])
    expected = residual_power(G, covariance)[:, None] * columns
    distance = power(residual(G, lines.z))
    signal = power(lines.z[: len(G)]).sum(axis=1, keepdims=True)
    ratio = np.nan_to_num(distance / (expected + NEGLIGIBLE * signal))
    surprise = (dof * np.log1p(ratio / dof)).mean(axis=1)
    inputs = power(lines.z[len(G) :])
    error_bar = np.einsum("ijf,jcf->if", variance, inputs) + NEGLIGIBLE * signal[:, 0]
    excess = np.nan_to_num((distance - expected).sum(axis=1) / error_bar)

    missed, n_lines = np.zeros(surprise.shape, bool), surprise.shape[-1]
    for span in {min(span, n_lines) for span in (1, 3, width, 4 * width, 16 * width, n_lines)}:
        mean = np.maximum(window_mean(surprise, span), 1)
        certain = span * lines.inputs * (mean - 1 - np.log(mean)) > _BEYOND_CHANCE
        if certain.any():
            missed |= certain & (window_mean(excess, span) > _HARMFUL)
    return missed


def _centre_weights(offsets: Index, terms: int) -> Real:
    """The weights with which a polynomial fit to points at `offsets` gives the value at 0."""
    basis = orthonormal(offsets, [np.ones(len(offsets))], terms)
    return basis[:, -1] @ basis[:, :-1]


def _bias_from_delay(G: Complex, lines: Index, width: int, settings: Settings) -> Real:
    """Return |bias/G|² (ny, nu) that a polynomial fit would have from each element's delay alone.

    The delay is the steady turn of the phase that suits most lines: the peak of a periodogram.
    """
    spacing = max(int(np.gcd.reduce(lines - lines[0])), 1)
    steps, width = (lines - lines[0]) // spacing, min(width, len(lines))
    size = 4 << int(steps[-1]).bit_length()
    middle = steps[len(steps) // 2 - width // 2 :][:width] - steps[len(steps) // 2]
    weights, share = _centre_weights(middle, settings.order + 1), np.zeros(G.shape[:2])
    for element in np.ndindex(share.shape):
        phasors = np.zeros(size, complex)
        phasors[steps] = np.nan_to_num(G[element] / np.abs(G[element]))
        periodogram = power(np.fft.fft(phasors)) / len(lines)
        turn = np.fft.fftfreq(size)[periodogram.argmax()]
        clear = periodogram.max() > _BEYOND_CHANCE + np.log(len(lines))
        if clear and abs(turn) * steps[-1] > _DELAY_TURNS:
            share[element] = abs(1 - weights @ np.exp(2j * np.pi * turn * middle)) ** 2
    return share


def _misses_a_peak(
    lines: Linewise, settings: Settings, G: Complex, noise: Complex | None, width: int
) -> bool:
    """Whether poles explain what the polynomial left of the response. Distortion has no poles.

    Unlike `_departures`, this needs only one realisation.
    """
    width, outputs = max(width, _PEAK_WIDTH), len(G)
    if len(lines.lines) < width:
        return False
    left = window_mean(power(residual(G, lines.z)), width)
    negligible = NEGLIGIBLE_MISFIT * window_mean(power(lines.z[:outputs]).sum(axis=1), width)
    suspect = left > negligible[:, None]
    if noise is not None:
        suspect &= left > 2 * window_mean(residual_power(G, noise), width)[:, None] / lines.inputs
    size = window_mean(power(lines.z[outputs:]).sum(axis=0), width)
    for i, j in np.argwhere(suspect.any(axis=-1)):
        centres = _highest(np.where(suspect[i, j], left[i, j] / size[j], 0), width // 2)
        window = sliding(centres - width // 2, width, 0, len(lines.lines))
        z = lines.z[:, j, window]
        error = z[i] - np.einsum("uc,ucw->cw", G[i][:, centres], z[outputs:])
        offsets = lines.lines[window] - lines.lines[centres, None]
        missed, unexplained = _with_poles(
            error, offsets, lines.amplitude[j, window], settings.terms
        )
        if (missed > np.maximum(_PEAK_GAIN * unexplained, negligible[i, centres])).any():
            return True
    return False


def _with_poles(error: Complex, offsets: Index, amplitude: Real, terms: int) -> tuple[Real, Real]:
    """Return the residual variance of each window of `error`, without poles and with them."""
    width = error.shape[1]
    x, carriers = offsets / np.abs(offsets).max(axis=1, keepdims=True), [amplitude]
    basis = orthonormal(x, carriers, max(_PEAK_TERMS, terms) + 1)
    rational = fit_signal(error, x, carriers, basis[: _PEAK_TERMS + 1], _PEAK_POLES)
    basis = basis[: terms + 1]
    polynomial = fit_signal(error, x, carriers, basis, 0).residual
    # A pole also explains one stray line, such as mains hum, so the worst line is left out.
    leverage = np.sum(basis[:-1, :, :width] ** 2, axis=0)
    missed = power(polynomial).sum(axis=1) - np.max(power(polynomial) / (1 - leverage), axis=1)
    return missed / (width - terms - 1), rational.cost / (width - _PEAK_TERMS)


def _highest(score: Real, apart: int) -> Index:
    """Positions of the highest positive scores, more than `apart` from each other."""
    found: list[int] = []
    while len(found) < _PEAKS_TRIED and score.max() > 0:
        found.append(int(score.argmax()))
        score[max(found[-1] - apart, 0) : found[-1] + apart + 1] = 0
    return np.array(found, dtype=np.int64)
