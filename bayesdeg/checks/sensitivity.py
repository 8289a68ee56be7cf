"""How much a life depends on the priors, by power scaling (Kallioinen et al. 2024, doi:10.1007/s11222-023-10366-5)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import iqr

from bayesdeg.checks.check import Check
from bayesdeg.checks.priors import log_priors
from bayesdeg.core.errors import InputError, require_fraction
from bayesdeg.core.prior import prior_draws
from bayesdeg.core.vectors import variable_name
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.posterior import OBSERVED
from bayesdeg.results.protocol import Trait
from bayesdeg.results.requirement import life_name

if TYPE_CHECKING:
    from bayesdeg.results.posterior import Posterior

POWERS = (0.5, 0.8, 1.0, 1.25, 2.0)
MOST_SHIFT = 0.075  # of the interval's width, when the priors' strength doubles
_MOST_K = 0.7
_LEAST_DRAWS = 100
_MOSTLY_PRIOR = 0.7  # the posterior's spread over the prior's, when the two weigh the same
_ENDS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PriorSensitivity(Check):
    """`table` has the life with all priors raised to each power, and `by_prior` each prior's own `shift`.

    `idata` holds ln of the life, the log priors and the log-likelihood, for ArviZ's `psense` functions.
    """

    _plot = "prior_sensitivity"
    by_prior: pd.Series
    idata: xr.DataTree
    attrs: Mapping[str, Any]

    @property
    def shift(self) -> float:
        """How far a doubling of the priors' strength moves the estimate or an end, over the interval's width."""
        return self.figures["shift"]


def smoothed_weights(log_ratios: Floats, efficiency: float = 1.0) -> tuple[Floats, float]:
    """Pareto-smoothed importance weights, and their k. `efficiency` is the draws' ESS over their number."""
    from arviz_stats.base import array_stats

    try:
        with warnings.catch_warnings(action="ignore"):
            log_weights, k = array_stats.psislw(-log_ratios, r_eff=efficiency)  # it negates them
    except ValueError:  # the largest are all equal, as under a flat prior, so there is no tail to smooth
        log_weights, k = log_ratios, -np.inf
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), float(k)


class _Reweighted:
    """Quantiles of the draws' ln life under other weights."""

    def __init__(self, lives: Floats, level: float) -> None:
        self._order, self._probabilities = np.argsort(lives), [0.5, *tail_probabilities(level, "two")]
        with np.errstate(divide="ignore"):
            self._sorted = np.log(lives[self._order])
        finite = self._sorted[np.isfinite(self._sorted)]
        self._range = (finite[0], finite[-1]) if len(finite) else (0.0, 0.0)

    def bounded(self, log_lives: Floats) -> Floats:
        return np.clip(log_lives, *self._range)

    def quantiles(self, log_ratios: Floats, spread: float = 0.0) -> tuple[Floats, float]:
        weights, k = smoothed_weights(log_ratios)
        around = np.add.outer(self._probabilities, np.linspace(-spread, spread, 41 if spread else 1))
        places = np.searchsorted(np.cumsum(weights[self._order]), around).clip(0, len(weights) - 1)
        return (self.bounded(self._sorted[places]) if spread else self._sorted[places]).mean(axis=1), k

    def shift(self, log_prior: Floats) -> float:
        """From the mildest powers, whose weights are the steadiest. Each quantile is smoothed over its neighbours,
        since the gap between two draws would pass for a shift."""
        spread = self._probabilities[1] / 2
        weaker, stronger = (self.quantiles((power - 1) * log_prior, spread)[0] for power in POWERS[1::2])
        width = np.diff(weaker + stronger)[1] / 2
        return float(np.abs(stronger - weaker).max() / width / np.log2(POWERS[3] / POWERS[1])) if width > 0 else 0.0


