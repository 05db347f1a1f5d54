"""Selecting by a value that the store has tidied, such as np.linspace's 0.30000000000000004."""

from typing import Any

import numpy as np
import pandas as pd

from bla_engine.arrays import Real
from sweeps.config.rounding import match


class RoundingIndex(pd.Index):  # type: ignore[misc]
    """An index that also finds labels which differ from its own only by rounding."""

    def _matched(self, label: Any, known: list[float]) -> Any:
        return match(label, known) if isinstance(label, float) and known else label

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._matched(key, sorted(self)))

    def get_indexer(self, target: Any, *arguments: Any, **options: Any) -> Any:
        known = sorted(self)
        labels = [self._matched(label, known) for label in np.asarray(target).tolist()]
        return super().get_indexer(labels, *arguments, **options)


def index_for(values: Real, typed: Any) -> Any:
    """Return an axis' coordinate. It is a plain array unless the config spelt values otherwise."""
    if not isinstance(typed, list) or np.isin(typed, values).all():
        return values
    return RoundingIndex._simple_new(values)  # the public constructor ignores subclasses
