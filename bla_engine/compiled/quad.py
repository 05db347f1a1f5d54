"""Four doubles in one SIMD register, for numba kernels.

A pair (Re Y, Im Y, Re U, Im U) is a quad, and so is its covariance. Local fits treat the four
parts alike, so one instruction serves them all, whatever the number of realisations. Numba does
not find this by itself. LLVM splits a quad on processors with narrower registers.

Quads add, subtract and multiply part by part, and a float times a quad scales it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from bla_engine.arrays import Real
from bla_engine.compiled.cache import inlined

# Callers omit an intrinsic's first argument, which numba's annotations do not allow for.
intrinsic: Any = extending.intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="quad")


_QUAD = _QuadType()


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned(*shape: int) -> Real:
    """Return an empty array of quads, none of which straddles two cache lines."""
    size = 4 * math.prod(shape)
    spare = np.empty(size + 3)
    return spare[-spare.ctypes.data // 8 % 4 :][:size].reshape(*shape, 4)


def _pick(builder: Any, first: Any, second: Any, parts: list[int]) -> Any:
    """Choose four of the eight parts of two quads."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), 4)(parts))


def _repeat(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return _pick(builder, vector, vector, [0, 0, 0, 0])


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, value_type, types.intp)
        for value, value_type in zip(
            cgutils.unpack_tuple(builder, args[1]), index_type, strict=True
        )
    ]
    index.append(context.get_constant(types.intp, 0))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _holds_quads(array: Any, index: Any) -> bool:
    doubles = array.dtype in (types.float64, types.complex128)
    return doubles and array.layout == "C" and array.ndim == len(index) + 1


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return `array[index]`, a last axis of four floats or two complex values."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_QUAD(array, index), generate) if _holds_quads(array, index) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set `array[index]` to a quad."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _QUAD), generate) if _holds_quads(array, index) else None


@intrinsic
def zero(typing: Any) -> Any:
    """Return a quad of zeros."""
    return _QUAD(), lambda context, builder, signature, args: _VECTOR([0.0] * 4)


@intrinsic
def quad(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return a quad of four floats."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _VECTOR(ir.Undefined)
        for part, number in enumerate(args):
            vector = builder.insert_element(vector, number, ir.IntType(32)(part))
        return vector

    return _QUAD(*[types.float64] * 4), generate


@intrinsic
def absolute(typing: Any, value: Any) -> Any:
    """Return the magnitude of each part."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), 4)
        unsigned = builder.and_(builder.bitcast(args[0], bits), bits([2**63 - 1] * 4))
        return builder.bitcast(unsigned, _VECTOR)

    return _QUAD(_QUAD), generate


@intrinsic
def _times_i(typing: Any, pair: Any) -> Any:
    """Multiply both complex values of a pair by the imaginary unit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = _pick(builder, args[0], args[0], [1, 0, 3, 2])
        return builder.fmul(swapped, _VECTOR([-1.0, 1.0, -1.0, 1.0]))

    return _QUAD(_QUAD), generate


@intrinsic
def partner(typing: Any, pair: Any) -> Any:
    """Return (Re U, Im U, Im Y, Re Y): times the pair, the four products in Y·conj U."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pick(builder, args[0], args[0], [2, 3, 1, 0])

    return _QUAD(_QUAD), generate


@intrinsic
def covariance(typing: Any, squares: Any, products: Any) -> Any:
    """Return Σ z zᴴ, given the sums of z·z and of z·partner(z)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _pick(builder, args[0], args[1], [0, 2, 4, 6])
        second = _pick(builder, args[0], args[1], [1, 3, 5, 7])
        return builder.fadd(first, builder.fmul(second, _VECTOR([1.0, 1.0, 1.0, -1.0])))

    return _QUAD(_QUAD, _QUAD), generate


def _define(operators: list[Callable[..., Any]], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first = args[0] if left == _QUAD else _repeat(builder, args[0])
            return getattr(builder, instruction)(first, args[1], flags=["contract"])

        return _QUAD(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        if left in (_QUAD, types.float64) and right == _QUAD:
            return lambda left, right: apply(left, right)

    for function in operators:
        overload(function)(choose)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul], "fmul")


@inlined
def outer(pair: Any) -> Any:
    """Return z zᴴ."""
    return covariance(pair * pair, pair * partner(pair))


@inlined
def rotate(pair: Any, phase: complex) -> Any:
    """Multiply both values of a pair by a complex number."""
    return phase.real * pair + phase.imag * _times_i(pair)


@inlined
def add_to(array: Any, index: Any, value: Any) -> None:
    """Add a quad to `array[index]`."""
    store(array, index, load(array, index) + value)
