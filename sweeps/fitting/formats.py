"""What `bla fit` prints."""

import csv
import itertools
import json
import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any, TextIO

from bla_engine.fitting.result import with_error
from sweeps.fitting.run import Fits
from sweeps.fitting.task import MODE_VALUES, POINT_VALUES, Outcome
from sweeps.results.table.terminal import MOST_ROWS, WIDTH
from sweeps.results.view import free_names
from sweeps.text import counted, printable

_POINT_KEYS = ("status", "note", "domain", "domain_reason", *POINT_VALUES)


def write_json(fits: Fits, out: TextIO) -> None:
    """Write a list with one object per point. What is not finite is null."""
    out.write("[")
    for number, (place, outcome) in enumerate(fits.outcomes.items()):
        row: dict[str, Any] = fits.view.parameters(fits.position(place))
        modes = [dict(zip(MODE_VALUES, mode, strict=True)) for mode in _modes(outcome)]
        keys = free_names([*_POINT_KEYS, "modes"], row)
        row |= dict(zip(keys, [*_point(fits, outcome), modes], strict=True))
        out.write(f"{',' * (number > 0)}\n{json.dumps(row, allow_nan=False)}")
    out.write("\n]\n")


def write_csv(fits: Fits, out: TextIO) -> None:
    """Write one row per mode, and one for a point without modes."""
    writer = csv.writer(out, lineterminator="\n")
    names = list(fits.view.parameters(dict.fromkeys(fits.view.positions, 0)))
    writer.writerow([*names, *free_names(["mode", *MODE_VALUES, *_POINT_KEYS], names)])
    for place, outcome in fits.outcomes.items():
        parameters = fits.view.parameters(fits.position(place)).values()
        modes = [[number, *mode] for number, mode in enumerate(_modes(outcome))]
        for mode in modes or [[None] * (1 + len(MODE_VALUES))]:
            writer.writerow([*parameters, *mode, *_point(fits, outcome)])


def _point(fits: Fits, outcome: Outcome) -> list[Any]:
    texts = [outcome.status, " ".join(outcome.notes), outcome.domain or None]
    return [*texts, fits.options.domain_reason, *map(_finite, outcome.values)]


def _modes(outcome: Outcome) -> list[list[Any]]:
    return [[*map(_finite, mode[:-1]), bool(mode[-1])] for mode in outcome.modes.tolist()]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def write_text(fits: Fits, out: TextIO, *, every_point: bool = False) -> None:
    view, total = fits.view, len(fits.outcomes)
    names = view.along(view.positions)
    shown = total if every_point else MOST_ROWS
    table = [[*names, "model", "cost/expected", "frequency (Hz)", "damping (%)", ""]]
    for place, outcome in itertools.islice(fits.outcomes.items(), shown):
        labels = [view.label(name, fits.position(place)) for name in names]
        for cells in _cells(outcome):
            table.append([*labels, *cells])
            labels = [""] * len(names)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    lines = textwrap.wrap(f"{fits.options.domain_reason} ± is one standard deviation.", WIDTH)
    lines += ["", rows[0], "-" * max(map(len, rows)), *rows[1:]]
    if total > shown:
        counts = Counter(outcome.status for outcome in fits.outcomes.values()).most_common()
        summary = (
            f"These are the first {shown} of {counted(total, 'point')}: "
            f"{', '.join(f'{count:,} {status}' for status, count in counts)}. List them with "
            "--all or --format csv, narrow them with --where, or map them with `bla plot --value`."
        )
        lines += ["", *textwrap.wrap(summary, WIDTH, break_on_hyphens=False)]
    out.writelines(f"{printable(line)}\n" for line in lines)


def _cells(outcome: Outcome) -> Iterator[list[str]]:
    """Yield a point's rows: one per mode, and one for a delay."""
    if not outcome.domain:
        yield [outcome.status, "", "", "", ""]
        return
    values = dict(zip(POINT_VALUES, outcome.values, strict=True))
    ratio = values["cost"] / values["expected_cost"]
    cost = f"{ratio:.2f}" if ratio < 100 else f"{ratio:.3g}"
    lead = [f"{outcome.domain}, {counted(int(values['order']), 'pole')}"]
    lead.append(f"{cost} poor" if outcome.status == "poor" else cost)
    rows = []
    for hertz, damping, hertz_std, damping_std, supported in outcome.modes.tolist():
        numbers = with_error(hertz, hertz_std), with_error(100 * damping, 100 * damping_std)
        rows.append([*numbers, "" if supported else "not supported"])
    if values["delay"]:
        rows.append([f"delay {with_error(values['delay'], values['delay_std'])} s", "", ""])
    for row in rows or [["no modes", "", ""]]:
        yield [*lead, *row]
        lead = ["", ""]
