"""The groups of seeds that are not empty, as the kernels take them."""

from typing import NamedTuple

from bla_engine.arrays import Complex, Index, Real


def filled_groups(counts: Index) -> Index | slice:
    """Return what picks the groups that hold seeds."""
    filled = counts.nonzero()[0]
    # A slice copies nothing, and serves for the usual run of seeds from 0.
    return slice(len(filled)) if filled[-1] < len(filled) else filled


class Groups(NamedTuple):
    """The K groups of one channel."""

    spectrum: Complex  # (K, 2, 1, F)
    counts: Index  # (K,)
    amplitude: Real  # (K, F) rms |R| of a group over that of all; 1 for a multisine
    mean: Complex  # (2, 1, F) of z, at the rms |R| of all
    scatter: Real  # (K, 4, F)
    noise: Real  # (K, 4, F)
