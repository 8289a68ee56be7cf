"""How kernels are compiled, cached, given their data and spread over cores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesdeg.core.threads import in_threads
from bayesdeg.numerics.cache import KernelCache
from bayesdeg.numerics.compiler import AsCallee, Callee, Whole

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]


# Numba takes any of these options that is not given from whichever caller is compiled first, so none is ever left out.
OPTIONS = {"error_model": "numpy", "fastmath": False, "_nrt": True, "forceinline": False}
# For `register_jitable` and `overload`. Such a helper counts no references, so it must not make or return an array.
INLINE_OPTIONS = OPTIONS | {"_nrt": False, "forceinline": True, "pipeline_class": AsCallee}
_KERNEL_OPTIONS = OPTIONS | {"nopython": True, "no_cfunc_wrapper": True}


def _cached(function: Any, **options: Any) -> Any:
    compiled = Whole(function, {}, _KERNEL_OPTIONS | {"nogil": True} | options)
    compiled._cache = KernelCache(function)
    return compiled


def jit[F: Callable[..., Any]](function: F) -> F:
    """Compile with strict arithmetic, so that a seed gives the same draws on cold and warm caches."""
    return _cached(function)


def jit_inner[F: Callable[..., Any]](function: F) -> F:
    """For a function that only compiled code calls. It is compiled, and cached, as a part of each caller."""
    return Callee(function, {}, _KERNEL_OPTIONS)


def jit_sums[F: Callable[..., Any]](function: F) -> F:
    """Compile an inner loop whose sums may be reordered, so that it vectorises."""
    return _cached(function, fastmath={"reassoc", "contract"})


def pack(parts: Sequence[ArrayLike]) -> Ints:
    """Join integer arrays behind a table of offsets, so that every likelihood has one signature."""
    arrays = [np.asarray(one, dtype=np.int64) for one in parts]
    offsets = len(arrays) + 1 + np.cumsum([0, *map(len, arrays)])
    return np.concatenate([offsets, *arrays])


@jit
def part(packed: Ints, index: int) -> Ints:
    return packed[packed[index] : packed[index + 1]]


def over_draws(work: Callable[[slice], Floats], count: int, chunk: int = 64, text: str = "Predicting") -> Floats:
    """Run `work` on slices of `count` draws in threads (kernels release the GIL), and stack the results."""
    slices = [slice(start, start + chunk) for start in range(0, count, chunk)]
    return work(slices[0]) if len(slices) == 1 else np.concatenate(in_threads(work, slices, text))
