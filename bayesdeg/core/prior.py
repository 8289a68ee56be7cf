"""A prior distribution, named as in PyMC, that can be written to TOML."""

from __future__ import annotations

import functools
import inspect
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    InputError,
    ModelWarning,
    require_choice,
    require_fraction,
    require_known,
    require_number,
    warn,
)
from bayesdeg.core.frozen import FrozenDict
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
# The arguments that any distribution takes. They are checked against the one named when it is first used.
_ARGUMENTS = {"mu", "sigma", "tau", "nu", "lam", "alpha", "beta", "lower", "upper", "scale", "phi", *"abcms"}
_IN_PYMC = dict.fromkeys(("sd", "std", "stdev"), "sigma") | dict.fromkeys(("mean", "loc"), "mu")
_LOWER_ENDS = {"Pareto": "m", "Wald": "alpha"}
# What the inputs of each distribution's node are in a PyMC graph, by the name of its Op. ChiSquared is a Gamma there.
_NODE_INPUTS = {
    **dict.fromkeys(("Normal", "LogNormal", "LogitNormal"), "mu sigma"),
    **dict.fromkeys(("Cauchy", "InverseGamma", "Weibull", "Beta"), "alpha beta"),
    "TruncatedNormal": "mu sigma lower upper", "StudentT": "nu mu sigma", "Laplace": "mu b", "Logistic": "mu s",
    "Gumbel": "mu beta", "HalfNormal": "zero sigma", "HalfStudentT": "nu sigma", "HalfCauchy": "beta",
    "Exponential": "scale", "Gamma": "alpha scale", "Wald": "mu lam alpha", "Pareto": "alpha m",
    "Uniform": "lower upper", "Triangular": "lower c upper", "Kumaraswamy": "a b",
}  # fmt: skip
_OPS = {"InvGamma": "InverseGamma", "WeibullBeta": "Weibull"}
_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?)\s*"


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
        checked = {key: require_number(f"{key} of a {distribution} prior", value) for key, value in arguments.items()}
        object.__setattr__(self, "distribution", require_choice("prior distribution", distribution, _DISTRIBUTIONS))
        object.__setattr__(self, "arguments", FrozenDict(checked))

    def __repr__(self) -> str:
        return f"Prior({', '.join([repr(self.distribution), *(f'{k}={v!r}' for k, v in self.arguments.items())])})"

    def __str__(self) -> str:
        return f"{self.distribution}({', '.join(f'{key}={value:.4g}' for key, value in self.arguments.items())})"

    def to_spec(self) -> dict[str, Any]:
        return {"distribution": self.distribution, **self.arguments}

    def quantile(self, p: Any) -> Any:
        """The value below which the share `p` of the prior lies.

        Parameters
        ----------
        p
            A probability, or an array of them.
        """
        return in_scipy(self).ppf(p)

    def log_density(self, x: Any) -> Any:
        """ln of the density, before any truncation to a parameter's range.

        Parameters
        ----------
        x
            A value, or an array of them.
        """
        return in_scipy(self).logpdf(x)


class Between(Prior):
    """What `between` gives. It keeps the analyst's own numbers, to show and to save."""

    low: float
    high: float
    probability: float

    def __init__(self, low: float, high: float, probability: float = 0.9) -> None:
        low, high = require_number("low", low), require_number("high", high)
        probability = require_fraction("probability", probability)
        if not low < high:
            cure = "For a value that is known exactly, give the number" if low == high else "Swap them"
            raise InputError(f"A range needs its low end below its high end, not {low:g} and {high:g}. {cure}.")
        start, end = (math.log(low), math.log(high)) if low > 0 else (low, high)
        sigma = (start - end) / 2 / NormalDist().inv_cdf((1 - probability) / 2)
        super().__init__("LogNormal" if low > 0 else "Normal", mu=(start + end) / 2, sigma=sigma)
        self.__dict__.update(low=low, high=high, probability=probability)

    def __repr__(self) -> str:
        return f"between({self.low!r}, {self.high!r}, probability={self.probability!r})"

    def __str__(self) -> str:
        return f"between {self.low:g} and {self.high:g} ({100 * self.probability:g}%)"

    def to_spec(self) -> dict[str, Any]:
        return {"distribution": "between", "low": self.low, "high": self.high, "probability": self.probability}


