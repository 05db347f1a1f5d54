"""The science of the best linear approximation: arrays in, arrays out."""

from typing import TYPE_CHECKING

from bla_engine.errors import BlaWarning, InputError
from bla_engine.lazy import on_first_use

if TYPE_CHECKING:
    from bla_engine.decisions.api import decide
    from bla_engine.decisions.verdicts import Decision
    from bla_engine.estimators.api import estimate
    from bla_engine.estimators.result import Estimate
    from bla_engine.excitation.design import Excitation
    from bla_engine.excitation.synthesis import multisine
    from bla_engine.fitting.api import fit
    from bla_engine.fitting.result import Fit
    from bla_engine.simulation.split import split_response
    from bla_engine.systems import build_system

__all__ = [
    "BlaWarning",
    "Decision",
    "Estimate",
    "Excitation",
    "Fit",
    "InputError",
    "build_system",
    "decide",
    "estimate",
    "fit",
    "multisine",
    "split_response",
]

# Imported on first use, so that reading results does not wait for numba.
_HOMES = {
    "Decision": "bla_engine.decisions.verdicts",
    "Estimate": "bla_engine.estimators.result",
    "Excitation": "bla_engine.excitation.design",
    "Fit": "bla_engine.fitting.result",
    "build_system": "bla_engine.systems",
    "decide": "bla_engine.decisions.api",
    "estimate": "bla_engine.estimators.api",
    "fit": "bla_engine.fitting.api",
    "multisine": "bla_engine.excitation.synthesis",
    "split_response": "bla_engine.simulation.split",
}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
