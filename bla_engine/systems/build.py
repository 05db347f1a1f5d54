"""Make a system from the keys of a config's [system] table."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bla_engine.errors import InputError, suggestion
from bla_engine.systems.base import System
from bla_engine.systems.catalogue import CATALOGUE, Entry
from bla_engine.systems.channels import Channels, read_channels
from bla_engine.systems.equations.model import read_model
from bla_engine.systems.equations.system import EquationSystem

HOLDS = ("band_limited", "zoh")
MAX_OVERSAMPLE = 1024


def build_system(
    name: str | None = None,
    equations: str | None = None,
    simulator: str | Callable[..., Any] | None = None,
    hold: str | None = None,
    oversample: int | None = None,
    timeout: float | None = None,
    options: Mapping[str, Any] | None = None,
    references: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> System:
    """Check the description of a system. Nothing is compiled until it is simulated.

    Parameters
    ----------
    name : str, optional
        An entry of the catalogue.
    equations : str, optional
        Difference equations, ``y[t] = ...``, or differential ones, ``dx/dt = ...`` in seconds.
    simulator : str or callable, optional
        ``f(r, parameters, rng) -> (u, y)``, or where to import it: ``"module:function"``.
    hold : {"band_limited", "zoh"}, optional
        For differential equations: a smooth reference with anti-aliased acquisition (the
        default), or a reference held between samples with plain sampling.
    oversample : int, optional
        For differential equations: integration steps a sample.

    Raises
    ------
    InputError
        Unless exactly one of `name`, `equations` and `simulator` is given, and is valid.
    """
    if sum(value is not None for value in (name, equations, simulator)) != 1:
        raise InputError("A system takes exactly one of `name`, `equations` and `simulator`.")
    channels = read_channels(references, inputs, outputs)
    simulator_keys: dict[str, Any] = {"timeout": timeout, "options": options}
    simulator_keys = {key: value for key, value in simulator_keys.items() if value is not None}
    if simulator is not None:
        from bla_engine.systems.simulator import SimulatorSystem

        _refuse_integration_keys(hold, oversample)
        named = {} if channels == Channels() else channels._asdict()
        return SimulatorSystem(simulator, **simulator_keys, **named)
    if simulator_keys:
        raise InputError(
            f"`{next(iter(simulator_keys))}` applies only to a `simulator`: remove it."
        )
    if channels != Channels():
        raise InputError("Equations must name their channels r, u and y.")
    entry = Entry("", equations, {}, {}) if equations is not None else _entry(name)
    model = read_model(entry.equations)
    defaults = {key: default for key, (default, _) in entry.parameters.items()}
    if not model.continuous:
        _refuse_integration_keys(hold, oversample)
        return EquationSystem(model, None, 1, defaults, entry.positive)
    hold = HOLDS[0] if hold is None else hold
    if hold not in HOLDS:
        raise InputError(
            f"`hold` must be {' or '.join(HOLDS)}, not {hold!r}.{suggestion(str(hold), HOLDS)}"
        )
    steps = entry.oversample if oversample is None else oversample
    whole = isinstance(steps, numbers.Integral) and not isinstance(steps, bool)
    if not (whole and 1 <= steps <= MAX_OVERSAMPLE):
        raise InputError(
            f"`oversample` must be a whole number from 1 to {MAX_OVERSAMPLE}, not {steps!r}."
        )
    return EquationSystem(model, hold, int(steps), defaults, entry.positive)


def system_from_identity(identity: Mapping[str, Any]) -> System | None:
    """Rebuild a system from its `identity`, or return None if that holds no equations."""
    try:
        model = read_model("\n".join(identity.get("equations", ())))
    except InputError:
        return None
    hold, oversample = identity.get("hold"), identity.get("oversample", 1)
    return EquationSystem(model, hold, oversample, identity.get("defaults", {}))


def _entry(name: object) -> Entry:
    if isinstance(name, str) and name in CATALOGUE:
        return CATALOGUE[name]
    hint = suggestion(str(name), CATALOGUE) or f" It has {', '.join(CATALOGUE)}."
    raise InputError(f"The catalogue has no system with the `name` {name!r}.{hint}")


def _refuse_integration_keys(hold: str | None, oversample: int | None) -> None:
    if hold is not None or oversample is not None:
        key = "hold" if hold is not None else "oversample"
        raise InputError(
            f"`{key}` applies only to differential equations (dx/dt = ...): remove it."
        )
