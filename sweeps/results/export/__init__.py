"""Exporting estimates and their confidence bounds, in bounded memory."""

import codecs
import sys
from pathlib import Path
from typing import TextIO, cast

from bla_engine.errors import InputError
from sweeps.results.export import binary, text
from sweeps.results.export.source import Query
from sweeps.results.outfile import replacing

_TEXT = {"csv": text.write_csv, "json": text.write_json}
_BINARY = {"mat": binary.write_mat, "npz": binary.write_npz}


def export(query: Query, out: Path | None, form: str | None) -> None:
    """Write to `out`, or to standard output. Without `form`, the suffix decides, or it is CSV."""
    form = _format(out, form)
    if out is None and form in _TEXT:
        _TEXT[form](query, sys.stdout)
    elif out is None:
        if sys.stdout.isatty():
            raise InputError(f"{form.upper()} is not for a terminal. Add --out results.{form}.")
        _BINARY[form](query, sys.stdout.buffer, None)
    elif form in _TEXT:
        with replacing(out, text.MARK) as file:
            _TEXT[form](query, cast(TextIO, codecs.getwriter("utf-8")(file)))
    else:
        with replacing(out, binary.MARK) as file:
            # Beside the result there is room for it; the temporary folder may be in memory.
            written = Path(file.name)
            _BINARY[form](query, file, written.parent if written.is_file() else None)
    query.warn()


def _format(out: Path | None, form: str | None) -> str:
    if out is None:
        return form or "csv"
    suffix = out.suffix.lower().removeprefix(".")
    if suffix not in _TEXT | _BINARY:
        if form is None:
            raise InputError(
                f"Cannot tell the format of {out}. End it in .csv, .json, .mat or .npz, "
                "or add --format."
            )
        return form
    if form not in (None, suffix):
        raise InputError(f"--format {form} does not fit the name {out}. Change one of them.")
    return suffix
