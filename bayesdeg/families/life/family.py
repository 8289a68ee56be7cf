"""What all models of failure times share: ln life = location(stress) + sigma·Z."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.notes import Note
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.families.base.model import Model
from bayesdeg.families.base.plan import Plan
from bayesdeg.families.life import priors
from bayesdeg.families.life.competing import Member, SeriesLifetime
from bayesdeg.families.life.distributions import DISTRIBUTIONS, LifeDistribution
from bayesdeg.families.life.lifetime import ExactLifetime
from bayesdeg.families.life.modes import full_name
from bayesdeg.families.life.problem import FEW_FAILURES, LifeProblem
from bayesdeg.families.life.sample import Sample
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.inference.resampling import resample
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.readings.life_logs import with_logs
from bayesdeg.readings.life_reader import read_lives
from bayesdeg.readings.lives import Lives
from bayesdeg.readings.sizes import require_within_limits
from bayesdeg.results.mle_fit import MLEFit, Replicates
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.protocol import Draws, Lifetime

_MOST_RESAMPLED = 200_000
_NEVER = 1e300


def as_lives(data: Any, stresses: Iterable[str] = ()) -> Lives:
    if isinstance(data, Readings):
        raise InputError("A life model takes failure times, not degradation readings. Read them with bd.read_lives.")
    # A stress such as "frequency" must not be taken for a count.
    named = [name for name in stresses if name in data] if isinstance(data, pd.DataFrame) else None
    return read_lives(data, covariate=named)


@documented(MODELS)
class LifeFamily(Model):
    """A kind adds its `location`, and the coordinates of the parameters in it."""

    needs_threshold = False
    of_lives = True
    priors_identify: ClassVar[bool] = False  # whether the priors are knowledge that may stand in for data
    threshold: float | None = None  # a model of lives that were worked out from readings has one
    distribution: str
    limited = False
    has_t0 = False
    spread: tuple[str, ...] = ()

    @abstractmethod
    def features(self, stress: Any) -> dict[str, Floats]:
        """The stresses of a frame or mapping, checked, as `location` takes them."""

    @abstractmethod
    def location(self, values: Values, features: Values) -> Any:
        """ln of the life's scale, or a normal life's mean; `values` holds the parameters and `constants()`."""

    def scatter(self, values: Values, features: Values) -> Any:
        """sigma at these stresses."""
        return values.get("sigma", 1.0)

    @abstractmethod
    def coordinates(self, problem: Sample) -> tuple[list[Parameter], dict[str, Any]]:
        """The parameters on one mode's part of a problem, and the constants that their coordinates read."""

    def unbounded_effects(self, sample: Sample) -> dict[str, tuple[float, float]]:
        """The stresses of unknown effect at whose highest level all the failures are; see `Sample.gap_to_survivors`."""
        return {}

    def left_to_priors(self, conditions: pd.DataFrame) -> list[str]:
        """The stress effects that these conditions cannot show, and that only the user's priors settle."""
        return []

    def knowledge_notes(self, conditions: pd.DataFrame) -> list[Note]:
        """What a fit to these conditions takes from the user's knowledge of the stresses."""
        return []

    def sigma_prior(self, lives: Lives) -> Prior | None:
        """The default prior of sigma for these lives, if the model has one free sigma."""
        return {parameter.name: parameter.prior for parameter in self.problem(lives).space.free}.get("sigma")

    def constants(self) -> dict[str, Any]:
        return {}

    @property
    def parts(self) -> Mapping[str, LifeFamily]:
        """The model of each failure mode. One that does not tell modes apart is its own only part, named ""."""
        return {"": self}

    @property
    def labels(self) -> Sequence[str]:
        """The stresses that are factors."""
        return ()

    @property
    def shape(self) -> LifeDistribution:
        return DISTRIBUTIONS[self.distribution]

    def require_steady(self, changing: Sequence[str]) -> None:
        """Refuse stresses that change during a life, if they do more than set the pace at which it is used."""
        if changing and not self.shape.is_logged:
            raise InputError(
                f"{changing[0]} changes during a life, and stress shifts a normal life without setting its pace. Use "
                "another distribution, such as the lognormal."
            )
        for column in set(changing) & set(self.spread):
            raise InputError(
                f"{column} changes during a life, so the spread cannot depend on it. Take it out of `spread`."
            )

    def _set_distribution(self, distribution: str) -> None:
        self._set(distribution=require_choice("distribution", distribution, DISTRIBUTIONS))

    def _scatter_supports(self) -> dict[str, Support]:
        return {"sigma": Support.POSITIVE} if self.shape.has_sigma else {}

    def meanings(self) -> dict[str, str]:
        shape = "gamma shape, 1 / sigma²" if self.distribution == "gamma" else "Weibull shape, 1 / sigma"
        return {"sigma": self.shape.scatter or "", "shape": shape}

    def derived(self, draws: Draws) -> dict[str, Floats]:
        power = {"weibull": 1, "gamma": 2}.get(self.distribution)
        return {"shape": 1 / draws["sigma"] ** power} if power else {}

    def _problem(self, data: Any) -> LifeProblem:
        lives = as_lives(data, self.stress)
        return LifeProblem(self.resolve(lives), lives)

    def problem(self, data: Any) -> LifeProblem:
        return data if isinstance(data, LifeProblem) else self._problem(data)

    def fit(self, data: Any, **settings: Any) -> Posterior:
        """As `Model.fit`. It also works where the likelihood has no maximum, as when no unit failed, and warns.

        Parameters
        ----------
        **settings
            `draws`, `tune`, `chains`, `seed` and the rest, as for any model's `fit`.
        """
        problem = self.problem(data)
        require_within_limits(problem.data)
        has_maximum, space = not problem.why_no_maximum(), problem.space
        has_walls = any(part.limited or part.has_t0 for part in problem.model.parts.values())
        if not has_maximum or has_walls or problem.fewest_failures < FEW_FAILURES:
            settings.setdefault("target_accept", 0.99)  # such a posterior has a steep edge, where long steps diverge
        if settings.get("init", "auto") == "auto" and not has_maximum:
            settings["init"] = space.params(space.search_point({}))
        elif settings.get("init", "auto") == "auto" and has_walls:
            settings["init"] = space.params(priors.bounded_maximum(problem).z)
        return super().fit(problem, **settings)

    def fit_mle(self, data: Any, method: str = "auto", seed: int | None = None, **options: Any) -> MLEFit:
        """As `Model.fit_mle`. If the likelihood has no maximum, the `InputError` says why."""
        problem = self.problem(data)
        if reason := problem.why_no_maximum():
            raise InputError(f"{reason} There is no maximum-likelihood estimate; fit() gives a posterior bound.")
        return super().fit_mle(problem, method, seed, **options)

    def replicates(self, fit: MLEFit, **settings: Any) -> Replicates:
        lives = as_lives(fit.data)
        if len(lives) > _MOST_RESAMPLED:
            raise InputError(f"At most {_MOST_RESAMPLED:,} units can be resampled. Use the posterior.")
        return resample(fit, self.problem(lives.one_per_row()), **settings)

    def simulate(self, params: Mapping[str, float], design: Any, seed: int | None = None) -> Lives:
        """Simulate a life test.

        Parameters
        ----------
        params
            A value for each parameter that is not fixed.
        design
            A frame with a row for each unit or group, and its stresses. It may also have `count`, the units in the
            row; `time`, the age at which their test stops; and `entry`, the age at which it starts. Or `Lives`, whose
            test is then run again, with the same stress logs and inspections. Or a `bd.Plan`.
        seed
            The same seed gives the same lives.

        Returns
        -------
        Lives
            One row for each unit.
        """
        model = self._for_params(params)
        if isinstance(design, Plan):
            return design.simulate(model, params, seed)
        if not isinstance(design, Lives):
            if not isinstance(design, pd.DataFrame) or not len(design):
                raise InputError(
                    "design must be a frame with a row for each unit or group: its stresses, time and count."
                )
            if "time" not in design and all(part.limited for part in model.parts.values()):
                raise InputError(
                    "Most of a limited population never fail, so design needs the `time` at which to stop."
                )
            plan = design.assign(time=design.get("time", _NEVER), failed=0).replace({"time": {np.inf: _NEVER}})
            design = read_lives(plan, time="time", covariate=[name for name in model.stress if name in plan])
        rows = design.one_per_row().to_frame().reset_index(drop=True)
        problem = LifeProblem(model, design.with_rows(rows))
        theta, rng = problem.theta(model._check_params(params)), np.random.default_rng(resolve_seed(seed))
        drawn = problem.draw(theta, problem.layout, problem.reals, problem.times, rng)
        names = np.array([*model.parts, ""], dtype=object)
        modes = names[drawn[:, 2].astype(int) if drawn.shape[1] > 2 else -np.isinf(drawn[:, 1]).astype(int)]
        rows = rows.assign(lower=drawn[:, 0], upper=drawn[:, 1], mode=modes)
        lives = Lives(rows, source="simulated data", time_label=design.labels["time"])
        return with_logs(lives, design.logs, "the design", hold=True, quiet=True) if design.logs else lives

    def lifetime(self, draws: Draws, threshold: float | None, stress: Stress, step: float | None) -> Lifetime:
        if step is not None:
            raise InputError("A life model has no path to watch, so it takes no step.")
        lifetimes = {mode: ExactLifetime(part, stress) for mode, part in self.parts.items()}
        if "" in lifetimes:
            return lifetimes[""]
        names = {
            mode: {name: full_name(mode, name) for name in part.parameter_names} for mode, part in self.parts.items()
        }
        return SeriesLifetime([Member(lifetimes[mode], names[mode], 1) for mode in lifetimes])

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        raise InputError("A life model has no degradation path. Ask for its reliability or life.")
