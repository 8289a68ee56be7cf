"""`Model`, the base class of every family: its settings, its priors, and the methods that fit it.

A family's subclass adds its own settings, a `Problem` (the model joined to one data set) and its life distribution.
A setting may be "auto", which means that it is taken from the data; a model with none left is *resolved*. A model's
*spec* is its settings as plain values, as in the `[model]` table of a TOML file.
"""

from __future__ import annotations

import copy
import dataclasses
import html
import inspect
import json
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

from bayesdeg.core import shortcuts
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    ConvergenceWarning,
    InputError,
    ModelWarning,
    require_choice,
    require_flag,
    require_known,
    warn,
)
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.notes import Severity, ranked, with_code
from bayesdeg.core.prior import OutsidePrior, Prior, as_prior
from bayesdeg.core.progress import stage
from bayesdeg.core.sampler import sampler_settings
from bayesdeg.core.settings import one_blas_thread
from bayesdeg.core.space import Support
from bayesdeg.core.vectors import by_element, variable_name
from bayesdeg.inference import parts
from bayesdeg.inference.completion import complete
from bayesdeg.inference.point.estimators import estimate
from bayesdeg.inference.point.mle import report_estimate
from bayesdeg.inference.point.profile import LikelihoodRegion
from bayesdeg.inference.priors import outside_names
from bayesdeg.inference.problem import Problem, resolve_seed
from bayesdeg.inference.resampling import resample
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.catalogue import as_stress_law
from bayesdeg.laws.eyring import CoupledLaw
from bayesdeg.laws.knowledge import StressConstant, constant_named, laws_under
from bayesdeg.readings.parsing.stresses import renaming
from bayesdeg.results.mle_fit import MLEFit, Replicates
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.protocol import Fittable
from bayesdeg.results.result import Result

if TYPE_CHECKING:
    from bayesdeg.checks.predictive import PredictiveCheck
    from bayesdeg.checks.residuals import ResidualCheck

# The codes of the notes that are also raised as warnings. Every grave note is, too.
_WARNED = ("no_maximum", "weak_information", "prior_conflict", "energy_of_rate", "not_scaled")


def as_table(name: str, given: Any) -> Mapping[str, Any]:
    """Check that the argument `name` is a dict with text keys. None gives an empty one."""
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise InputError(f"{name} must be a dict (in TOML, a table) with names as its keys, not {given!r}.")
    return given or {}


