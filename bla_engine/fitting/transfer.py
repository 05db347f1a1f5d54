"""A transfer function as zeros, poles and gain, and its forms in other libraries."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Complex, Real
from bla_engine.errors import BlaWarning, InputError

if TYPE_CHECKING:
    from scipy.signal import ZerosPolesGain

_COEFFICIENT_ERROR = 1e-6  # relative error of a response from coefficients that draws a warning


def ratio(points: Complex, zeros: Complex, poles: Complex) -> Complex:
    """Return Π(points − zeros)/Π(points − poles), without the infinite zeros."""
    zeros = zeros[np.isfinite(zeros)]
    terms = np.ones((max(len(zeros), len(poles)), *points.shape), complex)
    terms[: len(zeros)] = -np.subtract.outer(zeros, points)
    terms[: len(poles)] /= -np.subtract.outer(poles, points)  # paired, so as not to overflow
    return terms.prod(axis=0)


@dataclass(frozen=True, eq=False)
class Transfer:
    """exp(−s·delay)·gain·Π(v − zeros)/Π(v − poles) per channel, where v is s or z.

    In z the product is also multiplied by z^(order − numerator_order), which makes numerator and
    denominator polynomials in 1/z.
    """

    poles: Complex
    zeros: Complex
    gain: Real
    delay: float
    delay_std: float
    fs: float | None
    band: tuple[float, float]

    @property
    def domain(self) -> str:
        """The variable of the model: "s" or "z"."""
        return "s" if self.fs is None else "z"

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.poles)

    @property
    def numerator_order(self) -> int:
        """The number of zeros per channel."""
        return self.zeros.shape[-1]

    def response(self, frequency: ArrayLike) -> Complex:
        """Return the model at frequencies in Hz, with the channels first, as in G."""
        s = 2j * np.pi * np.asarray(frequency, float)
        points = self._points(s)
        rows = [
            ratio(points, self.zeros[at], self.poles) * g for at, g in np.ndenumerate(self.gain)
        ]
        response = np.reshape(rows, np.shape(self.gain) + s.shape) * np.exp(-s * self.delay)
        if self.fs is not None:
            response *= points ** (self.order - self.numerator_order)
        return response

    def to_scipy(self, *channel: int) -> "ZerosPolesGain":
        """Return one channel as a `scipy.signal.ZerosPolesGain`: ``to_scipy(output, input)``.

        A delay of whole samples in z is included. Any other is left out, with a warning.
        """
        from scipy import signal

        shape = np.shape(self.gain)
        if not channel and np.size(self.gain) == 1:
            channel = (0,) * len(shape)
        if channel not in set(np.ndindex(shape)):
            raise InputError(
                f"scipy.signal holds one channel, and this fit has channels of shape {shape}. "
                f"Choose one, as in to_scipy({', '.join('0' * len(shape))})."
            )
        timing = {} if self.fs is None else {"dt": 1 / self.fs}
        return signal.ZerosPolesGain(*self._factors(channel, self._whole_delay()), **timing)

    def to_control(self, *, state_space: bool = False) -> Any:
        """Return all channels as a python-control `TransferFunction`, or as a `StateSpace`.

        The state space is a chain of second-order sections per channel. It stays accurate at
        orders at which polynomial coefficients do not. The delay is treated as in `to_scipy`.
        """
        try:
            import control
        except ImportError:
            raise InputError("to_control needs python-control: pip install control") from None

        if np.ndim(self.gain) > 2:
            raise InputError("python-control needs G of shape (outputs, inputs, lines).")
        shift, dt = self._whole_delay(), 0 if self.fs is None else 1 / self.fs
        channels = [self._factors(at, shift) for at in np.ndindex(np.shape(self.gain))]
        outputs, inputs = (*np.shape(self.gain), 1, 1)[:2]
        if state_space:
            parallel = control.append(*(_sections(control, *each, dt) for each in channels))
            add = np.kron(np.eye(outputs), np.ones((1, inputs)))
            share = np.tile(np.eye(inputs), (outputs, 1))
            A, B, C, D = control.ssdata(parallel)
            return control.ss(A, B @ share, add @ C, add @ D @ share, dt)
        self._check_coefficients(channels)
        rows = [channels[start : start + inputs] for start in range(0, len(channels), inputs)]
        numerators = [[gain * _polynomial(zeros) for zeros, _, gain in row] for row in rows]
        return control.tf(numerators, [[_polynomial(p) for _, p, _ in row] for row in rows], dt)

    def _points(self, s: Complex) -> Complex:
        return s if self.fs is None else np.exp(s / self.fs)

    def _whole_delay(self) -> int:
        """Return the delay in samples if it is whole within its error. Otherwise warn."""
        if self.fs is not None:
            samples = self.delay * self.fs
            if abs(samples - round(samples)) <= 1e-9 + min(3 * self.delay_std * self.fs, 0.1):
                return round(samples)
        if self.delay:
            message = (
                f"The delay of {self.delay:.6g} s is left out, as a rational model cannot hold "
                "it. Add it yourself, for example with control.pade."
            )
            warnings.warn(message, BlaWarning, stacklevel=3)
        return 0

    def _factors(self, channel: tuple[int, ...], shift: int) -> tuple[Complex, Complex, float]:
        """Return the zeros, poles and gain of one channel, with powers of z as roots at 0."""
        zeros = self.zeros[channel]
        power = 0 if self.fs is None else self.order - self.numerator_order - shift
        zeros = np.append(zeros[np.isfinite(zeros)], np.zeros(max(power, 0)))
        return zeros, np.append(self.poles, np.zeros(max(-power, 0))), float(self.gain[channel])

    def _check_coefficients(self, channels: list[tuple[Complex, Complex, float]]) -> None:
        points = self._points(2j * np.pi * np.linspace(*self.band, 200, dtype=complex)[1:])
        for zeros, poles, _ in channels:
            exact = ratio(points, zeros, poles)
            rounded = np.polyval(_polynomial(zeros), points) / np.polyval(
                _polynomial(poles), points
            )
            if not np.abs(rounded - exact).max() <= _COEFFICIENT_ERROR * np.abs(exact).max():
                message = (
                    "Polynomial coefficients cannot hold this model accurately. "
                    "Use to_control(state_space=True)."
                )
                warnings.warn(message, BlaWarning, stacklevel=3)
                return


def _polynomial(roots: Complex) -> Real:
    return np.atleast_1d(np.poly(roots)).real


def _sections(control: Any, zeros: Complex, poles: Complex, gain: float, dt: float) -> Any:
    from scipy import signal

    if len(zeros) > len(poles):
        raise InputError("A state space cannot hold more zeros than poles. Lower numerator_order.")
    system = control.ss([], [], [], gain, dt)
    if len(poles):
        for row in signal.zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=not dt):
            system = control.ss(control.tf(row[:3], row[3:], dt)) * system
    return system
