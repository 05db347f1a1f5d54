"""Signal processing on measured arrays: cutting, resampling, artefacts, choice of method."""

from bla_engine.records.levels import summarise_levels

__all__ = ["summarise_levels"]
