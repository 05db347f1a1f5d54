"""What a query exports, in pieces of bounded size."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Index
from bla_engine.errors import BlaWarning, InputError
from bla_engine.estimators.confidence import bounds
from sweeps.quantities.intervals import check_confidence
from sweeps.results.view import INPUT, Position, View
from sweeps.results.where import Where
from sweeps.store.segment import PER_SEED_TYPES
from sweeps.store.storage import Location

POINT_VARIABLES = ("status", "seeds", "dof_noise", "dof_total")

_VALUES_PER_PIECE = 2**18


@dataclass(frozen=True)
class Piece:
    """Some of one point's estimates. Pieces follow each other in row-major order."""

    position: Position
    point: dict[str, Any]  # the `POINT_VARIABLES`
    first: bool  # of this point's pieces
    seeds: Index | None  # None for the aggregate
    arrays: dict[str, NDArray[Any]]  # (seeds or 1, outputs, inputs, frequency)


class Query:
    """A selection of estimates, with confidence bounds."""

    def __init__(
        self, store: Location, where: Where, *, per_seed: bool = False, confidence: float = 0.95
    ) -> None:
        check_confidence(confidence)
        self.view = view = View(store, where, ["seed"] * per_seed + [INPUT, "frequency"])
        if per_seed and not view.manifest.per_seed:
            raise InputError(
                f"{view.reader.storage.url} keeps no per-seed results. Leave out --per-seed, or "
                "run the sweep with per_seed = true in [output]."
            )
        self.per_seed, self.confidence = per_seed, confidence
        by_line = [
            n for n, array in view.reader.arrays.items() if array.dims[-1:] == ("frequency",)
        ]
        self._stored = list(PER_SEED_TYPES) if per_seed else by_line
        nothing = np.empty(0)
        self.variables = [
            *self._stored,
            *bounds(np.empty(0, complex), nothing, nothing, confidence),
        ]
        # The dimensions within one point.
        self.inner: dict[str, NDArray[Any]] = {} if view.seeds is None else {"seed": view.seeds}
        self.inner |= {side: np.array(view.channel_names(side)) for side in view.channels}
        self.inner["frequency"] = view.frequency
        self._unbounded = False

    def pieces(self) -> Iterator[Piece]:
        view = self.view
        names = [*POINT_VARIABLES, *(() if self.per_seed else self._stored)]
        for part, block in view.blocks(names):
            for at, position in view.positions_in(part):
                point = {name: np.asarray(block[name]).item(at) for name in POINT_VARIABLES}
                if self.per_seed:
                    # Each realisation brings an equal share of the degrees of freedom.
                    for name in ("dof_noise", "dof_total"):
                        point[name] /= max(point["seeds"], 1)
                    batches = self._realisations(position)
                else:
                    batches = iter([(None, {n: block[n][at][None] for n in self._stored})])
                for number, (seeds, stored) in enumerate(batches):
                    yield Piece(position, point, number == 0, seeds, self._complete(stored, point))

    def _realisations(
        self, position: Position
    ) -> Iterator[tuple[Index | None, dict[str, NDArray[Any]]]]:
        reader, wanted = self.view.reader, self.inner["seed"]
        where = {name: [index] for name, index in position.items()}
        shape = reader.arrays["G"].shape[len(position) :]
        step = max(1, _VALUES_PER_PIECE // math.prod(shape))
        start = 0
        while start < len(wanted):
            stop = int(np.searchsorted(wanted, wanted[start] + step))
            seeds, start = wanted[start:stop], stop
            span = range(seeds[0], seeds[-1] + 1)
            stored = {name: reader.per_seed(name, where, span) for name in self._stored}
            yield seeds, {n: x.reshape(-1, *shape)[seeds - seeds[0]] for n, x in stored.items()}

    def _complete(
        self, stored: dict[str, NDArray[Any]], point: dict[str, Any]
    ) -> dict[str, NDArray[Any]]:
        arrays = {name: self.view.as_matrix(values) for name, values in stored.items()}
        if point["status"] == "ok" and np.isnan(arrays["var_total"][0]).all():
            self._unbounded = True
        dof = np.array(point["dof_total"])
        return arrays | bounds(arrays["G"], arrays["var_total"], dof, self.confidence)

    def warn(self) -> None:
        """Say what the latest pass of `pieces` lacked."""
        self.view.warn()
        if self._unbounded:
            method = self.view.manifest.settings.method
            warnings.warn(
                f"Method {method} gives no total variance here, so the confidence bounds are "
                "missing. Methods auto and fast_lpm give one.",
                BlaWarning,
                stacklevel=2,
            )
