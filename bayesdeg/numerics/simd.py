"""`Simd`: eight floats that compiled code treats as one number, so that a whole quadrature panel costs one pass.

Numba vectorises neither a recursion nor exp and log. A `Simd` is an LLVM vector, which any processor runs. It takes
the arithmetic operators and the NumPy functions to which `laws.user_scale` reduces a time scale.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload,
    register_jitable,
    register_model,
    type_callable,
)

from bayesdeg.numerics.jit import INLINE_OPTIONS, Floats, jit_inner

WIDTH = 8
type Simd = Any

_DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # a whole multiple of the first is exact
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest whole number in a float's lowest bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Simd")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float | types.Integer) else None


_SIMD = _SimdType()


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def is_simd(kind: Any) -> bool:
    return kind == _SIMD


def inline[F: Callable[..., Any]](function: F) -> F:
    """Compile a helper into each kernel that calls it, so that its vectors stay in registers.

    It counts no references, which would cost more than its arithmetic, so it must not make or return an array.
    """
    return register_jitable(**INLINE_OPTIONS)(function)


@lower_cast(types.Float, _SIMD)
@lower_cast(types.Integer, _SIMD)
@lower_cast(types.IntegerLiteral, _SIMD)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    value = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _instruction(build: Callable[..., Any], arguments: int) -> Any:
    """A function of vectors or floats, from `build(builder, *vectors)`."""
    typed = _SIMD(*[_SIMD] * arguments), lambda context, builder, signature, values: build(builder, *values)
    return intrinsic(
        (lambda context, a: typed, lambda context, a, b: typed, lambda context, a, b, c: typed)[arguments - 1]
    )


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


def _doubles(value: float) -> Any:
    return ir.Constant(_DOUBLES, [value] * WIDTH)


def _from_llvm(name: str, arguments: int) -> Any:
    kind, symbol = ir.FunctionType(_DOUBLES, [_DOUBLES] * arguments), f"llvm.{name}.v{WIDTH}f64"
    return _instruction(
        lambda builder, *x: builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), x), arguments
    )


def _build_arctan(builder: Any, x: Any) -> Any:
    arctan = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.DoubleType(), [ir.DoubleType()]), "atan")
    for index in map(ir.IntType(32), range(WIDTH)):
        x = builder.insert_element(x, builder.call(arctan, [builder.extract_element(x, index)]), index)
    return x


def _build_power_of_two(builder: Any, rounded: Any) -> Any:
    biased = builder.add(builder.bitcast(rounded, _INTEGERS), _integers(1023))
    return builder.bitcast(builder.shl(biased, _integers(52)), _DOUBLES)


def _whole_exponent(builder: Any, x: Any) -> Any:
    return builder.ashr(builder.sub(builder.bitcast(x, _INTEGERS), _integers(_ROOT_HALF_BITS)), _integers(52))


def _build_mantissa(builder: Any, x: Any) -> Any:
    shift = builder.shl(_whole_exponent(builder, x), _integers(52))
    return builder.bitcast(builder.sub(builder.bitcast(x, _INTEGERS), shift), _DOUBLES)


spread = _instruction(lambda builder, x: x, 1)  # a float in every element
where_positive = _instruction(
    lambda builder, test, then, other: builder.select(builder.fcmp_ordered(">", test, _doubles(0.0)), then, other), 3
)
# x = mantissa(x) · 2^exponent(x), with the mantissa between √½ and √2.
mantissa = _instruction(_build_mantissa, 1)
exponent = _instruction(lambda builder, x: builder.sitofp(_whole_exponent(builder, x), _DOUBLES), 1)
fused = _from_llvm("fmuladd", 3)  # a·b + c
_sqrt, _arctan = _from_llvm("sqrt", 1), _instruction(_build_arctan, 1)
_power_of_two = _instruction(_build_power_of_two, 1)


def _define_operator(operators: tuple[Any, ...], name: str) -> None:
    """Typed and lowered directly: an overload would compile a function for each mix of floats and vectors."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = (context.cast(builder, *given, _SIMD) for given in zip(values, signature.args, strict=True))
        return getattr(builder, name)(*vectors)

    for each in operators:
        type_callable(each)(lambda context: lambda a, b: _SIMD if _SIMD in (a, b) else None)
        for kinds in ((_SimdType, _SimdType), (_SimdType, types.Number), (types.Number, _SimdType)):
            lower_builtin(each, *kinds)(build)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")
