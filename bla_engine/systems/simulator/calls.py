"""Call a simulator and check what it returns, in whichever process it runs."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.systems.simulator.keys import KeyUse, WatchedKeys
from bla_engine.systems.simulator.loading import Code

# Frozen noise with a share f of the power biases a test over M seeds once f·√M nears 2. Shrinking
# the other noise fourfold lifts a share of 2 %, which matters from 10,000 seeds on, to 25 %.
_QUIETER = 0.25


class SimulatorError(RuntimeError):
    """A simulator crashed, ended its process or ran out of time."""


@dataclass(frozen=True)
class Calls:
    """The arguments of some calls at one point, one call per row."""

    cycles: Real  # (rows, cycle) or (rows, inputs, cycle): r, to be repeated or cut to `length`
    states: NDArray[np.uint64]  # (rows, 4), the seed of each call's generator
    length: int
    parameters: dict[str, Any]
    channels: tuple[int, int]  # how many inputs and outputs the simulator returns
    quiet: bool = False  # give it a generator whose noise is weaker
    watch: bool = False  # note which parameters it reads

    def __len__(self) -> int:
        return len(self.states)


class Results(NamedTuple):
    """What calls returned."""

    signals: Real  # (rows, inputs + outputs, length)
    keys: KeyUse | None = None  # of the last call, if it was watched


class _QuietGenerator(np.random.Generator):
    """Draws from the usual distributions of noise, but nearer to their centres."""

    def standard_normal(self, *args: Any, **keywords: Any) -> Any:
        values = super().standard_normal(*args, **keywords)
        values *= _QUIETER
        return values

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return super().normal(loc, np.multiply(scale, _QUIETER), size)

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return super().laplace(loc, np.multiply(scale, _QUIETER), size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        margin = np.subtract(high, low) * (1 - _QUIETER) / 2
        return super().uniform(low + margin, high - margin, size)


def call_all(code: Code, calls: Calls) -> Results:
    """Make the calls in this process."""
    results = [call_one(code, calls, row) for row in range(len(calls))]
    return joined(results)


def joined(parts: list[Results]) -> Results:
    """Put the results of consecutive calls together."""
    if len(parts) == 1:
        return parts[0]
    return Results(np.concatenate([part.signals for part in parts]), parts[-1].keys)


def call_one(code: Code, calls: Calls, row: int) -> Results:
    """Make one call, with arguments that are the simulator's own to change."""
    function, cycle = code.function(), calls.cycles[row]
    r = np.tile(cycle, -(-calls.length // cycle.shape[-1]))[..., : calls.length]
    generator = _QuietGenerator if calls.quiet else np.random.Generator
    rng = generator(np.random.SFC64(calls.states[row]))
    parameters = {
        name: copy.deepcopy(value) if isinstance(value, list | tuple | dict) else value
        for name, value in calls.parameters.items()
    }
    watched = WatchedKeys(parameters) if calls.watch else None
    try:
        with np.errstate(all="ignore"):  # an overflow is reported as divergence
            returned = function(
                np.ascontiguousarray(r), parameters if watched is None else watched, rng
            )
    except SystemExit as stop:
        error = SimulatorError(f"The simulator {code.name} called sys.exit({stop.code!r})")
        raise error.with_traceback(stop.__traceback__) from None
    signals = _signals(code.name, returned, calls)
    return Results(signals[np.newaxis], None if watched is None else watched.use(function))


def _signals(name: str, returned: Any, calls: Calls) -> Real:
    try:
        u, y = returned
        signals = [np.asarray(u), np.asarray(y)]
    except (TypeError, ValueError):
        raise InputError(
            f"The simulator {name} must return two arrays, (u, y), not this "
            f"{type(returned).__name__}."
        ) from None
    multichannel = calls.cycles.ndim == 3
    for letter, signal, count in zip("uy", signals, calls.channels, strict=True):
        shape = (count, calls.length) if multichannel else (calls.length,)
        fits = signal.shape == shape or (count == 1 and signal.shape == (calls.length,))
        if not fits or signal.dtype.kind not in "fiub":
            layout = "have one row per channel" if multichannel else "shaped like r"
            raise InputError(
                f"The simulator {name} returned {letter} of shape {signal.shape} and type "
                f"{signal.dtype}. It must be real and {layout}, {shape}."
            )
    return np.vstack(signals, dtype=np.float64)
