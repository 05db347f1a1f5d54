"""Decide Table I from records in memory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bla_engine.decisions.compare import compare_levels
from bla_engine.decisions.thresholds import DEFAULT_MIN_EFFECT
from bla_engine.decisions.verdicts import Decision, judge, judge_all
from bla_engine.errors import InputError
from bla_engine.records import summarise_levels


def decide(
    levels: Sequence[tuple[ArrayLike | None, ArrayLike, ArrayLike]],
    lines: ArrayLike | None = None,
    *,
    fs: float | None = None,
    output: int | None = None,
    significance: float = 0.01,
    min_effect: float = DEFAULT_MIN_EFFECT,
    method: str | None = None,
    order: int = 2,
    dof: int = 10,
    dof_noise: int | None = None,
    transient: bool = True,
) -> Decision:
    """Tell whether a system is linear and, if not, how not, from records at two or more levels.

    Parameters
    ----------
    levels : sequence of (r, u, y)
        The records of each level, as `estimate` takes them, in any order. All levels excite the
        same lines. Four or more realisations per level give the surest verdicts.
    lines : (F,) array of int, optional
        The excited harmonics. By default they are found from r.
    fs : float, optional
        The sampling rate in Hz. Without it, bands are stated in cycles per sample.
    output : int, optional
        Which output to decide, counted from 0. It is needed if there are several.
    significance : float
        Bound on the probability of a false "yes", for each verdict.
    min_effect : float
        Effects up to this relative rms amplitude do not count; 0.01 is 1 %.
    method, order, dof, dof_noise, transient
        As in `estimate`. By default the method is one that suits the records.

    Returns
    -------
    Decision
        `type_i` (the plant is nonlinear in its input) and `type_ii` (the input interacts with the
        process noise), each "yes", "no" or "undecided", with a `reason` and the `evidence`.

    Raises
    ------
    InputError
        If the records or the settings cannot work.

    Notes
    -----
    The records are treated as measurements: outliers and trends are removed, and an artefact that
    cannot be removed gives "undecided". `reason` says so.

    References
    ----------
    R. Pintelon, M. Schoukens and J. Lataire, "Best linear approximation of nonlinear
    continuous-time systems subject to process noise and operating in feedback", Table I.

    Examples
    --------
    >>> import numpy as np
    >>> from bla_engine import Excitation, decide, multisine
    >>> rng = np.random.default_rng(0)
    >>> def record(level):
    ...     r = multisine(Excitation(), sigma_r=level, seeds=8)
    ...     u = np.tile(r, 2)
    ...     return r, u, np.tanh(u) + rng.normal(0, 0.01, u.shape)
    >>> decision = decide([record(0.5), record(1.0)])
    >>> decision.type_i, decision.type_ii
    ('yes', 'no')
    """
    judge_all([], significance=significance, min_effect=min_effect)  # refuses bad criteria at once
    if fs is not None and not 0 < fs < np.inf:
        raise InputError(f"`fs` must be a sampling rate above 0 Hz, not {fs!r}")
    found = summarise_levels(
        levels, lines, method=method, order=order, dof=dof, dof_noise=dof_noise, transient=transient
    )
    summaries, notes = found.summaries, found.notes

    outputs = getattr(summaries[0], "outputs", 1)
    if output is None and outputs > 1:
        raise InputError(f"y has {outputs} outputs, each with its own verdicts: choose `output`")
    if output is not None and output not in range(outputs):
        raise InputError(f"`output` must be from 0 to {outputs - 1}, not {output!r}")

    sigma_r = [np.sqrt(summary.reference_power.sum() / summary.count) for summary in summaries]
    frequency = summaries[0].lines * (fs or 1.0) / found.samples
    statistics = compare_levels(summaries, sigma_r, frequency, measured=True, output=output or 0)
    decision = judge(statistics, significance=significance, min_effect=min_effect)
    reason = decision.reason if fs else decision.reason.replace(" Hz", " cycles per sample")
    return replace(decision, reason=" ".join([reason, *notes]))