class OutsidePrior(Prior):
    """In place of a prior, a `variable` of the analyst's own graph. Only that graph knows its distribution."""

    variable: Any

    def __init__(self, variable: Any = None) -> None:
        self.__dict__.update(distribution="outside", arguments=FrozenDict(), variable=variable)

    def __repr__(self) -> str:
        return "OutsidePrior()"

    def __str__(self) -> str:
        return "a variable of your own graph"

    def refusal(self, name: str) -> InputError:
        return InputError(
            f"The prior{f' of {name}' * bool(name)} was a variable of your own graph, and is not known outside it. "
            "Sample that graph, or give a prior with model.replace(priors=...)."
        )


def between(low: float, high: float, probability: float = 0.9) -> Prior:
    """A smooth prior for a quantity that probably lies between two values. It is as likely to be below as above them.

    It is lognormal if `low` is above zero, which suits energies, factors and lives. Otherwise it is normal.

    Parameters
    ----------
    low, high
        The two values, in the quantity's own unit.
    probability
        The chance that it lies between them.

    Examples
    --------
    >>> print(bd.between(0.6, 0.8))
    between 0.6 and 0.8 (90%)
    """
    return Between(low, high, probability)


def as_prior(name: str, given: Any) -> Prior | float:
    """A `Prior` from itself, its TOML table, text like "0.6..0.8", or a PyMC or PreliZ distribution.

    A number, also as text, is a value that is known exactly, and is returned as a number.
    """
    if isinstance(given, Prior):
        return given
    if isinstance(given, str) and (found := re.fullmatch(rf"{_NUMBER}(?:\.\.{_NUMBER})?", given)):
        return between(float(found[1]), float(found[2])) if found[2] else require_number(name, float(found[1]))
    if isinstance(given, numbers.Real) or (isinstance(given, np.ndarray) and not given.ndim):
        return require_number(name, given)
    if isinstance(given, Mapping) and "distribution" in given:
        if given["distribution"] == "outside":
            return OutsidePrior()
        if given["distribution"] != "between":
            return Prior(**given)
        require_known(f"key of the prior for {name}:", given, ("distribution", "low", "high", "probability"))
        return between(given.get("low"), given.get("high"), given.get("probability", 0.9))  # type: ignore[arg-type]
    if is_symbolic(given):
        return _from_pymc(name, given)
    if type(given).__module__.startswith("preliz.") and getattr(given, "is_frozen", False):
        return _of_finite(type(given).__name__, given.params_dict)
    raise InputError(
        f'The prior for {name} must be like bd.between(0.6, 0.8) or bd.Prior("Normal", mu=0, sigma=1); in TOML, like '
        f'"0.6..0.8" or {{ distribution = "Normal", mu = 0, sigma = 1 }}; or a number. It cannot be {given!r}.'
    )


def is_symbolic(given: Any) -> bool:
    """Whether it is a variable of a PyMC graph, told without importing PyMC."""
    return any(cls.__module__ == "pytensor.graph.basic" for cls in type(given).__mro__)


def is_plain_distribution(given: Any) -> bool:
    """Whether a PyMC variable is a `.dist()` of numbers, and so no part of anyone's graph."""
    from pytensor.compile import SharedVariable
    from pytensor.graph.traversal import graph_inputs

    if given.owner is None or given.name or not hasattr(given.owner.op, "dist_params"):
        return False
    return not any(isinstance(one, SharedVariable) for one in graph_inputs(given.owner.op.dist_params(given.owner)))


