"""Formulas on numbers, compiled into one loop over arrays.

On a few hundred lines, numpy takes longer to start an operation than to carry it out.
"""

import inspect
import typing
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from bla_engine.arrays import Real
from bla_engine.compiled.cache import inlined, kernel_from_source

_LOOP = """\
def {name}({parameters}):
    results = np.empty(({outputs}, {first}.shape[-1]))
    for at in range({first}.shape[-1]):
        {targets}, = _formula({items})
    return results
"""


def elementwise(formula: Callable[..., Any]) -> Callable[..., Real]:
    """Turn a function from numbers to a tuple of floats into a kernel that gives a row for each.

    A parameter that is annotated as a NamedTuple takes a table, with one row per field. Any other
    takes an array or a single value. The first sets the length; those of the rest are not checked.
    """
    hints, names = typing.get_type_hints(formula), list(inspect.signature(formula).parameters)
    scope = {"__name__": __name__, "np": np, "_item": _item, "_formula": inlined(formula)}
    items = []
    for name in names:
        if fields := getattr(hints[name], "_fields", None):
            scope[hints[name].__name__] = hints[name]
            cells = (f"{field}={name}[{row}, at]" for row, field in enumerate(fields))
            items.append(f"{hints[name].__name__}({', '.join(cells)})")
        else:
            items.append(f"_item({name}, at)")
    outputs = len(getattr(hints["return"], "_fields", None) or typing.get_args(hints["return"]))
    source = _LOOP.format(
        name=formula.__name__,
        parameters=", ".join(names),
        outputs=outputs,
        first=names[0],
        targets=", ".join(f"results[{row}, at]" for row in range(outputs)),
        items=", ".join(items),
    )
    return kernel_from_source(source, formula.__name__, scope)


def row_of(columns: Any, name: str) -> Any:
    """Return a property that gives one field's row of an object's `table`."""
    row = columns._fields.index(name)
    return property(lambda self: self.table[row])


def _item(values: Any, index: int) -> Any:
    return values[index] if isinstance(values, np.ndarray) else values


@overload(_item, jit_options={"forceinline": True})
def _compiled_item(values, index):  # type: ignore[no-untyped-def]  # numba compares the signatures
    if isinstance(values, types.Array):
        return lambda values, index: values[index]
    return lambda values, index: values