type_callable(operator.neg)(lambda context: lambda a: _SIMD if a == _SIMD else None)
lower_builtin(operator.neg, _SimdType)(lambda context, builder, signature, values: builder.fneg(*values))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = array if isinstance(kind, types.CPointer) else context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _DOUBLES.as_pointer())


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """The vector that starts at a flat index of a contiguous array, or of a pointer."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _SIMD(array, types.intp), build


@intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _SIMD), build


@jit_inner
def aligned(count: int) -> Floats:
    """Room for so many floats, whose vectors do not straddle the processor's cache lines."""
    room = np.empty(count + WIDTH)
    first = -(np.int64(room.ctypes.data) // 8) % WIDTH
    return room[first : first + count]


@intrinsic
def element(context: Any, vector: Any, index: Any) -> Any:
    return types.float64(_SIMD, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


@intrinsic
def total(context: Any, vector: Any) -> Any:
    """The sum of the elements, taken in pairs."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (sums,) = values
        for distance in (1, 2, 4):
            partners = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [k ^ distance for k in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_SIMD), build


@inline
def weighted(weights: Simd, vector: Simd) -> float:
    """The weighted sum. An element of no weight may hold anything, even NaN."""
    return total(where_positive(weights, weights * vector, 0.0))


@inline
def _polynomial(x: Simd, coefficients: tuple[float, ...]) -> Simd:
    """Horner's rule on the even and the odd terms side by side, which halves the wait. The highest power is first."""
    square, odd, even = x * x, spread(coefficients[0]), spread(coefficients[1])
    for index in range(2, len(coefficients), 2):
        odd, even = fused(odd, square, coefficients[index]), fused(even, square, coefficients[index + 1])
    return fused(odd, x, even)


_EXP_SERIES = tuple(1 / math.factorial(power + 1) for power in range(11, -1, -1))
_LOG_SERIES = tuple(2 / (2 * power + 1) for power in range(9, -1, -1))


@inline
def _exp_parts(x: Simd) -> tuple[Simd, Simd]:
    """(s, r) with exp(x) = s + s·r. It saturates at the ends of the range of floats."""
    x = where_positive(x - 709.0, 709.0, where_positive(-708.0 - x, -708.0, x))
    rounded = fused(x, 1 / math.log(2.0), _ROUNDER)
    whole = rounded - _ROUNDER
    rest = fused(whole, -_LN2_LOW, fused(whole, -_LN2_HIGH, x))
    return _power_of_two(rounded), rest * _polynomial(rest, _EXP_SERIES)


def _exp(x):  # type: ignore[no-untyped-def]
    scale, rest = _exp_parts(x)
    return fused(scale, rest, scale)


def _expm1(x):  # type: ignore[no-untyped-def]
    scale, rest = _exp_parts(x)
    return fused(scale, rest, scale - 1.0)


def _log(x):  # type: ignore[no-untyped-def]
    """For positive x; zero gives about −709."""
    near_one = mantissa(x)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return fused(exponent(x), math.log(2.0), ratio * _polynomial(ratio * ratio, _LOG_SERIES))


def _log1p(x):  # type: ignore[no-untyped-def]
    rounded = x + 1.0
    return np.log(rounded) + (x - (rounded - 1.0)) / rounded


def _define_function(function: Any, formula: Any) -> None:
    overload(function, jit_options=INLINE_OPTIONS)(lambda x: formula if x == _SIMD else None)


_define_function(np.exp, _exp)
_define_function(np.expm1, _expm1)
_define_function(np.log, _log)
_define_function(np.log1p, _log1p)
_define_function(np.sqrt, lambda x: _sqrt(x))
_define_function(np.arctan, lambda x: _arctan(x))
overload(operator.pow, jit_options=INLINE_OPTIONS)(
    lambda x, power: (lambda x, power: np.exp(power * np.log(x))) if _SIMD in (x, power) else None
)
