"""From summaries to the variables of a store. Workers and readers share it, so they agree."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bla_engine import decisions
from bla_engine.arrays import Real
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.linewise import AnySummary
from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.shares import output_shares
from bla_engine.estimators.summary import Summary
from bla_engine.systems import System, system_from_identity
from sweeps.config.points import Point
from sweeps.store import dense
from sweeps.store.lean import body_type
from sweeps.store.manifest import Manifest

_NOT_ESTIMATED = {"status", "seeds", "settle", *dense.INTERNAL}


@dataclass(frozen=True)
class Evaluator:
    manifest: Manifest

    @classmethod
    def for_workers(cls, manifest: Manifest) -> "Evaluator":
        """Leave out all that grows with the sweep, since this travels with every task."""
        return cls(
            replace(
                manifest, config={}, requests=[], segments=[], rounds=[], listed={}, progress={}
            )
        )

    @cached_property
    def layout(self) -> np.dtype[np.void]:
        return body_type(self.manifest)

    @cached_property
    def system(self) -> System | None:
        """The simulated system, if the store has its equations."""
        return system_from_identity(self.manifest.identity.get("system", {}))

    def unpack(self, body: Real) -> AnySummary:
        manifest = self.manifest
        kind = ChannelSummary if manifest.channels else Summary
        summary = kind.unpack(body, manifest.excited, manifest.gaps)
        settle = manifest.fixed_settle  # which the summaries of format 1 lack
        return summary if settle in (None, summary.settle) else replace(summary, settle=settle)

    def values(self, summary: AnySummary, names: Collection[str]) -> dict[str, Any]:
        """Return those of the named variables that one point's summary gives."""
        values: dict[str, Any] = {"settle": summary.settle} if "settle" in names else {}
        if dense.SHARES in names:
            values[dense.SHARES] = output_shares(summary, self.manifest.periods)
        if estimated := {*names} - _NOT_ESTIMATED:
            estimate = vars(to_estimate(summary, self.manifest.settings))
            values |= {name: estimate[name] for name in estimated if estimate[name] is not None}
        return values

    def statistics(self, levels: Mapping[float, AnySummary], point: Point) -> Real:
        """Return the test statistics of one row: one vector, or one per output."""
        manifest, system = self.manifest, self.system
        vectors = [
            decisions.compare_levels(
                list(levels.values()),
                list(levels),
                manifest.frequency,
                measured=manifest.source == "measurement",
                can_interact=system.can_interact(point, output) if system else None,
                linear_plant=system.plant_is_linear(point, output) if system else None,
                looks=manifest.looks,
                output=output,
            )
            for output in range(len(manifest.outputs or ["y"]))
        ]
        return np.array(vectors) if manifest.channels else vectors[0]
