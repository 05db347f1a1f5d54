"""The compiled loops of the methods.

Each is imported on first use, so that settings and stored results do not wait for numba.
"""

from typing import TYPE_CHECKING

from bla_engine.lazy import on_first_use

if TYPE_CHECKING:
    from bla_engine.estimators.kernels.groups import (
        pool_groups,
        pool_scatter,
        ratio,
        ratio_variance,
        sum_over_lines,
    )
    from bla_engine.estimators.kernels.joint_fit import fit_jointly
    from bla_engine.estimators.kernels.matrices import add_gram, fit_windows, sum_windows
    from bla_engine.estimators.kernels.periods import average_periods, per_reference
    from bla_engine.estimators.kernels.polynomial import fit_pairs
    from bla_engine.estimators.kernels.shares import shares_of_groups

__all__ = [
    "add_gram",
    "average_periods",
    "fit_jointly",
    "fit_pairs",
    "fit_windows",
    "per_reference",
    "pool_groups",
    "pool_scatter",
    "ratio",
    "ratio_variance",
    "shares_of_groups",
    "sum_over_lines",
    "sum_windows",
]

_HOMES = {
    "add_gram": f"{__name__}.matrices",
    "average_periods": f"{__name__}.periods",
    "fit_jointly": f"{__name__}.joint_fit",
    "fit_pairs": f"{__name__}.polynomial",
    "fit_windows": f"{__name__}.matrices",
    "per_reference": f"{__name__}.periods",
    "pool_groups": f"{__name__}.groups",
    "pool_scatter": f"{__name__}.groups",
    "ratio": f"{__name__}.groups",
    "ratio_variance": f"{__name__}.groups",
    "shares_of_groups": f"{__name__}.shares",
    "sum_over_lines": f"{__name__}.groups",
    "sum_windows": f"{__name__}.matrices",
}
__getattr__ = on_first_use(__name__, _HOMES)
