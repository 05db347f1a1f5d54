"""The fast local rational method: for peaks only a few lines wide."""

from bla_engine.estimators.local.response import LocalResponse


class FastLrm(LocalResponse):
    """Fits Z ≈ R·B/D about each line, after a rational model has removed the transient.

    The poles depend on the data, so nothing can be planned: each realisation is fitted afresh.
    """
