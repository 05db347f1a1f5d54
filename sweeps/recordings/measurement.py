"""A measurement file: records at several levels, analysed alike and written to one store."""

import glob
import itertools
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from bla_engine.errors import BlaWarning, InputError
from sweeps.config.tables import EstimatorTable
from sweeps.config.validation import validate
from sweeps.recordings.analysis import Analysis, analyse, check_estimator
from sweeps.recordings.lines import format_lines
from sweeps.recordings.options import RecordOptions, SignalOptions
from sweeps.recordings.record import Record, load_record
from sweeps.text import read_toml

_HARMLESS_BIAS = 5e-4
_SAME_LEVEL = 1.02  # ratio under which measured levels cannot be told apart


class LevelTable(SignalOptions):
    files: str | list[str] = Field(min_length=1)
    references: str | list[str] = Field(default_factory=list)
    sigma_r: float | None = Field(None, gt=0)


class MeasurementFile(RecordOptions):
    level: list[LevelTable] = Field(min_length=1)
    estimator: EstimatorTable = EstimatorTable()


@dataclass(frozen=True)
class Measurement:
    """The levels in rising order, and what was asked for."""

    levels: list[Analysis]
    description: dict[str, Any]

    def write(self, out: str) -> None:
        """Write the store that `bla table`, `query` and `report` read."""
        from sweeps.recordings.store import write_measurement

        first = self.levels[0]
        _, periods, samples = first.record.u.shape
        write_measurement(
            out,
            {level.sigma_r or 1.0: level.summary for level in self.levels},
            settings=first.settings,
            samples=samples,
            periods=periods,
            fs=first.record.fs or 1.0,
            description=self.description,
        )


def analyse_measurement(
    path: Path, options: Mapping[str, Any], estimator: Mapping[str, Any]
) -> Measurement:
    """Read and estimate every level. `options` and `estimator` override the file's keys."""
    data = read_toml(path)
    if "sweep" in data:
        raise InputError(f"{path.name} describes a sweep, not a measurement. Use `bla run`.")
    if not isinstance(data.get("level", []), list):
        raise InputError(f"{path.name}: write each level as [[level]], with double brackets.")
    _check_shared_keys(data.get("level", []))
    file = validate(MeasurementFile, data)
    settings = validate(EstimatorTable, file.estimator.model_dump() | dict(estimator))
    check_estimator(settings)
    if len({level.sigma_r is None for level in file.level}) > 1:
        raise InputError("Give sigma_r for every level, or for none to have it measured.")

    shared = file.model_dump(include=set(RecordOptions.model_fields))
    names = [
        f"level[{index}]" if level.sigma_r is None else f"sigma_r = {level.sigma_r:g}"
        for index, level in enumerate(file.level)
    ]
    records = []
    for name, level in zip(names, file.level, strict=True):
        own = level.model_dump(include=set(SignalOptions.model_fields), exclude_unset=True)
        with _about(name):
            chosen = validate(RecordOptions, shared | own | dict(options))
            if level.references and not chosen.r:
                raise InputError("`references` are given, but `r` does not name a signal in them.")
            files, references = (_paths(path.parent, p) for p in (level.files, level.references))
            records.append(load_record(files, chosen, references))
    records = _on_common_grid(records, names)
    sigmas = _levels(records, [level.sigma_r for level in file.level], names)
    records = _without_noise_bias(records)
    # The stated level holds, also where files are normalised and an amplifier sets the level.
    records = [replace(r, r=r.r * (s / r.level)) for r, s in zip(records, sigmas, strict=True)]
    analyses = analyse(records, settings)
    levels = [replace(analyses[index], sigma_r=sigmas[index]) for index in np.argsort(sigmas)]
    description = file.model_dump(exclude_none=True, exclude_unset=True) | dict(options)
    description["estimator"] = settings.model_dump() | {"method": levels[0].settings.method}
    return Measurement(levels, description)


def _check_shared_keys(levels: list[Any]) -> None:
    shared = RecordOptions.model_fields.keys() - SignalOptions.model_fields.keys()
    for level in levels:
        if isinstance(level, dict) and (misplaced := sorted(shared & level.keys())):
            raise InputError(
                f"'{misplaced[0]}' is shared by all levels. Move it to the top of the file."
            )


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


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


