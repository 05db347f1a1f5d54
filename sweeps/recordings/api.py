"""What `bla analyze` does."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bla_engine.errors import InputError
from sweeps.config.tables import EstimatorTable
from sweeps.config.validation import validate
from sweeps.recordings.analysis import Analysis, analyse, check_estimator
from sweeps.recordings.measurement import analyse_measurement
from sweeps.recordings.options import RecordOptions
from sweeps.recordings.record import load_record


def analyse_files(
    files: Sequence[Path],
    options: Mapping[str, Any],
    estimator: Mapping[str, Any],
    out: str | None = None,
) -> list[Analysis]:
    """Estimate the files of one record, or each level of one measurement TOML.

    `options` are keys of `RecordOptions`, and `estimator` those of a config's [estimator].
    """
    if any(file.suffix.lower() == ".toml" for file in files):
        if len(files) > 1:
            raise InputError("Give a measurement TOML alone; it lists the recordings itself.")
        measurement = analyse_measurement(files[0], options, estimator)
        if out is not None:
            measurement.write(out)
        return measurement.levels
    if out is not None:
        raise InputError(
            "--out writes a store from a measurement TOML, which lists the levels. "
            "To keep one record's estimate, add `--format csv > FILE`."
        )
    settings = validate(EstimatorTable, dict(estimator))
    check_estimator(settings)
    return analyse([load_record(files, validate(RecordOptions, dict(options)))], settings)
