"""Gather the reference, input and output of each realisation from the variables of files."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import InputError
from bla_engine.records import period
from sweeps.recordings import layout, lookup
from sweeps.recordings.files.variable import Variable
from sweeps.recordings.layout import Signal
from sweeps.recordings.options import RecordOptions


@dataclass(frozen=True)
class Row:
    """One realisation of one signal."""

    values: Real
    label: str


@dataclass(frozen=True)
class Other:
    """A signal recorded along with the first realisation, which may be a second input."""

    row: Row
    sibling: bool


@dataclass(frozen=True)
class Signals:
    """One row a realisation; `r` is empty where there is no reference."""

    u: list[Row]
    y: list[Row]
    r: list[Row]
    others: list[Other]
    channel_choice: InputError | None  # an input with channels, none of them picked
    notes: list[str]


def gather(
    variables: Sequence[Variable], references: Sequence[Variable], options: RecordOptions
) -> Signals:
    """Look the signals up and lay them out. r is sought in `references`, if there are any."""
    if not options.u or not options.y:
        known = ", ".join(dict.fromkeys(variable.name for variable in variables[:12]))
        raise InputError(f"Name the input and the output (--u and --y). The files hold: {known}.")
    axes = layout.parse_axes(options.axes) if options.axes else ()
    samples = options.samples or 0
    inputs = [layout.arrange(pick, samples, axes) for pick in lookup.find(variables, options.u)]

    def like_inputs(name: str, among: Sequence[Variable]) -> list[Signal]:
        return [
            layout.arrange(pick, samples, axes, inputs[min(index, len(inputs) - 1)])
            for index, pick in enumerate(lookup.find(among, name))
        ]

    outputs = like_inputs(options.y, variables)
    used = like_inputs(options.r, references or variables) if options.r else []
    if used and _same(inputs[0], used[0].pick):
        used = []  # the input is no reference, by any name
    if _same(inputs[0], outputs[0].pick):
        raise InputError(f"The input and the output are both {inputs[0].pick.label}.")

    # Whether the channels are driven at once matters more than which one is meant, and is
    # judged on the first of them.
    channel_choice = None
    if inputs[0].pick.channel is None and len(inputs[0].channels) > 1:
        channel_choice = inputs[0].unpicked()
        inputs, outputs, used = ([_first_channel(s) for s in g] for g in (inputs, outputs, used))

    u, y = _rows(inputs, options.realisations), _rows(outputs, options.realisations)
    _check_pairs(u, y)
    if options.samples is None:
        found = period.find_period(u[0].values)
        hint = f" {u[0].label} repeats every {found}." if found else ""
        raise InputError(f"Give the number of samples in a period (--samples).{hint}")
    r = _rows(used, None)
    if len(r) == 1 and not options.realisations:
        r *= len(u)  # repeats of one experiment
    elif len(r) < len(u):
        r = _rows(used, options.realisations)
    if used and len(r) != len(u):
        raise InputError(
            f"There are {len(u)} realisations of the input but {len(r)} of the reference "
            f"({used[0].pick.label}). Each needs its own; check the files, or state --axes."
        )
    others = list(_others(variables, inputs[0], [*inputs, *outputs, *used], options))
    notes = [
        f"{signal.pick.label}, shape {signal.shape}, is read as ({', '.join(signal.axes)})"
        for signal in inputs[:1]
        if len(signal.axes) > 1 and signal.axes != axes and signal.pick.channel is None
    ]
    return Signals(u, y, r, others, channel_choice, notes)


def _first_channel(signal: Signal) -> Signal:
    return replace(signal, pick=replace(signal.pick, channel=signal.pick.channel or 0))


def _same(signal: Signal, pick: lookup.Pick) -> bool:
    same_channel = (signal.pick.channel or 0) == (pick.channel or 0)
    return signal.pick.variable is pick.variable and same_channel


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
            found.append(Row(row, f"realisation {index} of " * (len(rows) > 1) + signal.pick.label))
    return found


def _check_pairs(u: list[Row], y: list[Row]) -> None:
    if len(u) != len(y):
        raise InputError(
            f"Unequal numbers of realisations: {len(u)} of the input ({u[-1].label}) and {len(y)} "
            f"of the output ({y[-1].label}). Check the files, pick a channel, or state --axes."
        )
    for a, b in zip(u, y, strict=True):
        if len(a.values) != len(b.values):
            raise InputError(
                f"Unequal lengths: {a.label} has {len(a.values)} samples and {b.label} has "
                f"{len(b.values)}. Input and output must be recorded together; is one cut short?"
            )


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
            if rows.shape == source.channels[0].shape and not any(_same(s, pick) for s in used):
                first = np.array_split(rows[0], (len(rows) == 1 and options.realisations) or 1)[0]
                sibling = re.sub(r"\d+", "", variable.name) == stem and not variable.unnamed
                yield Other(Row(first, pick.label), sibling)
