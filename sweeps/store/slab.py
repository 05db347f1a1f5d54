"""Moved to segment.py."""

from sweeps.store.segment import PER_SEED_TYPES, WORK

__all__ = ["PER_SEED_TYPES", "WORK"]
