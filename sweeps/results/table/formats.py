"""The table for programs and for papers. Each writer streams its rows."""

import csv
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from sweeps.results.table.rows import ANSWERS, Row
from sweeps.results.view import OUTPUT, View, free_names
from sweeps.text import printable

_EVIDENCE = ("p_value", "effect", "lower", "upper", "band_low", "band_high", "detectable")

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "–": "--",
    "−": "$-$",
    "×": r"$\times$",
    "²": "$^2$",
}
_GREEK = re.compile(
    "GREEK SMALL LETTER (?!OMICRON)([A-Z]+)|"
    "GREEK CAPITAL LETTER (GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|UPSILON|PHI|PSI|OMEGA)"
)


def write_json(view: View, rows: Iterable[Row], out: TextIO) -> None:
    out.write("[")
    for number, row in enumerate(rows):
        out.write(f"{',' * (number > 0)}\n{json.dumps(row.as_dict(), allow_nan=False)}")
    out.write("\n]\n")


def write_csv(view: View, rows: Iterable[Row], out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    evidence = [f"{name}_{key}" for name in ANSWERS for key in _EVIDENCE]
    names = [*view.along(view.row_axes), *view.reader.fixed, *[OUTPUT] * bool(view.channels)]
    # Programs may read columns by position, so further ones go at the end.
    last = free_names(["cause", *(f"{name}_detectable_narrow" for name in ANSWERS)], names)
    writer.writerow([*names, "status", *ANSWERS, "reason", "seeds", *evidence, *last])
    for row in rows:
        cells: list[Any] = [*row.parameters.values()]
        cells += [] if row.output is None else [spreadsheet_text(row.output)]
        cells += [row.status, *row.answers, row.decision.reason, row.seeds]
        for found in map(row.decision.evidence.__getitem__, ANSWERS):
            cells += [found.p_value, found.effect, *(found.interval or (None, None))]
            cells += [*(found.band or (None, None)), found.detectable]
        narrow = (row.decision.evidence[name].detectable_narrow for name in ANSWERS)
        writer.writerow([*cells, row.decision.cause, *narrow])


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from taking a user's text for a formula."""
    return "'" * text.startswith(("=", "+", "-", "@")) + printable(text)


def key_names(view: View) -> list[str]:
    """Return the headings of the columns that tell rows apart."""
    return [*view.along(view.row_axes), *[OUTPUT] * bool(view.channels)]


def key_cells(view: View, row: Row) -> list[str]:
    values = [view.label(name, row.position) for name in view.along(view.row_axes)]
    return values if row.output is None else [*values, printable(row.output)]


def cells(view: View, rows: Iterable[Row]) -> Iterator[list[str]]:
    """Yield the heading and then the rows of a table for people."""
    yield [*key_names(view), "Status", *ANSWERS.values(), "Reason"]
    for row in rows:
        yield [*key_cells(view, row), row.status, *row.answers, row.decision.reason]


def write_markdown(view: View, rows: Iterable[Row], out: TextIO) -> None:
    numeric = len(view.along(view.row_axes))
    for number, line in enumerate(cells(view, rows)):
        out.write(f"| {' | '.join(map(_markdown, line))} |\n")
        if number == 0:
            out.write("|" + "---:|" * numeric + "---|" * (len(line) - numeric) + "\n")


def _markdown(text: str) -> str:
    # An underscore between letters is no markup, and reads better bare.
    return re.sub(r"[\\|*<>~\[&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def write_latex(view: View, rows: Iterable[Row], out: TextIO) -> None:
    """Write a `tabular` that needs no package."""
    numeric = len(view.along(view.row_axes))
    lines = cells(view, rows)
    heading = [_latex(cell) for cell in next(lines)]
    for at, cell in enumerate(heading):
        if " " in cell and not cell.startswith("Type"):
            heading[at] = r"\shortstack[l]{" + cell.replace(" ", r"\\") + "}"
    columns = "r" * numeric + "l" * (len(heading) - numeric - 1)
    out.write(f"\\begin{{tabular}}{{{columns}p{{0.3\\linewidth}}}}\n\\hline\n")
    out.write(" & ".join(heading) + " \\\\\n\\hline\n")
    for line in lines:
        numbers = [re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot10^{\1\2}", x) for x in line[:numeric]]
        texts = [f"${number}$" for number in numbers] + list(map(_latex, line[numeric:]))
        out.write(" & ".join(texts) + " \\\\\n")
    out.write("\\hline\n\\end{tabular}\n")


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character) or _latex_letter(character) for character in text)
    # TeX would set two hyphens of an option as a dash.
    return re.sub("`([^`]*)`", lambda m: rf"\texttt{{{m[1].replace('--', '-{}-')}}}", escaped)


def _latex_letter(character: str) -> str:
    greek = None if character.isascii() else _GREEK.fullmatch(unicodedata.name(character, ""))
    if not greek:
        return character
    name = greek[1].lower() if greek[1] else greek[2].capitalize()
    return f"$\\{name.replace('amda', 'ambda')}$"


WRITERS = {"csv": write_csv, "json": write_json, "markdown": write_markdown, "latex": write_latex}
