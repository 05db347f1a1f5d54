"""A few extra calls per point that show whether a simulator keeps the rules."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Real
from bla_engine.errors import Caveat
from bla_engine.systems.simulator.calls import Calls, Results
from bla_engine.systems.simulator.frozen import share_noise
from bla_engine.systems.simulator.keys import unread_note

# Of a signal's standard deviation: above what threads that add in another order change in single
# precision, and far below any noise that a verdict could rest on.
_SAME = 1e-5
# Where the reference is held, in standard deviations above its mean. The two differ, so that chaos
# and the patterns of a quantiser differ too.
_HELD_AT = (0.83, 0.59)

Run = Callable[[Calls], Results]


class Findings(NamedTuple):
    """What is wrong with a simulator at one point."""

    caveats: Caveat = Caveat(0)
    note: str = ""


def probe(
    run: Run,
    first: Calls,
    signals: Real,
    states: NDArray[np.uint64],
    period: int,
    options: Collection[str],
) -> Findings:
    """Probe a point whose call `first` returned `signals`. `states` seed two other generators."""
    watched = _attempt(run, replace(first, watch=True))
    again = watched or run(first)
    note = unread_note(again.keys, options) if again.keys else ""
    recorded = slice(-min(period, first.length), None)
    if not _same(signals[:, recorded], again.signals[0, :, recorded]):
        return Findings(Caveat.IRREPRODUCIBLE, note)
    if again.keys and again.keys.unread:  # compiled code can read them unseen, so try without
        kept = {k: v for k, v in first.parameters.items() if k not in again.keys.unread}
        without = _attempt(run, replace(first, parameters=kept))
        if without is None or not _same(signals[:, recorded], without.signals[0, :, recorded]):
            note = ""
    frozen = _is_frozen(run, first, states, period)
    return Findings(Caveat.FROZEN_NOISE if frozen else Caveat(0), note)


def _same(one: Real, other: Real) -> bool:
    allowed = _SAME * one.std(axis=1) + 1e-12 * np.abs(one).max(axis=1)
    return bool(np.all((one - other).std(axis=1) <= allowed))


def _is_frozen(run: Run, first: Calls, states: NDArray[np.uint64], period: int) -> bool:
    """Hold the reference, so that noise that multiplies it shows as plainly as noise that adds."""
    cycle, length = first.cycles[0], first.length
    r = np.take(cycle, np.arange(length), axis=-1, mode="wrap")
    mean, deviation = r.mean(axis=-1, keepdims=True), r.std(axis=-1, keepdims=True)
    held = np.stack([r, r[..., ::-1]])
    # The end still varies, for simulators that scale their noise to the signal's variance.
    end = length - length // 8
    for row, level in enumerate(_HELD_AT):
        held[row, ..., :end] = mean + level * deviation
    results = _attempt(run, replace(first, cycles=held, states=states, quiet=True))
    if results is None:
        return False
    one, other = results.signals[..., length // 16 : end]
    return any(share_noise(a, b, period) for a, b in zip(one, other, strict=True))


def _attempt(run: Run, calls: Calls) -> Results | None:
    """Make calls that the sweep did not ask for, so that their failure is not the point's."""
    try:
        return run(calls)
    except Exception:  # a user's simulator may raise anything
        return None
