"""The functions that equations may call, under the names that generated code uses.

All of them pass NaN on, so that a realisation which left their domain is seen to have diverged.
"""

import math

import numpy as np
from numba import uint64  # noqa: F401 (generated code indexes with it)

from bla_engine.jit import inlined

abs_, sqrt_, log_, log10_ = abs, math.sqrt, math.log, math.log10
sin_, cos_, tan_, atan_ = math.sin, math.cos, math.tan, math.atan
sinh_, cosh_, erf_ = math.sinh, math.cosh, math.erf
round_, floor_, ceil_ = np.rint, np.floor, np.ceil
exp_, tanh_ = math.exp, math.tanh


@inlined
def sign_(x: float) -> float:
    return 1.0 if x > 0 else -1.0 if x < 0 else x


@inlined
def min_(a: float, b: float) -> float:
    return a if (a < b) | (a != a) else b


@inlined
def max_(a: float, b: float) -> float:
    return a if (a > b) | (a != a) else b


@inlined
def clip_(x: float, low: float, high: float) -> float:
    return min_(max_(x, low), high)


@inlined
def where_(condition: float, a: float, b: float) -> float:
    return a if condition != 0 else b
