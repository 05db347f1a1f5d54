"""Remove a drifting baseline.

Within each period a drift is a sawtooth, which repeats and so passes for distortion. The
differences x[t + N] − x[t] hold the drift and nothing periodic, so a polynomial is fitted there.
Noise that wanders is no trend, so the fit is weighted for white noise plus a random walk.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from bla_engine.arrays import Real
from bla_engine.records.recording import Finding, Recording, counted

_BLOCKS = 32  # means of blocks stand in for the samples, as coloured noise correlates those
_HIGHEST_DEGREE = 6
# Over two periods a polynomial can mimic line 1. Its fit adds 1.8 times the noise variance there at
# degree 4, and 7 and 43 times at degrees 5 and 6. Over three periods it adds at most 0.7 times.
_HIGHEST_OF_TWO_PERIODS = 4
# Twice the log likelihood that a term must gain. A slope that just fails is 4.2 standard errors,
# and its sawtooth lies under the noise from line 2 on.
_PENALTY = 18.0
_WANDER = (0.0, *np.geomspace(0.01, 100, 9))  # a walk's variance per block, over the white one
_WANDER_PENALTY = 4.0  # white noise gains this much from a walk once in forty times
_NEGLIGIBLE = 1e-5  # of the signal's standard deviation


def remove_trends(recording: Recording) -> Recording:
    """Subtract a polynomial from the signals of each row in which one of them drifts."""
    _, _, periods, samples = recording.signals.shape
    if (periods - 1) * samples < 2 * _BLOCKS:
        return recording
    basis = legendre.legvander(np.linspace(-1, 1, periods * samples), _HIGHEST_DEGREE)[:, 1:].T
    signals = recording.signals.copy()
    flat = signals.reshape(*signals.shape[:2], -1)

    def fitted(start: int) -> tuple[Real, Real, list[_Fit]]:
        design, blocks = (_block_differences(x[..., start:], samples) for x in (basis, flat))
        span = _BLOCKS * samples / (flat.shape[2] - start - samples)
        channels = range(flat.shape[1])
        fits = [_Fit(design.T, blocks[:, c], span, flat[:, c].std()) for c in channels]
        return design.T, blocks, fits

    # A polynomial extrapolates badly, so the start is left out only where a transient spoils it.
    design, blocks, fits = fitted(0)
    later = fitted(samples // 8)
    if any(a.misfit > 2 * b.misfit for a, b in zip(fits, later[2], strict=True)):
        design, blocks, fits = later
    degrees = np.column_stack([fit.degrees for fit in fits])
    curved = periods == 2 and any(fit.beyond_cubic for fit in fits)
    if periods == 2 and not curved:
        degrees = np.minimum(degrees, _HIGHEST_OF_TWO_PERIODS)
    drifts = np.zeros(degrees.shape)
    for row in np.flatnonzero(degrees.any(axis=1)):
        # All channels get the same fit, since a drift of the input passes to the output.
        degree, fit = degrees[row].max(), fits[degrees[row].argmax()]
        terms = np.linalg.lstsq(fit.whiten @ design[:, :degree], fit.whiten @ blocks[row].T)[0]
        trends = terms.T @ basis[:degree]
        flat[row] -= trends
        drifts[row] = np.ptp(trends, axis=1) * (degrees[row] > 0)
    if not drifts.any():
        return recording
    shares = drifts / signals.std(axis=(2, 3))
    row, channel = np.unravel_index(np.argmax(shares), shares.shape)
    others = int(np.count_nonzero(drifts)) - 1
    text = (
        f"Removed a trend: the baseline of {recording.labels[row][channel]} drifts by "
        f"{drifts[row, channel]:.2g} ({100 * shares[row, channel]:.3g} % of its rms)"
        + (f", and that of {counted(others, 'other signal')} by less." if others else ".")
    )
    text += " It is too curved to be told from line 1 in two periods: record three." * curved
    return replace(
        recording, signals=signals, findings=(*recording.findings, Finding(text, curved))
    )


def _block_differences(x: NDArray[np.floating], samples: int) -> Real:
    """Block means of x[t + N] − x[t]."""
    differences = x[..., samples:] - x[..., :-samples]
    edges = np.linspace(0, differences.shape[-1], _BLOCKS + 1).astype(int)
    return np.add.reduceat(differences, edges[:-1], axis=-1) / np.diff(edges)


class _Fit:
    """The noise that the rows of one channel share, and the degree of each row's trend."""

    def __init__(self, design: Real, blocks: Real, span: float, rms: float) -> None:
        # Differences over a period of `span` blocks share the steps of a walk where they overlap.
        overlap = np.maximum(span - np.abs(np.subtract.outer(*[np.arange(_BLOCKS)] * 2)), 0)
        dof, best = _BLOCKS - _HIGHEST_DEGREE, np.inf
        for wander in _WANDER:
            root = np.linalg.cholesky(np.eye(_BLOCKS) + wander * overlap)
            whiten = np.linalg.inv(root)
            q, r = np.linalg.qr(whiten @ design)
            white = blocks @ whiten.T
            terms = white @ q
            variance = np.sum((white - terms @ q.T) ** 2) / (dof * len(blocks))
            variance += (_NEGLIGIBLE * rms) ** 2
            if not wander:
                self.misfit = variance
            # The restricted likelihood, which no polynomial in the data can sway.
            cost = dof * np.log(variance) + 2 * np.log(np.abs([*np.diag(root), *np.diag(r)])).sum()
            if (cost := len(blocks) * cost + _WANDER_PENALTY * (wander > 0)) < best:
                best, self.whiten = cost, whiten
                scores = terms / np.sqrt(variance)
        gains = scores**2
        drifts = np.cumsum(gains - _PENALTY, axis=1).max(axis=1) > 0
        # A slope that hides in each row may still show in all, and adds up in their distortion.
        drifts |= scores[:, 0].sum() ** 2 / len(scores) > _PENALTY
        self.beyond_cubic = bool(np.any(gains[drifts, 3:].sum(axis=1) > _PENALTY + 6))
        # Once a trend is certain, a term is worth its noise if it is twice its standard error.
        degrees = np.cumsum(gains - 4, axis=1).argmax(axis=1) + 1
        # Beyond a parabola the series goes on, and its next term shows less than it harms.
        self.degrees = drifts * np.minimum(degrees + (degrees > 2), _HIGHEST_DEGREE)
