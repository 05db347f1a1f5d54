"""The `Summary` of several channels: sums over realisations that add up in any order."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import Caveat, InputError, Probed
from bla_engine.estimators.channels.matrices import gram
from bla_engine.estimators.channels.ratio import MatrixEstimate, Spread
from bla_engine.estimators.summary import GROUPS

_FORMAT = 2  # 1 is that of a `Summary`
_SCALARS = ("outputs", "inputs", "experiments", "caveats", "probed", "settle")
_WINDOWS = ("dof_noise", "dof_total", "noise_span", "response_span")
_HEADER = 6 + len(_SCALARS) + len(_WINDOWS) + GROUPS
_HAS_NOISE, _HAS_TOTAL, _HAS_LINES, _HAS_UNPOOLED = 1, 2, 4, 8


@dataclass(frozen=True)
class ChannelSummary:
    """Sums over realisations, at F excited lines and C unexcited ones, for K = GROUPS groups.

    A realisation's spectra Z (nz × nu, outputs first) are multiplied by Tᴴ, the inverse of its
    references with each scaled to unit length. For orthogonal multisines T is unitary, and column
    j of Z·Tᴴ is the response to reference j. Covariances are summed over those nu columns too.
    What a method cannot give is NaN.
    """

    lines: Index  # (F,) excited harmonics
    gap_lines: Index  # (C,) unexcited harmonics that are watched for distortion
    outputs: int
    inputs: int
    experiments: int  # per realisation; `inputs` wherever `has_lines`
    counts: Index  # (K,) realisations in each group

    # Line by line, never smoothed over frequency.
    spectrum: Complex  # (K, nz, nu, F) sum of Z·Tᴴ
    scatter: Complex  # (K, nz, nz, F) sum of D·Dᴴ, where D is Z·Tᴴ less its group's mean
    noise: Complex  # (K, nz, nz, F) sum of the columns' noise covariances
    misfit: Complex  # (nz, nz, F) equal to all noise in expectation, unless a transient is left
    reference_power: Real  # (nu, F) sum of |R|² over realisations and experiments

    # The same at the unexcited lines, where Z has mean zero.
    gap_power: Complex  # (K, nz, nz, C) sum of Z·Zᴴ
    gap_noise: Complex  # (K, nz, nz, C)
    gap_misfit: Complex  # (nz, nz, C)

    # The method's own h, smoothed if the method smooths. The covariance of `response` is
    # `response_gain` ⊗ the mean covariance of one experiment.
    response: Complex  # (nz, nu, F) sum of h
    response_gain: Complex  # (nu, nu, F)
    response_noise: Complex  # (nz, nz, F) sum of the experiments' noise covariances
    response_total: Complex  # (nz, nz, F) sum over realisations of the total, if a fit gives it

    dof_noise: float  # of one experiment's noise covariance, in complex values
    dof_total: float  # of one realisation's total covariance
    noise_span: float  # excited lines that one noise window covers; 1 without a window
    response_span: float  # excited lines that one fit of h covers; 1 without smoothing
    caveats: Caveat
    settle: int = 0  # periods that a simulation ran before it recorded
    probed: Probed = Probed(0)  # noqa: RUF009 (a flag is immutable)
    # For measured records, whose experiments may share their distortion: see `unpooled`.
    unpooled: MatrixEstimate | None = None

    @property
    def count(self) -> int:
        """Number of realisations."""
        return int(self.counts.sum())

    @property
    def has_lines(self) -> bool:
        """Whether `spectrum` and `scatter` are known, which takes an experiment per input."""
        return not np.isnan(self.spectrum[self.counts.argmax(), 0, 0]).all()

    def __add__(self, other: "ChannelSummary") -> "ChannelSummary":
        """Pool two sets of realisations that were reduced in the same way."""
        caveats = self.caveats | other.caveats
        if not self.count or not other.count:
            return replace(self if self.count else other, caveats=caveats)
        same = ("lines", "gap_lines", "outputs", "inputs", "experiments", *_WINDOWS)
        if not all(np.array_equal(getattr(self, n), getattr(other, n), True) for n in same):
            raise InputError("these summaries differ in lines or settings, so they cannot be added")
        if self.unpooled or other.unpooled:
            raise InputError("summaries of measured channels cannot be added: join their records")
        arrays = _shapes(self.outputs, self.inputs, 0, 0)
        sums = {name: getattr(self, name) + getattr(other, name) for name in (*arrays, "counts")}
        for group in np.flatnonzero((self.counts > 0) & (other.counts > 0)):
            a, b = self.counts[group], other.counts[group]
            step = self.spectrum[group] / a - other.spectrum[group] / b
            sums["scatter"][group] += a * b / (a + b) * gram(step)
        settle, probed = max(self.settle, other.settle), self.probed & other.probed
        return replace(self, caveats=caveats, settle=settle, probed=probed, **sums)

    def pack(self) -> Real:
        """Flatten to one float64 vector, which may be padded with zeros.

        Stores keep this vector, so the layout never changes under one format number. It opens
        with the format (2), F, C, flags, the two dof of `unpooled`, `_SCALARS`, `_WINDOWS` (0 for
        NaN) and the 16 `counts`. The arrays of `_layout` follow in C order, and with flag 8 the G,
        noise variance and total variance of `unpooled`. A complex value is its real part, then
        its imaginary part. A covariance C is the real matrix Re C + Im C.
        """
        flags = _HAS_NOISE * (self.dof_noise > 0) | _HAS_TOTAL * (self.dof_total > 0)
        flags |= _HAS_LINES * self.has_lines | _HAS_UNPOOLED * bool(self.unpooled)
        spreads = self.unpooled[1:] if self.unpooled else (None, None)
        header = [_FORMAT, len(self.lines), len(self.gap_lines), flags]
        header += [spread.dof if spread else 0 for spread in spreads]
        header += [getattr(self, name) for name in (*_SCALARS, *_WINDOWS)]
        parts: list[Any] = [np.nan_to_num(np.array([*header, *self.counts], dtype=float))]
        for name, groups in _layout(self.counts, flags):
            array = getattr(self, name)[groups]
            parts.append(array if name in _NOT_COVARIANCES else array.real + array.imag)
        if self.unpooled:
            parts += [self.unpooled.G, *(spread.variance for spread in spreads if spread)]
        return np.concatenate([np.ascontiguousarray(p).view(np.float64).ravel() for p in parts])

    @classmethod
    def unpack(cls, vector: Real, lines: Index, gap_lines: Index) -> "ChannelSummary":
        """Undo `pack`. Values past the end of the layout are ignored."""
        vector = np.ascontiguousarray(vector, dtype=np.float64)
        if len(vector) < _HEADER or vector[0] != _FORMAT:
            raise InputError("this summary is unwritten, damaged or from a newer bla-sweeps")
        if (vector[1], vector[2]) != (len(lines), len(gap_lines)):
            raise InputError("this summary was made for other lines")
        flags, *dofs = (int(value) for value in vector[3:6])
        scalars, windows, sizes = np.split(vector[6:_HEADER], [len(_SCALARS), -GROUPS])
        fields: dict[str, Any] = dict(zip(_SCALARS, map(int, scalars), strict=True))
        fields |= {name: float(v) or math.nan for name, v in zip(_WINDOWS, windows, strict=True)}
        fields |= {"caveats": Caveat(fields["caveats"]), "probed": Probed(fields["probed"])}
        counts, position = sizes.astype(np.int64), _HEADER

        def read(shape: tuple[int, ...], dtype: Any) -> Any:
            nonlocal position
            start, position = position, position + math.prod(shape) * np.dtype(dtype).itemsize // 8
            if position > len(vector):
                raise InputError("this summary is cut short")
            return vector[start:position].view(dtype).reshape(shape)

        arrays = blank(
            fields["outputs"], fields["inputs"], len(lines), len(gap_lines), *_known(flags)
        )
        for name, groups in _layout(counts, flags):
            target = arrays[name]
            shape = target.shape if isinstance(groups, slice) else (len(groups), *target.shape[1:])
            if name in _NOT_COVARIANCES:
                target[groups] = read(shape, target.dtype)
            else:
                half = read(shape, float) / 2
                target[groups] = half + half.swapaxes(-3, -2) + 1j * (half - half.swapaxes(-3, -2))
        if flags & _HAS_UNPOOLED:
            G = read((fields["outputs"], fields["inputs"], len(lines)), complex)
            spreads = (Spread(read(G.shape, float), dof) if dof else None for dof in dofs)
            fields["unpooled"] = MatrixEstimate(G, *spreads)
        return cls(lines=lines, gap_lines=gap_lines, counts=counts, **fields, **arrays)

    @staticmethod
    def packed_size(n_lines: int, n_gaps: int, seeds: int, channels: tuple[int, int]) -> int:
        """Upper bound on the length of `pack` for consecutive seeds and (outputs, inputs)."""
        counts = np.bincount(np.arange(min(seeds, 2 * GROUPS)) % GROUPS, minlength=GROUPS)
        shapes = _shapes(*channels, n_lines, n_gaps)
        size = _HEADER + 4 * math.prod(channels) * n_lines
        for name, groups in _layout(counts, _HAS_NOISE | _HAS_TOTAL | _HAS_LINES):
            first, *rest = shapes[name]
            first = first if isinstance(groups, slice) else len(groups)
            size += first * math.prod(rest) * (2 if name in ("spectrum", "response") else 1)
        return size


_NOT_COVARIANCES = ("spectrum", "response", "reference_power")
_NEED_NOISE = ("noise", "gap_noise", "misfit", "gap_misfit", "response_noise")
_NEED_LINES = ("spectrum", "scatter")


def blank(
    outputs: int, inputs: int, n_lines: int, n_gaps: int, noise: bool, total: bool, lines: bool
) -> dict[str, Any]:
    """Return the arrays of a summary: zeros, or read-only NaN for what the flags say is unknown."""
    unknown = _NEED_NOISE * (not noise) + ("response_total",) * (not total)
    unknown += _NEED_LINES * (not lines)
    return {
        name: np.broadcast_to(complex(np.nan, np.nan), shape)
        if name in unknown
        else np.zeros(shape, float if name == "reference_power" else complex)
        for name, shape in _shapes(outputs, inputs, n_lines, n_gaps).items()
    }


def _known(flags: int) -> tuple[bool, ...]:
    return tuple(bool(flags & flag) for flag in (_HAS_NOISE, _HAS_TOTAL, _HAS_LINES))


def _shapes(outputs: int, inputs: int, n_lines: int, n_gaps: int) -> dict[str, tuple[int, ...]]:
    nz = outputs + inputs
    return {
        "reference_power": (inputs, n_lines),
        "response": (nz, inputs, n_lines),
        "response_gain": (inputs, inputs, n_lines),
        "spectrum": (GROUPS, nz, inputs, n_lines),
        **dict.fromkeys(("scatter", "noise"), (GROUPS, nz, nz, n_lines)),
        **dict.fromkeys(("gap_power", "gap_noise"), (GROUPS, nz, nz, n_gaps)),
        **dict.fromkeys(("misfit", "response_noise", "response_total"), (nz, nz, n_lines)),
        "gap_misfit": (nz, nz, n_gaps),
    }


def _layout(counts: Index, flags: int) -> list[tuple[str, Index | slice]]:
    """The packed arrays in order, each with the part of its first axis that is kept."""
    whole, filled = slice(None), np.flatnonzero(counts)
    layout: list[tuple[str, Index | slice]] = [
        ("reference_power", whole),
        ("response", whole),
        ("response_gain", whole),
        ("gap_power", filled),
    ]
    if flags & _HAS_LINES:
        layout += [("spectrum", filled), ("scatter", np.flatnonzero(counts > 1))]
    if flags & _HAS_NOISE:
        layout += [("noise", filled), ("gap_noise", filled)]
        layout += [("misfit", whole), ("gap_misfit", whole), ("response_noise", whole)]
    if flags & _HAS_TOTAL:
        layout.append(("response_total", whole))
    return layout
