"""A measurement file: records at several levels, analysed alike and written to one store."""

import glob
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from bla_engine.errors import InputError
from bla_engine.records.comparable import on_common_grid, without_noise_bias
from bla_engine.records.record import Record, rms_on_lines
from bla_engine.records.recording import warn
from sweeps.config.tables import EstimatorTable
from sweeps.config.validation import validate
from sweeps.recordings.analysis import Analysis, estimate, needs_periods
from sweeps.recordings.loading import Source, about, load
from sweeps.recordings.options import RecordOptions, SignalOptions
from sweeps.text import read_toml

_SAME_LEVEL = 1.02  # ratio under which measured levels cannot be told apart


class LevelTable(SignalOptions):
    files: str | list[str] = Field(min_length=1)
    references: str | list[str] = Field(default_factory=list)
    sigma_r: float | None = Field(None, gt=0)


class MeasurementFile(RecordOptions):
    level: list[LevelTable] = Field(min_length=1)
    estimator: EstimatorTable = EstimatorTable()


def analyse_measurement(
    path: Path, options: Mapping[str, Any], estimator: Mapping[str, Any]
) -> tuple[Analysis, dict[str, Any]]:
    """Estimate every level, and describe what was asked for.

    `options` and `estimator` override the file's keys.
    """
    data = read_toml(path)
    if "sweep" in data:
        raise InputError(f"{path.name} describes a sweep, not a measurement. Use `bla run`.")
    if not isinstance(data.get("level", []), list):
        raise InputError(f"{path.name}: write each level as [[level]], with double brackets.")
    _check_shared_keys(data.get("level", []))
    file = validate(MeasurementFile, data)
    settings = validate(EstimatorTable, file.estimator.model_dump() | dict(estimator))
    periodic = needs_periods(settings)
    if len({level.sigma_r is None for level in file.level}) > 1:
        raise InputError("Give sigma_r for every level, or for none to have it measured.")

    sources = [_source(path, file, index, options) for index in range(len(file.level))]
    names = [source.name for source in sources]
    records, bench = load(sources, periodic=periodic)
    records = on_common_grid(records, names)
    sigmas = _levels(records, [level.sigma_r for level in file.level], names)
    records = without_noise_bias(records)
    # The stated level holds, also where files are normalised and an amplifier sets the level.
    records = [replace(r, r=r.r * (s / r.level)) for r, s in zip(records, sigmas, strict=True)]
    levels = estimate(records, bench, settings)
    description = file.model_dump(exclude_none=True, exclude_unset=True) | dict(options)
    description["estimator"] = settings.model_dump() | {"method": levels[0].settings.method}
    rising = [levels[index] for index in np.argsort(sigmas)]
    return Analysis(rising, bench, sorted(sigmas)), description


def _source(path: Path, file: MeasurementFile, index: int, options: Mapping[str, Any]) -> Source:
    level = file.level[index]
    name = f"level[{index}]" if level.sigma_r is None else f"sigma_r = {level.sigma_r:g}"
    shared = file.model_dump(include=set(RecordOptions.model_fields))
    own = level.model_dump(include=set(SignalOptions.model_fields), exclude_unset=True)
    with about(name):
        chosen = validate(RecordOptions, shared | own | dict(options))
        if level.references and not chosen.r:
            raise InputError("`references` are given, but `r` does not name a signal in them.")
        files, references = (_paths(path.parent, p) for p in (level.files, level.references))
    return Source(files, chosen, references, name)


def _check_shared_keys(levels: list[Any]) -> None:
    shared = RecordOptions.model_fields.keys() - SignalOptions.model_fields.keys()
    for level in levels:
        if isinstance(level, dict) and (misplaced := sorted(shared & level.keys())):
            raise InputError(
                f"'{misplaced[0]}' is shared by all levels. Move it to the top of the file."
            )


def _paths(folder: Path, patterns: str | Sequence[str]) -> list[Path]:
    """Resolve paths against the measurement file; patterns expand in counting order."""
    paths = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        if "\0" in pattern:
            raise InputError(f"{pattern!r} is not a path.")
        if not (folder / pattern).exists():
            pattern = pattern.replace("\\", "/")  # written on Windows
        if (folder / pattern).exists() or not re.search(r"[*?[]", pattern):
            paths.append(folder / pattern)
        elif found := glob.glob(pattern, root_dir=folder):
            paths += [folder / name for name in sorted(found, key=_counting_order)]
        else:
            raise InputError(f"No file matches {folder / pattern}. Record it, or correct the path.")
    return paths


def _counting_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _levels(records: list[Record], stated: list[float | None], names: list[str]) -> list[float]:
    """The stated or measured sigma_r of each record, held against the strength of its input."""
    sigmas = [s or float(f"{r.level:.4g}") for r, s in zip(records, stated, strict=True)]
    inputs = [rms_on_lines(r.recording.u.mean(axis=2), r.lines) for r in records]
    for low, high in itertools.pairwise(np.argsort(sigmas, kind="stable")):
        if sigmas[high] <= sigmas[low] * (1 if stated[0] else _SAME_LEVEL):
            raise InputError(
                f"Two levels have the same sigma_r, {sigmas[low]:g}. List the realisations of one "
                "level in one [[level]], and state sigma_r if the reference files are normalised."
            )
        ratio, measured = sigmas[high] / sigmas[low], inputs[high] / inputs[low]
        if ratio > 1.1 and measured < _SAME_LEVEL:
            warn(
                f"the input at {names[high]} is {measured:.3g} times that at {names[low]}, though "
                f"its level is {ratio:.3g} times as high: check that the files are not mixed up"
            )
    for a, b in itertools.combinations(range(len(records)), 2):
        if np.array_equal(records[a].recording.y[0], records[b].recording.y[0]):
            raise InputError(f"{names[a]} and {names[b]} hold the same recording. Check `files`.")
    return sigmas
