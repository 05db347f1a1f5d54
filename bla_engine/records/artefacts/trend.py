"""Remove a drifting baseline.

Within each period a drift is a sawtooth, which repeats and so passes for distortion. The
differences x[t + N] − x[t] hold the drift and nothing periodic, so a polynomial is fitted there.
Noise that wanders is no trend, so the fit is weighted for white noise plus a random walk.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from bla_engine.arrays import Real
from bla_engine.records.recording import Finding, Recording, counted

_BLOCKS = 32  # means of blocks stand in for the samples, as coloured noise correlates those
_HIGHEST_DEGREE = 6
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
    design = _block_differences(basis.astype(float), samples).T
    signals = recording.signals.copy()
    flat = signals.reshape(*signals.shape[:2], -1)
    blocks = _block_differences(flat, samples)
    span = samples / _block_size(flat.shape[2], samples)
    fits = [_Fit(design, blocks[:, c], span, flat[:, c].std()) for c in range(flat.shape[1])]
    degrees = np.column_stack([fit.degrees for fit in fits])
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
    return replace(recording, signals=signals, findings=(*recording.findings, Finding(text, False)))


def _block_size(length: int, samples: int) -> int:
    return (length - samples - samples // 8) // _BLOCKS


def _block_differences(x: Real, samples: int) -> Real:
    """Block means of x[t + N] − x[t], without the start, where a fast transient would be."""
    size = _block_size(x.shape[-1], samples)
    differences = (x[..., samples:] - x[..., :-samples])[..., -size * _BLOCKS :]
    return differences.reshape(*x.shape[:-1], _BLOCKS, size).mean(axis=-1)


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
            # The restricted likelihood, which no polynomial in the data can sway.
            cost = dof * np.log(variance) + 2 * np.log(np.abs([*np.diag(root), *np.diag(r)])).sum()
            if (cost := len(blocks) * cost + _WANDER_PENALTY * (wander > 0)) < best:
                best, self.whiten = cost, whiten
                scores = terms / np.sqrt(variance)
        gains = scores**2
        drifts = np.cumsum(gains - _PENALTY, axis=1).max(axis=1) > 0
        # A slope that hides in each row may still show in all, and adds up in their distortion.
        drifts |= scores[:, 0].sum() ** 2 / len(scores) > _PENALTY
        # Once a trend is certain, a term is worth its noise if it is twice its standard error.
        degrees = np.cumsum(gains - 4, axis=1).argmax(axis=1) + 1
        # Beyond a parabola the series goes on, and its next term shows less than it harms.
        self.degrees = drifts * np.minimum(degrees + (degrees > 2), _HIGHEST_DEGREE)
