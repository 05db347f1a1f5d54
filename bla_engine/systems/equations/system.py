"""A system given by difference or differential equations."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bla_engine.errors import InputError
from bla_engine.systems import nfir
from bla_engine.systems.base import COMMON_PARAMETERS, STREAM_VERSION, Response, System
from bla_engine.systems.channels import Channels
from bla_engine.systems.equations import interaction
from bla_engine.systems.equations.model import Model, buffer_of, read_model
from bla_engine.systems.equations.start import check_lengths
from bla_engine.systems.equations.tokens import Apply

if TYPE_CHECKING:
    from bla_engine.excitation.design import Excitation
    from bla_engine.simulation.realisations import Realisations

MAX_OVERSAMPLE = 1024
MAX_BAND_LIMITED_STEPS = 2**23  # all of them are in memory at once, to be filtered

_COSTS = dict.fromkeys(["log", "log10", "tan", "atan", "sinh", "cosh", "erf"], 1.0)
_COSTS |= dict.fromkeys(["asin", "acos", "atan2"], 1.0)
_COSTS |= dict.fromkeys(["exp", "tanh", "sin", "cos", "delay"], 0.2)


class EquationSystem(System):
    """Equations, with `hold` set if they are differential ones.

    Each point takes `oversample` steps per sample, or more if it needs them and `fixed_step` is
    false. The identity does not tell the two apart: they differ only at points that a fixed step
    gets wrong.
    """

    def __init__(
        self,
        model: Model,
        hold: str | None,
        oversample: int,
        defaults: Mapping[str, float | None],
        positive: tuple[str, ...] = (),
        fixed_step: bool = False,
    ) -> None:
        self.model, self.hold = model, hold
        self.oversample, self.fixed_step = oversample, fixed_step
        self.refines_to_noise = False
        self.references, self.inputs, self.outputs = model.channels
        self._positive = positive
        own = [*defaults, *model.parameters, *(f"sigma_{noise}" for noise in model.noises)]
        self.parameters = {name: defaults.get(name) for name in own} | COMMON_PARAMETERS
        self.identity = {"equations": model.normalised(), "stream_version": STREAM_VERSION}
        if model.continuous:
            self.identity |= {"hold": hold, "oversample": oversample}
        if fixed := {name: value for name, value in defaults.items() if value is not None}:
            self.identity["defaults"] = fixed
        if model.channels != Channels():
            self.identity |= {key: list(names) for key, names in model.channels._asdict().items()}
        self.cost = _cost(model, hold, oversample)
        self._has_delays = any(map(buffer_of, model.equations))
        if self._has_delays:
            check_lengths(model, {})
        self._is_nfir = model.normalised() == _nfir_equations()

    def check(self, name: str, value: Any) -> None:
        super().check(name, value)
        if name in self._positive and value <= 0:
            raise InputError(f"`{name}` must be above 0, not {value}.")
        if self._has_delays:
            check_lengths(self.model, {name: value})

    def check_excitation(self, excitation: Excitation) -> None:
        steps = self.oversample * excitation.simulated_samples
        if self.hold == "band_limited" and steps > MAX_BAND_LIMITED_STEPS:
            raise InputError(
                f"`oversample` × `samples` × (`periods` + `settle`) is {steps:,}; the limit is "
                f'{MAX_BAND_LIMITED_STEPS:,}. Lower one of them, or use hold = "zoh".'
            )

    def is_unstable(self, parameters: Mapping[str, float]) -> bool:
        return self._is_nfir and not nfir.is_stable(parameters["alpha"], parameters["sigma_w"])

    def within_noise(self) -> EquationSystem:
        twin = copy.copy(self)
        twin.refines_to_noise = not self.fixed_step
        return twin

    def describe(self) -> list[str]:
        return list(self.model.understood)

    def can_interact(self, parameters: Mapping[str, float], output: int = 0) -> bool:
        return interaction.can_interact(self.model, parameters, output)

    def plant_is_linear(self, parameters: Mapping[str, float], output: int = 0) -> bool:
        return interaction.plant_is_linear(self.model, parameters, output)

    def respond(self, realisations: Realisations) -> Response:
        # The one call from describing a system to simulating it, which has to import numba.
        from bla_engine.simulation.equations.response import respond

        return respond(self, realisations)


@functools.cache
def _nfir_equations() -> list[str]:
    return read_model(nfir.EQUATIONS).normalised()


def _cost(model: Model, hold: str | None, oversample: int) -> float:
    def arithmetic(sampled: bool) -> float:
        tokens = (t for e in model.equations if bool(e.index) == sampled for t in e.right)
        return sum(_COSTS.get(t.operation, 0.02) for t in tokens if isinstance(t, Apply))

    step = 0.4 + 4 * arithmetic(False) + 2 * (hold == "band_limited") if model.continuous else 0
    return 0.6 + 0.3 * len(model.noises) + arithmetic(True) + oversample * step
