"""Exporting estimates or quantities, with their confidence bounds."""

import codecs
import sys
from pathlib import Path
from typing import Any, TextIO, cast

from bla_engine.errors import InputError
from sweeps.export import binary, quantities, text
from sweeps.export.source import Query
from sweeps.results.outfile import check_target, replacing

_TEXT, _BINARY = ("csv", "json"), ("mat", "npz")
_MARKS = dict.fromkeys(_TEXT, (text.MARK, *quantities.MARKS)) | dict.fromkeys(
    _BINARY, (binary.MARK,)
)


def check_output(out: Path | None, form: str | None) -> str:
    """Return `form`, or else the suffix's format, or else CSV. Refuse what cannot be written."""
    form = _format(out, form)
    if out is not None:
        check_target(out, *_MARKS[form])
    elif form in _BINARY and sys.stdout.isatty():
        raise InputError(f"{form.upper()} is not for a terminal. Add --out results.{form}.")
    return form


def export(source: Query | quantities.QuantityTable, out: Path | None, form: str | None) -> None:
    """Write to `out`, or to standard output."""
    form = check_output(out, form)
    writers: Any = (text if form in _TEXT else binary) if isinstance(source, Query) else quantities
    write = getattr(writers, f"write_{form}")
    if out is None and form in _TEXT:
        write(source, sys.stdout)
    elif out is None:
        write(source, sys.stdout.buffer, None)
    else:
        with replacing(out, *_MARKS[form]) as file:
            if form in _TEXT:
                write(source, cast(TextIO, codecs.getwriter("utf-8")(file)))
            else:
                # Temporary files go beside the result, as the temporary folder may be in memory.
                written = Path(file.name)
                write(source, file, written.parent if written.is_file() else None)
    source.warn()


def _format(out: Path | None, form: str | None) -> str:
    if out is None:
        return form or "csv"
    suffix = out.suffix.lower().removeprefix(".")
    if suffix not in _MARKS:
        if form is None:
            raise InputError(
                f"Cannot tell the format of {out}. End it in .csv, .json, .mat or .npz, "
                "or add --format."
            )
        return form
    if form not in (None, suffix):
        raise InputError(f"--format {form} does not fit the name {out}. Change one of them.")
    return suffix
