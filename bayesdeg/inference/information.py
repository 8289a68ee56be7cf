"""Cautions for parameters that predictions depend on, but about which the data say little."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import chdtri

from bayesdeg.core.draws import as_draw
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.core.prior import OutsidePrior, Prior, quantiles_between
from bayesdeg.core.space import Parameter, Support
from bayesdeg.core.vectors import Element
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats

_PRIOR_SHARE = 0.5  # of the prior's width, that the posterior keeps
_WIDE_EFFECT = np.log(10)  # a 90% interval for the ratio of rates over the tested range
_SAME_ENERGY = 0.02  # relative; over a thousandfold acceleration it is 15% in life
_OVERRULED = 0.01  # the chance, with mild priors, of a draw that fits as badly as the typical one does


def _width(values: Floats | Prior, parameter: Parameter) -> float:
    """That of the 90% interval of draws or of a prior; in the logarithm, for a positive parameter."""
    is_positive, ends = parameter.support is Support.POSITIVE, [0.05, 0.95]
    if isinstance(values, Prior):
        found = quantiles_between(values, 0.0 if is_positive else None, None, ends)
    else:
        found = np.quantile(values[values > 0] if is_positive else values, ends)
    return float(np.ptp(np.log(found) if is_positive else found))


def _energy_notes(problem: Problem, draws: Mapping[str, Floats], given: Collection[str]) -> list[str]:
    """A note if the user gave an alpha, which applies to the rate, where that of life may differ."""
    model, notes = problem.model, list[str]()
    medians = dict(model.fixed) | {name: float(np.median(column)) for name, column in draws.items()}
    for column in (column for column in model.stress if f"alpha_{column}" in given and not model.of_lives):
        energies = model.derived(as_draw(medians))
        rate, life = (energies.get(f"Ea_{of}_eV_{column}", [np.nan])[0] for of in ("rate", "life"))
        start = f"With the alpha_{column} that you gave, the activation energy of"
        if np.isnan(rate) and not np.isnan(life):
            text = f"{start} life is {life:.3g} eV. Where paths go as t^β, that of their rate is β times as large."
            notes.append(Note("energy_of_life", Severity.REMARK, text))
        elif not (np.isnan(rate) or np.isclose(rate, life, rtol=_SAME_ENERGY)):
            other = "on this time scale that is not life's" if np.isnan(life) else f"that of life is {life:.3g} eV"
            cure = "If the former was meant for life, give it as Ea in `fixed` or `priors`."
            cure = "To give that of life, use bd.CurveModel." if np.isnan(life) else cure
            notes.append(
                Note("energy_of_rate", Severity.CAUTION, f"{start} the rate is {rate:.3g} eV, but {other}.", cure)
            )
    return notes


def information_notes(problem: Problem, draws: Mapping[str, Floats], sampled: bool) -> list[str]:
    """`draws` are of a posterior if `sampled`, and else of an asymptotic interval, which has no prior to compare."""
    space, overrides = problem.space, problem.model.prior_overrides
    notes = _energy_notes(problem, draws, [*space.fixed, *(overrides if sampled else ())])
    coordinates = space.coordinates({name: np.reshape(column, (-1, 1)) for name, column in draws.items()})
    for parameter in space.free:
        name, own = parameter.name, np.ravel(coordinates[parameter.name])
        constant = problem.model._stated.get(name)
        is_effect = name.startswith("alpha_") or (constant and name == constant.name)
        if not (is_effect or name in problem.shape_parameters) or with_code(problem.notes, "one_level_failed"):
            continue
        if is_effect and name in overrides and with_code(problem.notes, "left_to_prior"):
            continue
        if constant:  # as ln of the life's ratio over the tested range
            own = constant.slope(own) * space.constants[f"g_span_{constant.column}"]
        low, high = np.quantile(own, [0.05, 0.95])
        width, reason = high - low, ""
        if is_effect and width > _WIDE_EFFECT:
            reason = f"its 90% interval spans a factor of {np.exp(width):.3g} in the rates' ratio over the tested range"
        elif sampled and not isinstance(overrides.get(name), OutsidePrior):
            prior = overrides.get(name, parameter.prior)
            share = _width(np.ravel(draws[name]) if name in overrides else own, parameter) / _width(prior, parameter)
            reason = f"its posterior is {share:.0%} as wide as its prior" if share > _PRIOR_SHARE else ""
        if reason:
            depends = "Predictions at any other stress rest" if is_effect else "Predictions beyond the data rest"
            what = f"the stress effect {name}" if is_effect else name
            cure = "Test at levels further apart" if is_effect else "Test for longer, simplify the model"
            if isinstance(name, Element):  # of a factor
                depends, cure = f"Predictions for {name.label} rest", "Test more units"
            if name not in overrides:
                basis, cure = "it", f"{cure}, or give it a prior that you can defend."
            elif sampled:
                basis, cure = "your prior for it", f"To rest less on that prior, {cure.lower().replace(', ', ' or ')}."
            else:
                basis, cure = "it", f"{cure}, or use the posterior: maximum likelihood ignores your prior."
            text = f"The data say little about {what}: {reason}. {depends} on {basis}."
            notes.append(Note("weak_information", Severity.OF_ONE_MODEL, text, cure))
        column = constant.column if constant else name.removeprefix("alpha_")
        if is_effect and low < 0 < high and column in problem.model.stress:
            none = f"{constant.of_slope(0.0):g}" if constant else "zero"
            text = f"No acceleration was detected in {column}: the 90% interval of {name} covers {none}."
            notes.append(Note("no_acceleration", Severity.CAUTION, text))
    return notes


def prior_conflict(
    problem: Problem, estimate: Mapping[str, float], draws: Mapping[str, Floats], log_likelihoods: Floats
) -> list[str]:
    """A note if the priors have moved the posterior to where the likelihood is low.

    With mild priors, twice a draw's shortfall from the greatest log-likelihood is about chi-square. `estimate` need
    not be the maximum, since a poorer point can only hide a conflict.
    """
    space = problem.space
    shortfall = problem.log_likelihood(estimate) - float(np.median(log_likelihoods))
    if not 2 * shortfall > chdtri(len(space.free), _OVERRULED):
        return []
    gaps = {}
    for parameter in space.free:
        name, scale = parameter.name, np.log if parameter.support is Support.POSITIVE else np.asarray
        low, middle, high = scale(np.quantile(draws[name], [0.16, 0.5, 0.84]))
        gaps[name] = abs(scale(estimate[name]) - middle) / max(high - low, 1e-300)
    name = max(gaps, key=gaps.__getitem__)
    whose, cure = "the default priors", "Look at the fit's `priors`, give ones that you can defend"
    if problem.model.prior_overrides:
        whose, cure = "your priors", "Check that your priors suit this product and these units of measure"
    text = (
        f"The data disagree with {whose}, which move the answer far from what the likelihood says: {name} is "
        f"{np.median(draws[name]):.4g} in the posterior, and {estimate[name]:.4g} by the data alone, where they are "
        f"{np.exp(min(shortfall, 700)):.2g} times as likely."
    )
    return [Note("prior_conflict", Severity.CAUTION, text, f"{cure}, and compare with fit_mle.")]
