"""The parameters of life models, their coordinates and their default priors."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.families.life.distributions import LifeDistribution
from bayesdeg.families.life.sample import Sample
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import Minimum, descend
from bayesdeg.inference.problem import Problem

type _Formula = Callable[[Values], Any]

# The prior of the margin, by (Z is normal, some unit failed). With failures it is flat among them, and follows
# Jeffreys' prior when most units survive. With none it is flat in the hazard or in the failed fraction, since a
# vaguer prior would put its weight on endless lives and give a bound that the test has not earned.
_MARGIN_PRIORS = {
    (False, True): Prior("Gumbel", mu=0, beta=2),
    (True, True): Prior("Normal", mu=0, sigma=1.5),
    (False, False): Prior("Gumbel", mu=-3, beta=1),
    (True, False): Prior("Normal", mu=0, sigma=1),
}
_UNIFORM = Prior("Beta", alpha=1, beta=1)
_RULED_OUT = 3.0  # a drop in log-likelihood


def bounded_maximum(problem: Problem) -> Minimum:
    """The likelihood's maximum with t0 kept clear of the first failure, where the likelihood has no bound."""
    likelihood, space, limits = Likelihood(problem), problem.space, problem.space.limits.copy()
    for index, parameter in enumerate(space.free):
        if isinstance(parameter, _Gap):
            limits[index, 1] = parameter.to_search(0.9)
    found = (descend(likelihood, space.search_point(start), limits, tolerance=1e-9) for start in problem.starts())
    return min(found, key=lambda minimum: minimum.loss)


def sigma_centre(problem: Problem, name: str, sample: Sample) -> float:
    """Where to centre the prior of ln sigma: at 0, unless the likelihood rules that out.

    The centre then moves toward the estimate, but stops about 6 / failures short of it. A prior centred on
    the estimate itself would count the data twice, and a few failures that fell close together would look precise.
    """
    best, index = bounded_maximum(problem), [parameter.name for parameter in problem.space.free].index(name)
    # If the data bound no life closely, they never rule out a wide sigma by much, so the prior must not favour one.
    estimate, slack, limits = best.z[index], max(6 / sample.failures, float(sample.pins_life)), best.limits.copy()
    if abs(estimate) <= slack or not np.isfinite(best.loss):
        return 0.0
    limits[index], starts = 0.0, (best.z, problem.space.search_point(problem.starts()[0]))
    drop = min(descend(Likelihood(problem), z, limits, tolerance=1e-9).loss for z in starts) - best.loss
    return float((estimate - np.sign(estimate) * slack) * expit(2 * (drop - _RULED_OUT)))


class FollowingPrior(Prior):
    """A lognormal prior whose centre is found when it is first needed, since a point estimate never needs it."""

    distribution = "LogNormal"
    _centre: Callable[[], float]
    _sd: float

    def __init__(self, centre: Callable[[], float], sd: float = 1.0) -> None:
        self.__dict__.update(_centre=centre, _sd=sd)

    @functools.cached_property
    def arguments(self) -> Mapping[str, float]:
        # In quarters, so that like data sets share one graph.
        return FrozenDict({"mu": round(4 * self._centre()) / 4, "sigma": self._sd})


def sigma(prior: Prior, definition: str = "sigma", scale: _Formula | None = None) -> Parameter:
    sizes: dict[str, Any] = {"support": Support.POSITIVE, "guess": 1.0, "limits": (1e-6, 1e2), "box": (0.02, 5)}
    plain = Parameter(name="sigma", definition=definition, prior=prior, **sizes)
    return plain if scale is None else replace(plain, coordinate="central_sigma", scale=scale)


def margin(shape: LifeDistribution, sample: Sample, where: str, scale: _Formula, offset: _Formula) -> Parameter:
    """The parameter mu, sampled as its *margin*: the distance of the location from the failures' centre, in sigmas.

    The data determine the margin whatever sigma and the stress effects are, even when nearly all units survive.
    """
    life, centre = f"the {shape.scale}{where}", f"{sample.centre_time(shape.is_logged):.4g}"
    return Parameter(
        name="mu",
        coordinate="life_margin",
        definition=(f"ln({life} / {centre})" if shape.is_logged else f"({life} − {centre})")
        + " / sigma" * shape.has_sigma,
        prior=_MARGIN_PRIORS[shape.is_normal, sample.failures > 0],
        guess=0.5,
        limits=(-1e3, 1e3),
        box=(-5, 15),
        scale=scale,
        offset=offset,
    )


def least_effect(effect: Parameter, feature: str, shape: LifeDistribution, scatter: _Formula) -> Parameter:
    """The effect of a stress at whose milder levels no unit failed, so that the data give only the least it can be.

    It is sampled as the margin of the nearest such level over the end of its test, with the prior for a test without
    failures. A vague prior on the effect itself would put its weight on endless lives in use.
    """

    def over_gap(values: Values) -> Any:
        return (values[f"g_hi_{feature}"] - values[f"g_lo_{feature}"]) / values[f"gap_g_{feature}"]

    return replace(
        effect,
        coordinate=f"margin_{feature}",
        definition=f"ln(life at the nearest {feature} without failures / its time on test) / sigma, less life_margin",
        prior=_MARGIN_PRIORS[shape.is_normal, False],
        scale=lambda values: scatter(values) * over_gap(values),
        offset=lambda values: values[f"gap_log_time_{feature}"] * over_gap(values),
    )


# These two have a `range` and not the support FRACTION, which the sampler would take for one that keeps well below 1.


@dataclass(frozen=True, kw_only=True)
class _LogFraction(Parameter):
    """A fraction that may be tiny, and so is searched by its logarithm."""

    def from_search(self, z: Any) -> Any:
        return np.exp(z)

    def to_search(self, coordinate: Any) -> Any:
        return np.log(coordinate)


@dataclass(frozen=True, kw_only=True)
class _Gap(Parameter):
    """A fraction that may come very near to 1, and so is searched by the logarithm of what is left."""

    def from_search(self, z: Any) -> Any:
        return -np.expm1(-z)

    def to_search(self, coordinate: Any) -> Any:
        return -np.log1p(-np.minimum(coordinate, 1 - 1e-12))


def fraction(sample: Sample) -> Parameter:
    seen = sample.failures / sample.counts.sum()
    sizes: dict[str, Any] = {"guess": min(1.2 * seen, 0.95), "limits": (1e-12, 1 - 1e-9), "box": (seen / 3, 0.999)}
    return _LogFraction(name="fraction", **sizes, support=Support.POSITIVE, range=(0.0, 1.0), prior=_UNIFORM)


def failure_free_time(sample: Sample) -> Parameter:
    return _Gap(
        name="t0",
        coordinate="t0_share",
        definition=f"t0 / {sample.first_failure:.4g}, the time of the first failure",
        prior=_UNIFORM,
        guess=0.3,
        limits=(0.0, 1 - 1e-7),
        box=(0.0, 0.99),
        scale=lambda values: values["first_failure"],
        range=(0.0, sample.first_failure),
    )


def spread_effect(name: str, feature: str, scale: _Formula) -> Parameter:
    return Parameter(
        name=name,
        coordinate=f"tested_{name}",
        definition=f"ln of sigma's ratio over the tested range of {feature}",
        prior=Prior("Normal", mu=0, sigma=1),
        limits=(-12, 12),
        box=(-3, 3),
        scale=scale,
    )
