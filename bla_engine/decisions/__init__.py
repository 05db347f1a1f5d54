"""Table I decisions: is the plant nonlinear in its input (Type I) or with its noise (Type II)?

`compare_levels` reduces the summaries of several levels to one vector of test statistics, which a
store can keep. `judge` turns that vector into verdicts at any significance and smallest effect.
"""

from typing import TYPE_CHECKING

from bla_engine.decisions.evidence import Evidence
from bla_engine.decisions.layout import METHOD_VERSION, STATISTICS_SIZE
from bla_engine.decisions.thresholds import DEFAULT_MIN_EFFECT
from bla_engine.decisions.verdicts import (
    Decision,
    judge,
    judge_all,
    needs_more_seeds,
)
from bla_engine.lazy import on_first_use

if TYPE_CHECKING:
    from bla_engine.decisions.compare import compare_levels

__all__ = [
    "DEFAULT_MIN_EFFECT",
    "METHOD_VERSION",
    "STATISTICS_SIZE",
    "Decision",
    "Evidence",
    "compare_levels",
    "judge",
    "judge_all",
    "needs_more_seeds",
]

# It is compiled, and reading stored verdicts should not wait for numba.
__getattr__ = on_first_use(__name__, {"compare_levels": f"{__name__}.compare"})
