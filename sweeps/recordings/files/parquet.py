"""Parquet files."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from sweeps.recordings.files.limits import check_size, optional_library
from sweeps.recordings.files.table.column import Column
from sweeps.recordings.files.tree import Annotated, flatten
from sweeps.recordings.files.variable import Variable


def read_parquet(path: Path) -> list[Variable]:
    """Return the columns, with the units and the rate that the metadata state."""
    arrow = optional_library("pyarrow", path)
    with optional_library("pyarrow.parquet", path).ParquetFile(path) as file:
        about = file.metadata
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(path, max(stored, 8 * about.num_rows * about.num_columns))
        table = file.read()
    content = _decoded(table.schema.metadata)
    attributes = json.loads(content.get("PANDAS_ATTRS", "{}"))
    content |= {name: v for name, v in attributes.items() if isinstance(v, str | int | float)}
    for field, column in zip(table.schema, table.columns, strict=True):
        if column.null_count:
            row = int(np.argmax(column.is_null().to_numpy()))
            content[field.name] = Annotated(fault=f"has a gap: sample {row} is missing.")
        elif arrow.types.is_string(field.type) or arrow.types.is_large_string(field.type):
            text = Column(".")  # time stamps, or numbers that were saved as text
            text.extend(column.to_pylist() or [""], range(1, max(len(column), 1) + 1))
            content[field.name] = Annotated(text.values, _decoded(field.metadata), text.fault)
        else:
            numbers = column.cast("float64") if arrow.types.is_decimal(field.type) else column
            content[field.name] = Annotated(numbers.to_numpy(), _decoded(field.metadata))
    return flatten(content, path)


def _decoded(metadata: dict[bytes, bytes] | None) -> dict[str, Any]:
    return {
        name.decode(errors="replace"): value.decode(errors="replace")
        for name, value in (metadata or {}).items()
    }
