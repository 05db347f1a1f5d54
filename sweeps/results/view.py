"""The part of a store that a command reads, and what is missing from it."""

import itertools
import math
import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Index, Real
from bla_engine.errors import BlaWarning, Caveat, InputError
from sweeps.config.points import LEVEL
from sweeps.errors import DamagedStoreError, RunError
from sweeps.results.reader import Reader
from sweeps.results.where import Where, labels, select
from sweeps.store.commit import read_manifest
from sweeps.store.dense import Block, Selection
from sweeps.store.storage import Location
from sweeps.text import counted

OUTPUT, INPUT = "output", "input"
# A place in the store: its index along each axis.
Position = Mapping[str, int]

_WITHOUT_ESTIMATE = {
    "unstable": "unstable, with infinite variance",
    "diverged": "diverged. `bla table` names the cause",
    "failed": "failed. `bla status` says why, and `bla run` tries again",
    "pending": "pending, as the store is unfinished. If no run is going, repeat `bla run`",
}


class View:
    """The points and outputs of a store that meet `where`.

    `inner` names what else `where` may select on: "frequency", "seed" and "input".

    Attributes
    ----------
    positions : dict
        The selected indices along each axis.
    channels : dict
        The selected indices of "output" and "input". Empty for a store with one channel.
    row_axes : list
        The axes that tell rows of Table I apart: all but the level.
    """

    def __init__(self, store: Location, where: Where = None, inner: Collection[str] = ()) -> None:
        if not isinstance(store, str | os.PathLike):
            raise InputError(f"Give the store's path or URL, not a {type(store).__name__}.")
        self.reader = reader = Reader(store)
        self.manifest = reader.manifest
        axes = dict(reader.axes)
        if "seed" in inner:
            axes["seed"] = np.arange(reader.seed_count, dtype=float)
        if "frequency" in inner:
            axes["frequency"] = reader.frequency
        sides = ((OUTPUT, reader.outputs), (INPUT, reader.inputs))
        self._names = {side: names for side, names in sides if names}
        found = select(
            where,
            axes,
            reader.fixed,
            listed={reader.point_axis: reader.listed} if reader.point_axis else None,
            named={side: self._names[side] for side in self._names if side in (OUTPUT, *inner)},
        )
        self.positions: dict[str, Index] = {name: found[name] for name in reader.axes}
        self.channels: dict[str, Index] = {
            side: found.get(side, np.arange(len(names))) for side, names in self._names.items()
        }
        self.seeds: Index | None = found["seed"] if "seed" in inner else None
        self.lines: Index = (
            found["frequency"] if "frequency" in inner else np.arange(len(reader.frequency))
        )
        self.row_axes = [name for name in reader.axes if name != LEVEL]
        self._statuses: Counter[str] = Counter()
        self._caveats: Counter[Caveat] = Counter()
        self._unasked = 0

    @cached_property
    def _values(self) -> dict[str, Real]:
        """Each parameter's values by index in the store, in the order that tables show them."""
        reader = self.reader
        first = {reader.point_axis: reader.axes[reader.point_axis]} if reader.point_axis else {}
        fixed = {name: np.array([value]) for name, value in reader.fixed.items()}
        return first | reader.listed | reader.axes | fixed

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """Each parameter's values as text, by index in the store."""
        return {
            name: list(map(str, range(len(values))))
            if name == self.reader.point_axis
            else labels(values)
            for name, values in self._values.items()
        }

    def axis_of(self, name: str) -> str:
        """Return the axis along which a parameter changes: for a listed one, that of the points."""
        return self.reader.point_axis or name if name in self.reader.listed else name

    def along(self, axes: Collection[str]) -> list[str]:
        """Return these axes and the listed parameters on them."""
        return [name for name in self._values if self.axis_of(name) in axes]

    def values(self, name: str) -> Real:
        """Return a parameter's values at the selected indices of its axis; one if it is fixed."""
        return self._values[name][self.positions.get(self.axis_of(name), [0])]

    def selected_labels(self, name: str) -> list[str]:
        return [self.labels[name][i] for i in self.positions.get(self.axis_of(name), [0])]

    def varies(self, name: str) -> bool:
        return bool(np.ptp(self.values(name)) > 0)

    def label(self, name: str, position: Position) -> str:
        return self.labels[name][position.get(self.axis_of(name), 0)]

    def parameters(self, position: Position) -> dict[str, float]:
        """Return the values along the axes that `position` has, and then the fixed ones."""
        found = {
            name: values.item(position.get(self.axis_of(name), 0))
            for name, values in self._values.items()
            if self.axis_of(name) in position or name in self.reader.fixed
        }
        if (axis := self.reader.point_axis) and axis in position:
            found[axis] = position[axis]
        return found

    def channel_names(self, side: str) -> list[str]:
        """Return the selected outputs or inputs; none for a store with one channel."""
        return [self._names[side][i] for i in self.channels.get(side, ())]

    @property
    def channel_shape(self) -> tuple[int, int]:
        """The numbers of selected outputs and inputs."""
        return len(self.channels.get(OUTPUT, [0])), len(self.channels.get(INPUT, [0]))

    def as_matrix(self, values: NDArray[Any]) -> NDArray[Any]:
        """Cut a variable with lines to the selection, as (..., outputs, inputs, lines)."""
        if not self.channels:
            return values[..., None, None, self.lines]
        outputs, inputs, lines = np.ix_(self.channels[OUTPUT], self.channels[INPUT], self.lines)
        return values[..., outputs, inputs, lines]

    @property
    def frequency(self) -> Real:
        return self.reader.frequency[self.lines]

    @property
    def level_count(self) -> int:
        """The levels that one row of Table I compares."""
        return len(self.positions.get(LEVEL, [0]))

    @property
    def varying(self) -> list[str]:
        """The row axes that have several selected values."""
        return [name for name in self.row_axes if len(self.positions[name]) > 1]

    @property
    def row_count(self) -> int:
        """The rows of Table I per output."""
        return math.prod(len(self.positions[name]) for name in self.row_axes)

    def index_of(self, part: Selection) -> tuple[Index, ...]:
        """Return where a part that `blocks` yields lies in an array of the selected points."""
        return np.ix_(*map(np.searchsorted, self.positions.values(), part))

    def positions_in(self, part: Selection) -> Iterator[tuple[tuple[int, ...], Position]]:
        """Yield each point of a part: its index in the block, and its position in the store."""
        places = itertools.product(*(along.tolist() for along in part))
        for at, place in zip(np.ndindex(*map(len, part)), places, strict=True):
            yield at, dict(zip(self.positions, place, strict=False))

    def blocks(self, names: Collection[str]) -> Iterator[tuple[Selection, Block]]:
        """Yield the variables in row-major order, always with "status", "seeds" and "caveats"."""
        self._statuses.clear()
        self._caveats.clear()
        self._unasked = 0
        wanted = {*names, "status", "seeds", "caveats"}
        try:
            for part, block in self.reader.blocks(wanted, self.positions):
                asked = np.ravel(block["seeds"] > 0)
                self._unasked += int(np.count_nonzero(~asked))
                self._statuses.update(np.ravel(block["status"])[asked].tolist())
                for flag in Caveat:
                    self._caveats[flag] += int(np.count_nonzero(block["caveats"] & int(flag)))
                yield part, block
        except DamagedStoreError:
            if read_manifest(self.reader.storage) == self.manifest:
                raise
            raise RunError("A run changed the store while it was read. Try again.") from None

    def notes(self) -> list[str]:
        """Say what the latest pass of `blocks` found missing or doubtful."""
        total = counted(self._statuses.total(), "point")
        notes = [
            f"No estimate at {self._statuses[status]:,} of {total}: {why}."
            for status, why in _WITHOUT_ESTIMATE.items()
            if self._statuses[status]
        ]
        if self._unasked:
            notes.append(f"Left out {counted(self._unasked, 'point')} that no run has asked for.")
        for flag, count in self._caveats.items():
            if count:
                notes.append(f"At {count:,} of {total}, {flag.messages()[0]}.")
        return notes

    def warn(self, *more: str) -> None:
        for note in (*self.notes(), *more):
            warnings.warn(note, BlaWarning, stacklevel=3)


def free_names(names: Collection[str], taken: Collection[str]) -> list[str]:
    """Add underscores to `names` until they differ from each other and from those `taken`."""
    used = list(taken)
    for name in names:
        while name in used:
            name += "_"
        used.append(name)
    return used[len(taken) :]
