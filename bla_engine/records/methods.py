"""Estimate measured records, with a method that suits them unless one is named."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bla_engine.errors import Caveat, InputError
from bla_engine.estimators.api import summarise
from bla_engine.estimators.linewise import AnySummary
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
    summary: AnySummary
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
        results = [_estimate(record, settings_for(method, options)) for record in records]
    for message in dict.fromkeys(m for x in results for m in x.estimate.caveats.messages()):
        warn(message)
    if (share := max(record.noise_share for record in records)) > _NOTABLE_BIAS:
        recorded = records[0].has_reference
        warn(
            f"the averaged {'reference' if recorded else 'input'} is noisy, which biases G by up "
            f"to {share:.0%}{' if the input shares that noise' * recorded}: "
            "give the generator's signal as --r, or record more periods"
        )
    recordings, estimates = [r.recording for r in records], [x.estimate for x in results]
    coarse = find_coarse_steps(recordings, estimates, results[0].settings.smooths)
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


def _estimate(record: Record, settings: Settings) -> Estimated:
    u, y = record.recording.u, record.recording.y
    rows, inputs, periods, samples = u.shape
    if inputs == y.shape[1] == 1:
        settings.check(samples, periods, record.lines, record.realisations)
        u, y = u.reshape(rows, -1), y.reshape(rows, -1)
        summary = summarise(record.r[:, 0], u, y, record.lines, settings)
    else:
        if not settings.smooths and rows % inputs == 0:  # it needs sets, orthogonal or not
            record = replace(record, experiments=inputs)
        sets = (rows // record.experiments, record.experiments)
        r, u, y = (x.reshape(*sets, x.shape[1], -1) for x in (record.r, u, y))
        summary = summarise(
            r if record.has_reference or inputs == 1 else None,
            *(u, y, record.lines, settings),
            samples=samples,
            input_names=record.recording.labels[0][:inputs],
        )
    return Estimated(record, settings, summary, to_estimate(summary, settings))


def _estimate_by_default(records: Sequence[Record], options: Mapping[str, Any]) -> list[Estimated]:
    """Start from the simplest method, and move on where its own checks say that it fails."""

    def run(method: str) -> list[Estimated]:
        return [_estimate(record, settings_for(method, options)) for record in records]

    def meets(caveat: Caveat) -> bool:
        return any(caveat in result.estimate.caveats for result in results)

    count = min(record.realisations for record in records)
    one_input = records[0].recording.inputs == 1
    if (one_input and count >= _ENOUGH_REALISATIONS) or records[0].experiments > 1:
        wanted = ["robust", "robust_lpm", "fast_lpm"]
    else:
        wanted = ["fast_lpm", "robust", "robust_lpm", "fast"]
    results: list[Estimated] = []
    refusals = {}
    for method in wanted:
        try:
            results = run(method)
        except InputError as error:
            refusals[method] = error
            continue
        if not (results[0].settings.steady_state and meets(Caveat.TRANSIENT)):
            break
    if not results:
        raise refusals["fast_lpm"]
    polynomial = results[0].settings.method
    if polynomial in _RATIONAL and meets(Caveat.UNDER_RESOLVED):
        # A rational model needs one channel and a wider window. Failing that, fit nothing.
        for method in (_RATIONAL[polynomial], "robust", "auto"):
            with contextlib.suppress(InputError):
                results = run(method)
                advice = "more samples per period would resolve it"
                if method == "auto":
                    advice = f"its total variance still holds that misfit, and {advice}"
                warn(
                    f"a peak is under-resolved for {polynomial}, whose misfit would pass for "
                    f"distortion, so the method is {method}; {advice}"
                )
                break
    return results
