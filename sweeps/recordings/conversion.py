"""Bring each channel to one unit, across the files and levels of a measurement."""

from collections.abc import Sequence
from dataclasses import replace

from bla_engine.errors import InputError
from sweeps.recordings.files.units import conversion_factor
from sweeps.recordings.signals import Channel, Row, Signals


def in_common_units(levels: Sequence[Signals]) -> list[Signals]:
    """Convert the rows whose file states another unit for the same channel, and note that."""
    if len({(len(s.u), len(s.y)) for s in levels}) > 1:
        raise InputError("The levels differ in their numbers of inputs or outputs. Name the same.")
    if len({bool(signals.r) for signals in levels}) > 1:
        raise InputError("Name the reference `r` for every level, or for none.")
    converted = [replace(signals, notes=list(signals.notes)) for signals in levels]
    for role in ("u", "y", "r"):
        by_channel = zip(*(getattr(signals, role) for signals in converted), strict=True)
        models = [_model(channels, converted[0].u[0].unit) for channels in by_channel]
        for index, signals in enumerate(converted):
            pairs = zip(getattr(signals, role), models, strict=True)
            own = [_converted(channel, model, signals.notes) for channel, model in pairs]
            converted[index] = replace(signals, **{role: own})  # type: ignore[arg-type]
    return converted


def _model(channels: Sequence[Channel], input_unit: str) -> Row:
    """The row whose unit the others take: the input's unit, or else one without a prefix."""
    rows = [row for channel in channels for row in channel.rows]
    return min(rows, key=lambda row: (row.variable.unit != input_unit, len(row.variable.unit)))


def _converted(channel: Channel, model: Row, notes: list[str]) -> Channel:
    unit, rows = model.variable.unit, []
    for row in channel.rows:
        try:
            factor = conversion_factor(row.variable.unit, unit)
        except InputError as error:
            raise InputError(
                f"{row.variable.label} and {model.variable.label} are one channel in different "
                f"units. {error} Save them in the same unit."
            ) from None
        if factor != 1:
            notes.append(
                f"converted the unit of {row.variable.label} from {row.variable.unit} to {unit}"
            )
            row = replace(row, values=row.values * factor)
        rows.append(row)
    return Channel(channel.name, rows, unit)
