"""The science of the best linear approximation: arrays in, arrays out."""

from typing import TYPE_CHECKING

from bla_engine.errors import BlaWarning, InputError
from bla_engine.lazy import on_first_use

if TYPE_CHECKING:
    from bla_engine.estimators.api import estimate
    from bla_engine.estimators.result import Estimate
    from bla_engine.excitation.design import Excitation
    from bla_engine.simulation.split import split_response
    from bla_engine.systems import build_system

__all__ = [
    "BlaWarning",
    "Estimate",
    "Excitation",
    "InputError",
    "build_system",
    "estimate",
    "split_response",
]

# Imported on first use, so that reading results does not wait for numba.
_HOMES = {
    "Estimate": "bla_engine.estimators.result",
    "Excitation": "bla_engine.excitation.design",
    "build_system": "bla_engine.systems",
    "estimate": "bla_engine.estimators.api",
    "split_response": "bla_engine.simulation.split",
}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
