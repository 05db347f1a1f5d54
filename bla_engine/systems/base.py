"""What every system has: parameters, an identity and a way to respond to references."""

from __future__ import annotations

import abc
import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from bla_engine.arrays import Mask, Real
from bla_engine.errors import Caveat, InputError, suggestion

if TYPE_CHECKING:
    from bla_engine.excitation.design import Excitation
    from bla_engine.simulation.realisations import Realisations

# Raised whenever the same config would give other numbers, so that old stores are not resumed.
STREAM_VERSION = 1

COMMON_PARAMETERS: dict[str, float | None] = {
    "sigma_r": 1.0,
    "r_dc": 0.0,
    "sigma_nu": 0.0,
    "sigma_ny": 0.0,
    "rho_n": 0.0,
}


class Response(NamedTuple):
    """Recorded signals before measurement noise, with one row per experiment."""

    u: Real  # (rows, N·P), or (rows, inputs, N·P) if the system is multichannel
    y: Real  # (rows, N·P), or (rows, outputs, N·P)
    diverged: Mask  # (rows,)
    caveats: Caveat
    note: str = ""  # the cause of a divergence or the detail of a caveat, in whole sentences


class System(abc.ABC):
    """A system from the reference r to the measured input u and output y.

    Attributes
    ----------
    parameters : dict
        Every name that a sweep may set, with its default, or None if it is required.
    open_ended : bool
        Whether further parameters are accepted too.
    identity : dict
        JSON that changes when the simulated numbers could.
    cost : float
        Rough time per sample, relative to the catalogue's `nfir`.
    references, inputs, outputs : tuple of str
        The names of the channels. There are as many references as inputs.
    """

    parameters: dict[str, float | None]
    open_ended: bool = False
    identity: dict[str, Any]
    cost: float
    references: tuple[str, ...] = ("r",)
    inputs: tuple[str, ...] = ("u",)
    outputs: tuple[str, ...] = ("y",)

    @property
    def multichannel(self) -> bool:
        """Whether there are several inputs or outputs."""
        return len(self.inputs) > 1 or len(self.outputs) > 1

    def describe(self) -> list[str]:
        """Return the equations as they were understood, as lines of text; none for a simulator."""
        return []

    def check(self, name: str, value: Any) -> None:
        """Raise `InputError` unless the parameter `name` may take `value`."""
        if name not in self.parameters and not self.open_ended:
            hint = suggestion(name, self.parameters) or f" It has {', '.join(self.parameters)}."
            raise InputError(f"The system has no parameter `{name}`.{hint}")
        if not _is_finite_number(value):
            raise InputError(f"`{name}` must be a finite number, not {value!r}.")
        if name == "sigma_r" and value <= 0:
            raise InputError(
                f"`sigma_r` is the reference's level and must be above 0, not {value}."
            )
        if value < 0 and (name in ("sigma_nu", "sigma_ny", "sigma_w") or name[:8] == "sigma_w_"):
            raise InputError(f"`{name}` is a standard deviation and cannot be negative: {value}.")
        if name == "rho_n" and abs(value) > 1:
            raise InputError(f"`rho_n` is a correlation and must be from -1 to 1, not {value}.")

    def complete(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Check the parameters of one point, and return them with the defaults filled in."""
        for name, value in parameters.items():
            self.check(name, value)
        values: dict[str, Any] = {**self.parameters, **parameters}
        if missing := [name for name, value in values.items() if value is None]:
            raise InputError(f"The system needs a value for {', '.join(missing)}.")
        return {name: float(value) + 0.0 for name, value in values.items()}

    def check_excitation(self, excitation: Excitation) -> None:  # noqa: B027
        """Raise `InputError` if the system cannot be simulated under `excitation`."""

    def is_unstable(self, parameters: Mapping[str, float]) -> bool:
        """Say whether theory gives this point an infinite variance; False where unknown."""
        return False

    def within_noise(self) -> System:
        """Return a twin whose numerical error stays far below its noise, where it has a choice."""
        return self

    def can_interact(self, parameters: Mapping[str, float], output: int = 0) -> bool | None:
        """Say whether reference and process noise can meet in a nonlinear operation.

        False rules out Type II at this output. None means that the equations are unknown.
        """
        return None

    def plant_is_linear(self, parameters: Mapping[str, float], output: int = 0) -> bool | None:
        """Say whether the equations prove the way from the inputs to this output linear.

        True means that the output is a linear, time-invariant response to the inputs plus a
        function of noise alone, whatever the controller does. None means that the equations are
        unknown.
        """
        return None

    @abc.abstractmethod
    def respond(self, realisations: Realisations) -> Response:
        """Simulate the realisations of `realisations`."""


def _is_finite_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:  # a whole number beyond any float
        return False
