"""The local polynomial method for one record that does not repeat.

References
----------
Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*, 2nd ed. (2012),
chapter 7.
"""

from bla_engine.errors import Caveat
from bla_engine.estimators.methods.base import Traits
from bla_engine.estimators.methods.fast_lpm import FastLpm


class ArbitraryLpm(FastLpm):
    """Takes the whole record as one period, and fits Z ≈ R·polynomial + polynomial about each bin.

    The second polynomial is the leakage. Nothing repeats, so the residuals hold noise and
    distortion together, and there is only a total variance.
    """

    name = "arbitrary_lpm"
    traits = Traits(periodic=False, smooths=True, multichannel=True, caveats=Caveat.NOT_PERIODIC)
