"""A prior distribution, named as in PyMC, that can be written to TOML."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesdeg.errors import InputError, require_choice, require_number
from bayesdeg.frozen import FrozenDict

_DISTRIBUTIONS = (
    *("Normal", "TruncatedNormal", "HalfNormal", "LogNormal", "StudentT", "HalfStudentT", "Cauchy", "HalfCauchy"),
    *("Uniform", "Triangular", "Beta", "Kumaraswamy", "LogitNormal", "Exponential", "Gamma", "InverseGamma"),
    *("Weibull", "Wald", "Laplace", "Logistic", "Gumbel", "Pareto", "ChiSquared"),
)


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, with numeric arguments: `Prior("Beta", alpha=2, beta=2)`.

    Where it reaches beyond its parameter's range, it is truncated to that range.
    """

    distribution: str
    arguments: Mapping[str, float]

    def __init__(self, distribution: str, **arguments: float) -> None:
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


def truncation(name: str, prior: Prior, low: float, high: float) -> tuple[float | None, float | None]:
    """Check a user's prior, and return the ends of (low, high) that it reaches beyond."""
    import pymc as pm

    family = getattr(pm, prior.distribution)
    known = [key for key in inspect.signature(family.dist).parameters if key not in ("args", "kwargs")]
    for key in prior.arguments:
        require_choice(f"argument of the {prior.distribution} prior for {name}:", key, known)
    try:
        distribution = family.dist(**prior.arguments)
        ends = [max(low, -1e300), min(high, 1e300)]
        below, within = (float(pm.logcdf(distribution, end).eval(mode="FAST_COMPILE")) for end in ends)
        beyond = math.isfinite(high) and float(pm.logp(distribution, high + 1e-9).eval(mode="FAST_COMPILE")) > -math.inf
    except (TypeError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The prior {prior} for {name} is not a valid distribution: {reason}") from None
    below, within = below if math.isfinite(low) else -math.inf, within if math.isfinite(high) else 0.0
    if not math.exp(within) - math.exp(below) > 0.01:
        raise InputError(f"The prior {prior} lies almost wholly outside the range of {name}, ({low:g}, {high:g}).")
    return low if below > -math.inf else None, high if beyond else None


@functools.cache
def prior_draws(prior: Prior) -> Any:
    import pymc as pm

    return pm.draw(
        getattr(pm, prior.distribution).dist(**prior.arguments, shape=4000), random_seed=0, mode="FAST_COMPILE"
    )
