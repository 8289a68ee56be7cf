"""How much a life depends on the priors, by power scaling (Kallioinen et al. 2024, doi:10.1007/s11222-023-10366-5)."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import iqr, linregress

from bayesdeg.checks.check import Check
from bayesdeg.checks.priors import log_priors
from bayesdeg.core.errors import InputError, require_fraction
from bayesdeg.core.estimates import life_name
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.core.vectors import variable_name
from bayesdeg.inference.priors import outside_names
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.posterior import OBSERVED
from bayesdeg.results.protocol import Draws, Trait
from bayesdeg.results.question import Question

if TYPE_CHECKING:
    from bayesdeg.results.posterior import Posterior

POWERS = (0.5, 0.8, 1.0, 1.25, 2.0)
MOST_SHIFT = 0.075  # of the interval's width, when the priors' strength doubles
_MOST_K = 0.7
_LEAST_DRAWS = 100
_MOSTLY_PRIOR = 0.7  # posterior sd / prior sd is about this when the data and the prior are equally informative
_WIDE = np.log(10)  # the width in ln life to which a wider or open interval is capped
_ENDS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PriorSensitivity(Check):
    """`table` has the life with all priors raised to each power, and `by_prior` each prior's own `shift`.

    `idata` holds ln of the life, the log priors and the log-likelihood, for ArviZ's `psense` functions.
    """

    _plot = "prior_sensitivity"
    by_prior: pd.Series
    attrs: Mapping[str, Any]
    _tree: Callable[[], xr.DataTree]

    @functools.cached_property
    def idata(self) -> xr.DataTree:
        return self._tree()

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
        """The median and the interval of ln life under these log importance ratios, and their Pareto k.

        With `spread`, each is the mean of the quantiles within that much probability on either side.
        """
        weights, k = smoothed_weights(log_ratios)
        around = np.add.outer(self._probabilities, np.linspace(-spread, spread, 41 if spread else 1))
        places = np.searchsorted(np.cumsum(weights[self._order]), around).clip(0, len(weights) - 1)
        return (self.bounded(self._sorted[places]) if spread else self._sorted[places]).mean(axis=1), k

    def shift(self, log_prior: Floats) -> float:
        """How far doubling this prior's power moves the median or an end, as a share of the interval's width.

        It is scaled up from the powers 0.8 and 1.25, whose weights are the steadiest. The quantiles are smoothed, or
        the gap between two neighbouring draws would count as a shift.
        """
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

    if Trait.LOTS in posterior.model.traits or not posterior._of_units.are_few:  # ArviZ would sum the units' terms
        likelihood = group({OBSERVED: posterior._joint_log_likelihood})
    groups = {"posterior": group({"log_life": log_life}), "log_prior": group(priors), "log_likelihood": likelihood}
    return xr.DataTree.from_dict(groups)


def _taken_on_trust(posterior: Posterior) -> list[str]:
    """The parameters whose posterior is mostly the user's prior."""
    priors, outside = posterior.model.prior_overrides.items(), outside_names(posterior.model)
    widths = {name: np.ptp(own.quantile([0.25, 0.75])) for name, own in priors if name not in outside}
    return [name for name, width in widths.items() if iqr(posterior._draws[name]) > _MOSTLY_PRIOR * width]


def _pull(posterior: Posterior, problem: Problem, name: str, life_at: Callable[[Draws], Floats], logs: Floats) -> float:
    """How far ln life moves if one parameter is 10% smaller and the others keep their coordinates.

    If the regression of the draws' ln lives, `logs`, on that parameter clearly disagrees, its slope is used instead.
    """
    space, params = problem.space, posterior.params
    coordinates, values = space.coordinates(params), space.constants | params | {name: 0.9 * params[name]}
    for other in (parameter for parameter in space.free if parameter.name != name):  # these keep the fit to the data
        values[other.name] = other.offset(values) + other.scale(values) * coordinates[other.name]
    with np.errstate(all="ignore"):
        pull = np.diff(np.log(life_at({key: np.array([values[key], params[key]]) for key in params}))).item()
    if name in space.fixed:
        return abs(pull)
    # The draws may show that the other parameters make up for it. Those of a narrow prior show little.
    line = linregress(posterior._draws[name], logs)
    shown, doubt = 0.1 * params[name] * line.slope, 0.5 * abs(params[name]) * line.stderr
    return abs(pull) if abs(pull - shown) < doubt else abs(shown) - doubt


def _note(text: str, cure: str = "") -> Note:
    return Note("priors", Severity.OF_ONE_MODEL, text, cure)


