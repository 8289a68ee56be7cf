"""How kernels are compiled, cached, given their data and spread over cores."""

from __future__ import annotations

import ast
import functools
import hashlib
import inspect
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np
from joblib import cpu_count
from numpy.typing import ArrayLike, NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]

_PACKAGE = Path(__file__).parent.parent


@functools.cache
def source_digest(path: Path | str) -> str:
    """A hash of a module and of the kernels and laws that it imports."""
    source = Path(path).read_text(encoding="utf-8")
    digests = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith(("bayesdeg.kernels", "bayesdeg.laws")):
            target = _PACKAGE.joinpath(*str(node.module).split(".")[1:])
            modules = [target / alias.name for alias in node.names] if target.is_dir() else [target]
            digests += [source_digest(module.with_suffix(".py")) for module in modules]
    return hashlib.sha256("".join([source, *digests]).encode()).hexdigest()[:10]


def versioned(function: Any) -> Any:
    """Name a function after all the source it can reach: Numba's disk cache watches only its own file."""
    function.__qualname__ += "_" + source_digest(inspect.getfile(function))
    return function


_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def jit[F: Callable[..., Any]](function: F) -> F:
    """Compile with strict arithmetic, so that a seed gives the same draws on cold and warm caches."""
    return numba.njit(fastmath=False, **_OPTIONS)(versioned(function))


def jit_sums[F: Callable[..., Any]](function: F) -> F:
    """Compile an inner loop whose sums may be reordered, so that it vectorises."""
    return numba.njit(fastmath={"reassoc", "contract"}, **_OPTIONS)(versioned(function))


def pack(parts: Sequence[ArrayLike]) -> Ints:
    """Join integer arrays behind a table of offsets, so that every likelihood has one signature."""
    arrays = [np.asarray(one, dtype=np.int64) for one in parts]
    offsets = len(arrays) + 1 + np.cumsum([0, *map(len, arrays)])
    return np.concatenate([offsets, *arrays])


@jit
def part(packed: Ints, index: int) -> Ints:
    return packed[packed[index] : packed[index + 1]]


def over_draws(work: Callable[[slice], Floats], count: int, chunk: int = 64) -> Floats:
    """Run `work` on slices of `count` draws in threads (kernels release the GIL), and stack the results."""
    slices = [slice(start, start + chunk) for start in range(0, count, chunk)]
    if len(slices) == 1:
        return work(slices[0])
    pool = ThreadPoolExecutor(cpu_count())
    try:
        return np.concatenate(list(pool.map(work, slices)))
    finally:
        pool.shutdown(cancel_futures=True)
