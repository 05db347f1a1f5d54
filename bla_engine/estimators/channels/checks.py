"""Checks on the arrays of several channels that a user hands to `estimate`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import InputError
from bla_engine.estimators import checks


class ChannelRecords(NamedTuple):
    """Realisations of E experiments, each of P periods of N samples."""

    R: Complex | None  # (M, E, nu, F)
    u: Real  # (M, E, nu, N·P)
    y: Real  # (M, E, ny, N·P)
    lines: Index  # (F,)
    samples: int
    periods: int
    given: int  # realisations before those that share a reference were averaged


def check_channels(
    r: ArrayLike | None,
    u: ArrayLike,
    y: ArrayLike,
    lines: ArrayLike | None,
    samples: int | None,
    periodic: bool,
) -> ChannelRecords:
    """Convert to double precision, find the references' spectra, and refuse what cannot work."""
    u, y = _signal("u", u), _signal("y", y)
    r = None if r is None else _signal("r", r)
    _check_shapes(r, u, y)
    for name, signal in (("r", r), ("u", u)):
        if signal is not None and (silent := np.ptp(signal, axis=3).max(axis=1) == 0).any():
            raise InputError(
                f"{name}{np.argwhere(silent)[0, 1] + 1} is constant, so it excites nothing: check "
                "the channel"
            )
    samples, periods = checks.periods_of(r, u, samples, periodic)
    if lines is None:
        signal = u if r is None else r
        signal = (signal / signal.std(axis=3).mean(axis=(0, 1))[:, None]).reshape(
            -1, signal.shape[3]
        )
        signal = signal[np.ptp(signal, axis=1) > 0]
        lines = checks.find_lines(signal, samples, periodic, is_reference=r is not None)
    lines = checks.given_lines(lines, samples)

    # Several orthogonal sets in a row are realisations of their own.
    inputs, count = u.shape[2], len(u)
    experiments = inputs if u.shape[1] % inputs == 0 else u.shape[1]
    u, y = (x.reshape(-1, experiments, *x.shape[2:]) for x in (u, y))
    if r is None:
        return ChannelRecords(None, u, y, lines, samples, periods, len(u))
    r = np.broadcast_to(r, (count, *r.shape[1:])).reshape(*u.shape[:3], samples)
    repeats, given = checks.shared_references(r), len(u)
    if len(repeats) < given:
        r = r[[rows[0] for rows in repeats]]
        u, y = (np.array([x[rows].mean(axis=0) for rows in repeats]) for x in (u, y))
    spectrum = np.fft.rfft(r, norm="forward")
    strongest = (spectrum.real**2 + spectrum.imag**2).max(axis=1)
    strongest /= strongest[..., 1:].max(axis=-1, keepdims=True)
    checks.check_excited(strongest.max(axis=1), lines, "r")
    return ChannelRecords(spectrum.take(lines, axis=-1), u, y, lines, samples, periods, given)


def _signal(name: str, values: ArrayLike) -> Real:
    array = checks.as_numbers(name, values)
    if array.ndim != 4 or not array.size or array.shape[-1] < 3:
        length = "N" if name == "r" else "N·P"
        raise InputError(
            f"with several channels, {name} must have shape (M, experiments, channels, {length}), "
            f"with time last and at least 3 samples, not {array.shape}"
        )
    checks.check_finite(name, array)
    return array


def _check_shapes(r: Real | None, u: Real, y: Real) -> None:
    if (*u.shape[:2], u.shape[3]) != (*y.shape[:2], y.shape[3]):
        raise InputError(
            f"u and y may differ only in their number of channels (the third axis), not as "
            f"{u.shape} and {y.shape}"
        )
    if r is not None and (len(r) not in (1, len(u)) or r.shape[1:3] != u.shape[1:3]):
        raise InputError(
            f"r needs the realisations, experiments and inputs of u, {u.shape[:3]}, but it has "
            f"{r.shape[:3]}"
        )
