"""Estimate measured records, with a method that suits them unless one is named."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import BlaWarning, Caveat, InputError
from bla_engine.estimators.api import summarise
from bla_engine.estimators.result import Estimate, to_estimate
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.summary import Summary
from sweeps.config.tables import EstimatorTable
from sweeps.recordings.record import Record

_NOTABLE_BIAS = 0.01
_ENOUGH_REALISATIONS = 4  # for their scatter to be a better total variance than a local fit's


@dataclass(frozen=True)
class Analysis:
    """One record with its estimate."""

    record: Record
    settings: Settings
    summary: Summary
    estimate: Estimate
    sigma_r: float | None = None  # of a level in a measurement

    @property
    def frequency(self) -> Real:
        """Of each excited line, in Hz; in cycles a sample if the rate is unknown."""
        return self.record.lines * (self.record.fs or 1.0) / self.record.r.shape[1]


def check_estimator(estimator: EstimatorTable) -> None:
    """Refuse bad settings before any file is read."""
    if estimator.method == "spectral":
        raise InputError(
            "method spectral is for random excitations, and recordings must be periodic. "
            "Choose another method, or call bla_engine.estimate on the arrays."
        )
    _settings(estimator, "fast_lpm" if estimator.method is None else estimator.method)


def analyse(records: Sequence[Record], estimator: EstimatorTable) -> list[Analysis]:
    """Estimate each record, all with the same method."""
    check_estimator(estimator)
    if estimator.method:
        analyses = _estimate(records, estimator, estimator.method)
    else:
        analyses = _estimate_by_default(records, estimator)
    for message in dict.fromkeys(m for a in analyses for m in a.estimate.caveats.messages()):
        warnings.warn(message, BlaWarning, stacklevel=2)
    if (share := max(record.noise_share for record in records)) > _NOTABLE_BIAS:
        recorded = records[0].has_reference
        message = (
            f"the averaged {'reference' if recorded else 'input'} is noisy, which biases G by up "
            f"to {share:.0%}{' if the input shares that noise' * recorded}: "
            "give the generator's signal as --r, or record more periods"
        )
        warnings.warn(message, BlaWarning, stacklevel=2)
    if not records[0].fs:
        message = "no sampling rate in the files (--fs), so frequencies are in cycles a sample"
        warnings.warn(message, BlaWarning, stacklevel=2)
    return analyses


def _estimate(records: Sequence[Record], estimator: EstimatorTable, method: str) -> list[Analysis]:
    settings = _settings(estimator, method)
    summaries = [_summarise(record, settings) for record in records]
    return [
        Analysis(record, settings, summary, to_estimate(summary, settings))
        for record, summary in zip(records, summaries, strict=True)
    ]


def _estimate_by_default(records: Sequence[Record], estimator: EstimatorTable) -> list[Analysis]:
    """Start from the simplest method, and move on where its own checks say that it fails."""

    def meets(caveat: Caveat) -> bool:
        return any(caveat in analysis.estimate.caveats for analysis in analyses)

    for method in _suitable(records, estimator):
        analyses = _estimate(records, estimator, method)
        if not (analyses[0].settings.steady_state and meets(Caveat.TRANSIENT)):
            break
    if method.endswith("_lpm") and meets(Caveat.UNDER_RESOLVED):
        rational = method.replace("_lpm", "_lrm")
        with contextlib.suppress(InputError):  # its window may not fit the band
            analyses = _estimate(records, estimator, rational)
            warnings.warn(
                f"a peak is under-resolved for {method}, whose misfit would pass for distortion, "
                f"so the method is {rational}; more samples a period would resolve it",
                BlaWarning,
                stacklevel=3,
            )
    return analyses


def _settings(estimator: EstimatorTable, method: str) -> Settings:
    return Settings(method, **estimator.model_dump(exclude={"method"}))


def _summarise(record: Record, settings: Settings) -> Summary:
    count, periods, samples = record.u.shape
    settings.check(samples, periods, record.lines, record.realisations)
    u, y = record.u.reshape(count, -1), record.y.reshape(count, -1)
    return summarise(record.r, u, y, record.lines, settings)


def _suitable(records: Sequence[Record], estimator: EstimatorTable) -> list[str]:
    """The methods that can run, best first. One that meets a transient gives way to the next."""
    count = min(record.realisations for record in records)
    _, periods, samples = records[0].u.shape
    if count >= _ENOUGH_REALISATIONS:
        wanted = ["robust", "robust_lpm", "fast_lpm"]
    else:
        wanted = ["fast_lpm", "robust", "robust_lpm", "fast"]
    suitable, refusals = [], {}
    for method in wanted:
        try:
            _settings(estimator, method).check(samples, periods, records[0].lines, count)
        except InputError as error:
            refusals[method] = error
        else:
            suitable.append(method)
    if not suitable:
        raise refusals["fast_lpm"]
    return suitable


def gap_levels(analysis: Analysis) -> dict[str, tuple[float, float]]:
    """Output power on the odd and the even unexcited lines inside the band.

    Each is Y − G·U, which undoes the feedback, as a ratio to the mean power of Y on the excited
    lines; with it comes the same ratio for its noise, NaN if there is only one period.
    """
    record, G = analysis.record, analysis.estimate.G
    lines, periods = record.lines, record.u.shape[1]
    gaps = np.setdiff1d(np.arange(lines[0], lines[-1]), lines)
    if not gaps.size:
        return {}
    Y = np.fft.rfft(record.y)
    left = Y[..., gaps] - np.interp(gaps, lines, G) * np.fft.rfft(record.u)[..., gaps]
    excited = np.mean(np.abs(Y[..., lines].mean(axis=1)) ** 2)
    power = np.mean(np.abs(left.mean(axis=1)) ** 2, axis=0)
    noise = left.var(axis=1, ddof=1).mean(axis=0) / periods if periods > 1 else power * np.nan
    kinds = (
        {"odd": gaps % 2 == 1, "even": gaps % 2 == 0} if np.all(lines % 2) else {"all": gaps > 0}
    )
    return {
        kind: (float(power[chosen].mean() / excited), float(noise[chosen].mean() / excited))
        for kind, chosen in kinds.items()
        if chosen.any()
    }
