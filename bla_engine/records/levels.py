"""From the arrays of several levels to summaries, with the care that recordings in files get."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.estimators.checks import as_numbers, check_finite, given_lines
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.settings import Settings
from bla_engine.records.comparable import on_common_grid, without_noise_bias
from bla_engine.records.cutting import Keep, cut, period_of, uncut
from bla_engine.records.methods import estimate_records, settings_for
from bla_engine.records.record import prepare, without_artefacts
from bla_engine.records.recording import Take


class Levels(NamedTuple):
    """What `summarise_levels` returns."""

    summaries: list[AnySummary]
    settings: Settings
    notes: list[str]
    samples: int


def summarise_levels(
    levels: Sequence[tuple[ArrayLike | None, ArrayLike, ArrayLike]],
    lines: ArrayLike | None = None,
    *,
    method: str | None = None,
    order: int = 2,
    dof: int = 10,
    dof_noise: int | None = None,
    transient: bool = True,
) -> Levels:
    """Reduce measured arrays at several levels to summaries that can be compared.

    Outliers, overload codes and trends are removed, a recorder's own clock is undone, and each
    reference is brought in step with its input. A level whose artefact cannot be removed, such as
    clipping or coarse quantisation, carries `Caveat.ARTEFACT`.

    Parameters
    ----------
    levels : sequence of (r, u, y)
        The records of each level, as `estimate` takes them. If r is None, the input serves as the
        reference and its period is found.
    lines : (F,) array of int, optional
        The excited harmonics. By default they are detected.
    method : str, optional
        By default one that suits the records, the same for all levels.
    order, dof, dof_noise, transient
        As in `estimate`.

    Returns
    -------
    summaries : list of Summary
        One per level, in the order given.
    settings : Settings
        The method that was used.
    notes : list of str
        One sentence per artefact, with its place and what was done about it.
    samples : int
        N, the samples in a period.

    Examples
    --------
    >>> from bla_engine import Excitation
    >>> from bla_engine.excitation.synthesis import multisine
    >>> r = multisine(Excitation(samples=256), seeds=1)
    >>> u = np.tile(r, 3)
    >>> y = 2 * u + np.random.default_rng(0).normal(0, 0.01, u.shape)
    >>> y[0, 300] += 5
    >>> summarise_levels([(r, u, y)]).notes
    ['Replaced 1 outlier (y of level 0 at sample 300) by values from the other periods.']
    """
    options = {"order": order, "dof": dof, "dof_noise": dof_noise, "transient": transient}
    periodic = settings_for(method, options).periodic
    if not isinstance(levels, Sequence) or not levels:
        raise InputError("`levels` must be a list with one (r, u, y) per level")
    names = [f"level {index}" for index in range(len(levels))]
    takes = [_takes(level, name) for level, name in zip(levels, names, strict=True)]
    first = takes[0][0]
    for own, name in zip(takes, names, strict=True):
        if _layout(own[0]) != _layout(first):
            raise InputError(
                f"{name} differs from level 0 in its channels or in the length of r: all levels "
                "must share them"
            )
    samples = first.generator.shape[1] if first.generator is not None else None
    if periodic and samples is None and (period := period_of(first)):
        samples = round(period)
    if periodic and samples:
        recordings = [cut(own, samples, Keep(), check=False) for own in takes]
    elif periodic and method:
        raise InputError(f"{first.labels[0]} does not repeat: give r, or use arbitrary_lpm")
    else:
        recordings = uncut(takes, [0] * len(takes))
    stated = None if lines is None else given_lines(lines, recordings[0].signals.shape[-1])
    records = [prepare(recording, stated) for recording in without_artefacts(recordings)]
    results = estimate_records(without_noise_bias(on_common_grid(records, names)), method, options)
    notes = [finding.text for result in results for finding in result.findings]
    summaries = [result.summary for result in results]
    return Levels(summaries, results[0].settings, notes, records[0].r.shape[-1])


def _layout(take: Take) -> tuple[object, ...]:
    return take.inputs, take.outputs, None if take.generator is None else take.generator.shape


def _takes(level: Any, name: str) -> list[Take]:
    """One take per experiment, from arrays of one channel (time last) or of several (4 axes)."""
    if not isinstance(level, tuple | list) or len(level) != 3:
        raise InputError(f"{name} must be a tuple (r, u, y)")
    u, y = _rows(level[1], f"u of {name}"), _rows(level[2], f"y of {name}")
    if (len(u), u.shape[2]) != (len(y), y.shape[2]):
        shapes = f"{np.shape(level[1])} and {np.shape(level[2])}"
        raise InputError(f"u and y of {name} must hold the same records, not shapes {shapes}")
    r = None if level[0] is None else _rows(level[0], f"r of {name}")
    if r is not None:
        if len(r) not in (1, len(u)) or r.shape[1] != u.shape[1]:
            raise InputError(f"r of {name} must have as many realisations and inputs as u")
        if u.shape[2] % r.shape[2]:
            raise InputError(
                f"u and y of {name} have {u.shape[2]} samples, which is not a whole number of "
                f"periods of {r.shape[2]}: give one period of r, and cut u and y to whole periods"
            )
        r = np.broadcast_to(r, (len(u), *r.shape[1:]))

    def labels(signal: str, count: int, row: int) -> list[str]:
        where = f" of {name}" + f", record {row}" * (len(u) > 1)
        return [signal + f"[{channel}]" * (count > 1) + where for channel in range(count)]

    return [
        Take(
            np.vstack([u[row], y[row]]),
            (*labels("u", u.shape[1], row), *labels("y", y.shape[1], row)),
            u.shape[1],
            y.shape[1],
            None if r is None else r[row],
            "" if r is None else labels("r", 1, row)[0],
        )
        for row in range(len(u))
    ]


def _rows(values: ArrayLike, name: str) -> Real:
    """Return a signal with the shape (experiment, channel, time)."""
    array = as_numbers(name, values)
    if array.ndim not in (1, 2, 4) or not array.size or array.shape[-1] < 4:
        raise InputError(
            f"{name} must have the shape (samples,), (M, samples) or "
            f"(M, experiments, channels, samples), not {array.shape}"
        )
    check_finite(name, array)
    if np.any(np.ptp(array, axis=-1) == 0):
        raise InputError(f"{name} is constant: check the channel")
    return array.reshape(-1, array.shape[2] if array.ndim == 4 else 1, array.shape[-1])