def _on_common_grid(records: list[Record], names: list[str]) -> list[Record]:
    """Give all levels the same lines and number of periods, so that their variances compare."""
    first = records[0]
    lines = first.lines
    for record, name in zip(records, names, strict=True):
        if not np.isclose(record.fs or 1.0, first.fs or 1.0, rtol=1e-3, atol=0):
            raise InputError(
                f"The sampling rates differ: {first.fs or 'none'} at {names[0]}, "
                f"{record.fs or 'none'} at {name}. All levels must share one (`fs`)."
            )
        if record.has_reference != first.has_reference:
            raise InputError("Name the reference `r` for every level, or for none.")
        lines = np.intersect1d(lines, record.lines)
    for record, name in zip(records, names, strict=True):
        lost = np.setdiff1d(record.lines, lines)
        if len(lost) > 0.1 * len(record.lines):
            raise InputError(
                f"The levels excite different lines: only {name} has {format_lines(lost, 5)}. "
                "All levels must share one set; state it as `lines`."
            )
        if lost.size:
            _warn(f"left out lines {format_lines(lost, 5)}, which not every level excites")
    counts = [record.u.shape[1] for record in records]
    if (periods := min(counts)) < max(counts):
        _warn(
            f"the levels have {periods} to {max(counts)} periods; using the last {periods} of each"
        )
    return [replace(r, u=r.u[:, -periods:], y=r.y[:, -periods:], lines=lines) for r in records]


def _without_noise_bias(records: list[Record]) -> list[Record]:
    """Where a noisy input is its own reference, take the reference from periods set aside.

    The bias that shared noise gives G shrinks as the level rises, and would pass for Type I.
    """
    if records[0].has_reference:
        return records
    periods = records[0].u.shape[1]
    if periods == 1:
        _warn("with one period and no reference, noise on the input can pass for Type I")
        return records
    # A bias b matters if it is an effect that counts, and beyond the error √(b/2FM) of a band mean.
    if all(
        r.noise_share < max(_HARMLESS_BIAS, 0.5 / (len(r.lines) * r.realisations)) for r in records
    ):
        return records
    aside = max(periods // 3, 1)
    _warn(
        f"noise on the input would bias G and pass for Type I, so the first {aside} of {periods} "
        "periods serve only as the reference: name the generator's signal `r` to use them all"
    )

    def split(record: Record) -> Record:
        first: dict[bytes, int] = {}
        twins = [first.setdefault(row.tobytes(), index) for index, row in enumerate(record.r)]
        r = record.u[twins, :aside].mean(axis=1)
        return replace(record, r=r, u=record.u[:, aside:], y=record.y[:, aside:], noise_share=0.0)

    return [split(record) for record in records]


def _levels(records: list[Record], stated: list[float | None], names: list[str]) -> list[float]:
    """The stated or measured sigma_r of each record, held against the strength of its input."""
    sigmas = [s or float(f"{r.level:.4g}") for r, s in zip(records, stated, strict=True)]
    inputs = [replace(record, r=record.u.mean(axis=1)).level for record in records]
    for low, high in itertools.pairwise(np.argsort(sigmas, kind="stable")):
        if sigmas[high] <= sigmas[low] * (1 if stated[0] else _SAME_LEVEL):
            raise InputError(
                f"Two levels have the same sigma_r, {sigmas[low]:g}. List the realisations of one "
                "level in one [[level]], and state sigma_r if the reference files are normalised."
            )
        ratio, measured = sigmas[high] / sigmas[low], inputs[high] / inputs[low]
        if ratio > 1.1 and measured < _SAME_LEVEL:
            _warn(
                f"the input at {names[high]} is {measured:.3g} times that at {names[low]}, though "
                f"its level is {ratio:.3g} times as high: check that the files are not mixed up"
            )
    for a, b in itertools.combinations(range(len(records)), 2):
        if np.array_equal(records[a].y[0], records[b].y[0]):
            raise InputError(f"{names[a]} and {names[b]} hold the same recording. Check `files`.")
    return sigmas


def _warn(message: str) -> None:
    warnings.warn(message, BlaWarning, stacklevel=3)
