"""Reading results, finished or not, a chunk at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import InputError
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.result import unsmoothed
from sweeps.config.points import LEVEL, POINT, Address, Point
from sweeps.results.collect import Collector
from sweeps.store import dense
from sweeps.store.aggregates import StoredAggregates
from sweeps.store.commit import read_manifest
from sweeps.store.segment import PER_SEED_TYPES
from sweeps.store.storage import Location, open_storage

Where = Mapping[str, Sequence[int] | Index]
# One position along each axis: in the order of the axes, or by name.
Positions = Sequence[int] | Mapping[str, int]
Lines = tuple[Complex, Real | None, float | None]


class Reader:
    """A store's results. Where its aggregates are not current, they come from the segments.

    `where` maps axis names to positions along them; an axis that it leaves out is taken whole.
    Arrays have one dimension per axis, in the order of `axes` (`sigma_r` is last), then `output`
    and `input` if there are several channels, and then `frequency`, as far as these apply.
    "statistics" has no `sigma_r` dimension; it is all NaN in a row that has a level which is not
    "ok". A point with `seeds` = 0 is one that no run asked for.

    Attributes
    ----------
    axes : dict
        The values along each axis. Those of `point_axis` are 0, 1, ...
    fixed : dict
        The parameters that are the same at every point.
    listed : dict
        The parameters of [points], each along `point_axis`, which is None without them.
    outputs, inputs : tuple of str or None
        The channels' names; None with one input and one output.
    unit : str or None
        Of G.
    has_sums : bool
        False in a lean store.
    """

    def __init__(self, location: Location) -> None:
        self.storage = open_storage(location)
        self.manifest = manifest = read_manifest(self.storage)
        self.axes: dict[str, Real] = {n: np.array(manifest.values[n]) for n in manifest.axes}
        self.fixed = manifest.fixed
        self.listed: dict[str, Real] = {n: np.array(v) for n, v in manifest.listed.items()}
        self.point_axis = POINT if self.listed else None
        self.outputs = tuple(manifest.outputs) if manifest.outputs else None
        self.inputs = tuple(manifest.inputs) if manifest.inputs else None
        self.frequency = manifest.frequency
        self.unit = manifest.unit
        self.has_sums = manifest.sums
        self._stored = StoredAggregates(self.storage, manifest)
        self.arrays = dense.variables(manifest, self._stored.plan)

    @cached_property
    def _collector(self) -> Collector:
        return Collector(self.storage, self.manifest)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_collector"}

    @property
    def seed_count(self) -> int:
        """The most seeds that any point has or will have."""
        return max((box.seeds.stop for box, _ in self.manifest.segments), default=0)

    @property
    def method(self) -> str:
        """The estimator in words. For "auto", this says what it chose."""
        fewest = min(box.seeds.stop for box in self.manifest.current)
        return self.manifest.settings.chosen(self.manifest.periods, fewest)

    @property
    def continuous(self) -> bool | None:
        """Whether G is best modelled in s and not in z; None if the store cannot tell."""
        system = self.manifest.identity.get("system", {})
        if "equations" in system:
            return system.get("hold") == "band_limited"
        return self.manifest.continuous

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
        for index, part, _ in dense.chunks_of(self._stored.plan, self.selection(where)):
            yield part, self._block(names, index, part)

    def read(self, names: Collection[str], where: Where | None = None) -> dense.Block:
        """Return the variables at all selected points at once."""
        selection = self.selection(where)
        shape = tuple(map(len, selection))
        arrays = {name: self.arrays[name] for name in names}
        out = {n: a.blank(shape[: a.axes] + a.shape[a.axes :]) for n, a in arrays.items()}
        for index, part, place in dense.chunks_of(self._stored.plan, selection):
            for name, values in self._block(names, index, part).items():
                out[name][place[: arrays[name].axes] or ...] = values
        return out

    def _block(
        self, names: Collection[str], index: tuple[int, ...], part: dense.Selection
    ) -> dense.Block:
        stored = set(self._stored.variables if self.manifest.aggregated else ())
        if dense.STATISTICS in names and not self._can_use_statistics(part):
            stored.discard(dense.STATISTICS)
        block = {n: self._stored.read_part(n, index, part) for n in names if n in stored}
        if stored and self._stored.plan.format_version == 1:
            block |= self._lacking_in_format_1(names, index, part)
        if rest := set(names) - block.keys():
            block |= self._collector.block(part, rest)
        return block

    def _can_use_statistics(self, part: dense.Selection) -> bool:
        """Tell whether stored statistics serve. Refuse if they do not, and there are no sums."""
        all_levels = LEVEL not in self.axes or len(part[-1]) == len(self.axes[LEVEL])
        outdated = self.manifest.aggregated and not dense.is_current(self.manifest)
        if not (self.has_sums or all_levels):
            raise self._needs_sums(f"Comparing only some of the {LEVEL} levels")
        if outdated and not self.has_sums:
            raise InputError(
                f"{self.storage.url} holds the tests of another release, and has no sums from "
                "which to repeat them. Repeat `bla run`, which computes the sweep again."
            )
        return all_levels and not outdated

    def _lacking_in_format_1(
        self, names: Collection[str], index: tuple[int, ...], part: dense.Selection
    ) -> dense.Block:
        """Make up for its narrower layout without reading every summary."""
        block = {}
        if "caveats" in names:  # wide enough to be tested for every flag
            block["caveats"] = self._stored.read_part("caveats", index, part).astype(np.uint32)
        if dense.NOTE in names:
            block[dense.NOTE] = self.arrays[dense.NOTE].blank(tuple(map(len, part)))
        if "settle" in names:
            is_ok = self._stored.read_part("status", index, part) == "ok"
            block["settle"] = np.where(is_ok, self.manifest.fixed_settle or 0, 0)
        return block

    def _needs_sums(self, what: str) -> InputError:
        return InputError(
            f"{what} needs the sums, and {self.storage.url} was run with `sums = false`. "
            "Run the points that you need into a new store, without that key in [output]."
        )

    def _address(self, positions: Positions) -> Address:
        if isinstance(positions, Mapping):
            positions = [positions[name] for name in self.axes]
        return self.manifest.address(positions)

    def point(self, positions: Positions) -> Point:
        """Return all parameters of one point."""
        return self.manifest.parameters(self._address(positions))

    def summary(self, positions: Positions) -> AnySummary | None:
        """Return one point's sums, or None if it has no estimate or the store keeps none."""
        return self._collector.find(self._address(positions)).summary if self.has_sums else None

    def unsmoothed(self, positions: Positions) -> Lines | None:
        """Return G, its total variance and their degrees of freedom at one point, line by line.

        A point without an estimate gives None, and one without a variance gives G alone.
        """
        if self.has_sums:
            summary = self.summary(positions)
            return None if summary is None else unsmoothed(summary)
        if self.manifest.settings.smooths:
            raise self._needs_sums(f"The unsmoothed G behind method {self.method}")
        at = (
            positions
            if isinstance(positions, Mapping)
            else dict(zip(self.axes, positions, strict=True))
        )
        names = ("status", "G", "var_total", "dof_total")
        block = self.read(names, {name: [at[name]] for name in self.axes})
        status, G, variance, dof = (block[name][(0,) * len(self.axes)] for name in names)
        if status != "ok":
            return None
        return (G, variance, float(dof)) if dof > 0 else (G, None, None)

    def per_seed(self, name: str, where: Where | None, seeds: range) -> NDArray[Any]:
        """Return G, var_noise or var_total of single realisations: (axes..., seed, ...)."""
        selection = self.selection(where)
        shape = tuple(map(len, selection))
        dtype = np.dtype(PER_SEED_TYPES[name])
        blank = complex(np.nan, np.nan) if dtype.kind == "c" else np.nan
        inner = (*self.manifest.channels, len(self.frequency))
        out = np.full((*shape, len(seeds), *inner), blank, dtype)
        for at in np.ndindex(shape):
            address = self._address([along[i] for along, i in zip(selection, at, strict=True)])
            self._collector.per_seed(name, address, seeds, out[at])
        return out
