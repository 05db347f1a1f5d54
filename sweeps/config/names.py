"""Names that results give to their own variables and columns, which parameters cannot take."""

import re

from bla_engine.errors import InputError
from sweeps.text import shorten

# A parameter is a column of `bla table`, beside these.
_TABLE_COLUMNS = frozenset(
    {"status", "bla_changes", "distortion_changes", "noise_inverse", "type_i", "type_ii"}
    | {"reason", "evidence", "seeds"}
)
# An axis is also an array of the store and a column of `bla query`, beside these.
_VARIABLES = frozenset(
    {"G", "G_real", "G_imag", "var_noise", "var_total", "var_distortion", "var_distortion_even"}
    | {"dof_noise", "dof_total", "caveats", "contrasts", "frequency", "seed", "work"}
)


def check_parameter_name(name: str, *, is_axis: bool) -> None:
    if len(name) > 64 or not re.fullmatch(r"(?!__)[^\W\d]\w*", name):
        raise InputError(
            f"'{shorten(name, 70)}' cannot name a parameter. "
            "Use up to 64 letters, digits and underscores, starting with a letter."
        )
    if name in _TABLE_COLUMNS or (is_axis and name in _VARIABLES):
        raise InputError(
            f"'{name}' names a part of the results, so sweep.{name} cannot be swept. "
            f"Rename the parameter, for example to '{name}0'."
        )


def check_axes_ignoring_case(axes: list[str]) -> None:
    """Refuse axes whose folders would be one on a file system that ignores letter case."""
    taken = {name.lower(): name for name in _VARIABLES | _TABLE_COLUMNS}
    for name in axes:
        if taken.setdefault(name.lower(), name) != name:
            raise InputError(
                f"This file system cannot tell the axis '{name}' from '{taken[name.lower()]}'. "
                "Rename the parameter."
            )
