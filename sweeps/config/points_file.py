"""Listed points from a file: one column per parameter, under its name."""

from pathlib import Path

from bla_engine.errors import InputError


def read_points_file(path: Path) -> dict[str, list[float]]:
    """Return the columns of a table, by their headings."""
    from sweeps.recordings.files.table import read_table

    try:
        columns = read_table(path, [])
    except OSError as error:
        raise InputError(f"Cannot read points.file, {path}: {error.strerror}.") from None
    return {column.name: column.numbers().tolist() for column in columns}
