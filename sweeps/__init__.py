"""The workflow: config, plan, tasks on Dask, store, results."""

from typing import TYPE_CHECKING

from bla_engine.lazy import on_first_use
from sweeps.version import __version__

if TYPE_CHECKING:
    from bla_engine.errors import InputError
    from sweeps.errors import RunError
    from sweeps.execution.api import run
    from sweeps.fitting.api import fit
    from sweeps.recordings.api import analyze
    from sweeps.results.dataset import open_results
    from sweeps.results.table import decision_table

__all__ = [
    "InputError",
    "RunError",
    "__version__",
    "analyze",
    "decision_table",
    "fit",
    "open_results",
    "run",
]

# Imported on first use, so that `bla --help` and each worker load only what they need.
_HOMES = {
    "InputError": "bla_engine.errors",
    "RunError": "sweeps.errors",
    "analyze": "sweeps.recordings.api",
    "decision_table": "sweeps.results.table",
    "fit": "sweeps.fitting.api",
    "open_results": "sweeps.results.dataset",
    "run": "sweeps.execution.api",
}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
