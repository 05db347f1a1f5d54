"""A point's entry in a segment: a status code, a body of numbers, and a note in UTF-8.

The body is a packed Summary or, in a lean segment, the point's results.
"""

import numpy as np

from bla_engine.arrays import Mask, Real
from sweeps.store.segment import Segment

# Stores keep a status as its position here, so the order never changes.
STATUSES = ("pending", "ok", "unstable", "diverged", "failed")
FINISHED = ("ok", "unstable", "diverged")

NOTE_SIZE = 128  # float64 values, or 1 KiB of text
_CUT = "…".encode()


def entry_size(body: int, note: int = NOTE_SIZE) -> int:
    return 1 + body + note


def body_of(segment: Segment, entry: Real) -> Real:
    """Return the body of an entry, or those of a chunk of entries, as a view."""
    return entry[..., 1 : segment.row_size - segment.note_size]


def codes_of(chunk: Real) -> Real:
    """Return each entry's position in `STATUSES`."""
    return chunk[:, 0]


def have_notes(segment: Segment, chunk: Real) -> Mask:
    first = segment.row_size - segment.note_size
    return np.asarray(chunk[:, first : first + 1].view(np.uint64).any(axis=1))


def status_of(entry: Real) -> str:
    return STATUSES[int(entry[0])] if entry[0] in range(len(STATUSES)) else "failed"


def note_of(segment: Segment, entry: Real) -> str:
    text = entry[segment.row_size - segment.note_size :].tobytes()
    return text.partition(b"\0")[0].decode(errors="ignore")


def label(segment: Segment, entry: Real, status: str, note: str = "") -> None:
    """Set the status and the note of an entry that was all zeros."""
    entry[0] = STATUSES.index(status)
    room = entry[segment.row_size - segment.note_size :].view(np.uint8)
    text = note.replace("\0", " ").encode(errors="replace")
    if len(text) > room.size:
        text = text[: room.size - len(_CUT)] + _CUT if room.size else b""
    room[: len(text)] = np.frombuffer(text, np.uint8)
