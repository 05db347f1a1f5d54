"""Table I decisions: is the plant nonlinear in its input (Type I) or with its noise (Type II)?

`contrast` compares the levels once and returns a small vector; `decide` turns that vector into
verdicts at any significance level and smallest effect.
"""

from bla_engine.decisions.compare import contrast
from bla_engine.decisions.evidence import Evidence
from bla_engine.decisions.layout import METHOD_VERSION, contrast_size
from bla_engine.decisions.verdicts import DEFAULT_MIN_EFFECT, Decision, decide, decide_all

__all__ = [
    "DEFAULT_MIN_EFFECT",
    "METHOD_VERSION",
    "Decision",
    "Evidence",
    "contrast",
    "contrast_size",
    "decide",
    "decide_all",
]
