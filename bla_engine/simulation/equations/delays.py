"""Delays in continuous time: from the recorded steps of a signal to its delayed values.

Each step of a delayed signal is kept as a parabola, so jumps and kinks at the sampling instants
stay sharp. A delay of D + φ steps makes the present step see the end of one such parabola and the
start of the next. Outputs read those directly. The integrator gets the nearest single parabola in
the least-squares sense, which has the same area and moments even if a jump falls inside the step.
"""

import functools
import math

import numpy as np

from bla_engine.arrays import Real
from bla_engine.systems.equations.schedule import FRACTIONS, parabola_weights, weight_name

_WHOLE = 1e-9  # of a step: nearer than this, a delay is a whole number of steps


def split_delay(steps: float) -> tuple[int, float]:
    """Return D and φ, with 0 ≤ φ < 1."""
    whole = math.floor(steps + _WHOLE)
    return whole, steps - whole if steps - whole > _WHOLE else 0.0


def delay_parameters(target: str, steps: float) -> dict[str, float]:
    """Return the parameters by which a kernel delays a signal by `steps` steps."""
    whole, part = split_delay(steps)
    parameters = {target: float(whole == 0)}  # the weight of the signal's present value
    for for_slopes in (False, True):
        for fraction, row in zip(FRACTIONS, _weights(whole == 0, part, for_slopes), strict=True):
            parameters |= {
                weight_name(target, for_slopes, fraction, i): w for i, w in enumerate(row)
            }
    return parameters


@functools.lru_cache(maxsize=64)
def _weights(within_a_step: bool, part: float, for_slopes: bool) -> Real:
    """Return a row per fraction, for the older and newer parabola and this step's first value."""
    weights = _projection(part) if for_slopes else np.array([_read(x - part) for x in FRACTIONS])
    if not within_a_step:
        return np.column_stack([weights, np.zeros(3)])
    # The present step is not known yet. Predict it by continuing the last one from the new first
    # value, and use the prediction only for the difference between delayed and present values.
    predicted = np.array([[*parabola_weights(1 + x), 1.0] for x in FRACTIONS]) - [0, 0, 1, 0]
    last_and_predicted = np.vstack([np.eye(3, 4), predicted])
    return np.column_stack([np.zeros((3, 3)), weights @ last_and_predicted - predicted])


def _read(position: float) -> list[float]:
    """Weigh the older parabola, which spans −1 to 0, and the newer one, from 0 to 1."""
    if position < 0:
        return [*parabola_weights(1 + position), 0.0, 0.0, 0.0]
    return [0.0, 0.0, 0.0, *parabola_weights(position)]


def _projection(part: float) -> Real:
    """Fit one parabola to both pieces. Three Gauss points in each make the fit exact."""
    nodes, shares = np.polynomial.legendre.leggauss(3)
    positions = np.concatenate([part * (nodes + 1) / 2, part + (1 - part) * (nodes + 1) / 2])
    shares = np.concatenate([part * shares, (1 - part) * shares])
    basis = np.array([parabola_weights(x) for x in positions])
    seen = np.array([_read(x - part) for x in positions])
    return np.linalg.solve(basis.T * shares @ basis, basis.T * shares @ seen)