@documented(MODELS)
class Model(Fittable):
    """An immutable model. Fitting returns a result, and leaves the model as it was."""

    prior_overrides: Mapping[str, Prior]

    def _set(self, **attributes: Any) -> Self:
        """Set attributes while the model is being built, bypassing the `__setattr__` that makes it immutable."""
        self.__dict__.update(attributes)
        return self

    def _set_known(self, fixed: Mapping[str, float] | None, priors: Mapping[str, Any] | None) -> None:
        """Check and store the `fixed` values and the user's `priors`."""
        fixed, priors = self._set_stated(as_table("fixed", fixed), as_table("priors", priors))
        fixed, supports = by_element(fixed, self._supports())
        priors, supports = by_element(priors, supports)
        for name in priors:
            require_choice("parameter in priors:", name, supports)
            if name in fixed:
                raise InputError(f"{name} is both fixed and given a prior. Keep one of the two.")
        priors = {name: as_prior(name, prior) for name, prior in priors.items()}
        fixed |= {name: value for name, value in priors.items() if not isinstance(value, Prior)}
        self._set(
            fixed=FrozenDict(
                {k: supports[require_choice("parameter in fixed:", k, supports)].check(k, v) for k, v in fixed.items()}
            ),
            prior_overrides=FrozenDict({name: prior for name, prior in priors.items() if name not in fixed}),
        )
        for name, constant in self._stated.items():
            constant.check(self.fixed[name] if name in self.fixed else self.prior_overrides[name])

    def _set_stated(self, *tables: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Make each `Ea`, `Q10` or exponent in these tables a parameter. Return the tables under its full name."""
        given = [name for table in tables for name in table]
        stated, names = dict[str, StressConstant](), dict[str, str]()
        for name in dict.fromkeys(given):
            prefix, own = self._split_name(name)
            if constant := self._constant_named(own):
                if reason := self._why_no_constant(constant):
                    raise InputError(f"In this model life has no one {own}. {reason}")
                rivals = [key for key, full in names.items() if full == prefix + constant.name]
                for rival in rivals + [key for key in given if key == f"{prefix}alpha_{constant.column}"]:
                    raise InputError(
                        f"{name} and {rival} both give the effect of {constant.column}. Keep one of the two."
                    )
                names[name] = prefix + constant.name
                stated[names[name]] = constant
        self._set(_stated=FrozenDict(stated))
        if stated:
            self._set(stress=FrozenDict(laws_under(stated.values(), self.laws)))
        return [{names.get(name, name): value for name, value in table.items()} for table in tables]

    def _split_name(self, name: str) -> tuple[str, str]:
        """The prefix of the part of the model that a parameter belongs to, and the rest of its name."""
        return "", name

    def _constant_named(self, name: str) -> StressConstant | None:
        return constant_named(name, self.laws)

    def _why_no_constant(self, constant: StressConstant) -> str:
        """Why this model cannot take a constant that its law can, and the cure; or an empty string."""
        column = constant.column
        others = [
            other for pair in self.__dict__["interactions"] if column in pair for other in pair if other != column
        ]
        others += [
            other for other, law in self.laws.items() if isinstance(law, CoupledLaw) and law.temperature == column
        ]
        cure = f"Take the two as acting apart, or give what you know as alpha_{column}."
        return f"The effect of {column} changes with {others[0]}. {cure}" if others else ""

    def _restated(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        """The parameters, with any alpha converted to the constant that replaces it in this model."""
        return self.acceleration.restated(params, self.fixed) if self._stated else params  # type: ignore[attr-defined]

    def _implied(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The alphas that follow from any `Ea`, `Q10` or exponent among the parameters."""
        return self.acceleration.alphas(values) if self._stated else {}  # type: ignore[attr-defined]

    def _set_stress(self, stress: Any, interactions: Any, reserved: Sequence[str]) -> None:
        """Check and store the stress laws and their interactions. No stress may have a `reserved` column's name."""
        laws = FrozenDict({column: as_stress_law(column, law) for column, law in as_table("stress", stress).items()})
        for column, law in laws.items():
            if column in (*reserved, "duration", "repeat") or (law.error_sd and variable_name(column) != column):
                raise InputError(
                    f"A stress cannot be called {column!r}. Rename it when reading, with {renaming('load', column)}."
                )
        self._set(stress=laws, interactions=Acceleration.checked(laws, interactions).interactions)

    def _stress_settings(self) -> dict[str, Any]:
        """The `stress` and `interactions` entries of the spec."""
        laws, pairs = self.laws.items(), self.__dict__["interactions"]
        return {"interactions": list(map(list, pairs)), "stress": {column: law.to_spec() for column, law in laws}}

    def _with(self, **attributes: Any) -> Self:
        """A copy with these attributes changed. Its fixed values and priors are checked again."""
        model = copy.copy(self)._set(**attributes)
        model._set_known(self.fixed, self.prior_overrides)
        return model

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(
            f"A model cannot be changed. Use model.replace({name}=...) for a new one."
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_spec() == other.to_spec()

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_spec(), sort_keys=True))

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.to_spec().items() if key != "kind")
        return f"{type(self).__name__}({settings})"

    def _repr_html_(self) -> str:
        spec = self.to_spec() | {"priors": {name: str(prior) for name, prior in self.prior_overrides.items()}}
        rows = [
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(str(value))}</td></tr>"
            for name, value in pd.json_normalize(spec).iloc[0].drop("kind").items()
        ]
        # A model cannot be described in words while some of its settings are still "auto".
        words = "" if "auto" in spec.values() else f"<br>{html.escape(self.describe())}"
        return f"<p><b>{type(self).__name__}</b>{words}</p><table>{''.join(rows)}</table>"

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """The family's own entries of the spec: all but `kind`, `fixed` and `priors`."""

    @abstractmethod
    def _supports(self) -> dict[str, Support]:
        """The name of each parameter and the values that it may take, in the order in which they are shown."""

    @abstractmethod
    def _for_params(self, params: Mapping[str, float]) -> Self:
        """The model with its "auto" settings inferred from these parameters, for when there are no data."""

    @abstractmethod
    def resolve(self, data: Any) -> Self:
        """Return the model with its `auto` settings and each missing `ref` taken from the data."""

    @abstractmethod
    def problem(self, data: Any) -> Problem:
        """The resolved model on these data, for the estimators."""

    @abstractmethod
    def simulate(self, params: Mapping[str, float], design: Any, seed: int | None = None) -> Any: ...

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._supports())

    def to_spec(self) -> dict[str, Any]:
        """The model as a TOML file's `[model]` table; `bd.from_spec` reads it back."""
        known = {"fixed": dict(self.fixed), "priors": {k: prior.to_spec() for k, prior in self.prior_overrides.items()}}
        return {"kind": self.kind, **self._settings(), **{key: table for key, table in known.items() if table}}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        require_known("model key", settings, inspect.signature(cls).parameters)
        return cls(**settings)

    def replace(self, **changes: Any) -> Self:
        """Return a new model with some settings changed."""
        return self.from_settings({key: value for key, value in self.to_spec().items() if key != "kind"} | changes)

    def reduced(self, data: Any) -> tuple[Model, Any]:
        """The model and the data that are in fact fitted.

        They are this model and these data, except that a pseudo-failure model gives a life model and failure times.
        """
        return self, data

    def _check_params(self, params: Mapping[str, float]) -> dict[str, float]:
        """The parameters with the fixed ones added. It refuses any that is unknown, missing or out of range."""
        supports, checked = self._supports(), dict(self.fixed)
        for name, given in by_element(self._restated(as_table("params", params)), supports)[0].items():
            value = supports[require_choice("parameter", name, supports)].check(name, given)
            if checked.setdefault(name, value) != value:
                raise InputError(f"params has {name} = {value:g}, but the model fixes it at {checked[name]:g}.")
        if missing := [name for name in supports if name not in checked]:
            raise InputError(f"params lacks {', '.join(missing)}. This model's parameters are {', '.join(supports)}.")
        return checked

    def log_likelihood(self, data: Any, params: Mapping[str, float]) -> float:
        """The exact log-likelihood, with every constant and with the unit effects integrated out."""
        problem = self.problem(data)
        return problem.log_likelihood(problem.model._check_params(params))

    def at(self, params: Mapping[str, float]) -> Result:
        """A result at known parameters. It predicts like a fit, with intervals of zero width."""
        model = self._for_params(params)
        return Result(model, None, params=model._check_params(params))

    def priors(self, data: Any) -> pd.DataFrame:
        """Each parameter's prior, and the quantity on which it is placed. The defaults are scaled from the data."""
        return self.problem(data).priors

    def prior_check(self, data: Any, *, replicates: int = 1000, seed: int | None = 0) -> PredictiveCheck:
        """Simulate the test from the priors, and say whether they allow data like these.

        The answer has `.ok`, `.table`, `.plot()` and `.idata`. Its `.result` predicts from the priors alone.
        """
        return shortcuts.prior_check(self.problem(data), replicates, seed)

    def residual_check(self, data: Any, params: Mapping[str, float], *, seed: int | None = 0) -> ResidualCheck:
        """As `Posterior.residual_check`, at given parameters, such as those of `fit_mle`."""
        return shortcuts.residual_check(self.problem(data), as_table("params", params), seed)

    def build(
        self,
        data: Any,
        *,
        effects: str = "integrated",
        name: str | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> Any:
        """The model on these data as a `pm.Model`, whose observed variable is `y`.

        Parameters
        ----------
        effects
            "integrated" gives the graph that `fit` samples: each unit's own effects are integrated out by a compiled
            likelihood, and `y` has the dims (unit, reading). "explicit" gives the model as its equations state it, in
            ordinary PyMC: each unit's start, rate or change points are variables, and times and stresses are `pm.Data`.
        name
            Makes it a part of the `pm.Model` that is open. Its variables then have names like "new::beta", and its dims
            like "new_unit".
        priors
            Priors in place of the model's own. Here each may also be a variable of your graph, or an expression.
        """
        from bayesdeg.inference.graph import build_graph

        effects, name = require_choice("effects", effects, ("integrated", "explicit")), parts.checked_name(name)
        model, given = self._with_priors(parts.with_outside_priors(as_table("priors", priors)))
        graph = build_graph(model.problem(data), effects, name=name)
        if given:
            with graph:
                parts.record_priors(given)
        return graph

    def _with_priors(self, priors: Mapping[str, Any]) -> tuple[Self, dict[str, Prior | float]]:
        """A copy in which these replace its own for the same parameters; and these, under their full names."""
        if not priors:
            return self, {}
        (model := copy.copy(self))._set_known({}, priors)
        given: dict[str, Any] = {**model.fixed, **model.prior_overrides}
        fixed = {name: value for name, value in self.fixed.items() if name not in given}
        model._set_known(fixed, {**self.prior_overrides, **given})
        return model, given

    def fit(
        self,
        data: Any,
        *,
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        seed: int | None = None,
        init: str | Mapping[str, float] | Result = "auto",
        progress: bool = True,
        target_accept: float = 0.9,
        retry: bool = True,
        exact: bool = False,
    ) -> Posterior:
        """Sample the posterior by NUTS, and warn if `diagnose()` is not ok.

        The chains start spread around the posterior mode nearest to `init`: a method of `fit_mle`, an earlier result,
        or a dict of parameters. The same seed gives the same draws. With `retry`, a run of 4,000 draws or more that
        narrowly fails `diagnose()` is made again, longer and thinned, and a note says so.

        Parameters
        ----------
        draws
            How many draws each chain keeps.
        tune
            How many draws each chain spends on adapting its steps before that. They are thrown away.
        chains
            How many independent runs to make. R-hat compares them.
        init
            Where to start the search for the mode.
        progress
            Whether to show how far a long fit has got.
        target_accept
            Nearer to 1 gives smaller steps: slower, but with fewer divergences.
        retry
            Whether to sample again if the run narrowly fails.
        exact
            Whether to sample a costly likelihood as it is. By default a cheaper form of it may be used, if that moves
            the posterior by under about 0.05 sd; `idata["sample_stats"].attrs` then records its error.

        Returns
        -------
        Posterior
            It has `life`, `reliability`, `summary`, `diagnose`, `report` and `save`.

        Examples
        --------
        >>> model = bd.LifeModel(stress={"temp_C": "arrhenius"})
        >>> model.fit(bd.example_data("motors"), seed=1).diagnose().ok
        True
        """
        settings = sampler_settings({"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept})
        problem, seed, exact = self.problem(data), resolve_seed(seed), require_flag("exact", exact)
        if not problem.space.free:
            raise InputError("Every parameter is fixed, so there is nothing to sample. Use model.at(params).")
        for name in outside_names(self):
            raise OutsidePrior().refusal(name)
        problem.priors  # noqa: B018 (a wrong prior is refused before any waiting)
        with stage("Sampling the posterior", show=progress), one_blas_thread():
            if isinstance(init, Result | Mapping):
                start = problem.model._check_params(init.params if isinstance(init, Result) else init)
            elif init == "auto" and not problem.kernel:  # its maximum is slow to find, and its graph needs none
                start = problem.space.params(problem.space.search_point(problem.starts()[0]))
            else:
                start = problem.space.params(estimate(problem, init, seed, {}).z)
                problem.check_estimate(start)
            from bayesdeg.inference.nuts.sampling import sample_posterior

            problem = (problem.exactly() if exact else problem).for_sampler(start)
            posterior = sample_posterior(problem, start, seed, settings, retry)
        return _with_warnings(posterior)

    def posterior(self, idata: Any, data: Any, *, name: str | None = None) -> Posterior:
        """Make a `Posterior` of draws from `model.build(data)` that were sampled by other means.

        Its `idata` keeps your own variables and groups. A note says if the graph had more in it than this model.

        Parameters
        ----------
        idata
            What `pm.sample` returned. Any `priors` that were given to `build` are read from it.
        name
            The `name` that was given to `build`. It is taken off that part's variables and dims.
        """
        name = parts.checked_name(name)
        groups = parts.as_own(parts.groups_of(idata), name, list(map(variable_name, self.parameter_names)))
        problem = self._with_priors(parts.recorded_priors(groups))[0].problem(data)
        return _with_warnings(complete(problem, xr.DataTree.from_dict(groups), 0, {"part": name} if name else {}))

    def fit_mle(self, data: Any, method: str = "auto", seed: int | None = None, **options: Any) -> MLEFit:
        """Maximise the likelihood. `"auto"` uses gradients from several starts, and needs no starting values.

        The other methods and their `options` are listed in docs/estimators.md.

        Returns
        -------
        MLEFit
            It has `params`, `log_likelihood` and `aic`, and predicts like a posterior.

        Examples
        --------
        >>> fit = bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(bd.example_data("motors"))
        >>> round(fit.log_likelihood, 2)
        -146.25
        """
        problem, seed = self.problem(data), resolve_seed(seed)
        for note in with_code(problem.notes if self.prior_overrides else (), "left_to_prior"):
            raise InputError(
                f"{note} Maximum likelihood takes no priors. Use fit(), or give a number in place of that prior."
            )
        with stage("Maximising the likelihood"):
            fit = report_estimate(problem, estimate(problem, method, seed, options), method, seed)
        return _with_warnings(fit)

    def likelihood_region(self, fit: MLEFit) -> LikelihoodRegion:
        """The likelihood around a fit's maximum, from which `MLEFit.profile` takes its intervals."""
        return LikelihoodRegion(self.problem(fit.data), fit.params)

    def replicates(self, fit: MLEFit, **settings: Any) -> Replicates:
        """Refits to resampled or simulated data, from which `MLEFit.resample` takes its intervals."""
        return resample(fit, self.problem(fit.data), **settings)


def _with_warnings[R: Posterior | MLEFit](result: R) -> R:
    """Warn if the fit did not converge, and of its most serious notes."""
    diagnosis = result.diagnose()
    if not diagnosis.ok:
        warn(" ".join([diagnosis.verdict, *diagnosis.problems]), ConvergenceWarning)
    for note in [*ranked(result.notes, Severity.GRAVE), *with_code(result.notes, *_WARNED)]:
        warn(note, ModelWarning)
    return result
