"""Signal processing on measured arrays: cutting, resampling, artefacts, choice of method."""

from typing import TYPE_CHECKING

from bla_engine.lazy import on_first_use

if TYPE_CHECKING:
    from bla_engine.records.levels import summarise_levels

__all__ = ["summarise_levels"]

# Imported on first use, so that one module of this package does not load them all.
__getattr__ = on_first_use(__name__, {"summarise_levels": "bla_engine.records.levels"})
