"""Replicates of G from the independent groups of realisations that a summary keeps."""

import numpy as np

from bla_engine.arrays import Complex
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.summary import Summary


def group_replicates(summary: AnySummary) -> Complex | None:
    """Return one replicate per group, shaped (K, ...) like G, or None with under two groups.

    G = ΣY_k·(ΣU_k)⁻¹ is no mean of the groups' own ratios. A replicate is therefore G plus K
    times what its group adds to the error, (Y_k − G·U_k)·(ΣU_k)⁻¹.
    """
    filled = summary.counts > 0
    if filled.sum() < 2:
        return None
    spectrum = summary.spectrum[filled]
    if isinstance(summary, Summary):
        # A group counts by the power of its references, which differs for periodic noise.
        rms = np.sqrt(summary.power_by_group()[filled] / summary.counts[filled, None])
        spectrum = (spectrum * rms[:, None])[:, :, None]
    matrices = np.nan_to_num(np.moveaxis(spectrum, -1, 1))  # (K, F, outputs + inputs, inputs)
    Y, U = np.split(matrices, [-matrices.shape[-1]], axis=2)
    inverse = np.linalg.pinv(U.sum(axis=0))
    G = Y.sum(axis=0) @ inverse
    replicates = np.moveaxis(G + len(Y) * (Y - G @ U) @ inverse, 1, -1)
    return replicates[:, 0, 0] if isinstance(summary, Summary) else replicates
