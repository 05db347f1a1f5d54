"""The table for a terminal of 80 columns: row by row, or summed up when it is long."""

import itertools
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import TextIO

from sweeps.config.points import LEVEL
from sweeps.results.table.formats import key_cells, key_names
from sweeps.results.table.rows import OUTCOMES, Criteria, Row
from sweeps.results.view import OUTPUT, View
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
_CAUSES_SHOWN = 4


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
    if LEVEL in view.reader.listed:
        return f"Each listed point has one {LEVEL}; Table I needs it as an axis in [sweep]."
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
    names = key_names(view)
    columns = [view.selected_labels(name) for name in view.along(view.row_axes)]
    columns += [view.channel_names(OUTPUT)] * bool(view.channels)
    widths = [max(map(len, [name, *cells])) for name, cells in zip(names, columns, strict=True)]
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
        values = key_cells(view, row)
        if not beside:
            yield from _wrapped(" ".join(map("{}={}".format, names, values)))
        yield lead(values) + (_answers(row.answers) if row.status == "ok" else row.status)
        yield from _wrapped(row.decision.reason, 2 * _GAP)


def _summary(view: View, criteria: Criteria, rows: Iterable[Row]) -> Iterator[str]:
    """Count the outcomes, per output, and give one example of each cause of "undecided"."""
    counts: Counter[tuple[str | None, str]] = Counter()
    seen: dict[tuple[str | None, str], dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    causes: Counter[str] = Counter()
    examples: dict[str, Row] = {}
    seeds: set[int] = set()
    varying, tested = view.varying, 0
    for row in rows:
        counts[row.output, row.outcome] += 1
        for axis in varying:
            seen[row.output, row.outcome][axis].add(row.position[axis])
        if row.status == "ok":
            tested += 1
            seeds.add(row.seeds)
        if (cause := row.decision.cause) and cause != "unstable":
            causes[cause] += 1
            examples.setdefault(cause, row)

    for output in dict.fromkeys(output for output, _ in counts):
        if output is not None:
            yield f"{OUTPUT} {output}"
        yield f"{'outcome':<21}{'rows':>10}{'share':>9}  found within"
        yield "-" * WIDTH
        total = sum(counts[output, outcome] for outcome in OUTCOMES)
        for outcome in OUTCOMES:
            if count := counts[output, outcome]:
                lead = f"{outcome:<21}{count:>10,}{100 * count / total:>7.1f} %  "
                yield from _wrapped(_ranges(view, seen[output, outcome]), lead, " " * len(lead))
        yield ""
    for cause, count in causes.most_common(_CAUSES_SHOWN):
        row = examples[cause]
        place = " ".join(map("{}={}".format, key_names(view), key_cells(view, row)))
        yield from _wrapped(f'{counted(count, "row")} with cause "{cause}", such as {place}:')
        yield from _wrapped(row.decision.reason, 2 * _GAP)
        yield ""
    spread = f", with {min(seeds):,} to {max(seeds):,} seeds per level" if len(seeds) > 1 else ""
    yield from _wrapped(
        f"{counted(counts.total(), 'row')} in all{spread}. List them with --all, narrow them with "
        f"--where, or see the map with `bla report`. {criteria.chance(tested)}"
    )


def _ranges(view: View, seen: dict[str, set[int]]) -> str:
    """Give the range of each parameter over the indices `seen` along its axis, as --where does."""
    ranges = []
    for name in view.along(seen):
        if name != view.reader.point_axis:
            labels = [view.labels[name][i] for i in seen[view.axis_of(name)]]
            ends = dict.fromkeys(end(labels, key=float) for end in (min, max))
            ranges.append(f"{name}={':'.join(ends)}")
    return " ".join(ranges) or "-"
