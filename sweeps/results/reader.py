"""Reading results, finished or not, a chunk at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Index, Real
from sweeps.config.points import LEVEL
from sweeps.results.collect import Collector
from sweeps.store import dense
from sweeps.store.manifest import read_manifest
from sweeps.store.slab import PER_SEED_TYPES
from sweeps.store.storage import Location, open_storage

Where = Mapping[str, Sequence[int] | Index]


class Reader:
    """A store's results. Where its aggregates are not current, they are computed from the slabs.

    `where` maps axis names to positions along them; an axis that it leaves out is taken whole.
    Arrays have one dimension an axis, in the order of `axes` (`sigma_r` is last), and then
    `frequency` where it applies. "contrasts" has no `sigma_r` dimension; it is all NaN in a row
    that has a level which is not "ok". A point with `seeds` = 0 is one that no run asked for.
    """

    def __init__(self, location: Location) -> None:
        self.storage = open_storage(location)
        self.manifest = manifest = read_manifest(self.storage)
        self.axes: dict[str, Real] = {n: np.array(manifest.values[n]) for n in manifest.axes}
        self.fixed = manifest.fixed
        self.frequency = manifest.frequency
        self._plan = manifest.aggregates or dense.plan_aggregates(manifest)
        self.arrays = dense.variables(manifest, self._plan)

    @cached_property
    def _collector(self) -> Collector:
        return Collector(self.storage, self.manifest)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_collector"}

    def selection(self, where: Where | None = None) -> dense.Selection:
        """Return the ascending positions that `where` picks along each axis."""
        where = where or {}
        return tuple(
            np.unique(where[name]).astype(np.int64) if name in where else np.arange(len(values))
            for name, values in self.axes.items()
        )

    def blocks(
        self, names: Collection[str], where: Where | None = None
    ) -> Iterator[tuple[dense.Selection, dense.Block]]:
        """Yield parts of a few MB, in row-major order: their positions, and the variables."""
        selection = self.selection(where)
        for index, part, _ in dense.chunks_of(self._plan, selection):
            yield part, self._block(names, index, part)

    def read(self, names: Collection[str], where: Where | None = None) -> dense.Block:
        """Return the variables at all selected points at once. Not for "contrasts"."""
        selection = self.selection(where)
        shape = tuple(map(len, selection))
        out = {n: self.arrays[n].blank(shape + self.arrays[n].shape[len(shape) :]) for n in names}
        for index, part, place in dense.chunks_of(self._plan, selection):
            for name, values in self._block(names, index, part).items():
                out[name][place or ...] = values
        return out

    def _block(
        self, names: Collection[str], index: tuple[int, ...], part: dense.Selection
    ) -> dense.Block:
        stored = [name for name in names if self._is_stored(name, part)]
        block = {n: dense.read_part(self.storage, self.arrays[n], index, part) for n in stored}
        if rest := set(names) - set(stored):
            block |= self._collector.block(part, rest)
        return block

    def _is_stored(self, name: str, part: dense.Selection) -> bool:
        if name != dense.CONTRASTS:
            return self.manifest.aggregated
        all_levels = LEVEL not in self.axes or len(part[-1]) == len(self.axes[LEVEL])
        return all_levels and dense.is_current(self.manifest)

    @property
    def seed_count(self) -> int:
        """The most seeds that any point has or will have."""
        return max((box.seeds.stop for box, _ in self.manifest.slabs), default=0)

    def per_seed(self, name: str, where: Where | None, seeds: range) -> NDArray[Any]:
        """Return G, var_noise or var_total of single realisations: (axes..., seed, frequency)."""
        selection = self.selection(where)
        shape = tuple(map(len, selection))
        dtype = np.dtype(PER_SEED_TYPES[name])
        blank = complex(np.nan, np.nan) if dtype.kind == "c" else np.nan
        out = np.full((*shape, len(seeds), len(self.frequency)), blank, dtype)
        for at in np.ndindex(shape):
            point = self._collector.point(
                [along[i] for along, i in zip(selection, at, strict=True)]
            )
            self._collector.per_seed(name, point, seeds, out[at])
        return out
