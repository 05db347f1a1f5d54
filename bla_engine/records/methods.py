"""Estimate measured records, with a method that suits them unless one is named."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bla_engine.errors import Caveat, InputError
from bla_engine.estimators.api import summarise
from bla_engine.estimators.result import Estimate, to_estimate
from bla_engine.estimators.settings import Settings
from bla_engine.records.artefacts.quantisation import find_coarse_steps
from bla_engine.records.record import Record
from bla_engine.records.recording import Finding, warn

NOT_PERIODIC = "arbitrary_lpm"
_NOTABLE_BIAS = 0.01
_ENOUGH_REALISATIONS = 4  # for their scatter to be a better total variance than a local fit's
_RATIONAL = {"fast_lpm": "fast_lrm", "robust_lpm": "robust_lrm"}


@dataclass(frozen=True)
class Estimated:
    """A record with its estimate."""

    record: Record
    settings: Settings
    summary: Any  # a Summary, or a ChannelSummary for several channels
    estimate: Estimate
    findings: tuple[Finding, ...] = ()


def settings_for(method: str | None, options: Mapping[str, Any]) -> Settings:
    """Return the settings of a method, or refuse them; None stands for any method."""
    return Settings("fast_lpm" if method is None else method, **options)


def estimate_records(
    records: Sequence[Record], method: str | None, options: Mapping[str, Any]
) -> list[Estimated]:
    """Estimate each record, all with the same method. `options` are the rest of `Settings`."""
    if method is None and not records[0].recording.periodic:
        method = NOT_PERIODIC
    if method is None:
        results = _estimate_by_default(records, options)
    else:
        results = _estimate(records, settings_for(method, options))
    for message in dict.fromkeys(m for x in results for m in x.estimate.caveats.messages()):
        warn(message)
    if (share := max(record.noise_share for record in records)) > _NOTABLE_BIAS:
        recorded = records[0].has_reference
        warn(
            f"the averaged {'reference' if recorded else 'input'} is noisy, which biases G by up "
            f"to {share:.0%}{' if the input shares that noise' * recorded}: "
            "give the generator's signal as --r, or record more periods"
        )
    coarse = find_coarse_steps([r.recording for r in records], [x.estimate for x in results])
    return [_with_findings(*level) for level in zip(results, coarse, strict=True)]


def _with_findings(result: Estimated, more: list[Finding]) -> Estimated:
    findings = (*result.record.recording.findings, *more)
    flag = Caveat.ARTEFACT if any(finding.spoils for finding in findings) else Caveat(0)
    return replace(
        result,
        summary=replace(result.summary, caveats=result.summary.caveats | flag),
        estimate=replace(result.estimate, caveats=result.estimate.caveats | flag),
        findings=findings,
    )


def _estimate(records: Sequence[Record], settings: Settings) -> list[Estimated]:
    summaries = [_summarise(record, settings) for record in records]
    return [
        Estimated(record, settings, summary, to_estimate(summary, settings))
        for record, summary in zip(records, summaries, strict=True)
    ]


def _summarise(record: Record, settings: Settings) -> Any:
    u, y = record.recording.u, record.recording.y
    rows, inputs, periods, samples = u.shape
    if inputs == y.shape[1] == 1:
        settings.check(samples, periods, record.lines, record.realisations)
        u, y = u.reshape(rows, -1), y.reshape(rows, -1)
        return summarise(record.r[:, 0], u, y, record.lines, settings)
    sets = (rows // record.experiments, record.experiments)
    r, u, y = (x.reshape(*sets, x.shape[1], -1) for x in (record.r, u, y))
    return summarise(r, u, y, record.lines, settings)


def _estimate_by_default(records: Sequence[Record], options: Mapping[str, Any]) -> list[Estimated]:
    """Start from the simplest method, and move on where its own checks say that it fails."""

    def meets(caveat: Caveat) -> bool:
        return any(caveat in result.estimate.caveats for result in results)

    count = min(record.realisations for record in records)
    if count >= _ENOUGH_REALISATIONS or records[0].experiments > 1:
        wanted = ["robust", "robust_lpm", "fast_lpm"]
    else:
        wanted = ["fast_lpm", "robust", "robust_lpm", "fast"]
    results: list[Estimated] = []
    refusals = {}
    for method in wanted:
        try:
            results = _estimate(records, settings_for(method, options))
        except InputError as error:
            refusals[method] = error
            continue
        if not (results[0].settings.steady_state and meets(Caveat.TRANSIENT)):
            break
    if not results:
        raise refusals["fast_lpm"]
    polynomial = results[0].settings.method
    if polynomial in _RATIONAL and meets(Caveat.UNDER_RESOLVED):
        with contextlib.suppress(InputError):  # its window may not fit the band
            results = _estimate(records, settings_for(_RATIONAL[polynomial], options))
            warn(
                f"a peak is under-resolved for {polynomial}, whose misfit would pass for "
                f"distortion, so the method is {_RATIONAL[polynomial]}; more samples per period "
                "would resolve it"
            )
    return results
