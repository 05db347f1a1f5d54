"""What theory says of a store's points, where it says anything: the paper's NFIR loop."""

from functools import cached_property

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.estimators.local.windows import centred, noise_bins, orthonormal
from bla_engine.systems import build_system, nfir
from sweeps.config.points import Point
from sweeps.store.manifest import Manifest


class Theory:
    """Curves at all of a store's lines. Each is None where its formula does not hold."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        equations = manifest.identity.get("system", {}).get("equations")
        self.applies = equations is not None and (
            equations == build_system(name="nfir").identity["equations"]
        )

    def bla(self, point: Point) -> Complex | None:
        if not self.applies:
            return None
        return nfir.bla(self._manifest.frequency, point["sigma_w"], self._manifest.fs)

    def variance(self, point: Point, seeds: int) -> Real | None:
        """Return the variance of the mean G. It is all noise: the loop has no distortion."""
        extras = any(point[name] for name in ("r_dc", "sigma_nu", "sigma_ny") if name in point)
        if not self.applies or extras or not point["sigma_w"] or self._reduction is None:
            return None
        manifest = self._manifest
        one = nfir.variance(manifest.frequency, point["alpha"], point["sigma_w"], manifest.fs)
        return one * self._reduction / seeds

    @cached_property
    def _reduction(self) -> Real | None:
        """The estimator's variance over that of one unsmoothed period: (1 + μ)·h/P.

        μ and h are both the variance of a local polynomial's value at the line, for data of unit
        variance: μ = Σ weights² over the bins from which the transient is estimated, and h the
        same over the excited lines across which G is smoothed. For the paper's settings the
        result is close to its 1/dof. It also holds for other settings and at the band's edges.
        """
        manifest = self._manifest
        settings, lines, periods = manifest.settings, manifest.excited, manifest.periods
        excitation = manifest.identity["excitation"]
        white = excitation["kind"] == "multisine" and excitation["shape"] is None
        full = len(lines) >= manifest.samples // 2 - 1
        if not (white and full and periods > 1) or settings.rational:
            return None
        reduction = np.full(len(lines), 1 / periods)
        if settings.polynomial_transient:
            bins = noise_bins(manifest.samples, periods, lines, lines, settings.noise_width)
            reduction *= 1 + _gain(bins - periods * lines[:, None], settings.terms)
        if settings.smooths:
            window = centred(len(lines), settings.response_width(periods))
            reduction *= _gain(lines[window] - lines[:, None], settings.terms)
        return reduction


def _gain(offsets: Index, terms: int) -> Real:
    """Variance at offset 0 of a polynomial fitted to white noise of unit variance."""
    patterns, which = np.unique(offsets, axis=0, return_inverse=True)
    basis = orthonormal(patterns, [np.ones(offsets.shape[1])], terms)
    return np.sum(basis[..., -1] ** 2, axis=0)[which.ravel()]
