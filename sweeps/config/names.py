"""Names that results give to their own variables and columns, which parameters cannot take."""

import re
from collections.abc import Collection

from bla_engine.errors import InputError
from sweeps.text import shorten

# A parameter is a column of `bla table`, beside these.
_TABLE_COLUMNS = frozenset(
    {"status", "bla_changes", "distortion_changes", "noise_inverse", "type_i", "type_ii"}
    | {"reason", "evidence", "seeds"}
)
# An axis is also an array of the store and a column of `bla query`, beside these. "contrasts" is
# format 1's name for the test statistics.
_VARIABLES = frozenset(
    {"G", "G_real", "G_imag", "var_noise", "var_total", "var_distortion", "var_distortion_even"}
    | {"dof_noise", "dof_total", "caveats", "contrasts", "frequency", "seed", "work"}
)


def check_parameter_name(name: str, *, is_axis: bool, dimensions: Collection[str] = ()) -> None:
    """Refuse a name that results cannot hold. `dimensions` are those that this sweep adds."""
    if len(name) > 64 or not re.fullmatch(r"(?!__)[^\W\d]\w*", name):
        raise InputError(
            f"'{shorten(name, 70)}' cannot name a parameter. "
            "Use up to 64 letters, digits and underscores, starting with a letter."
        )
    if name in _TABLE_COLUMNS or name in dimensions or (is_axis and name in _VARIABLES):
        raise InputError(
            f"'{name}' names a part of the results, so it cannot name a parameter here. "
            f"Rename the parameter, for example to '{name}0'."
        )
