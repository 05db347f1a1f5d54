"""The table for a terminal of 80 columns: row by row, or summed up when it is long."""

import itertools
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import TextIO

from sweeps.config.points import LEVEL
from sweeps.results.table.rows import OUTCOMES, Criteria, Row
from sweeps.results.view import View
from sweeps.text import counted, printable

WIDTH = 80
MOST_ROWS = 40

_HEADINGS = (
    ("BLA", "distortion", "noise", "", ""),
    ("changes", "changes", "inverse", "Type I", "Type II"),
)
_ANSWER_WIDTHS = (9, 10, 9, 9, 9)
_GAP = "  "
_LEVELS_LISTED = 8
_REASONS_SHOWN = 3
_REASONS_COUNTED = 1000


def write_text(
    view: View, criteria: Criteria, rows: Iterable[Row], out: TextIO, *, every_row: bool = False
) -> None:
    rows = iter(rows)
    first = list(itertools.islice(rows, MOST_ROWS + 1))
    rows = itertools.chain(first, rows)
    listed = every_row or len(first) <= MOST_ROWS
    lines = itertools.chain(
        _wrapped(describe_levels(view)),
        _wrapped(str(criteria)),
        [""],
        _listing(view, rows) if listed else _summary(view, criteria, rows),
    )
    out.writelines(f"{printable(line.rstrip())}\n" for line in lines)


def describe_levels(view: View) -> str:
    levels = view.selected_labels(LEVEL)
    if len(levels) > _LEVELS_LISTED:
        return f"Table I over {len(levels)} levels of {LEVEL}, {levels[0]} to {levels[-1]}."
    return f"Table I over {LEVEL} = {', '.join(levels)}."


def _wrapped(text: str, first: str = "", rest: str | None = None) -> list[str]:
    rest = first if rest is None else rest
    glued = text.replace(" %", "\N{NO-BREAK SPACE}%")
    lines = textwrap.wrap(
        glued, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines]


def _answers(cells: Iterable[str]) -> str:
    return _GAP.join(map(str.ljust, cells, _ANSWER_WIDTHS))


def _listing(view: View, rows: Iterable[Row]) -> Iterator[str]:
    names = view.row_axes
    widths = [max(len(name), *map(len, view.selected_labels(name))) for name in names]
    # Where the parameters leave the answers no room, they get lines of their own.
    beside = sum(widths) + len(_GAP) * len(widths) + len(_answers(_HEADINGS[1])) <= WIDTH

    def lead(cells: Iterable[str]) -> str:
        padded = map(str.ljust, cells, widths)
        return "".join(cell + _GAP for cell in padded) if beside else 2 * _GAP

    yield lead([""] * len(names)) + _answers(_HEADINGS[0])
    heading = lead(names) + _answers(_HEADINGS[1])
    yield heading
    yield "-" * len(heading)
    for row in rows:
        values = [view.labels[name][i] for name, i in row.position.items()]
        if not beside:
            yield from _wrapped(" ".join(map("{}={}".format, names, values)))
        yield lead(values) + (_answers(row.answers) if row.status == "ok" else row.status)
        yield from _wrapped(row.decision.reason, 2 * _GAP)


def _summary(view: View, criteria: Criteria, rows: Iterable[Row]) -> Iterator[str]:
    counts: Counter[str] = Counter()
    seen: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    open_reasons: Counter[str] = Counter()
    varying, tested = view.varying, 0
    for row in rows:
        counts[row.outcome] += 1
        tested += row.status == "ok"
        for name in varying:
            seen[row.outcome][name].add(row.position[name])
        if "undecided" in row.outcome:
            reason = _open_part(row.decision.reason)
            if reason in open_reasons or len(open_reasons) < _REASONS_COUNTED:
                open_reasons[reason] += 1

    def span(name: str, positions: set[int]) -> str:
        ends = dict.fromkeys(view.labels[name][i] for i in (min(positions), max(positions)))
        return f"{name}={':'.join(ends)}"

    total = counts.total()
    yield f"{'outcome':<21}{'rows':>10}{'share':>9}  found within"
    yield "-" * WIDTH
    for outcome in filter(counts.__getitem__, OUTCOMES):
        lead = f"{outcome:<21}{counts[outcome]:>10,}{100 * counts[outcome] / total:>7.1f} %  "
        spans = " ".join(span(name, positions) for name, positions in seen[outcome].items())
        yield from _wrapped(spans, lead, " " * len(lead))
    for reason, count in open_reasons.most_common(_REASONS_SHOWN):
        yield ""
        yield from _wrapped(f"In {counted(count, 'row')}: {reason}")
    yield ""
    yield from _wrapped(
        f"{counted(total, 'row')} in all. List them with --all, narrow them with --where, "
        f"or see the map with `bla report`. {criteria.chance(tested)}"
    )


def _open_part(reason: str) -> str:
    """Drop the sentences on what was decided, whose figures differ from row to row."""
    decided = ("Type I:", "Type II:", "No Type")
    sentences = reason.removesuffix(".").split(". ")
    return ". ".join(s for s in sentences if not s.startswith(decided)) + "."
