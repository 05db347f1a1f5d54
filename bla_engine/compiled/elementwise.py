"""Formulas on numbers, compiled into one loop over arrays.

On a few hundred lines, numpy takes longer to start an operation than to carry it out.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from bla_engine.arrays import Real
from bla_engine.compiled.cache import inlined, kernel_from_source

_LOOP = """\
def {name}({parameters}):
    results = np.empty(({outputs}, len({first})))
    for at in range(len({first})):
        {targets}, = _formula({items})
    return results
"""


def elementwise(outputs: int) -> Callable[[Callable[..., Any]], Callable[..., Real]]:
    """Turn a function from numbers to a tuple of `outputs` floats into a kernel.

    The kernel returns an array (outputs, n). Its first argument is an array of n values, and each
    of the others is such an array or a single number. Lengths are not checked.
    """

    def compile_loop(formula: Callable[..., Any]) -> Callable[..., Real]:
        names = list(inspect.signature(formula).parameters)
        source = _LOOP.format(
            name=formula.__name__,
            parameters=", ".join(names),
            outputs=outputs,
            first=names[0],
            targets=", ".join(f"results[{row}, at]" for row in range(outputs)),
            items=", ".join(f"_item({name}, at)" for name in names),
        )
        scope = {"__name__": __name__, "np": np, "_item": _item, "_formula": inlined(formula)}
        return kernel_from_source(source, formula.__name__, scope)

    return compile_loop


def _item(values: Any, index: int) -> Any:
    return values[index] if isinstance(values, np.ndarray) else values


@overload(_item, jit_options={"forceinline": True})
def _compiled_item(values, index):  # type: ignore[no-untyped-def]  # numba compares the signatures
    if isinstance(values, types.Array):
        return lambda values, index: values[index]
    return lambda values, index: values
