"""A model of the noise in periodic signals, which whitens it and tells how bad a sample is."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from bla_engine.arrays import Mask, Real

ORDER = 8
# A score scatters by up to √1.5, so Gaussian noise passes this once in 10⁸ samples.
LEAST_THRESHOLD = 7.0
_FITTED_SAMPLES = 8192


def tail_threshold(values: Real) -> float:
    """The size that noise with the tails of these values passes once in a hundred such records.

    The tail is extrapolated from two quantiles as a Weibull law, which spans Gaussian, Laplace and
    heavier noise. Outliers, at up to a few percent of the values, hardly move it.
    """
    size = np.abs(values).ravel()
    low, high = np.quantile(size[:: len(size) // 2**16 + 1], [0.5, 0.9])
    if not low:
        return 0.0
    exponent = np.log(high / low) / np.log(np.log(0.1) / np.log(0.5))
    # 1.2 allows for the scatter of the two quantiles in a few hundred values.
    return float(1.2 * high * (np.log(100 * len(size)) / -np.log(0.1)) ** min(exponent, 3.0))


class NoiseModel:
    """A vector autoregression of the differences, fitted where they hold no outliers."""

    def __init__(self, d: Real, floor: Real, periods: int) -> None:
        channels, self._length = d.shape
        self._samples = self._length // (periods - 1)
        self.order = int(np.clip(self._length // (24 * channels), 1, ORDER))
        windows = sliding_window_view(d, self.order + 1, axis=1)[..., ::-1]
        chosen = slice(None, None, windows.shape[1] // _FITTED_SAMPLES + 1)
        rows = windows[:, chosen].transpose(1, 2, 0).reshape(-1, (self.order + 1) * channels)
        suspect = beyond_tails(d)
        for _ in range(2):
            clean = ~sliding_window_view(suspect, self.order + 1)[chosen].any(axis=1)
            clean |= clean.mean() < 0.3
            covariance = rows[clean].T @ rows[clean] / clean.sum()
            covariance += np.diag(np.tile(floor**2 + 1e-10, self.order + 1))
            # With the present samples last, the last rows of L⁻¹ give their unit innovations.
            inverse = np.linalg.inv(np.linalg.cholesky(covariance[::-1, ::-1]))[::-1, ::-1]
            self._taps = inverse[:channels].reshape(channels, -1, channels).transpose(1, 0, 2)
            self.start = 0
            white = self._whiten(d)
            suspect = suspect | beyond_tails(white)
        # The first samples have no past to be predicted from, which matters for coloured noise.
        self.start = self.order * bool(np.sum(self._taps[1:] ** 2) > np.sum(self._taps[0] ** 2) / 4)
        # A disturbance that is there from the start, and for more than a spike, is a transient.
        plain, whitened = (np.any(np.abs(x) > LEAST_THRESHOLD, axis=0) for x in (d, white))
        if plain[:3].all() or (self.start and whitened[self.start :][:3].all()):
            calm = ~ndimage.maximum_filter1d(whitened, 2 * self.order + 1)
            self.start = int(np.argmax(calm)) if calm.any() else self._length

    def differences(self, x: Real) -> Real:
        """Return x[t + N] − x[t]."""
        return x[:, self._samples :] - x[:, : -self._samples]

    def _whiten(self, d: Real) -> Real:
        white = np.zeros_like(d)
        for lag, tap in enumerate(self._taps):
            white[:, lag:] += tap @ d[:, : self._length - lag]
        white[:, : self.start] = 0
        return white

    def _correlate(self, d: Real) -> Real:
        """Correlate the whitened differences with the trace that each sample of x would leave."""
        white, matched = self._whiten(d), np.zeros_like(d)
        for lag, tap in enumerate(self._taps):
            matched[:, : self._length - lag] += tap.T @ white[:, lag:]
        pad = np.zeros((len(d), self._samples))
        return np.hstack([pad, matched]) - np.hstack([matched, pad])

    @cached_property
    def sensitivity(self) -> Real:
        """The norm of the whitened trace of each sample of x; (channel, P·N)."""
        energy = np.cumsum(np.sum(self._taps**2, axis=1), axis=0).T  # of the first taps
        seen = energy[:, np.minimum(np.arange(self._length)[::-1], self.order)]
        pad = np.zeros((len(seen), self._samples))
        return np.sqrt(np.hstack([pad, seen]) + np.hstack([seen, pad]))

    def scores(self, d: Real) -> Real:
        """The evidence for an error in each sample, in standard deviations."""
        return self._correlate(d) / self.sensitivity

    def fit(self, d: Real, bad: Mask) -> Real:
        """The errors of the `bad` samples that leave the least whitened noise; 0 elsewhere."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        channel, time = np.nonzero(bad)
        lags, outputs = np.indices(self._taps.shape[:2]).reshape(2, -1, 1)
        taps = self._taps.reshape(-1, len(d))[:, channel]
        columns = np.broadcast_to(np.arange(len(time)), taps.shape)
        traces = sparse.csc_array((d.size, len(time)))
        for start, sign in ((time - self._samples, 1), (time, -1)):
            at = start + lags
            inside = (start >= 0) & (at >= self.start) & (at < self._length)
            rows = (outputs * self._length + at)[inside]
            traces += sparse.csc_array((sign * taps[inside], (rows, columns[inside])), traces.shape)
        normal = traces.T @ traces + 1e-9 * sparse.eye_array(len(time))
        solver, errors = splu(normal.tocsc()), np.zeros(bad.shape)
        for _ in range(2):  # the second pass removes the rounding of a huge error
            errors[bad] += solver.solve(self._correlate(d - self.differences(errors))[bad])
        return errors


def beyond_tails(values: Real) -> Mask:
    """The times at which any channel, given in standard deviations, is an outlier."""
    limits = [[max(LEAST_THRESHOLD, tail_threshold(row))] for row in values]
    return np.asarray((np.abs(values) > limits).any(axis=0))
