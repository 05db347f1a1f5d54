"""The part of a store that a command reads, and what is missing from it."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.errors import BlaWarning, Caveat, InputError
from sweeps.config.points import LEVEL
from sweeps.errors import DamagedStoreError, RunError
from sweeps.results.reader import Reader
from sweeps.results.where import Where, labels, select
from sweeps.store.dense import Block, Selection
from sweeps.store.manifest import read_manifest
from sweeps.store.storage import Location
from sweeps.text import counted

_WITHOUT_ESTIMATE = {
    "unstable": "unstable, with infinite variance",
    "diverged": "diverged, as a realisation blew up",
    "failed": "failed. `bla status` says why, and `bla run` tries again",
    "pending": "pending, as the store is unfinished. If no run is going, repeat `bla run`",
}


class View:
    """A store's points that meet `where`. `inner` lets it select "frequency" and "seed" too."""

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
        found = select(where, axes, reader.fixed)
        self.positions: dict[str, Index] = {name: found[name] for name in reader.axes}
        self.inner: dict[str, Index] = {name: found[name] for name in inner}
        self.lines: Index = self.inner.get("frequency", np.arange(len(reader.frequency)))
        self.row_axes = [name for name in reader.axes if name != LEVEL]
        self._statuses: Counter[str] = Counter()
        self._caveats: Counter[Caveat] = Counter()
        self._unasked = 0

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """Each parameter's values as text, by position in the store."""
        return {name: labels(values) for name, values in self.manifest.values.items()}

    @property
    def frequency(self) -> Real:
        return self.reader.frequency[self.lines]

    @property
    def varying(self) -> list[str]:
        """The axes that tell this view's Table I rows apart."""
        return [name for name in self.row_axes if len(self.positions[name]) > 1]

    @property
    def row_count(self) -> int:
        return math.prod(len(self.positions[name]) for name in self.row_axes)

    def values(self, name: str) -> Real:
        """Return the selected values of an axis, or the value of a fixed parameter."""
        return np.array(self.manifest.values[name])[self.positions.get(name, [0])]

    def selected_labels(self, name: str) -> list[str]:
        return [self.labels[name][i] for i in self.positions.get(name, [0])]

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
                    self._caveats[flag] += int(np.count_nonzero(block["caveats"] & flag))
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

    def warn(self) -> None:
        for note in self.notes():
            warnings.warn(note, BlaWarning, stacklevel=3)
