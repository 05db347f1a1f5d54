"""The design of a reference signal: its lines, its amplitude spectrum and its length."""

import math
import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.errors import InputError, suggestion

KINDS = ("multisine", "periodic_noise", "gaussian_noise")
HARMONICS = ("full", "odd")
MAX_SAMPLES = 2**22
MAX_RECORD = 2**25  # samples in all periods of one realisation, settling included

# A band edge that is typed as a line's frequency must not lose that line to rounding.
_EDGE = 1e-9


@dataclass(frozen=True)
class Excitation:
    """A class of reference signals r(t) = r_dc + σ_r·Σ_k 2·Re(R_k·exp(j2πk·fs·t/N)).

    Parameters
    ----------
    samples : int
        N, the samples in a period.
    periods : int
        P, the periods that are recorded. Gaussian noise has one.
    fs : float
        Sampling rate in Hz.
    kind : {"multisine", "periodic_noise", "gaussian_noise"}
        Fixed amplitudes with random phases, complex Gaussian R_k, or stationary noise that
        never repeats. All three have the same power spectrum.
    harmonics : {"full", "odd"}
        Which harmonics of `band` or `lines` are excited.
    band : (float, float), optional
        Lowest and highest frequency in Hz, both included. By default lines 1 … N/2 − 1.
    lines : sequence of int, optional
        Harmonic numbers, in place of `band`.
    detection_group : int, optional
        Leave out one line, chosen at random, of each group of this many.
    grid_seed : int
        Chooses those lines. All realisations share one grid.
    shape : sequence of (float, float), optional
        Points (Hz, relative amplitude), joined by straight lines and level beyond the ends.
    settle : int
        Periods that are simulated first and dropped.
    levels : sequence of float, optional
        For several inputs, the rms value of each reference relative to σ_r. By default all are 1.

    Examples
    --------
    >>> from bla_engine import Excitation
    >>> design = Excitation(samples=1000, fs=1000.0, band=(10.0, 20.0), harmonics="odd")
    >>> design.excited
    array([11, 13, 15, 17, 19])
    """

    samples: int = 1024
    periods: int = 2
    fs: float = 1.0
    kind: str = "multisine"
    harmonics: str = "full"
    band: tuple[float, float] | None = None
    lines: tuple[int, ...] | None = None
    detection_group: int | None = None
    grid_seed: int = 0
    shape: tuple[tuple[float, float], ...] | None = None
    settle: int = 0
    levels: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        # Equal designs must compare, hash and serialise alike, however their values were typed.
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("samples", _whole("samples", self.samples, 4, MAX_SAMPLES))
        keep("periods", _whole("periods", self.periods, 1, MAX_RECORD))
        keep("settle", _whole("settle", self.settle, 0, MAX_RECORD))
        keep("grid_seed", _whole("grid_seed", self.grid_seed, 0, 2**63 - 1))
        keep("fs", _number("fs", self.fs))
        _choose("kind", self.kind, KINDS)
        _choose("harmonics", self.harmonics, HARMONICS)
        if self.band is not None:
            keep("band", _pair("band", self.band, "[lowest, highest] in Hz"))
        if self.lines is not None:
            keep("lines", _lines(self.lines, self.samples))
        if self.detection_group is not None:
            keep("detection_group", _whole("detection_group", self.detection_group, 2, MAX_SAMPLES))
        if self.shape is not None:
            keep("shape", _shape(self.shape))
        if self.levels is not None:
            keep("levels", _levels(self.levels))
        self._check_together()

    def check_channels(self, outputs: int, inputs: int) -> None:
        """Raise `InputError` unless this design can drive a system with so many channels."""
        if self.levels is not None and len(self.levels) != inputs:
            raise InputError(
                f"`levels` takes one value per reference, and the system has {inputs}, not "
                f"{len(self.levels)}. To sweep the level of the excitation, list `sigma_r`."
            )
        if outputs * inputs > 1 and self.kind != "multisine":
            raise InputError(
                "A system with several channels is excited by orthogonal multisines: remove "
                f'kind = "{self.kind}".'
            )

    def _check_together(self) -> None:
        if self.fs == 0:
            raise InputError("`fs` must be above 0 Hz.")
        if self.simulated_samples > MAX_RECORD:
            raise InputError(
                f"`samples` × (`periods` + `settle`) is {self.simulated_samples:,}; "
                f"the limit is {MAX_RECORD:,}."
            )
        if self.band is not None and self.lines is not None:
            raise InputError("Give `band` (Hz) or `lines` (harmonic numbers), not both.")
        if self.band and not self.band[0] <= self.band[1] <= self.fs / 2 * (1 + _EDGE):
            raise InputError(
                f"`band` = {list(self.band)} must ascend and end at or below fs/2 = "
                f"{self.fs / 2:g} Hz. It is in Hz: set `fs`, or use `lines` for harmonic numbers."
            )
        if self.kind == "gaussian_noise" and self.periods != 1:
            raise InputError(
                "Gaussian noise never repeats: set `periods` = 1, and raise `samples` for a "
                "longer record."
            )
        if self.kind == "gaussian_noise" and (self.harmonics == "odd" or self.detection_group):
            raise InputError(
                "Gaussian noise has no harmonics to leave out: remove `harmonics` and "
                '`detection_group`, or use kind = "periodic_noise".'
            )
        if not len(self.excited):
            raise InputError(
                f"No line is excited. Lines are {self.fs / self.samples:g} Hz apart: check `band`, "
                "`lines`, `harmonics` and `shape`, or raise `samples`."
            )

    @property
    def simulated_samples(self) -> int:
        """Samples in one realisation, settling periods included."""
        return self.samples * (self.settle + self.periods)

    @cached_property
    def excited(self) -> Index:
        """Excited harmonics in ascending order, shape (F,)."""
        lines = np.arange(1, (self.samples + 1) // 2, dtype=np.int64)
        if self.lines is not None:
            lines = np.array(self.lines, dtype=np.int64)
        if self.band is not None:
            low, high = (edge / self.fs * self.samples for edge in self.band)
            lines = lines[(lines >= low * (1 - _EDGE)) & (lines <= high * (1 + _EDGE))]
        if self.harmonics == "odd":
            lines = lines[lines % 2 == 1]
        lines = lines[self._relative_amplitudes(lines) > _EDGE]
        if self.detection_group is not None and len(lines):
            lines = _leave_out(lines, self.detection_group, self.grid_seed)
        lines.flags.writeable = False
        return lines

    @cached_property
    def amplitudes(self) -> Real:
        """|R_k| for σ_r = 1, so that 2·Σ|R_k|² = 1; the rms value for noise. Shape (F,)."""
        relative = self._relative_amplitudes(self.excited)
        amplitudes = relative / np.sqrt(2 * np.sum(relative**2))
        amplitudes.flags.writeable = False
        return amplitudes

    def _relative_amplitudes(self, lines: Index) -> Real:
        if self.shape is None:
            return np.ones(len(lines))
        frequency, amplitude = np.array(self.shape).T
        return np.interp(lines * self.fs / self.samples, frequency, amplitude / amplitude.max())


def _leave_out(lines: Index, group: int, seed: int) -> Index:
    groups = len(lines) // group
    if not groups:
        raise InputError(
            f"`detection_group` = {group} is more than the {len(lines)} lines: lower it."
        )
    # NumPy promises that raw bits never change between versions; `Generator` methods may.
    places = np.random.PCG64(seed).random_raw(groups) % np.uint64(group)
    return np.delete(lines, np.arange(groups) * group + places.astype(np.int64))


def _whole(name: str, value: Any, low: int, high: int) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and low <= value <= high):
        raise InputError(f"`{name}` must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def _number(name: str, value: Any) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and 0 <= value < 1e300 and math.isfinite(value)):
        raise InputError(f"`{name}` takes finite numbers that are not negative, not {value!r}.")
    return float(value)


def _choose(name: str, value: Any, known: tuple[str, ...]) -> None:
    if value not in known:
        raise InputError(
            f"`{name}` must be one of {', '.join(known)}, not {value!r}."
            + suggestion(str(value), known)
        )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def _pair(name: str, value: Any, form: str) -> tuple[float, float]:
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"`{name}` takes {form}, not {value!r}.")
    return _number(name, value[0]), _number(name, value[1])


