"""What is kept of any number of realisations: sums that add up in any order.

Estimates and Table I decisions are both functions of a `Summary`, so neither needs per-seed
output, and simulated and measured records meet here.

A pair is z = (Y, U), output first, in Fourier coefficients of the measured signals. A covariance
of a pair is four real rows: E|Y|², E|U|², Re E{Y·conj U} and Im E{Y·conj U}. What a method
cannot give is NaN.
"""

from dataclasses import dataclass

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import Caveat

# Seed s falls in group s mod GROUPS. Groups are independent, so they serve as the replicates of
# any statistic chosen later, at a cost in storage that does not grow with the number of seeds.
GROUPS = 16


@dataclass(frozen=True)
class Summary:
    """Sums over realisations, at F excited lines and C unexcited ones, for K = GROUPS groups."""

    lines: Index  # (F,) excited harmonics
    gap_lines: Index  # (C,) unexcited harmonics that are watched for distortion
    counts: Index  # (K,) realisations in each group

    # Line by line, never smoothed over frequency: transient removed, times conj(R)/|R|.
    spectrum: Complex  # (K, 2, F) sum of z
    scatter: Real  # (K, 4, F) sum of (z - group mean)(z - group mean)ᴴ
    noise: Real  # (K, 4, F) sum of each realisation's noise covariance of z
    # Equal to `noise` in expectation for stationary noise, far above it where transient is left.
    misfit: Real  # (4, F)
    reference_power: Real  # (F,) sum of |R|²

    # The same at the unexcited lines, where z has mean zero.
    gap_power: Real  # (K, 4, C) sum of z zᴴ
    gap_noise: Real  # (K, 4, C)
    gap_misfit: Real  # (4, C)

    # The method's own pair h, in the units of z and smoothed if the method smooths: G = Σh_y/Σh_u.
    response: Complex  # (2, F) sum of h
    response_noise: Real  # (4, F) sum of each realisation's noise covariance of h
    response_total: Real  # (4, F) the same for the total, where one realisation gives it

    dof_noise: float  # of one realisation's noise covariance, in complex values
    dof_total: float  # of one realisation's total covariance
    noise_span: float  # excited lines that one noise window covers; 1 without a window
    response_span: float  # excited lines that one fit of h covers; 1 without smoothing
    caveats: Caveat

    @property
    def count(self) -> int:
        """Number of realisations."""
        return int(self.counts.sum())