def _from_pymc(name: str, given: Any) -> Prior:
    if not is_plain_distribution(given) or given.ndim:
        raise InputError(
            f"The prior for {name} must be one distribution with numbers as its arguments, like pm.Normal.dist(0.7, "
            "0.1). A variable of your own graph goes to model.build(data, name=..., priors=...)."
        )
    kind = type(given.owner.op).__name__.removesuffix("RV")
    kind = require_choice(f"distribution of the prior for {name}:", _OPS.get(kind, kind), _NODE_INPUTS)
    inputs = (float(one.eval(mode="FAST_COMPILE")) for one in given.owner.op.dist_params(given.owner))
    arguments = {key: value for key, value in zip(_NODE_INPUTS[kind].split(), inputs, strict=True) if key != "zero"}
    if kind == "Gamma":
        arguments["beta"] = 1 / arguments.pop("scale")
    return _of_finite(kind, arguments)


def _of_finite(distribution: str, arguments: Mapping[str, Any]) -> Prior:
    """An end at infinity is no end."""
    return Prior(distribution, **{k: v for k, v in arguments.items() if not (k in ("lower", "upper") and np.isinf(v))})


@functools.lru_cache(maxsize=1024)
def in_scipy(prior: Prior, name: str = "") -> Any:
    """The frozen SciPy distribution. It refuses a prior with wrong arguments; `name` is its parameter, for that."""
    from bayesdeg.core.distributions import IN_SCIPY

    if isinstance(prior, OutsidePrior):
        raise prior.refusal(name)
    make, whose = IN_SCIPY[prior.distribution], f" for {name}" * bool(name)
    known = inspect.signature(make).parameters
    require_known(f"argument of the {prior.distribution} prior{whose}:", prior.arguments, known)
    try:
        if missing := [key for key, own in known.items() if own.default is own.empty and key not in prior.arguments]:
            raise ValueError(f"it needs {' and '.join(missing)}")
        if np.isnan((frozen := make(**prior.arguments)).support()).any():
            raise ValueError("an argument is out of range")
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"The prior {prior}{whose} is not a valid distribution: {error}.") from None
    return frozen


def _support(prior: Prior) -> tuple[float, float]:
    low, high = _DISTRIBUTIONS[prior.distribution]
    return prior.arguments.get(_LOWER_ENDS.get(prior.distribution, "lower"), low), prior.arguments.get("upper", high)


@functools.lru_cache(maxsize=1024)
def truncation(name: str, prior: Prior, low: float, high: float) -> tuple[float | None, float | None]:
    """Check a user's prior. Return the ends of (low, high) at which it must be cut off, with None for any other."""
    if not np.ptp(in_scipy(prior, name).cdf([low, high])) > 0.01:
        raise InputError(f"The prior {prior} lies almost wholly outside the range of {name}, ({low:g}, {high:g}).")
    least, most = _support(prior)
    return low if least < low else None, high if most > high else None


def outside_variable(name: str, prior: OutsidePrior) -> Any:
    """The analyst's variable as a parameter of the current `pm.Model`. A bare `.dist()` is added to it first."""
    import pymc as pm
    import pytensor.tensor as pt

    graph, variable, name = pm.modelcontext(None), prior.variable, variable_name(name)
    if variable is None:
        raise prior.refusal(name)
    if graph.root.named_vars.get(graph.name_for(name)) is variable:
        return variable
    if hasattr(getattr(variable.owner, "op", None), "dist_params") and not variable.name:
        return graph.register_rv(variable, name)
    return pm.Deterministic(name, pt.as_tensor(variable).astype("float64"))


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


def quantiles_between(prior: Prior, low: float | None, high: float | None, p: Any) -> Any:
    """Quantiles of a prior that is cut off at `low` and `high`."""
    least, most = in_scipy(prior).cdf([-math.inf if low is None else low, math.inf if high is None else high])
    return prior.quantile(least + np.asarray(p) * (most - least))


def draw_between(
    prior: Prior, low: float | None, high: float | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws of a prior that is cut off at `low` and `high`."""
    return quantiles_between(prior, low, high, rng.random(count))