def _tree(posterior: Posterior, log_life: Floats, priors: Mapping[str, Floats]) -> xr.DataTree:
    likelihood = posterior.idata["log_likelihood"].to_dataset()[[OBSERVED]]
    coords = {dim: likelihood[dim] for dim in ("chain", "draw")}

    def group(columns: Mapping[str, Floats]) -> xr.Dataset:
        return xr.Dataset(
            {variable_name(k): (tuple(coords), v.reshape(posterior._shape)) for k, v in columns.items()}, coords
        )

    if Trait.LOTS in posterior.model.traits:  # ArviZ would sum the units' terms
        likelihood = group({OBSERVED: posterior._joint_log_likelihood})
    groups = {"posterior": group({"log_life": log_life}), "log_prior": group(priors), "log_likelihood": likelihood}
    return xr.DataTree.from_dict(groups)


def _taken_on_trust(posterior: Posterior) -> list[str]:
    """A power widens a prior and leaves its centre, so it misses a narrow one that overrules the data."""
    spread = {
        name: iqr(posterior._draws[name]) / iqr(prior_draws(prior))
        for name, prior in posterior.model.prior_overrides.items()
    }
    names = " and ".join(name for name, share in spread.items() if share > _MOSTLY_PRIOR)
    note = f"The posterior of {names} is mostly your prior. A power cannot show what a wrong centre of it would do."
    return [note] * bool(names)


def prior_sensitivity(posterior: Posterior, p: float, question: Mapping[str, Any], level: float) -> PriorSensitivity:
    name, draws = life_name(require_fraction("p", p)), posterior._columns()
    if len(posterior.draws) < _LEAST_DRAWS:
        raise InputError(f"Reweighting needs at least {_LEAST_DRAWS} draws. Fit with more.")
    lives = posterior._lifetime(**question).quantile(posterior._draws, np.array([p]))[0][:, 0]
    if not (np.isfinite(lives) & (lives > 0)).any():
        raise InputError(f"{name} is zero or infinite in every draw, so no prior can move it. Ask for another p.")
    priors = log_priors(posterior.model.problem(posterior.data), draws)
    total, reweighted = np.sum(list(priors.values()), axis=0), _Reweighted(lives, level)
    found = [reweighted.quantiles((power - 1) * total) for power in POWERS]
    table = pd.DataFrame(np.exp([ends for ends, _ in found]), pd.Index(POWERS, name="power"), _ENDS)
    table["pareto_k"] = [k if np.isfinite(k) else np.nan for _, k in found]
    table["ok"] = ~(table["pareto_k"] > _MOST_K)
    by_prior = pd.Series({key: reweighted.shift(own) for key, own in priors.items()}, name="shift")
    by_prior, shift = by_prior.rename_axis("parameter").sort_values(ascending=False), reweighted.shift(total)

    moved = f"doubling their strength moves {name} or an end of its interval by {shift:.0%} of the interval's width"
    chief = " and ".join(by_prior.index[by_prior >= by_prior.iloc[0] / 2][:3])
    problems, notes = [], [*_taken_on_trust(posterior), *posterior._if_unconverged()]
    if shift > MOST_SHIFT:
        problems.append(
            f"{name} depends most on the prior of {chief}: the data say little there, or disagree with it. Give a "
            "prior that you can defend, and refit with others to see the range."
        )
    if not table.loc[list(POWERS[1::2]), "ok"].all():
        problems.append(
            "Even a small change of the priors leaves few of the draws in use (Pareto k is high), so the shift may be "
            "larger than it seems. Refit with other priors."
        )
    elif doubtful := [f"{power:g}" for power in table.index[~table["ok"]]]:
        notes.append(f"Pareto k is high at power {' and '.join(doubtful)}, so that change is understated.")
    with np.errstate(divide="ignore"):
        idata = _tree(posterior, reweighted.bounded(np.log(lives)), priors)
    return PriorSensitivity(
        f"The priors {'matter' if problems else 'matter little'}: {moved}.",
        tuple(problems),
        tuple(notes),
        {"shift": shift},
        table=table,
        by_prior=by_prior,
        idata=idata,
        attrs=posterior._attrs(question["stress"], level, "two", question["threshold"]) | {"life": name},
    )
