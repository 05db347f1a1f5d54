"""The functions that equations may call, under the names that generated code uses.

They pass NaN on, so that a realisation which left their domain is seen to have diverged.
The common exp, tanh, sin and cos are written out, because a call to the C library would stop a
kernel from treating its seeds in SIMD.
"""

import math
from typing import Any

import numpy as np
from numba import types, uint64  # noqa: F401 (generated code indexes with uint64)
from numba.extending import intrinsic

from bla_engine.compiled.cache import inlined

abs_, sqrt_, log_, log10_ = abs, math.sqrt, math.log, math.log10
tan_, atan_, atan2_, asin_, acos_ = math.tan, math.atan, math.atan2, math.asin, math.acos
sinh_, cosh_, erf_ = math.sinh, math.cosh, math.erf
round_, floor_, ceil_ = np.rint, np.floor, np.ceil

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts, the first so short that its whole multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_PI_PARTS = 3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21  # likewise
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11))
_SERIES = tuple(1 / math.factorial(n) for n in range(14))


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


@inlined
def finite_(x: float) -> float:
    """For Jacobians, whose entries may be infinite where the slopes themselves are not."""
    return x if abs(x) < math.inf else 0.0


@inlined
def exp_(x: float) -> float:
    power, fraction = _split_exp(clip_(x, -750.0, 750.0))
    half = np.floor(0.5 * power)  # in two factors, to reach the very ends of the range
    return (1.0 + fraction) * _two_to(half) * _two_to(power - half)


@inlined
def tanh_(x: float) -> float:
    power, fraction = _split_exp(2.0 * min_(abs(x), 20.0))
    scale = _two_to(power)
    expm1 = scale * fraction + (scale - 1.0)
    return math.copysign(expm1 / (expm1 + 2.0), x)


@inlined
def sin_(x: float) -> float:
    return _shifted_sine(x, 0.0)


@inlined
def cos_(x: float) -> float:
    return 1.0 if abs(x) < 1e-8 else _shifted_sine(x, 0.5)


@inlined
def _shifted_sine(x: float, shift: float) -> float:
    """Return sin(x + shift·π). Past |x| = 10⁶ the error is that of rounding x itself."""
    half_turns = np.rint(x * (1 / math.pi) + shift)
    n = half_turns - shift
    z = x - n * _PI_PARTS[0] - n * _PI_PARTS[1] - n * _PI_PARTS[2]
    c, z2 = _SINE, z * z
    z4 = z2 * z2
    high = c[7] + z2 * c[8] + z4 * (c[9] + z2 * c[10])
    series = c[1] + z2 * c[2] + z4 * (c[3] + z2 * c[4] + z4 * (c[5] + z2 * c[6] + z4 * high))
    odd = half_turns - 2.0 * np.floor(0.5 * half_turns)
    return clip_((1.0 - 2.0 * odd) * (z + z * z2 * series), -1.0, 1.0)


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """Return k and f with exp(x) = 2**k·(1 + f), from the Taylor series on |z| ≤ ln(2)/2."""
    power = np.rint(x * _LOG2_E)
    z = x - power * _LN2_HIGH - power * _LN2_LOW
    c, z2 = _SERIES, z * z
    z4 = z2 * z2
    low = c[2] + z * c[3] + z2 * (c[4] + z * c[5])
    middle = c[6] + z * c[7] + z2 * (c[8] + z * c[9])
    high = c[10] + z * c[11] + z2 * (c[12] + z * c[13])
    return power, z + z2 * (low + z4 * (middle + z4 * high))


@inlined
def _two_to(power: float) -> float:
    # Adding 2**52 leaves the biased exponent in the lowest bits.
    return _low_bits_as_exponent(power + (2.0**52 + 1023))  # type: ignore[call-arg]


@intrinsic
def _low_bits_as_exponent(typing_context: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.uint64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), emit
