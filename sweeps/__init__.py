"""The workflow: config, plan, tasks on Dask, store, results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweeps.version import __version__

if TYPE_CHECKING:
    from bla_engine.errors import InputError
    from sweeps.api import run
    from sweeps.dataset import open_results
    from sweeps.errors import RunError
    from sweeps.table import decision_table

__all__ = ["InputError", "RunError", "__version__", "decision_table", "open_results", "run"]

# Imported on first use, so that `bla --help` and each worker load only what they need.
_HOMES = {
    "InputError": "bla_engine.errors",
    "RunError": "sweeps.errors",
    "decision_table": "sweeps.table",
    "open_results": "sweeps.dataset",
    "run": "sweeps.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
