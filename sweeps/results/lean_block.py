"""A block of the aggregates from one finished lean segment, a chunk of entries at a time.

The launcher does this alone while all workers wait, so point by point it would limit a cluster.
"""

from collections.abc import Callable

import numpy as np

from bla_engine.arrays import Index, Real
from sweeps.store import dense, entries
from sweeps.store.segment import Segment

_STATUSES = np.array(entries.STATUSES, object)
_OK = entries.STATUSES.index("ok")
_FINISHED = [entries.STATUSES.index(status) for status in entries.FINISHED]


def fill_block(
    block: dense.Block,
    numbers: Index,
    segment: Segment,
    layout: np.dtype[np.void],
    chunk_of: Callable[[int], Real],
) -> bool:
    """Fill a blank block, or return False if an entry is not that of a finished point.

    `numbers` (rows, levels) are its points in the segment. `chunk_of` returns the entries of the
    chunk that holds a point.
    """
    chunks = numbers[:, 0] // segment.points_per_chunk  # no chunk parts a row
    in_block = np.arange(numbers.size).reshape(numbers.shape)
    for chunk in np.unique(chunks):
        rows = np.flatnonzero(chunks == chunk)
        stored = chunk_of(int(numbers[rows[0], 0]))
        points, places = in_block[rows], numbers[rows] % segment.points_per_chunk
        codes = entries.codes_of(stored)[places]
        if not np.isin(codes, _FINISHED).all():
            return False
        results, ok = entries.body_of(segment, stored).view(layout)[:, 0], codes == _OK
        for name, values in block.items():
            if name == "status":
                values.flat[points] = _STATUSES[codes.astype(int)]
            elif name == "seeds":
                values.flat[points] = segment.seeds
            elif name == dense.NOTE:
                noted = entries.have_notes(segment, stored)[places]
                for point, place in zip(points[noted], places[noted], strict=True):
                    values.flat[point] = entries.note_of(segment, stored[place])
            elif name == dense.STATISTICS:
                whole = ok.all(axis=1)  # each level of such a row holds the same copy
                by_row = values.reshape(-1, *layout[name].shape)
                by_row[rows[whole]] = results[name][places[whole, 0]]
            else:
                values.reshape(-1, *layout[name].shape)[points[ok]] = results[name][places[ok]]
    return True
