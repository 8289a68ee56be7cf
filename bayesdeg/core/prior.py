"""A prior distribution, named as in PyMC, that can be written to TOML."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, ModelWarning, require_choice, require_known, require_number, warn
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.settings import pymc_defaults
from bayesdeg.core.vectors import variable_name

# Each distribution's support, unless its arguments say otherwise.
_DISTRIBUTIONS = {
    **dict.fromkeys(
        ("Normal", "TruncatedNormal", "StudentT", "Cauchy", "Laplace", "Logistic", "Gumbel"), (-math.inf, math.inf)
    ),
    **dict.fromkeys(("HalfNormal", "HalfStudentT", "HalfCauchy", "LogNormal", "Exponential"), (0.0, math.inf)),
    **dict.fromkeys(("Gamma", "InverseGamma", "Weibull", "Wald", "Pareto", "ChiSquared"), (0.0, math.inf)),
    **dict.fromkeys(("Uniform", "Triangular", "Beta", "Kumaraswamy", "LogitNormal"), (0.0, 1.0)),
}
# The arguments that any distribution takes. `truncation` checks them against the one named, since that imports PyMC.
_ARGUMENTS = {"mu", "sigma", "tau", "nu", "lam", "alpha", "beta", "lower", "upper", "scale", "phi", *"abcms"}
_IN_PYMC = dict.fromkeys(("sd", "std", "stdev"), "sigma") | dict.fromkeys(("mean", "loc"), "mu")
_AS_WRITTEN = "FAST_COMPILE"  # a mode that does not compile, since each of these graphs runs only once
_LOWER_ENDS = {"Pareto": "m", "Wald": "alpha"}


@documented()
@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, with numeric arguments: `Prior("Beta", alpha=2, beta=2)`.

    Where it reaches beyond its parameter's range, it is truncated to that range.

    Parameters
    ----------
    distribution
        The name of a PyMC distribution, such as "LogNormal".
    **arguments
        Its arguments, under PyMC's names.
    """

    distribution: str
    arguments: Mapping[str, float]

    def __init__(self, distribution: str, **arguments: float) -> None:
        for key in arguments.keys() - _ARGUMENTS:
            cure = f"Write {_IN_PYMC[key]}=" if key in _IN_PYMC else "Use PyMC's names, such as mu and sigma"
            warn(f"A {distribution} prior has no argument {key!r}, so a fit will refuse it. {cure}.", ModelWarning)
        numbers = {key: require_number(f"{key} of a {distribution} prior", value) for key, value in arguments.items()}
        object.__setattr__(self, "distribution", require_choice("prior distribution", distribution, _DISTRIBUTIONS))
        object.__setattr__(self, "arguments", FrozenDict(numbers))

    def __repr__(self) -> str:
        return f"Prior({', '.join([repr(self.distribution), *(f'{k}={v!r}' for k, v in self.arguments.items())])})"

    def __str__(self) -> str:
        return f"{self.distribution}({', '.join(f'{key}={value:.4g}' for key, value in self.arguments.items())})"

    def to_spec(self) -> dict[str, Any]:
        return {"distribution": self.distribution, **self.arguments}


def as_prior(name: str, given: Any) -> Prior:
    """Accept a `Prior` or its TOML table."""
    if isinstance(given, Prior):
        return given
    if not isinstance(given, Mapping) or "distribution" not in given:
        raise InputError(
            f'The prior for {name} must be like bd.Prior("Normal", mu=0, sigma=1), or in TOML like '
            f'{{ distribution = "Normal", mu = 0, sigma = 1 }}, not {given!r}.'
        )
    return Prior(**given)


def _support(prior: Prior) -> tuple[float, float]:
    low, high = _DISTRIBUTIONS[prior.distribution]
    return prior.arguments.get(_LOWER_ENDS.get(prior.distribution, "lower"), low), prior.arguments.get("upper", high)


@functools.cache
@pymc_defaults()
def truncation(name: str, prior: Prior, low: float, high: float) -> tuple[float | None, float | None]:
    """Check a user's prior. Return the ends of (low, high) at which it must be cut off, with None for any other."""
    import pymc as pm

    family = getattr(pm, prior.distribution)
    known = [key for key in inspect.signature(family.dist).parameters if key not in ("args", "kwargs")]
    require_known(f"argument of the {prior.distribution} prior for {name}:", prior.arguments, known)
    try:
        pm.logp(family.dist(**prior.arguments), 0.5).eval(mode=_AS_WRITTEN)
        draws = prior_draws(prior)
    except (TypeError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The prior {prior} for {name} is not a valid distribution: {reason}") from None
    if not ((low <= draws) & (draws <= high)).mean() > 0.01:
        raise InputError(f"The prior {prior} lies almost wholly outside the range of {name}, ({low:g}, {high:g}).")
    least, most = _support(prior)
    return low if least < low else None, high if most > high else None


def random_variable(name: str, prior: Prior, low: float | None = None, high: float | None = None) -> Any:
    """Add the prior to the current `pm.Model`, truncated to any ends given.

    Its transform must map exactly onto the truncated support. If the density fell to zero inside the transform's range,
    the sampler would diverge there.
    """
    import pymc as pm

    name, family, (least, most) = variable_name(name), getattr(pm, prior.distribution), _support(prior)
    lower, upper = least if low is None else low, most if high is None else high
    ends = {"lower": lower if math.isfinite(lower) else None, "upper": upper if math.isfinite(upper) else None}
    if low is None and high is None:
        if prior.distribution == "LogitNormal" or (prior.distribution == "Wald" and least):  # PyMC's own does not
            return family(name, **prior.arguments, default_transform=pm.distributions.transforms.Interval(**ends))
        return family(name, **prior.arguments)
    if prior.distribution == "HalfStudentT":  # it has no distribution function, which truncating needs
        family = pm.StudentT
    return pm.Truncated(name, family.dist(**prior.arguments), **ends)


@functools.cache
@pymc_defaults()
def prior_draws(prior: Prior) -> Any:
    import pymc as pm

    return pm.draw(getattr(pm, prior.distribution).dist(**prior.arguments, shape=4000), random_seed=0, mode=_AS_WRITTEN)


@pymc_defaults()
def draw_between(
    prior: Prior, low: float | None, high: float | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of a prior that is cut off at `low` and `high`."""
    import pymc as pm

    distribution, kept = getattr(pm, prior.distribution).dist(**prior.arguments, size=2 * count), np.empty(0)
    while len(kept) < count:
        draws = pm.draw(distribution, random_seed=rng, mode=_AS_WRITTEN)
        kept = np.r_[kept, draws[(low is None or draws > low) & (high is None or draws < high) & np.isfinite(draws)]]
    return kept[:count]


@pymc_defaults()
def log_density(prior: Prior, values: np.ndarray) -> np.ndarray:
    import pymc as pm

    return pm.logp(getattr(pm, prior.distribution).dist(**prior.arguments), values).eval(mode=_AS_WRITTEN)
