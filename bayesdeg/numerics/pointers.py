"""Arrays and C functions reached by their addresses, so that code which uses them can be cached on disk."""

from __future__ import annotations

import functools
import importlib
from typing import Any

from llvmlite import ir
from numba import carray, types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayesdeg.numerics.cache import KernelCache
from bayesdeg.numerics.compiler import AsWhole
from bayesdeg.numerics.jit import OPTIONS

REALS, INTS = types.CPointer(types.float64), types.CPointer(types.int64)
LIKELIHOOD_SIGNATURE = types.void(INTS, REALS, REALS, REALS, INTS, REALS, REALS, REALS)


def c_function(signature: Any, function: Any) -> Any:
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(OPTIONS), AsWhole)
    compiled._cache = KernelCache(function)
    compiled.compile()
    return compiled


@functools.cache
def likelihood_entry(kernel: str) -> Any:
    """The `evaluate` of the module of that name as a C function.

    Its first argument holds the arrays' sizes, and its last is null if no gradient is wanted.
    """
    evaluate = importlib.import_module(kernel).evaluate.ready_made

    def entry(sizes: Any, theta: Any, y: Any, weights: Any, layout: Any, reals: Any, values: Any, grad: Any) -> None:
        inputs, units = sizes[0], sizes[1]
        evaluate(
            carray(theta, inputs),
            carray(y, (units, sizes[2])),
            carray(weights, units),
            carray(layout, sizes[3]),
            carray(reals, sizes[4]),
            carray(values, units),
            carray(grad, inputs if address_of(grad) else 0),
            carray(values, (0, 0)),
        )

    return c_function(LIKELIHOOD_SIGNATURE, entry)


def _pointer_to(pointer: Any) -> Any:
    @intrinsic
    def at(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(types.int64), generate

    return at


reals_at, ints_at = _pointer_to(REALS), _pointer_to(INTS)


@intrinsic
def call(typing: Any, function: Any, pointers: Any) -> Any:
    """Call a C function that returns nothing. It and each argument, in a tuple, are given as addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        anywhere = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [anywhere] * len(pointers))
        given = [builder.inttoptr(builder.extract_value(arguments[1], k), anywhere) for k in range(len(pointers))]
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)
        return context.get_dummy_value()

    return types.void(types.int64, types.UniTuple(types.int64, len(pointers))), generate


@intrinsic
def address_of(typing: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], ir.IntType(64))

    return types.int64(pointer), generate
