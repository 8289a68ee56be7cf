"""Averaging posteriors by how well each predicts a unit that it has not seen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import FitError, InputError
from bayesdeg.inference.parallel import Executor
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.results.posterior import Posterior
from bayesdeg.selection.average import AVERAGE
from bayesdeg.selection.mixture import MixtureModel
from bayesdeg.selection.stack import Stack
from bayesdeg.selection.unseen_units import compare
from bayesdeg.selection.weights import stacking_weights, weight_replicates


@documented()
def stack(
    posteriors: Mapping[str, Posterior],
    *,
    seed: int = 0,
    most_refits: int = 20,
    executor: Executor = None,
    **sampler: Any,
) -> Stack:
    """Average named posteriors of the same readings, with the weights that best predict each unit from the others.

    The scores are those of `bd.compare`, exact refits included, and the arguments are too. The result predicts like
    any other; `by_model` puts each model's answer beside the average's.

    Parameters
    ----------
    posteriors
        Two or more posteriors, by name.

    Returns
    -------
    Stack
        It has `weights`, `members` and `by_model`.
    """
    if not isinstance(posteriors, Mapping) or not all(isinstance(fit, Posterior) for fit in posteriors.values()):
        raise InputError('Pass posteriors by name, as in {"Wiener": first.fit(data), "gamma": second.fit(data)}.')
    if len(posteriors) < 2:
        raise InputError("An average needs at least two posteriors.")
    if AVERAGE in posteriors:
        raise InputError(f"{AVERAGE!r} names the average itself. Give that model another name.")
    MixtureModel({name: fit.model for name, fit in posteriors.items()})  # a bad name is refused before any refit
    seed, names = resolve_seed(seed), list(posteriors)
    table = compare(posteriors, seed=seed, most_refits=most_refits, executor=executor, **sampler)
    by_unit, sizes, table = pd.DataFrame(table.attrs["by_unit"]), pd.Series(table.attrs["counts"]), table.loc[names]
    for name, note in table.loc[~np.isfinite(table["elpd"]), "note"].items():
        raise FitError(f"{name!r} has no leave-one-unit-out score, so leave it out of the average. {note}".strip())
    scores, counts = by_unit[names].to_numpy(), sizes[by_unit.index].to_numpy()
    record = {
        "weights": stacking_weights(scores, counts / counts.sum()).tolist(),
        "replicates": weight_replicates(scores, counts, seed).round(4).tolist(),
        "scores": table[["elpd", "elpd_diff", "diff_se", "refits"]].to_dict("list"),
        "units": int(counts.sum()),
        "problems": [f"{name}: {note}" for name, note in table.loc[~table["ok"], "note"].items()],
    }
    return Stack(posteriors, record)
