"""A system given by difference or differential equations."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bla_engine.errors import Caveat, InputError
from bla_engine.systems import nfir
from bla_engine.systems.base import COMMON_PARAMETERS, STREAM_VERSION, Response, System
from bla_engine.systems.equations import interaction
from bla_engine.systems.equations.expression import Apply
from bla_engine.systems.equations.model import Model, read_model

if TYPE_CHECKING:
    from bla_engine.excitation.design import Excitation
    from bla_engine.simulation.realisations import Realisations

MAX_BAND_LIMITED_STEPS = 2**23  # all of them are in memory at once, to be filtered

_COSTS = dict.fromkeys(["log", "log10", "tan", "atan", "sinh", "cosh", "erf"], 1.0)
_COSTS |= dict.fromkeys(["exp", "tanh", "sin", "cos"], 0.2)


class EquationSystem(System):
    """Equations, with `hold` and `oversample` set if they are differential ones."""

    def __init__(
        self,
        model: Model,
        hold: str | None,
        oversample: int,
        defaults: Mapping[str, float | None],
        positive: tuple[str, ...] = (),
    ) -> None:
        self.model, self.hold, self.oversample = model, hold, oversample
        self._positive = positive
        own = [*defaults, *model.parameters, *(f"sigma_{noise}" for noise in model.noises)]
        self.parameters = {name: defaults.get(name) for name in own} | COMMON_PARAMETERS
        self.identity = {"equations": model.normalised(), "stream_version": STREAM_VERSION}
        if model.continuous:
            self.identity |= {"hold": hold, "oversample": oversample}
        if fixed := {name: value for name, value in defaults.items() if value is not None}:
            self.identity["defaults"] = fixed
        self.cost = _cost(model, hold, oversample)
        self._is_nfir = model.normalised() == _nfir_equations()

    def check(self, name: str, value: Any) -> None:
        super().check(name, value)
        if name in self._positive and value <= 0:
            raise InputError(f"`{name}` must be above 0, not {value}.")

    def check_excitation(self, excitation: Excitation) -> None:
        steps = self.oversample * excitation.simulated_samples
        if self.hold == "band_limited" and steps > MAX_BAND_LIMITED_STEPS:
            raise InputError(
                f"`oversample` × `samples` × (`periods` + `settle`) is {steps:,}; the limit is "
                f'{MAX_BAND_LIMITED_STEPS:,}. Lower one of them, or use hold = "zoh".'
            )

    def is_unstable(self, parameters: Mapping[str, float]) -> bool:
        return self._is_nfir and not nfir.is_stable(parameters["alpha"], parameters["sigma_w"])

    def describe(self) -> list[str]:
        return [str(equation) for equation in self.model.equations]

    def can_interact(self, parameters: Mapping[str, float], output: int = 0) -> bool:
        return interaction.can_interact(self.model, parameters)

    def plant_is_linear(self, parameters: Mapping[str, float], output: int = 0) -> bool:
        return interaction.plant_is_linear(self.model, parameters)

    def respond(self, realisations: Realisations) -> Response:
        # These import numba, which describing a system must not wait for.
        from bla_engine.simulation.step_check import is_too_coarse
        from bla_engine.simulation.stepping import Grid, stepper_of

        stepper = stepper_of(self.model)
        grid = Grid(self.oversample, 2 * self.oversample if self.hold == "band_limited" else 1)
        u, y, levels = stepper.run(realisations, grid)
        diverged = stepper.diverged(realisations, grid, levels)
        coarse = self.model.continuous and is_too_coarse(stepper, realisations, grid, diverged)
        return Response(u, y, diverged, Caveat.COARSE_STEP if coarse else Caveat(0))


@functools.cache
def _nfir_equations() -> list[str]:
    return read_model(nfir.EQUATIONS).normalised()


def _cost(model: Model, hold: str | None, oversample: int) -> float:
    tokens = [t for e in model.signals + model.derivatives for t in e.right if isinstance(t, Apply)]
    arithmetic = sum(_COSTS.get(t.operation, 0.02) for t in tokens)
    step = 0.4 + 4 * arithmetic + 2 * (hold == "band_limited") if model.continuous else arithmetic
    return 0.6 + 0.3 * len(model.noises) + oversample * step
