"""Make a system from the keys of a config's [system] table."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bla_engine.errors import InputError, suggestion
from bla_engine.systems.base import System
from bla_engine.systems.catalogue import CATALOGUE, Entry
from bla_engine.systems.channels import Channels, read_channels
from bla_engine.systems.equations.model import read_model
from bla_engine.systems.equations.system import MAX_OVERSAMPLE, EquationSystem

HOLDS = ("band_limited", "zoh")
_DIFFERENTIAL = "differential equations (dx/dt = ...)"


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
        Beside differential equations, those in ``[k]`` are sampled and held.
    simulator : str or callable, optional
        ``f(r, parameters, rng) -> (u, y)``, or where to import it: ``"module:function"``.
    hold : {"band_limited", "zoh"}, optional
        For differential equations: a smooth reference with anti-aliased acquisition (the
        default), or a reference held between samples with plain sampling.
    oversample : int, optional
        For differential equations: a fixed number of integration steps per sample. By default
        the step and the integrator are chosen at each point.
    timeout : float, optional
        For a simulator: the seconds that one call may take.
    options : mapping, optional
        For a simulator: further constants, which it receives among its parameters.
    references, inputs, outputs : list of str, optional
        The names of the channels, by default r, u and y. Each input needs one reference.

    Returns
    -------
    System
        For `split_response`. Its `parameters` are the names that a point may set.

    Raises
    ------
    InputError
        Unless exactly one of `name`, `equations` and `simulator` is given, and is valid.

    Examples
    --------
    A digital controller around a mass on a spring:

    >>> system = build_system(equations="m*y'' + c*y' + y = u; u[k] = kp*(r[k] - y[k])", hold="zoh")
    >>> system.describe()
    ["y'' = (u - (c*y' + y))/m", 'u[k] = kp*(r[k] - y[k])']
    >>> [name for name, default in system.parameters.items() if default is None]
    ['c', 'kp', 'm']
    """
    if sum(value is not None for value in (name, equations, simulator)) != 1:
        raise InputError("A system takes exactly one of `name`, `equations` and `simulator`.")
    if simulator is not None:
        from bla_engine.systems.simulator import SimulatorSystem

        _refuse_keys(_DIFFERENTIAL, hold=hold, oversample=oversample)
        channels = read_channels(references, inputs, outputs, Channels())
        named = {} if channels == Channels() else channels._asdict()
        return SimulatorSystem(simulator, timeout=timeout, options=options, **named)
    _refuse_keys("a `simulator`", timeout=timeout, options=options)
    entry = Entry("", equations, {}, {}) if equations is not None else _entry(name)
    model = read_model(entry.equations, read_channels(references, inputs, outputs, entry.channels))
    defaults = {key: default for key, (default, _) in entry.parameters.items()}
    if not model.continuous:
        _refuse_keys(_DIFFERENTIAL, hold=hold, oversample=oversample)
        return EquationSystem(model, None, 1, defaults, entry.positive)
    hold = entry.hold if hold is None else hold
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
    return EquationSystem(model, hold, int(steps), defaults, entry.positive, oversample is not None)


def system_from_identity(identity: Mapping[str, Any]) -> System | None:
    """Rebuild a system from its `identity`, or return None if that holds no equations."""
    try:
        names = (identity.get(key) for key in Channels._fields)
        channels = Channels(
            *(tuple(n or usual) for n, usual in zip(names, Channels(), strict=True))
        )
        model = read_model("\n".join(identity.get("equations", ())), channels)
        hold, oversample = identity.get("hold"), identity.get("oversample", 1)
        return EquationSystem(model, hold, oversample, identity.get("defaults", {}))
    except InputError:
        return None


def _entry(name: object) -> Entry:
    if isinstance(name, str) and name in CATALOGUE:
        return CATALOGUE[name]
    hint = suggestion(str(name), CATALOGUE) or f" It has {', '.join(CATALOGUE)}."
    raise InputError(f"The catalogue has no system with the `name` {name!r}.{hint}")


def _refuse_keys(purpose: str, **keys: object) -> None:
    for key, value in keys.items():
        if value is not None:
            raise InputError(f"`{key}` applies only to {purpose}: remove it.")
