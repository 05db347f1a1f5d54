"""The [points] table: points that are listed, read from a file or sampled, one per row."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bla_engine.errors import InputError, suggestion
from sweeps.config.points import Values
from sweeps.config.points_file import read_points_file
from sweeps.config.rounding import tidy_axis
from sweeps.config.tables import ParameterRange, PointSource
from sweeps.config.validation import validate
from sweeps.config.values import check_log_range, read_numbers
from sweeps.text import shorten

Columns = dict[str, list[float]]

_SOBOL_BITS = 30
_SAMPLED_DIGITS = 10  # so that the last bit of a logarithm, which differs by platform, has no say


def read_points(table: Mapping[str, Any], folder: Path) -> dict[str, Values]:
    """Return each parameter's value at each point. A file is looked for in `folder`."""
    # Parameters are lists or tables, so a parameter may be called `file` or `seed` too.
    entries = {name: value for name, value in table.items() if isinstance(value, list | Mapping)}
    source = _source({name: value for name, value in table.items() if name not in entries})
    if "seed" in source.model_fields_set and source.sobol is None:
        raise InputError("points.seed belongs to a Sobol sample. Add `sobol = 256`, or remove it.")
    if source.file is not None:
        if entries or source.sobol is not None:
            raise InputError(
                "[points] takes its parameters from `file`, so it can hold nothing else. "
                "Put fixed parameters and further axes in [sweep]."
            )
        columns = read_points_file(folder / os.path.expanduser(source.file))
    elif not entries:
        raise InputError(
            "[points] names no parameter. Give lists such as `alpha = [0.1, 0.3]`, a `file`, or "
            "`sobol = 256` with ranges such as `alpha = { start = 0.1, stop = 0.3 }`."
        )
    elif source.sobol is not None:
        columns = _sobol(entries, source.sobol, source.seed)
    else:
        columns = _paired(entries)
    listed = {
        name: tuple(tidy_axis(read_numbers(f"points.{name}", column)))
        for name, column in columns.items()
    }
    _refuse_repeats(listed)
    return listed


def _source(keys: dict[str, Any]) -> PointSource:
    for name in keys.keys() - PointSource.model_fields.keys():
        raise InputError(
            f"points.{shorten(name, 60)} must be a list, with one value per point."
            + (suggestion(name, PointSource.model_fields) or " Put a fixed parameter in [sweep].")
        )
    if isinstance(keys.get("file"), os.PathLike):
        keys["file"] = os.fspath(keys["file"])
    return validate(PointSource, keys, "points")


def _paired(entries: dict[str, Any]) -> Columns:
    for name, entry in entries.items():
        if not isinstance(entry, list):
            raise InputError(
                f"points.{name} is a range. Add `sobol = 256` to sample it, or list its values."
            )
    lengths = {name: len(entry) for name, entry in entries.items()}
    if len(set(lengths.values())) > 1 or not all(lengths.values()):
        found = shorten(", ".join(f"{name} has {length}" for name, length in lengths.items()), 200)
        raise InputError(f"The lists in [points] need one value per point each, but {found}.")
    return entries


def _sobol(entries: dict[str, Any], count: int, seed: int) -> Columns:
    """Sample the ranges. A larger count keeps the points of a smaller one."""
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore"):  # that a power of two is best, as the docs say
        unit = qmc.Sobol(len(entries), scramble=False, bits=_SOBOL_BITS).random(count)
    # A digital shift keeps the sample balanced and, unlike SciPy's scrambling, is the same in
    # every release of it.
    shift = np.random.SeedSequence(seed).generate_state(len(entries)) >> (32 - _SOBOL_BITS)
    unit = (((unit * 2**_SOBOL_BITS).astype(np.uint32) ^ shift) + 0.5) / 2**_SOBOL_BITS
    columns = {}
    for name, share in zip(sorted(entries), unit.T, strict=True):
        key = f"points.{name}"
        if isinstance(entries[name], list):
            raise InputError(
                f"With `sobol`, {key} must be a range, such as {{ start = 0.1, stop = 0.3 }}."
            )
        span = validate(ParameterRange, dict(entries[name]), key)
        if span.start == span.stop:
            raise InputError(f"{key} starts where it stops. Put a fixed parameter in [sweep].")
        if span.log:
            check_log_range(key, span.start, span.stop)
            values = span.start * (span.stop / span.start) ** share
            columns[name] = [float(f"{value:.{_SAMPLED_DIGITS}g}") for value in values]
        else:
            columns[name] = (span.start + (span.stop - span.start) * share).tolist()
    return {name: columns[name] for name in entries}


def _refuse_repeats(listed: dict[str, Values]) -> None:
    seen: dict[Values, int] = {}
    for number, row in enumerate(zip(*listed.values(), strict=True), start=1):
        if seen.setdefault(row, number) != number:
            raise InputError(
                f"Rows {seen[row]} and {number} of [points] are the same point. Give each point "
                "once; `seeds` in [sweep] repeats it."
            )
