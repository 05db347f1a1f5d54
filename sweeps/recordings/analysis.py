"""The estimates of one record, or of each level of a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bla_engine.arrays import Real
from bla_engine.records.methods import Estimated, estimate_records, settings_for
from bla_engine.records.record import Record
from bla_engine.records.recording import warn
from sweeps.config.tables import EstimatorTable
from sweeps.recordings.loading import Bench


@dataclass(frozen=True)
class Analysis:
    """Estimates, with what the files said about their signals."""

    levels: list[Estimated]
    bench: Bench
    sigma_r: list[float] | None = None  # of each level, rising; None for a single record

    @property
    def frequency(self) -> Real:
        """Of each excited line, in Hz; in cycles per sample if the rate is unknown."""
        record = self.levels[0].record
        return record.lines * (self.bench.fs or 1.0) / record.r.shape[-1]

    @property
    def frequency_unit(self) -> str:
        return "Hz" if self.bench.fs else "cycles per sample"

    def write(self, out: Any, description: dict[str, Any]) -> None:
        """Write the store that `bla table`, `query` and `report` read."""
        from sweeps.execution.summaries import write_summaries

        first, bench = self.levels[0], self.bench
        by_level = dict(zip(self.sigma_r or [], self.levels, strict=True))
        write_summaries(
            out,
            {sigma: level.summary for sigma, level in by_level.items()},
            settings=first.settings,
            samples=first.record.recording.signals.shape[3],
            periods=first.record.recording.signals.shape[2],
            fs=bench.fs or 1.0,
            description=description,
            notes={s: " ".join(f.text for f in level.findings) for s, level in by_level.items()},
            unit=bench.common_unit,
            outputs=list(bench.outputs) if bench.multichannel else None,
            inputs=list(bench.inputs) if bench.multichannel else None,
        )


def needs_periods(estimator: EstimatorTable) -> bool | None:
    """Whether the method is one for periodic signals; None if none is named. Refuses bad ones."""
    settings = settings_for(estimator.method, estimator.model_dump(exclude={"method"}))
    return settings.periodic if estimator.method else None


def estimate(records: Sequence[Record], bench: Bench, estimator: EstimatorTable) -> list[Estimated]:
    """Estimate each record, and warn of its artefacts."""
    levels = estimate_records(records, estimator.method, estimator.model_dump(exclude={"method"}))
    for level in levels:
        for finding in level.findings:
            warn(finding.text)
    if not bench.fs:
        warn("no sampling rate in the files (--fs), so frequencies are in cycles per sample")
    return levels
