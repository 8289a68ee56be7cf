"""How kernels call a user's time scale: through a hash table of C functions, which is filled at run time.

No kernel holds a user's code, so a new or edited time scale recompiles no kernel and leaves none stale in the cache.
"""

from __future__ import annotations

import functools
import math
import zlib
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

from bayesdeg.core.errors import InputError
from bayesdeg.numerics.jit import INLINE_OPTIONS, OPTIONS, jit_inner
from bayesdeg.numerics.pointers import REALS, address_of, call
from bayesdeg.numerics.simd import WIDTH, is_simd, load, store, where_positive
from bayesdeg.tracer.source import functions

VALUE, INVERSE, TIME_DERIVATIVE, BETA_DERIVATIVE = range(4)
_ROWS, _SYMBOL = 1024, "bayesdeg_user_scales"
_TABLE = np.zeros((_ROWS, 3), dtype=np.int64)  # a code, then the addresses of its functions of a float and of SIMD
binding.add_symbol(_SYMBOL, _TABLE.ctypes.data)
_LOG_LIMIT = 690.0  # the inverse looks for ln t between minus and plus this
_kept: list[Any] = []  # keeps alive the functions whose addresses are in the table


@intrinsic
def _table(typing: Any, index: Any) -> Any:
    """The table's entry at a flat index. The table is found by its symbol, so that callers can be cached on disk."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        module = builder.module
        builder.function.attributes.add("cold")  # so that a kernel's inner loop is laid out for the other time scales
        first = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, ir.IntType(64), _SYMBOL)
        return builder.load(builder.gep(first, values))

    return types.int64(types.int64), build


@intrinsic
def _scratch(typing: Any) -> Any:
    """Room on the stack for the arguments: the formula, beta, and x, which the result replaces."""
    return REALS(), lambda context, builder, *_: cgutils.alloca_once(builder, ir.DoubleType(), size=2 + WIDTH)


@register_jitable(**OPTIONS | {"_nrt": False})
def _run(code: int, column: int, arguments: Any) -> bool:
    """Find the time scale's row and call the function in that column. False if it has no row."""
    row = code % _ROWS
    while _table(3 * row) != code:
        if _table(3 * row) == 0:
            return False
        row = (row + 1) % _ROWS
    call(_table(3 * row + column), (address_of(arguments),))
    return True


def user_formula(code: int, formula: int, x: Any, beta: float) -> Any:
    """In compiled code: a time scale's VALUE, INVERSE or a derivative at x. NaN if no scale here has that code."""


def _of_float(code, formula, x, beta):  # type: ignore[no-untyped-def]
    arguments = _scratch()
    arguments[0], arguments[1], arguments[2] = formula, beta, x
    return arguments[2] if _run(code, 1, arguments) else np.nan


def _of_simd(code, formula, x, beta):  # type: ignore[no-untyped-def]
    arguments = _scratch()
    arguments[0], arguments[1] = formula, beta
    store(arguments, 2, x)
    return load(arguments, 2) if _run(code, 2, arguments) else x * np.nan


overload(user_formula, jit_options=INLINE_OPTIONS, strict=False)(
    lambda code, formula, x, beta: _of_simd if is_simd(x) else _of_float
)


def _select(test: Any, then: Any, other: Any) -> Any:
    """In compiled code: `then` where `test` is positive, of floats or SIMD values."""


@overload(_select, jit_options=INLINE_OPTIONS, strict=False)
def _select_for(test: Any, then: Any, other: Any) -> Any:
    if any(map(is_simd, (test, then, other))):
        return lambda test, then, other: where_positive(test, then, other)
    return lambda test, then, other: then if test > 0 else other


def _compiled(source: str) -> list[Any]:
    """Two C functions of a `_scratch`: one for a float, and one for a SIMD value."""
    formula, time_derivative, beta_derivative = map(jit_inner, functions(source, where=_select).values())

    @jit_inner
    def value(t: float, beta: float) -> float:
        t = min(t, 1e300)
        while t > 1 and math.isnan(formula(t, beta)):  # t² / (1 + t²) overflows long after it has levelled off
            t /= 16
        return formula(t, beta) if t > 0 else 0.0

    @jit_inner
    def inverse(target: float, beta: float) -> float:
        """Newton's method for ln Λ against ln t, kept within a bracket."""
        if not 0 < target < value(math.exp(_LOG_LIMIT), beta):
            return np.inf if target > 0 else 0.0
        low, high, log_time = -_LOG_LIMIT, _LOG_LIMIT, 0.0
        for attempt in range(160):
            t = math.exp(log_time)
            reached = value(t, beta)
            low, high = (log_time, high) if reached < target else (low, log_time)
            step = math.log(target / reached) * reached / (t * time_derivative(t, beta))
            if reached == target or 0 < abs(step) < 1e-9:
                return t if reached == target else t * math.exp(step)
            log_time = log_time + step if attempt < 100 and low < log_time + step < high else 0.5 * (low + high)
        return math.exp(high)

    def of_float(arguments: Any) -> None:
        wanted, beta, x = arguments[0], arguments[1], arguments[2]
        if wanted == VALUE:
            arguments[2] = value(x, beta)
        elif wanted == INVERSE:
            arguments[2] = inverse(x, beta)
        else:
            arguments[2] = time_derivative(x, beta) if wanted == TIME_DERIVATIVE else beta_derivative(x, beta)

    def of_simd(arguments: Any) -> None:
        beta, x = arguments[1], load(arguments, 2)
        store(arguments, 2, formula(x, beta) if arguments[0] == VALUE else beta_derivative(x, beta))

    return [numba.cfunc(types.void(REALS), **OPTIONS)(function) for function in (of_float, of_simd)]


@functools.cache
def user_code(source: str) -> int:
    """Compile what `laws.user_scale.trace` wrote. Its code is a hash of the source, so all processes agree on it."""
    if len(_kept) >= _ROWS - 1:
        raise InputError(f"This session has defined {len(_kept)} time scales, which is the most. Start a new one.")
    code = zlib.crc32(source.encode()) % 2**30 + _ROWS
    _kept.append(compiled := _compiled(source))
    row = next(row % _ROWS for row in range(code, code + _ROWS) if not _TABLE[row % _ROWS, 0])
    _TABLE[row] = code, *(function.address for function in compiled)
    return code
