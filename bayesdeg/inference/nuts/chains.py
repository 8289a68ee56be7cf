"""nutpie's NUTS on a `Target`, with a chain on each core."""

from __future__ import annotations

from typing import Any

import numpy as np
import nutpie
import xarray as xr
from joblib import cpu_count

from bayesdeg.core.progress import stage
from bayesdeg.core.settings import pymc_defaults
from bayesdeg.inference import internals
from bayesdeg.inference.nuts import target_kernel as kernel
from bayesdeg.inference.nuts.compiled_graph import Target
from bayesdeg.inference.nuts.modes import choose_pieces
from bayesdeg.numerics.jit import Floats

_START_SPREAD = 1.5  # chains start this many posterior sds apart, so that R-hat can see a failure to mix


def precompiled_model(target: Target) -> Any:
    """The target as a model for nutpie, with nothing compiled for it. This needs nutpie's private parts."""

    def start(seed: int) -> Floats:
        return np.random.default_rng(seed).normal(0, _START_SPREAD, target.size)

    (density, expand), sizes = kernel.callbacks(), (target.size, int(np.prod(target.named_shape)))
    return internals.nutpie_model(density.address, expand.address, target.table.ctypes.data, sizes, start, target)


@pymc_defaults()
def run_nutpie(model: Any, seed: int, settings: dict[str, Any]) -> xr.DataTree:
    cores = min(settings["chains"], cpu_count())
    options: dict[str, Any] = {"progress_bar": False, "save_warmup": False, "blocking": False}
    short_seed = seed if seed < 2**64 else int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    with stage("drawn", settings["chains"] * (settings["tune"] + settings["draws"])) as drawn:

        def count(chains: list[Any]) -> None:
            drawn.done = sum(chain.finished_draws for chain in chains)

        options |= {"progress_callback": count} if drawn.is_shown else {}
        sampler = nutpie.sample(model, seed=short_seed, cores=cores, **options, **settings)
        try:
            return sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise


def run_chains(target: Target, seed: int, **settings: Any) -> tuple[Floats, np.ndarray | None, xr.Dataset]:
    """The named variables over (chain, draw, variable), each draw's mode if there are several, and the statistics."""
    if internals.is_usable(internals.NUTPIE_CALLBACKS):
        trace = run_nutpie(precompiled_model(target), seed, settings)
        named = trace["posterior"]["named"].to_numpy()
    else:
        from bayesdeg.inference.nuts.public_model import public_model

        trace = run_nutpie(public_model(target, _START_SPREAD), seed, settings)
        named = np.array([target.named_at(z) for z in trace["posterior"]["z"].to_numpy().reshape(-1, target.size)])
    draws, modes = choose_pieces(named.reshape(settings["chains"], -1, *target.named_shape), seed)
    stats = trace["sample_stats"].to_dataset()
    return draws, modes, stats[[name for name, own in stats.items() if own.dtype.kind in "fiub"]].drop_attrs()
