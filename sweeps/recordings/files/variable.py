"""One named array of a file, whatever the file's format."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bla_engine.errors import InputError

# What a variable says about the sampling: a rate, the time between samples, the time of the
# first sample, the time of each sample, or the number of each sample. An "axis" is a first column
# that rises, and may be either of the last two.
Role = Literal["rate", "step", "start", "time", "counter", "axis"]


@dataclass(frozen=True)
class Variable:
    """An array with its origin. A fault in it is raised only when the array is used."""

    name: str
    path: Path
    values: NDArray
    aliases: tuple[str, ...] = ()
    unit: str = ""
    fault: str = ""
    unnamed: bool = False  # the file's only array, named after the file
    line_numbers: Sequence[int] | None = None  # of each value, in a text file
    role: Role | None = None  # where the format says so; otherwise the name decides
    clock: tuple["Variable", ...] = ()  # what the format states about this signal's own sampling
    rounding: float = 0.0  # the place value of the last digit, for a setting written as text

    @property
    def label(self) -> str:
        """How messages name it."""
        return self.path.name if self.unnamed else f"'{self.name}' in {self.path.name}"

    def place(self, index: int) -> str:
        """Say where the value at a flat index stands in the file."""
        if self.line_numbers is not None:
            return f"line {self.line_numbers[index // self.values[0].size]}"
        if self.values.squeeze().ndim > 1:
            return f"index {[int(i) for i in np.unravel_index(index, self.values.shape)]}"
        return f"sample {index}"

    def numbers(self) -> NDArray:
        """Return the values, or refuse them if they are not real numbers."""
        if self.fault:
            raise InputError(f"{self.label} {self.fault}")
        if self.values.dtype.kind == "c":
            raise InputError(f"{self.label} is complex. Give time signals, not spectra.")
        if self.values.dtype.kind in "mM":
            raise InputError(f"{self.label} holds time stamps, not a signal.")
        if self.values.dtype.kind not in "fiub":
            raise InputError(f"{self.label} holds no numbers. Save it as a plain numeric array.")
        if not self.values.size:
            raise InputError(f"{self.label} is empty.")
        return self.values

    def require_finite(self, part: NDArray) -> None:
        """Refuse a NaN or an infinity in `part`, a selection of the values."""
        if np.isfinite(part).all():
            return
        bad = np.flatnonzero(~np.isfinite(self.values))
        value = "a NaN" if np.isnan(self.values.flat[bad[0]]) else "an infinite value"
        more = f" and {len(bad) - 1} more after it" if len(bad) > 1 else ""
        raise InputError(
            f"{self.label} has {value} at {self.place(int(bad[0]))}{more}. "
            "Samples are never filled in: repair or repeat the recording."
        )
