"""The science of the best linear approximation: arrays in, arrays out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bla_engine.errors import BlaWarning, InputError

if TYPE_CHECKING:
    from bla_engine.estimators.api import estimate
    from bla_engine.estimators.finish import Estimate
    from bla_engine.excitation import Excitation
    from bla_engine.split import split_response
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
    "Estimate": "bla_engine.estimators.finish",
    "Excitation": "bla_engine.excitation",
    "build_system": "bla_engine.systems",
    "estimate": "bla_engine.estimators.api",
    "split_response": "bla_engine.split",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
