"""Remove a drifting baseline.

Within each period a drift is a sawtooth, which repeats and so passes for distortion. The
differences x[t + N] − x[t] hold the drift and nothing periodic, so a polynomial is fitted there.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from bla_engine.arrays import Real
from bla_engine.records.recording import Finding, Recording, counted

_BLOCKS = 32  # means of blocks stand in for the samples, as coloured noise correlates those
_HIGHEST_DEGREE = 6
# Twice the log likelihood that a term must gain. A slope that just fails is 4.3 standard errors,
# and its sawtooth lies under the noise from line 2 on.
_PENALTY = 15.0
_NEGLIGIBLE = 1e-5  # of the signal's standard deviation


def remove_trends(recording: Recording) -> Recording:
    """Subtract a polynomial from the signals of each row in which one of them drifts."""
    _, _, periods, samples = recording.signals.shape
    if (periods - 1) * samples < 2 * _BLOCKS:
        return recording
    basis = legendre.legvander(np.linspace(-1, 1, periods * samples), _HIGHEST_DEGREE)[:, 1:].T
    design = _block_differences(basis, samples).T
    signals = recording.signals.copy()
    drifts = np.zeros(signals.shape[:2])
    for row, periodic in enumerate(signals):
        flat = periodic.reshape(len(periodic), -1)
        blocks = _block_differences(flat, samples)
        degrees = np.array([_degree(design, b, x.std()) for b, x in zip(blocks, flat, strict=True)])
        if degree := degrees.max():
            # All channels lose the same terms, since a drift of the input passes to the output.
            trends = np.linalg.lstsq(design[:, :degree], blocks.T)[0].T @ basis[:degree]
            flat -= trends
            drifts[row] = np.ptp(trends, axis=1) * (degrees > 0)
    if not drifts.any():
        return recording
    shares = drifts / signals.std(axis=(2, 3))
    row, channel = np.unravel_index(np.argmax(shares), shares.shape)
    others = np.count_nonzero(drifts) - 1
    text = (
        f"Removed a trend: the baseline of {recording.labels[row][channel]} drifts by "
        f"{drifts[row, channel]:.2g} ({100 * shares[row, channel]:.2g} % of its rms)"
        + (f", and that of {counted(others, 'other signal')} by less." if others else ".")
    )
    return replace(recording, signals=signals, findings=(*recording.findings, Finding(text, False)))


def _block_differences(x: Real, samples: int) -> Real:
    """Block means of x[t + N] − x[t], without the start, where a fast transient would be."""
    differences = x[:, samples:] - x[:, :-samples]
    size = (differences.shape[1] - samples // 8) // _BLOCKS
    return differences[:, -size * _BLOCKS :].reshape(len(x), _BLOCKS, size).mean(axis=2)


def _degree(design: Real, blocks: Real, rms: float) -> int:
    """The degree with the best penalised likelihood; 0 for no trend."""
    q = np.linalg.qr(design).Q
    fits = np.cumsum(q * (blocks @ q), axis=1).T
    left = np.mean(np.vstack([blocks, blocks - fits]) ** 2, axis=1) + (_NEGLIGIBLE * rms) ** 2
    return int(np.argmin(_BLOCKS * np.log(left) + _PENALTY * np.arange(len(left))))
