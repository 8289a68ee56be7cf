"""nutpie's NUTS on a `Target`, with a chain on each core."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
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


def run_chains(target: Target, seed: int, **settings: Any) -> tuple[Floats, np.ndarray | None, xr.Dataset]:
    """The named variables over (chain, draw, variable), each draw's mode if there are several, and the statistics."""
    cores = min(settings["chains"], cpu_count())
    options: dict[str, Any] = {"progress_bar": False, "save_warmup": False, "blocking": False}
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
    named = trace["posterior"]["named"].to_numpy()
    draws, modes = choose_pieces(named.reshape(*named.shape[:2], *target.named_shape), seed)
    return draws, modes, trace["sample_stats"].to_dataset()
