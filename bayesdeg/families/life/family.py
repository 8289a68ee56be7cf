"""What all models of failure times share: ln life = location(stress) + sigma·Z."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError, ModelWarning, require_choice, warn
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.families.base.model import Model
from bayesdeg.families.life.distributions import DISTRIBUTIONS, LifeDistribution
from bayesdeg.families.life.lifetime import ExactLifetime
from bayesdeg.families.life.problem import FEW_FAILURES, LifeProblem
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.inference.resampling import resample
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.readings.life_reader import read_lives
from bayesdeg.readings.lives import Lives
from bayesdeg.results.mle_fit import MLEFit, Replicates
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.protocol import Draws

_MOST_RESAMPLED = 200_000
_NEVER = 1e300


def as_lives(data: Any, stresses: Iterable[str] = ()) -> Lives:
    if isinstance(data, Readings):
        raise InputError("A life model takes failure times, not degradation readings. Read them with bd.read_lives.")
    # A stress such as "frequency" must not be taken for a count.
    named = [name for name in stresses if name in data] if isinstance(data, pd.DataFrame) else None
    return read_lives(data, covariate=named)


class LifeFamily(Model):
    """A kind adds its `location`, and the coordinates of the parameters in it."""

    needs_threshold = False
    of_lives = True
    priors_identify: ClassVar[bool] = False  # whether the priors are knowledge that may stand in for data
    threshold: float | None = None  # a model of lives that were worked out from readings has one
    distribution: str
    stress: Collection[str]

    @abstractmethod
    def features(self, stress: Any) -> dict[str, Floats]:
        """Each stress of a frame or mapping, checked, as `location` takes it."""

    @abstractmethod
    def location(self, values: Values, features: Values) -> Any:
        """ln of the life's scale; `values` holds the parameters and `constants()`."""

    @abstractmethod
    def coordinates(self, problem: LifeProblem) -> tuple[list[Parameter], dict[str, Any]]:
        """The parameters after sigma, and the constants that their coordinates read."""

    def constants(self) -> dict[str, Any]:
        return {}

    def sigma_prior(self, lives: Lives) -> Prior:
        return Prior("LogNormal", mu=0, sigma=1)

    @property
    def shape(self) -> LifeDistribution:
        return DISTRIBUTIONS[self.distribution]

    def _set_distribution(self, distribution: str) -> None:
        self._set(distribution=require_choice("distribution", distribution, DISTRIBUTIONS))

    def _scatter_supports(self) -> dict[str, Support]:
        return {"sigma": Support.POSITIVE} if self.shape.has_sigma else {}

    def meanings(self) -> dict[str, str]:
        return {"sigma": "scale of the scatter of ln life between units", "shape": "Weibull shape, 1 / sigma"}

    def derived(self, draws: Draws) -> dict[str, Floats]:
        return {"shape": 1 / draws["sigma"]} if self.distribution == "weibull" else {}

    def problem(self, data: Any) -> LifeProblem:
        lives = as_lives(data, self.stress)
        return LifeProblem(self.resolve(lives), lives)

    def fit(self, data: Any, **settings: Any) -> Posterior:
        """As `Model.fit`. It also works where the likelihood has no maximum, as when no unit failed, and warns."""
        problem = self.problem(data)
        has_maximum = not problem.why_no_maximum()
        if not has_maximum or problem.data.failures < FEW_FAILURES:
            settings.setdefault("target_accept", 0.99)  # survivors wall in such a posterior, and long steps diverge
        if not has_maximum:
            if settings.get("init", "auto") == "auto":
                settings["init"] = problem.space.params(problem.space.search_point({}))
            warn(" ".join(problem.notes), ModelWarning)
        return super().fit(problem.data, **settings)

    def fit_mle(self, data: Any, method: str = "auto", seed: int | None = None, **options: Any) -> MLEFit:
        """As `Model.fit_mle`. If the likelihood has no maximum, the `InputError` says why."""
        problem = self.problem(data)
        if reason := problem.why_no_maximum():
            raise InputError(f"{reason} There is no maximum-likelihood estimate; fit() gives a posterior bound.")
        return super().fit_mle(problem.data, method, seed, **options)

    def replicates(self, fit: MLEFit, **settings: Any) -> Replicates:
        lives = as_lives(fit.data)
        if len(lives) > _MOST_RESAMPLED:
            raise InputError(f"At most {_MOST_RESAMPLED:,} units can be resampled. Use the posterior.")
        return resample(fit, self.problem(lives.one_per_row()), **settings)

    def simulate(self, params: Mapping[str, float], design: Any, seed: int | None = None) -> Lives:
        """Simulate a life for each row of `design`, a frame of the stresses.

        It may also have `count`, the units in each row, and `time`, when their test stops.
        """
        if not isinstance(design, pd.DataFrame) or not len(design):
            raise InputError("design must be a frame with a row for each unit or group: its stresses, time and count.")
        model = self._for_params(params)
        plan = design.assign(time=design.get("time", _NEVER), failed=0).replace({"time": {np.inf: _NEVER}})
        units = read_lives(plan, time="time", covariate=[name for name in model.stress if name in plan]).one_per_row()
        problem = LifeProblem(model, units)
        theta, rng = problem.theta(model._check_params(params)), np.random.default_rng(resolve_seed(seed))
        lower, upper = problem.draw(theta, problem.layout, problem.reals, problem.times, rng).T
        return Lives(units.to_frame().assign(lower=lower, upper=upper).reset_index(drop=True), source="simulated data")

    def lifetime(self, draws: Draws, threshold: float | None, stress: Stress, step: float | None) -> ExactLifetime:
        if step is not None:
            raise InputError("A life model has no path to watch, so it takes no step.")
        return ExactLifetime(self, stress)

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        raise InputError("A life model has no degradation path. Ask for its reliability or life.")
