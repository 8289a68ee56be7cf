"""A result's draws as the `posterior` group that ArviZ reads."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesdeg.core.vectors import Element, gathered
from bayesdeg.results.from_draws.lives import life_draws
from bayesdeg.results.protocol import Draws, Predictor
from bayesdeg.results.question import Question

if TYPE_CHECKING:
    from bayesdeg.results.result import Result

SAMPLE = "sample"  # the dimension of the draws, before they are laid out in chains
ENERGY = "Ea"
_LIVES = {"B10": 0.1, "B50": 0.5}


def shortened[T](model: Predictor, named: Mapping[str, T]) -> dict[str, T]:
    """The same table, with the activation energy of life called `Ea` if there is just one."""
    energies = [name for column in model.stress if (name := f"Ea_life_eV_{column}") in named]
    short = {energies[0]: ENERGY} if len(energies) == 1 and ENERGY not in named else {}
    return {short.get(name, name): value for name, value in named.items()}


def parameters_of(model: Predictor, draws: Draws) -> xr.Dataset:
    """The parameters that were estimated and what follows from them, over `SAMPLE`; `Ea` even if it is fixed."""
    free = [name for name in model.parameter_names if name not in model.fixed]
    vectors = {name.vector for name in free if isinstance(name, Element)}
    every = shortened(model, {name: draws[name] for name in model.parameter_names} | model.derived(draws))
    shown = {
        name: own
        for name, own in every.items()
        if name in (*free, ENERGY) or getattr(name, "vector", None) in vectors or np.ptp(own)
    }
    return gathered(shown, (SAMPLE,))


def in_chains(samples: xr.Dataset, rows: np.ndarray) -> xr.Dataset:
    """A dataset over `SAMPLE`, with the places `rows` laid out over (chain, draw)."""
    coords = {"chain": np.arange(rows.shape[0]), "draw": np.arange(rows.shape[1])}
    return samples.isel({SAMPLE: xr.DataArray(rows, coords)}) if SAMPLE in samples.dims else samples


def flattened(chains: xr.Dataset) -> xr.Dataset:
    """A dataset over (chain, draw), with its chains laid end to end over `SAMPLE`."""
    if "draw" not in chains.dims:
        return chains
    bare = chains.drop_vars(["chain", "draw"], errors="ignore")
    return bare.stack({SAMPLE: ("chain", "draw")}, create_index=False).transpose(SAMPLE, ...)


def posterior_group(result: Result, question: Question | None) -> xr.Dataset:
    """With the lives at the `question`, if there is one."""
    group = in_chains(result._quantities(), result._chain_rows)
    notes = [group.attrs["note"]] if "note" in group.attrs else []
    if result.interval != "posterior":
        kind = result._record.get("drawn_as", result.interval)
        notes.append(f"These are not a posterior's draws, but those behind the result's intervals ({kind}).")
    if question is not None:
        lives = life_draws(result, list(_LIVES.values()), question, None)
        group = group.assign({name: lives.sel(p=p, drop=True) for name, p in _LIVES.items()})
    elif result.model.needs_threshold or result.model.stress:
        notes.append("For B10 and B50, give to_arviz the threshold and the stress in use.")
    return group.assign_attrs({"note": " ".join(notes)} if notes else {})