def _lines(value: Any, samples: int) -> tuple[int, ...]:
    if not _is_list(value):
        raise InputError(f"`lines` takes a list of harmonic numbers, not {value!r}.")
    lines = sorted(_whole("lines", line, 1, (samples - 1) // 2) for line in value)
    repeated = np.flatnonzero(np.diff(lines) == 0)
    if len(repeated):
        raise InputError(f"`lines` holds {lines[repeated[0]]} twice: remove one.")
    return tuple(lines)


def _levels(value: Any) -> tuple[float, ...]:
    if not _is_list(value) or not len(value):
        raise InputError(f"`levels` takes a list with one number per input, not {value!r}.")
    levels = tuple(_number("levels", level) for level in value)
    if not all(levels):
        raise InputError("`levels` must all be above 0: a silent input has no BLA.")
    return levels


def _shape(value: Any) -> tuple[tuple[float, float], ...]:
    form = "a list of [Hz, amplitude] points"
    if not _is_list(value) or len(value) < 2:
        raise InputError(f"`shape` takes {form}, two or more.")
    points = tuple(_pair("shape", point, form) for point in value)
    frequency, amplitude = np.array(points).T
    if np.any(np.diff(frequency) <= 0):
        raise InputError("The frequencies of `shape` must ascend.")
    if not amplitude.any():
        raise InputError("The amplitudes of `shape` are all zero. They are linear, not in dB.")
    return points
