"""Excel workbooks. Each sheet is read as the table of text that it shows."""

import datetime
import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from bla_engine.errors import InputError
from sweeps.recordings.files.limits import check_size, optional_library
from sweeps.recordings.files.table.text import read_table
from sweeps.recordings.files.variable import Variable


def read_xlsx(path: Path, notes: list[str]) -> list[Variable]:
    """Return the columns of every sheet that has a table; of several, as `sheet.column`."""
    tables, refusals = {}, []
    for title, text in _sheets(path).items():
        try:
            tables[title] = read_table(text, path, notes, f"{path.name}, sheet '{title}'")
        except InputError as refusal:
            refusals.append(refusal)
    if not tables:
        raise refusals[0] if refusals else InputError(f"{path.name} is empty.")
    notes += [f"skipped: {refusal}" for refusal in refusals if "no rows of" not in str(refusal)]
    return [
        _in_sheet(variable, title, alone=len(tables) == 1)
        for title, variables in tables.items()
        for variable in variables
    ]


def _in_sheet(variable: Variable, title: str, alone: bool) -> Variable:
    if variable.role or (alone and variable.unnamed):
        return variable  # other variables refer to it as their clock
    if variable.unnamed:
        return replace(variable, name=title, unnamed=False)
    names = (variable.name, *variable.aliases)
    aliases = (*names, *(f"{title}.{name}" for name in names))
    return replace(variable, name=aliases[0 if alone else len(names)], aliases=aliases)


def _sheets(path: Path) -> dict[str, str]:
    openpyxl = optional_library("openpyxl", path)
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
    sheets = {}
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that it cannot keep
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state too few rows, which would cut the sheet
            text = "".join("\t".join(map(_text, row)) + "\t\n" for row in sheet.values)
            if text.strip():
                sheets[sheet.title] = text
    return sheets


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        return (datetime.datetime(1970, 1, 1) + value).isoformat()
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat()
    if isinstance(value, float):  # a last zero keeps 1.234 from passing for 1234
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    return re.sub(r'[\t\r\n"]+', " ", str(value))
