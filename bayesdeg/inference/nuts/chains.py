"""nutpie's NUTS on a `Target`, with a chain on each core."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
import xarray as xr
from joblib import cpu_count
from numba import types
from nutpie import _lib
from nutpie.sample import CompiledModel

from bayesdeg.core.progress import stage
from bayesdeg.inference.nuts import target_kernel as kernel
from bayesdeg.inference.nuts.compiled_graph import Target
from bayesdeg.inference.nuts.modes import choose_pieces
from bayesdeg.numerics.jit import Floats
from bayesdeg.numerics.pointers import INTS, REALS, c_function

_START_SPREAD = 1.5  # chains start this many posterior sds apart, so that R-hat can see a failure to mix


@functools.cache
def callbacks() -> tuple[Any, Any]:
    size = types.int64
    return (
        c_function(types.intc(size, REALS, REALS, REALS, INTS), kernel.nutpie_density),
        c_function(types.intc(size, size, REALS, REALS, INTS), kernel.nutpie_expand),
    )


@dataclass(frozen=True)
class _NutpieModel(CompiledModel):
    """What `nutpie.compile_pymc_model` returns, around callbacks that need not be compiled again."""

    target: Target

    @property
    def n_dim(self) -> int:
        return self.target.size

    @property
    def coords(self) -> dict[str, Any]:
        return {}

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *reporting: Any) -> Any:
        (density, expand), table, size = callbacks(), self.target.table.ctypes.data, self.n_dim
        expanded, dim_sizes = int(np.prod(self.target.named_shape)), dict[str, int]()
        model = _lib.PyMcModel(
            _lib.LogpFunc(density.address, table, self),
            _lib.ExpandFunc(size, expanded, expand.address, table, self),
            _lib.PyVariable.new_variables(["named"], ["float64"], [(expanded,)], dim_sizes, {}),
            size,
            dim_sizes,
            {},
            lambda seed: np.random.default_rng(seed).normal(0, _START_SPREAD, size),
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *reporting)


def _kept(batches: list[Any], draws: int) -> dict[str, np.ndarray]:
    """Each numeric column of the chains' tables over (chain, draw, ...), without the tuning.

    nutpie's own conversion takes a third as long as a cheap run.
    """
    table = pyarrow.Table.from_batches([pyarrow.record_batch(own).slice(own.num_rows - draws) for own in batches])
    columns = {}
    for name, column in zip(table.column_names, table.combine_chunks().columns, strict=True):
        if pyarrow.types.is_large_list(column.type) and not column.null_count:
            columns[name] = column.chunk(0).flatten().to_numpy().reshape(len(batches), draws, -1)
        elif pyarrow.types.is_primitive(column.type) and name not in ("chain", "draw"):
            filled = column.fill_null(0) if pyarrow.types.is_integer(column.type) else column
            columns[name] = filled.to_numpy().reshape(len(batches), draws).copy()  # so that it may be written to
    return columns


def run_chains(target: Target, seed: int, **settings: Any) -> tuple[Floats, np.ndarray | None, xr.Dataset]:
    """The named variables over (chain, draw, variable), each draw's mode if there are several, and the statistics."""
    cores = min(settings["chains"], cpu_count())
    options: dict[str, Any] = {"progress_bar": False, "return_raw_trace": True, "blocking": False}
    short_seed = seed if seed < 2**64 else int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    with stage("drawn", settings["chains"] * (settings["tune"] + settings["draws"])) as drawn:

        def count(chains: list[Any]) -> None:
            drawn.done = sum(chain.finished_draws for chain in chains)

        options |= {"progress_callback": count} if drawn.is_shown else {}
        sampler = nutpie.sample(_NutpieModel({}, target), seed=short_seed, cores=cores, **options, **settings)
        try:
            trace = sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
    expanded, stats = (_kept(batches, settings["draws"]) for batches in trace.get_arrow_trace())
    draws, modes = choose_pieces(expanded["named"].reshape(settings["chains"], -1, *target.named_shape), seed)
    dims = ("chain", "draw", "variable")
    return draws, modes, xr.Dataset({name: (dims[: own.ndim], own) for name, own in stats.items()})
