"""The choice of method, the window widths that follow from it, and what it needs of a record."""

import math
import numbers
from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Index
from bla_engine.errors import InputError, suggestion

METHODS = ("fast_lpm", "robust_lpm", "fast", "robust", "fast_lrm", "robust_lrm", "spectral", "auto")
MAX_ORDER = 10
MAX_DOF = 10_000
MISFIT_VALUES = 14  # noise values that a steady-state misfit stands against, like a default fit
_FEWEST_GAPS = 16


@dataclass(frozen=True)
class Settings:
    """How to estimate.

    Parameters
    ----------
    method : str
        One of `METHODS`.
    order : int
        Degree of the local polynomials; in a rational method, of numerator and denominator.
    dof : int
        Least degrees of freedom of the total variance. It sets the window over excited lines.
    dof_noise : int, optional
        Least degrees of freedom of one realisation's noise variance. It sets the window over the
        bins between harmonics. The default is `dof`.
    transient : bool
        Whether the local methods estimate and remove a transient.
    """

    method: str = "fast_lpm"
    order: int = 2
    dof: int = 10
    dof_noise: int | None = None
    transient: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise InputError(
                f"unknown method {self.method!r}: choose from {', '.join(METHODS)}."
                + suggestion(str(self.method), METHODS)
            )
        self._whole_number("order", 0, MAX_ORDER)
        self._whole_number("dof", 1, MAX_DOF)
        if self.dof_noise is not None:
            self._whole_number("dof_noise", 1, MAX_DOF)
        if np.ndim(self.transient) or self.transient not in (0, 1):
            raise InputError(f"`transient` must be true or false, not {self.transient!r}")
        object.__setattr__(self, "transient", bool(self.transient))
        if self.rational and self.order == 0:
            raise InputError(f"{self.method} needs an `order` of 1 or more, to have a pole")

    def _whole_number(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (number and low <= value <= high and value == int(value)):
            raise InputError(f"`{name}` must be a whole number from {low} to {high}, not {value!r}")
        object.__setattr__(self, name, int(value))

    @property
    def steady_state(self) -> bool:
        """Whether the records must be free of transients."""
        return self.method in ("robust", "fast", "auto") or not self.transient

    @property
    def finds_settling(self) -> bool:
        """Whether a sweep should find each point's settling time, unless `settle` is given."""
        return self.method == "auto"

    @property
    def periodic(self) -> bool:
        """Whether the reference must repeat."""
        return self.method != "spectral"

    @property
    def local(self) -> bool:
        """Whether `order` and `dof` shape the estimate from several realisations."""
        return self.method not in ("robust", "fast", "auto")

    @property
    def polynomial_transient(self) -> bool:
        """Whether a polynomial through the bins between harmonics removes the transient."""
        return self.method.endswith("_lpm") and self.transient

    @property
    def separates_even_distortion(self) -> bool:
        """Whether `var_distortion_even` is among the results that a store keeps."""
        return self.method == "fast"

    def chosen(self, periods: int, realisations: int) -> str:
        """Name the method in a short phrase; for "auto", say what it does with such records."""
        if self.method != "auto":
            return self.method
        total = "realisations" if realisations > 1 else "neighbouring lines"
        noise = "noise variance from periods" if periods > 1 else "no noise variance"
        return f"auto (steady state, G not smoothed, total variance from {total}, {noise})"

    def residual_window(self, n_lines: int) -> tuple[int, int]:
        """Width and terms of the polynomial whose residuals give one realisation's total variance.

        The window leaves out the line itself, so that a line's error is independent of its
        variance. Both numbers shrink to fit a band of few lines; under three leave no terms.
        """
        width = min(2 * math.ceil((self.dof + self.terms) / 2), n_lines - 1)
        return width, min(self.terms, width - 1)

    @property
    def rational(self) -> bool:
        """Whether the local models have poles."""
        return self.method.endswith("_lrm")

    @property
    def smooths(self) -> bool:
        """Whether G is fitted over a window of lines."""
        return self.method in ("fast_lpm", "fast_lrm")

    @property
    def needs_realisations(self) -> bool:
        """Whether the total variance comes from the scatter over realisations."""
        return not self.method.startswith("fast") and self.method != "auto"

    @property
    def poles(self) -> int:
        """Most poles of one local model."""
        return self.order if self.rational else 0

    @property
    def terms(self) -> int:
        """Free coefficients of one local model."""
        return self.order + 1 + self.poles

    @property
    def noise_width(self) -> int:
        """Bins in the window that gives transient and noise; always even."""
        width = (self.dof_noise or self.dof) + self.transient * self.terms
        return width + width % 2

    def response_width(self, periods: int) -> int:
        """Excited lines in the window of a local fit of the response; always odd."""
        models = 2 if periods == 1 and self.transient else 1
        return (self.dof + models * self.terms + (self.method == "spectral")) | 1

    def scatter_width(self, realisations: int) -> int:
        """Lines over which the scatter of two or more realisations is averaged, to reach `dof`."""
        if self.method not in ("robust_lpm", "robust_lrm"):
            return 1
        return math.ceil(self.dof / (realisations - 1)) | 1

    def check(self, samples: int, periods: int, lines: Index, realisations: int) -> None:
        """Raise `InputError` unless this method can work on so many such records."""
        if self.needs_realisations and realisations < 2:
            raise InputError(
                f"method {self.method} needs at least 2 realisations (`seeds`): "
                "add more, or use fast_lpm"
            )
        self._check_window(
            "dof", self.scatter_width(realisations), len(lines) or 1, "excited lines"
        )
        self.check_records(samples, periods, lines)

    def check_records(self, samples: int, periods: int, lines: Index) -> None:
        """The part of `check` that holds for any number of realisations."""
        lines = np.asarray(lines)
        check_lines(samples, lines)
        if self.method == "spectral":
            if periods != 1:
                raise InputError(
                    f"method spectral is for a reference that does not repeat, but there are "
                    f"{periods} periods: set `periods` to 1, or use another method"
                )
        elif periods < (1 if self.smooths or self.method == "auto" else 2):
            raise InputError(
                f"method {self.method} needs at least 2 `periods`: record more, or use fast_lpm"
            )
        if self.smooths or (self.method == "spectral" and self.transient):
            width = self.response_width(periods)
            self._check_window("dof", width, len(lines), "excited lines")
        if periods > 1 and self.method.endswith(("_lpm", "_lrm")):
            first, end = noise_bin_range(samples, periods, lines)
            key = "dof" if self.dof_noise is None else "dof_noise"
            self._check_window(key, self.noise_width, end - first, "bins between harmonics")

    def _check_window(self, key: str, width: int, available: int, what: str) -> None:
        if width > available:
            raise InputError(
                f"`{key}` = {getattr(self, key)} with `order` = {self.order} needs a window of "
                f"{width} {what}, but the band has {available}: lower `{key}` or `order`, or "
                "widen the band"
            )


def check_lines(samples: int, lines: Index) -> None:
    """Raise `InputError` unless `lines` are rising harmonics between DC and Nyquist."""
    top = (samples - 1) // 2
    if lines.ndim != 1 or not lines.size:
        raise InputError("`lines` must be a list of one or more harmonic numbers")
    if lines.min() < 1 or lines.max() > top:
        raise InputError(
            f"`lines` must lie in 1 … {top} for {samples} samples a period (DC is line 0), "
            f"but they span {lines.min():g} … {lines.max():g}"
        )
    if (lines[1:] <= lines[:-1]).any():
        raise InputError("`lines` must rise, without repeats: sort them")


def noise_bin_range(samples: int, periods: int, lines: Index) -> tuple[int, int]:
    """Where the band starts and ends in the list of bins that are not multiples of `periods`."""
    top = (samples * periods - 1) // 2
    end = min((int(lines[-1]) + 1) * (periods - 1), top - top // periods)
    return (int(lines[0]) - 1) * (periods - 1), end


def period_misfit_width(dof_noise: float, n_lines: int) -> int:
    """Lines that a steady-state method's misfit covers."""
    return min(math.ceil(MISFIT_VALUES / dof_noise), n_lines)


def gap_lines(samples: int, lines: Index) -> Index:
    """Choose the unexcited harmonics that are watched for distortion.

    There are at most as many as excited lines, or 16 if that is more. Gaps inside the band come
    first, shared between odd and even ones. The rest is spread over the sums and differences of
    excited lines outside the band, where even distortion lands. Stored summaries rely on this
    choice, so it never changes.
    """
    lines = np.asarray(lines, dtype=np.int64)
    room = max(len(lines), _FEWEST_GAPS)
    gaps = np.setdiff1d(np.arange(1, (samples + 1) // 2), lines, assume_unique=True)
    inside = (gaps > lines[0]) & (gaps < lines[-1])
    odd, even = gaps[inside & (gaps % 2 == 1)], gaps[inside & (gaps % 2 == 0)]
    odd = _spread(odd, max(room // 2, room - len(even)))
    even = _spread(even, room - len(odd))

    excited = np.zeros(samples // 2 + 1)
    excited[lines] = samples
    pairs_landing = np.fft.rfft(np.fft.irfft(excited, samples) ** 2).real / samples
    outside = _spread(gaps[~inside & (pairs_landing[gaps] > 0.5)], room - len(odd) - len(even))
    return np.sort(np.concatenate([odd, even, outside]))


def _spread(candidates: Index, count: int) -> Index:
    if len(candidates) <= count:
        return candidates
    return candidates[(2 * np.arange(count) + 1) * len(candidates) // max(2 * count, 1)]
