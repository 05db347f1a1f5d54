"""From stored bands to p-values, effects and intervals, for many sweep points at once."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np

from bla_engine.arrays import Real
from bla_engine.decisions.layout import BROAD, NARROW, Check, Field, Link, to_effect, to_statistic
from bla_engine.decisions.thresholds import POWER_QUANTILE


@dataclass(frozen=True)
class Evidence:
    """What one answer rests on. Effects are relative rms amplitudes: 0.01 is 1 %, or −40 dB.

    Attributes
    ----------
    p_value : float or None
        Against "the effect is at most `min_effect` in every band", corrected for all bands tried.
    effect : float or None
        The estimate in `band`.
    interval : (float, float) or None
        Holds the true effect in `band` with probability 1 − significance, bias allowed for.
    band : (float, float) or None
        In Hz: where the evidence is strongest, or, if nothing is significant, where the test is
        most sensitive, which is usually the whole band.
    detectable : float or None
        The smallest effect, the same at all frequencies, that would be found 9 times in 10. With
        under four realisations it is `detectable_narrow`.
    detectable_narrow : float or None
        The same for an effect that is confined to a few lines, at three places out of four.
    """

    p_value: float | None = None
    effect: float | None = None
    interval: tuple[float, float] | None = None
    band: tuple[float, float] | None = None
    detectable: float | None = None
    detectable_narrow: float | None = None


@dataclass(frozen=True)
class Outcome:
    """One check at one point."""

    found: bool
    suspected: bool  # significant, at least if what the data cannot rule out is not there
    sign: float
    evidence: Evidence


def _linked(formula: Callable[[int, Any, Real], Real], value: Real | float, bands: Real) -> Real:
    links, scale = bands[..., Field.LINK].astype(int), bands[..., Field.SCALE]
    return np.choose(links, [formula(link, value, scale) for link in Link])


def _multiplicity(bands: Real) -> Real:
    """Bonferroni factors of (point, check, ...): two checks share the Type I error budget."""
    factor = bands[..., Field.MULTIPLICITY].copy()
    factor[:, [Check.BLA, Check.DISTORTION]] *= 2
    return np.where(factor > 0, factor, np.nan)


def p_values(body: Real, min_effect: float, *, doubting: bool) -> Real:
    """Return corrected p-values (point, check, slot), not capped at 1; NaN in empty slots."""
    from scipy.special import stdtr  # slow to import, and a run has no need of it

    allowed = body[..., Field.MARGIN] + _linked(to_statistic, min_effect, body)
    if doubting:
        allowed += body[..., Field.DOUBT]
    t = (body[..., Field.STATISTIC] - allowed) / body[..., Field.ERROR]
    return stdtr(body[..., Field.DOF], -t) * _multiplicity(body)


def outcomes(body: Real, p: Real, thresholds: Real, min_effect: float) -> list[list[Outcome]]:
    """Return each point's outcomes by `Check`, given a threshold (point, check) on p."""
    from scipy.special import stdtrit

    least = np.fmin.reduce(p, axis=2)
    found = least <= thresholds
    trusting = p_values(body, min_effect, doubting=False) if body[..., Field.DOUBT].any() else p
    suspected = np.fmin.reduce(trusting, axis=2) <= thresholds
    strongest = np.nan_to_num(np.where(found[..., None], p, trusting), nan=np.inf).argmin(axis=2)
    slot = np.where(suspected, strongest, BROAD)
    shown = np.take_along_axis(body, slot[..., None, None], axis=2)[:, :, 0]

    def reach(bands: Real, extra: float) -> Real:
        quantile = -stdtrit(bands[..., Field.DOF], thresholds / _multiplicity(bands))
        return bands[..., Field.MARGIN] + (quantile + extra) * bands[..., Field.ERROR]

    def effect(statistic: Real, bands: Real) -> Real:
        return _linked(to_effect, np.maximum(statistic, 0), bands)

    def detectable(bands: Real) -> Real:
        needed = _linked(to_statistic, min_effect, bands) + bands[..., Field.HIDDEN]
        return effect(needed + reach(bands, POWER_QUANTILE), bands)

    x, half, broad = shown[..., Field.STATISTIC], reach(shown, 0), detectable(body[:, :, BROAD])
    columns = [
        found, suspected, shown[..., Field.SIGN], np.minimum(least, 1), effect(x, shown),
        effect(x - half, shown), effect(x + half + shown[..., Field.HIDDEN], shown),
        shown[..., Field.LOW], shown[..., Field.HIGH], broad,
        np.maximum(detectable(body[:, :, NARROW]), broad),
    ]  # fmt: skip
    return [[_outcome(*row) for row in point] for point in np.stack(columns, axis=-1).tolist()]


def _outcome(
    found: float, suspected: float, sign: float, p: float, effect: float, lower: float,
    upper: float, low: float, high: float, broad: float, narrow: float,
) -> Outcome:  # fmt: skip
    if not isfinite(p):
        return Outcome(False, False, 0.0, Evidence())
    evidence = Evidence(
        p_value=p,
        effect=effect if isfinite(effect) else None,
        interval=(lower, upper) if isfinite(upper) else None,
        band=(low, high),
        detectable=broad if isfinite(broad) else None,
        detectable_narrow=narrow if isfinite(narrow) else None,
    )
    return Outcome(bool(found), bool(suspected), sign, evidence)


def discovery_threshold(p: Real, rate: float) -> float:
    """Return the Benjamini–Hochberg threshold for p-values, of which NaN are no tests."""
    ordered = np.sort(p[~np.isnan(p)])
    if not ordered.size:
        return rate
    steps = rate * np.arange(1, ordered.size + 1) / ordered.size
    return float(steps[np.flatnonzero(ordered <= steps).max(initial=0)])