def _problems(posterior: Posterior, life: str, chief: list[str], decisive: list[str]) -> list[str]:
    """The notes of a failed check.

    `chief` are the priors whose strength moves the life. `decisive` are the user's priors and fixed values whose
    location does.
    """
    problems: list[str] = []
    own = [name for name in chief if name in posterior.model.prior_overrides]
    if decisive:
        given = [f"your {'value of' if key in posterior.model.fixed else 'prior for'} {key}" for key in decisive]
        text = f"{life} rests on {' and '.join(given)}, and is only as right as that."
        problems.append(_note(text, "Refit with another value to see how far it moves."))
    if chief and not set(chief) <= set(decisive):
        names = " and ".join(chief)
        text = f"{life} depends most on the prior of {names}: the data say little there, or disagree with it."
        refit = "with others to see the range."
        cure = f"Refit {refit}" if own == chief else f"Give a prior that you can defend, and refit {refit}"
        problems.append(_note(text + f" So it rests on your prior for {' and '.join(own)}." * bool(own), cure))
    if with_code(posterior.notes, "added_terms"):
        text = f"The graph had more in it than the model. {life} may rest on that, and this check cannot weigh it."
        problems.append(_note(text, "Sample again without it, and compare."))
    return problems


def prior_sensitivity(posterior: Posterior, p: float, question: Question) -> PriorSensitivity:
    name, draws = life_name(require_fraction("p", p)), posterior._columns()
    if len(posterior.draws) < _LEAST_DRAWS:
        raise InputError(f"Reweighting needs at least {_LEAST_DRAWS} draws. Fit with more.")
    lifetime, problem = posterior._lifetime(question), posterior.model.problem(posterior.data)

    def life_at(own: Draws) -> Floats:
        return lifetime.quantile(own, np.array([p]))[0][:, 0]

    lives = life_at(posterior._draws)
    if not (np.isfinite(lives) & (lives > 0)).any():
        raise InputError(f"{name} is zero or infinite in every draw, so no prior can move it. Ask for another p.")
    if not (priors := log_priors(problem, draws)):
        raise InputError("Every prior was a variable of your own graph. Use az.psense on the tree that you sampled.")
    total, reweighted = np.sum(list(priors.values()), axis=0), _Reweighted(lives, question.level)
    found = [reweighted.quantiles((power - 1) * total) for power in POWERS]
    table = pd.DataFrame(np.exp([ends for ends, _ in found]), pd.Index(POWERS, name="power"), _ENDS)
    table["pareto_k"] = [k if np.isfinite(k) else np.nan for _, k in found]
    table["ok"] = ~(table["pareto_k"] > _MOST_K)
    by_prior = pd.Series({key: reweighted.shift(own) for key, own in priors.items()}, name="shift")
    by_prior, shift = by_prior.rename_axis("parameter").sort_values(ascending=False), reweighted.shift(total)

    with np.errstate(divide="ignore"):
        logs = reweighted.bounded(np.log(lives))
    # A power widens a prior and leaves its centre, so it misses a narrow one that decides the answer.
    trusted, least = _taken_on_trust(posterior), MOST_SHIFT * min(np.ptp(found[POWERS.index(1.0)][0]), _WIDE)
    given = [
        *trusted,
        *(key for key in posterior.model.fixed if key.startswith("alpha_") or key in posterior.model._stated),
    ]
    decisive = [key for key in given if _pull(posterior, problem, key, life_at, logs) > least]
    chief = list(by_prior.index[by_prior >= by_prior.iloc[0] / 2][:3]) * (shift > MOST_SHIFT)
    problems, notes = _problems(posterior, name, chief, decisive), list[str]()
    if trusted:
        mostly = f"The posterior of {' and '.join(trusted)} is mostly your prior."
        notes.append(_note(f"{mostly} A power cannot show what a wrong centre of it would do."))
    notes += posterior._if_unconverged()
    if not (steady := table.loc[list(POWERS[1::2]), "ok"].all()):
        text = (
            "Even a small change of the priors leaves few of the draws in use (Pareto k is high), so the shift may be "
            "larger than it seems."
        )
        problems.append(_note(text, "Refit with other priors."))
    elif doubtful := [f"{power:g}" for power in table.index[~table["ok"]]]:
        notes.append(_note(f"Pareto k is high at power {' and '.join(doubtful)}, so that change is understated."))
    moved = f"moves {name} or an end of its interval by {shift:.0%} of the interval's width"
    if chief or not steady:
        verdict = f"The priors matter: doubling their strength {moved}."
    elif problems:
        rests = "rests on what you assumed" if decisive else "may rest on what you added to the graph"
        verdict = f"The answer {rests}, though doubling the strength of the priors {moved}."
    else:  # a bound that was added to the graph leaves no trace in the draws' densities
        whose = "The model's own" if posterior._record.get("handed_back") else "The"
        verdict = f"{whose} priors matter little: doubling their strength {moved}."
    return PriorSensitivity(
        verdict,
        tuple(problems),
        tuple(notes),
        {"shift": shift},
        table=table,
        by_prior=by_prior,
        _tree=functools.partial(_tree, posterior, logs, priors),
        attrs=posterior._attrs(question) | {"life": name},
    )
