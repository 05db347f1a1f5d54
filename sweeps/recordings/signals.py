"""Gather the references, inputs and outputs of each experiment from the variables of files."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from sweeps.recordings import layout, lookup
from sweeps.recordings.files.variable import Variable
from sweeps.recordings.layout import Signal
from sweeps.recordings.options import RecordOptions


@dataclass(frozen=True)
class Row:
    """One signal in one experiment."""

    values: Real
    label: str
    variable: Variable


@dataclass(frozen=True)
class Channel:
    """One signal in all experiments."""

    name: str
    rows: list[Row]
    unit: str = ""  # set once the rows have been converted to it


@dataclass(frozen=True)
class Other:
    """A signal recorded along with the first experiment, which may be a further input."""

    row: Row
    sibling: bool


@dataclass(frozen=True)
class Signals:
    """The channels of one level; `r` is empty where there is no reference."""

    u: list[Channel]
    y: list[Channel]
    r: list[Channel]
    others: list[Other]
    notes: list[str]


_Found = dict[str, list[Signal]]  # by channel name, one signal per file


def gather(
    variables: Sequence[Variable], references: Sequence[Variable], options: RecordOptions
) -> Signals:
    """Look the signals up and lay them out. r is sought in `references`, if there are any."""
    if not options.u or not options.y:
        known = ", ".join(dict.fromkeys(variable.name for variable in variables[:12]))
        raise InputError(f"Name the input and the output (--u and --y). The files hold: {known}.")
    inputs = _find(options.u, variables, options, [])
    first = next(iter(inputs.values()))
    outputs = _find(options.y, variables, options, first)
    used = _find(options.r, references or variables, options, first) if options.r else {}
    if len(used) == len(inputs) and all(map(_same, _firsts(used), _firsts(inputs))):
        used = {}  # the input is no reference, by any name
    named = _firsts(inputs) + _firsts(outputs)
    for index, signal in enumerate(named):
        if any(_same(signal, other) for other in named[:index]):
            raise InputError(f"The input and the output are both {signal.pick.label}.")
    if used and len(used) != len(inputs):
        raise InputError(
            f"There are {len(inputs)} inputs ({', '.join(inputs)}) but {len(used)} references "
            f"({', '.join(used)}). Name one reference (--r) per input, in the same order."
        )

    u, y = (
        [Channel(name, _rows(signals, options.realisations)) for name, signals in found.items()]
        for found in (inputs, outputs)
    )
    count = len(u[0].rows)
    for channel in [*u, *y]:
        if len(channel.rows) != count:
            raise InputError(
                f"Unequal numbers of realisations: {count} of the input ({u[0].rows[-1].label}) "
                f"and {len(channel.rows)} of {channel.rows[-1].label}. "
                "Check the files, pick a channel, or state --axes."
            )
    r = [Channel(name, _references(signals, count, options)) for name, signals in used.items()]
    every = [signal for found in (inputs, outputs, used) for s in found.values() for signal in s]
    stated = layout.parse_axes(options.axes) if options.axes else ()
    notes = [
        f"{signal.pick.variable.label}, shape {signal.shape}, is read as ({', '.join(signal.axes)})"
        for signal in first[:1]
        if len(set(signal.axes) - {layout.CHANNEL}) > 1 and signal.axes != stated
    ]
    return Signals(u, y, r, list(_others(variables, first[0], every, options)), notes)


def _find(
    names: str | list[str], among: Sequence[Variable], options: RecordOptions, like: list[Signal]
) -> _Found:
    """Lay out what each name means. An array with channels, none of them picked, gives all."""
    axes = layout.parse_axes(options.axes) if options.axes else ()
    found: _Found = {}
    for name in lookup.split_names(names, among):
        signals = [
            layout.arrange(
                pick, options.samples or 0, axes, like[min(index, len(like) - 1)] if like else None
            )
            for index, pick in enumerate(lookup.find(among, name))
        ]
        like = like or signals
        count = len(signals[0].channels)
        channels = {name: signals}
        if signals[0].pick.channel is None and count > 1:
            channels = {
                f"{name}[{k}]": [replace(s, pick=replace(s.pick, channel=k)) for s in signals]
                for k in range(count)
            }
        if twice := channels.keys() & found.keys():
            raise InputError(f"'{min(twice)}' is named twice.")
        found |= channels
    return found


def _firsts(found: _Found) -> list[Signal]:
    return [signals[0] for signals in found.values()]


def _same(a: Signal, b: Signal) -> bool:
    return a.pick.variable is b.pick.variable and (a.pick.channel or 0) == (b.pick.channel or 0)


def _rows(signals: Sequence[Signal], in_a_row: int | None) -> list[Row]:
    found = []
    for signal in signals:
        rows = signal.rows()
        if in_a_row and len(rows) == 1:
            if rows.size % in_a_row:
                raise InputError(
                    f"{signal.pick.label} has {rows.size} samples, "
                    f"which do not split into {in_a_row} realisations of equal length."
                )
            rows = rows.reshape(in_a_row, -1)
        elif in_a_row and len(rows) != in_a_row:
            raise InputError(f"{signal.pick.label} has {len(rows)} realisations, not {in_a_row}.")
        for index, row in enumerate(rows):
            label = f"realisation {index} of " * (len(rows) > 1) + signal.pick.label
            found.append(Row(row, label, signal.pick.variable))
    return found


def _references(signals: list[Signal], count: int, options: RecordOptions) -> list[Row]:
    rows = _rows(signals, None)
    if len(rows) == 1 and not options.realisations:
        rows *= count  # repeats of one experiment
    elif len(rows) < count:
        rows = _rows(signals, options.realisations)
    if len(rows) != count:
        raise InputError(
            f"There are {count} realisations of the input but {len(rows)} of the reference "
            f"({signals[0].pick.label}). Each needs its own; check the files, or state --axes."
        )
    return rows


def _others(
    variables: Sequence[Variable], source: Signal, used: list[Signal], options: RecordOptions
) -> Iterator[Other]:
    """Every unused channel as long as the input."""
    size = source.channels[0].size
    stem = re.sub(r"\d+", "", source.pick.variable.name)
    for variable in variables:
        values = variable.values
        if (
            variable.fault
            or values.dtype.kind not in "fiu"
            or values.size % size
            or not values.size
        ):
            continue
        signal = next((s for s in used if s.pick.variable is variable), None)
        if signal is None:
            try:
                signal = layout.arrange(lookup.Pick(variable), options.samples or 0, like=source)
            except InputError:
                continue
        for index, rows in enumerate(signal.channels):
            pick = lookup.Pick(variable, index if len(signal.channels) > 1 else None)
            unused = not any(_same(s, replace(signal, pick=pick)) for s in used)
            if rows.shape == source.channels[0].shape and unused:
                first = np.array_split(rows[0], (len(rows) == 1 and options.realisations) or 1)[0]
                sibling = re.sub(r"\d+", "", variable.name) == stem and not variable.unnamed
                yield Other(Row(first, pick.label, variable), sibling)
