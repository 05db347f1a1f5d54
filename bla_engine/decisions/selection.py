"""The choice of the few bands of a test that are worth keeping."""

import math
from collections import namedtuple
from typing import Any

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.compiled.cache import inlined, kernel
from bla_engine.decisions.layout import (
    BROAD,
    EFFECT_GRID,
    NARROW,
    SLOTS,
    Field,
    to_effect,
    to_statistic,
)
from bla_engine.decisions.scan import Scan
from bla_engine.decisions.thresholds import (
    CANNOT_BE_SIGNIFICANT,
    NARROW_SHARE,
    WHOLE_BAND_PREFERENCE,
)

_to_effect, _to_statistic = inlined(to_effect), inlined(to_statistic)
# Numba 0.61 takes no enum as an index.
_Fields = namedtuple("_Fields", Field.__members__)  # type: ignore[misc]
_AT: Any = _Fields(*map(int, Field))
_STRONGEST = NARROW + 1  # the first slot of those that go with `EFFECT_GRID`
_NO_SCORES = np.full(EFFECT_GRID.size, -np.inf)


def keep_best(scans: list[Scan], best: Real) -> None:
    """Reduce scans that share one error budget to the (slot, field) rows of one check.

    `best` starts as zeros. The first scan states the sensitivity.
    """
    scores = _NO_SCORES.copy()
    for scan in scans:
        grid, tests = scan.bands, len(scans) * (1 + scan.signed)
        _keep(
            best, scores, scan.table, int(scan.link), scan.signed, tests, scan is scans[0],
            scan.frequency, grid.start, grid.stop, grid.scale, grid.multiplicity, grid.quantile,
        )  # fmt: skip


@kernel
def _keep(
    best: Real, scores: Real, table: Real, link: int, signed: bool, tests: int, first: bool,
    frequency: Real, start: Index, stop: Index, scale: Index, multiplicity: Real, quantile: Real,
) -> None:  # fmt: skip
    """Copy the bands that are better than those so far into their slots."""
    chosen = _find_strongest(table, link, signed, multiplicity, tests, scores)
    if first:
        _find_sensitive(table, link, quantile, scale, chosen)
    for slot in range(len(chosen)):
        b = chosen[slot]
        if b < 0:
            continue
        for field in range(len(table)):
            best[slot, field] = table[field, b]
        sign = -1.0 if signed and table[_AT.STATISTIC, b] < 0 else 1.0
        best[slot, _AT.STATISTIC] *= sign
        best[slot, _AT.LINK], best[slot, _AT.SIGN] = link, sign
        best[slot, _AT.LOW], best[slot, _AT.HIGH] = frequency[start[b]], frequency[stop[b] - 1]


@inlined
def _find_strongest(
    table: Real, link: int, signed: bool, multiplicity: Real, tests: int, scores: Real
) -> Index:
    """Return each slot's band that beats `scores`, or −1. Complete the table's multiplicities."""
    chosen = np.empty(SLOTS, np.int64)
    for slot in range(SLOTS):
        chosen[slot] = -1
    for b in range(len(multiplicity)):
        x = abs(table[_AT.STATISTIC, b]) if signed else table[_AT.STATISTIC, b]
        x -= table[_AT.MARGIN, b]
        error, dof, scale = table[_AT.ERROR, b], table[_AT.DOF, b], table[_AT.SCALE, b]
        t = x / error
        valid = table[_AT.MULTIPLICITY, b] > 0 and math.isfinite(t + dof + scale) and scale > 0
        table[_AT.MULTIPLICITY, b] = valid * multiplicity[b] * tests
        if not (valid and t > CANNOT_BE_SIGNIFICANT):
            continue
        penalty = math.log(table[_AT.MULTIPLICITY, b])
        for i in range(len(scores)):
            # t falls as the effect rises, and log(1 + x) ≤ x/√(1 + x): most bands stop here.
            if t * t / 2 / math.sqrt(1 + t * t / dof) - penalty < scores[i]:
                continue
            t = np.maximum((x - _to_statistic(link, EFFECT_GRID[i], scale)) / error, 0.0)
            score = dof / 2 * math.log1p(t * t / dof) - penalty  # close to −log p, and far cheaper
            if score > scores[i]:
                scores[i], chosen[_STRONGEST + i] = score, b
    return chosen


@inlined
def _find_sensitive(table: Real, link: int, quantile: Real, scale: Index, chosen: Index) -> None:
    """Choose the band that best sees a broad effect, and a typical one of the narrowest."""
    reach, narrowest, count, least = np.empty(len(scale)), np.empty(len(scale), np.int64), 0, np.inf
    for b in range(len(scale)):
        if not table[_AT.MULTIPLICITY, b]:
            continue
        needed = table[_AT.MARGIN, b] + table[_AT.HIDDEN, b]
        needed += quantile[b] * table[_AT.ERROR, b]
        effect = _to_effect(link, needed, table[_AT.SCALE, b])
        reach[b] = np.inf if math.isnan(effect) else effect
        preferred = reach[b] if b else reach[b] / WHOLE_BAND_PREFERENCE
        if preferred < least or not count:
            least, chosen[BROAD] = preferred, b
        if count and scale[b] != scale[narrowest[0]]:
            count = 0
        narrowest[count] = b
        count += 1
    if count:
        chosen[NARROW] = _select(reach, narrowest[:count], int(NARROW_SHARE * count))


@inlined
def _select(values: Real, indices: Index, rank: int) -> int:
    """Return the index whose value has this rank, by Hoare's selection. It reorders `indices`."""
    low, high = 0, len(indices) - 1
    while low < high:
        pivot, i, j = values[indices[rank]], low, high
        while i <= j:
            while values[indices[i]] < pivot:
                i += 1
            while pivot < values[indices[j]]:
                j -= 1
            if i <= j:
                indices[i], indices[j] = indices[j], indices[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return indices[rank]
