"""What is kept of any number of realisations: sums that add up in any order.

Estimates and Table I decisions are both functions of a `Summary`, so neither needs per-seed
output, and simulated and measured records meet here.

A pair is z = (Y, U), output first, in Fourier coefficients of the measured signals. A covariance
of a pair is four real rows: E|Y|², E|U|², Re E{Y·conj U} and Im E{Y·conj U}. What a method
cannot give is NaN.

Where |R| differs between realisations (periodic noise, a measured reference), means are least
squares fits of z ≈ H·|R|. A group of n then has `spectrum` = n·H·rms|R|, and its `scatter` is
taken about H·|R|, so that it still has n − 1 degrees of freedom and holds no signal.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import Caveat, InputError, Probed
from bla_engine.estimators import kernels
from bla_engine.estimators.groups import Groups, filled_groups
from bla_engine.estimators.pairs import outer

# Seed s falls in group s mod GROUPS. Groups are independent, so they serve as the replicates of
# any statistic chosen later, at a cost in storage that does not grow with the number of seeds.
GROUPS = 16

_FORMAT = 1
_HEADER = 9 + GROUPS
_HAS_NOISE, _HAS_TOTAL, _HAS_GROUP_POWER = 1, 2, 4
_PROBED_UNIT, _SETTLE_UNIT = 8, 256  # `probed` and `settle` share one packed value with the flags
_PLAIN_SUMS = (
    "counts",
    "noise",
    "misfit",
    "reference_power",
    "gap_power",
    "gap_noise",
    "gap_misfit",
)


class Simulated(NamedTuple):
    """What a simulation knows of its records, as fields of a summary."""

    caveats: Caveat = Caveat(0)
    settle: int = 0
    probed: Probed = Probed(0)


MEASURED = Simulated()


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

    # What sums need in order to be weighted. None if every realisation has the same |R|.
    group_power: Real | None = None  # (K, F) sum of |R|² in each group
    response_weight: Real | None = None  # (F,) sum of the weights in the mean of h
    settle: int = 0  # periods that a simulation ran before it recorded
    probed: Probed = Probed(0)  # noqa: RUF009 (a flag is immutable)

    @property
    def count(self) -> int:
        """Number of realisations."""
        return sum(self.counts.tolist())

    def power_by_group(self) -> Real:
        """Sum of |R|² in each group, shape (K, F)."""
        if self.group_power is not None:
            return self.group_power
        return np.outer(self.counts / max(self.count, 1), self.reference_power)

    @cached_property
    def groups(self) -> Groups:
        """The groups that hold seeds, and their mean. There must be one."""
        filled = filled_groups(self.counts)
        spectrum, counts = self.spectrum[filled][:, :, None], self.counts[filled]
        amplitude, mean = kernels.pool_groups(spectrum, counts, self.power_by_group()[filled])
        return Groups(spectrum, counts, amplitude, mean, self.scatter[filled], self.noise[filled])

    def pooled_scatter(self) -> Real:
        """The scatter (4, F) of all realisations about their mean."""
        spectrum, counts, amplitude, mean, scatter, _ = self.groups
        return kernels.pool_scatter(spectrum, counts, amplitude, mean, scatter)

    def __add__(self, other: "Summary") -> "Summary":
        """Pool two sets of realisations that were reduced in the same way."""
        if not self.count or not other.count:
            return replace(self if self.count else other, caveats=self.caveats | other.caveats)
        if not (
            np.array_equal(self.lines, other.lines)
            and np.array_equal(self.gap_lines, other.gap_lines)
            and np.array_equal(self._windows(), other._windows(), equal_nan=True)
        ):
            raise InputError("these summaries differ in lines or settings, so they cannot be added")
        return replace(
            self,
            caveats=self.caveats | other.caveats,
            settle=max(self.settle, other.settle),
            probed=self.probed & other.probed,
            **{name: getattr(self, name) + getattr(other, name) for name in _PLAIN_SUMS},
            **_pool_groups(self, other),
            **_pool_responses(self, other),
        )

    def pack(self) -> Real:
        """Flatten to one float64 vector, which may be padded with zeros.

        Stores keep this vector, so the layout never changes under one format number. It opens
        with 25 values: the format (1), F, C, flags + 8·`probed` + 256·`settle`, `dof_noise`,
        `dof_total`, `noise_span`, `response_span`, `caveats` and the 16 `counts`. The arrays below
        follow in C order. A complex value is its real part, then its imaginary part. Groups come
        in ascending order.

        ===================  ======  ===========================  ============
        array                shape   for                          only if flag
        ===================  ======  ===========================  ============
        `reference_power`    F
        `response_weight`    F
        `response`           2×F×2
        `spectrum`           2×F×2   each group that is not empty
        `gap_power`          4×C     each group that is not empty
        `scatter`            4×F     each group of two or more
        `noise`              4×F     each group that is not empty 1
        `gap_noise`          4×C     each group that is not empty 1
        `misfit`             4×F                                  1
        `gap_misfit`         4×C                                  1
        `response_noise`     4×F                                  1
        `response_total`     4×F                                  2
        `group_power`        F       each group that is not empty 4
        ===================  ======  ===========================  ============

        A dof of 0 and an array left out by flag 1 or 2 stand for NaN. Without flag 4, all groups
        share one mean |R|².
        """
        flags = 0 if np.isnan(self.response_noise).all() else _HAS_NOISE
        flags |= 0 if np.isnan(self.response_total).all() else _HAS_TOTAL
        flags |= _HAS_GROUP_POWER if self._groups_differ() else 0
        windows = [0.0 if math.isnan(value) else value for value in self._windows()]
        state = flags + _PROBED_UNIT * int(self.probed) + _SETTLE_UNIT * self.settle
        sizes = [_FORMAT, len(self.lines), len(self.gap_lines), state]
        parts = [np.array([*sizes, *windows, self.caveats, *self.counts], dtype=float)]
        for name, groups in _layout(self.counts, flags):
            array = self._weight() if name == "response_weight" else getattr(self, name)
            parts.append(np.ascontiguousarray(array[groups]).view(np.float64).ravel())
        return np.concatenate(parts)

    @classmethod
    def unpack(cls, vector: Real, lines: Index, gap_lines: Index) -> "Summary":
        """Undo `pack`. Values past the end of the layout are ignored."""
        vector = np.ascontiguousarray(vector, dtype=np.float64)
        n_lines, n_gaps = len(lines), len(gap_lines)
        if len(vector) < _HEADER or vector[0] != _FORMAT:
            raise InputError("this summary is unwritten, damaged or from a newer bla-sweeps")
        if (vector[1], vector[2]) != (n_lines, n_gaps):
            raise InputError("this summary was made for other lines")
        flags, counts = int(vector[3]), vector[9:_HEADER].astype(np.int64)
        noise = np.zeros if flags & _HAS_NOISE else lambda shape: np.full(shape, np.nan)
        fields: dict[str, Any] = {
            "reference_power": np.zeros(n_lines),
            "response_weight": np.zeros(n_lines),
            "response": np.zeros((2, n_lines), complex),
            "spectrum": np.zeros((GROUPS, 2, n_lines), complex),
            "gap_power": np.zeros((GROUPS, 4, n_gaps)),
            "scatter": np.zeros((GROUPS, 4, n_lines)),
            "noise": noise((GROUPS, 4, n_lines)),
            "gap_noise": noise((GROUPS, 4, n_gaps)),
            "misfit": noise((4, n_lines)),
            "gap_misfit": noise((4, n_gaps)),
            "response_noise": noise((4, n_lines)),
            "response_total": np.full((4, n_lines), np.nan),
            "group_power": np.zeros((GROUPS, n_lines)) if flags & _HAS_GROUP_POWER else None,
        }
        position = _HEADER
        for name, groups in _layout(counts, flags):
            target = fields[name].view(np.float64)
            shape = target.shape if isinstance(groups, slice) else (len(groups), *target.shape[1:])
            end = position + int(np.prod(shape))
            if end > len(vector):
                raise InputError("this summary is cut short")
            target[groups] = vector[position:end].reshape(shape)
            position = end
        fields["settle"] = flags // _SETTLE_UNIT
        fields["probed"] = Probed(flags % _SETTLE_UNIT // _PROBED_UNIT)
        windows = ("dof_noise", "dof_total", "noise_span", "response_span")
        fields.update(
            zip(windows, [value or math.nan for value in vector[4:8].tolist()], strict=True)
        )
        return cls(lines, gap_lines, counts, caveats=Caveat(int(vector[8])), **fields)

    @staticmethod
    def packed_size(n_lines: int, n_gaps: int, seeds: int) -> int:
        """Upper bound on the length of `pack` for this many consecutive seeds."""
        filled, scattered = min(seeds, GROUPS), min(max(seeds - GROUPS, 0), GROUPS)
        return _HEADER + n_lines * (18 + 9 * filled + 4 * scattered) + n_gaps * (4 + 8 * filled)

    def _windows(self) -> tuple[float, ...]:
        return self.dof_noise, self.dof_total, self.noise_span, self.response_span

    def _weight(self) -> Real:
        return self.reference_power if self.response_weight is None else self.response_weight

    def _groups_differ(self) -> bool:
        if self.group_power is None or not self.count:
            return False
        filled = self.counts > 0
        mean = self.group_power[filled] / self.counts[filled, None]
        return bool((np.abs(mean - mean[0]) > 1e-14 * mean[0]).any())


def _layout(counts: Index, flags: int) -> list[tuple[str, Index | slice]]:
    """The packed arrays in order, each with the part of its first axis that is kept."""
    whole, filled = slice(None), np.flatnonzero(counts)
    layout: list[tuple[str, Index | slice]] = [
        ("reference_power", whole),
        ("response_weight", whole),
        ("response", whole),
        ("spectrum", filled),
        ("gap_power", filled),
        ("scatter", np.flatnonzero(counts > 1)),
    ]
    if flags & _HAS_NOISE:
        layout += [("noise", filled), ("gap_noise", filled)]
        layout += [("misfit", whole), ("gap_misfit", whole), ("response_noise", whole)]
    if flags & _HAS_TOTAL:
        layout.append(("response_total", whole))
    if flags & _HAS_GROUP_POWER:
        layout.append(("group_power", filled))
    return layout


def _pool_groups(a: Summary, b: Summary) -> dict[str, Any]:
    """Merge means and scatter from the difference of the means, which is safe at any SNR."""
    power_a, power_b = a.power_by_group(), b.power_by_group()
    spectrum, scatter = a.spectrum + b.spectrum, a.scatter + b.scatter
    both = np.flatnonzero((a.counts > 0) & (b.counts > 0))
    n_a, n_b = a.counts[both, None, None], b.counts[both, None, None]
    w_a, w_b = power_a[both, None], power_b[both, None]
    mean_a = a.spectrum[both] * (n_a * w_a) ** -0.5
    step = b.spectrum[both] * (n_b * w_b) ** -0.5 - mean_a
    share = w_b / (w_a + w_b)
    spectrum[both] = (mean_a + share * step) * np.sqrt((n_a + n_b) * (w_a + w_b))
    scatter[both] += w_a * share * outer(step)
    return {"spectrum": spectrum, "scatter": scatter, "group_power": power_a + power_b}


def _pool_responses(a: Summary, b: Summary) -> dict[str, Any]:
    """Merge weighted means of h, each of which is kept as count·rms|R|·mean."""
    weight = a._weight() + b._weight()
    unit = np.sqrt((a.count + b.count) * (a.reference_power + b.reference_power)) / weight
    f_a, f_b = (unit * s._weight() / np.sqrt(s.count * s.reference_power) for s in (a, b))
    return {
        "response": f_a * a.response + f_b * b.response,
        "response_noise": f_a**2 * a.response_noise + f_b**2 * b.response_noise,
        "response_total": f_a**2 * a.response_total + f_b**2 * b.response_total,
        "response_weight": weight,
    }
