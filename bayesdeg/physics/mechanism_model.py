"""A failure mechanism as a life model: each input is known, uncertain, or a stress."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice, require_count
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.prior import OutsidePrior, Prior, draw_between, quantiles_between, truncation
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.families.base.model import as_table
from bayesdeg.families.life import priors as defaults
from bayesdeg.families.life.family import LifeFamily, as_lives
from bayesdeg.families.life.sample import Sample
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.laws.profile import as_numbers
from bayesdeg.numerics.jit import Floats
from bayesdeg.physics.mechanisms import MECHANISMS
from bayesdeg.physics.quantities import POSITIVE, inputs_of, physical, range_of
from bayesdeg.readings import Lives
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.results.result import Result

_NOT_HOURS = re.compile(r"(?<![a-z])(sec(ond)?|min(ute)?|day|week|month|year|yr|cycle)s?(?![a-z])|\([sdy]\)", re.I)


def _draw(name: str, prior: Prior, count: int, rng: np.random.Generator) -> Floats:
    """Draws of a prior, kept within the input's physical range."""
    allowed = range_of(name)
    return draw_between(prior, *truncation(name, prior, allowed.low, allowed.high), count, rng)


@functools.lru_cache(maxsize=256)
def _uncertain_input(name: str, prior: Prior) -> Parameter:
    """An input as a `Parameter` whose coordinate is scaled by its prior, so that the optimisers start at its median."""
    allowed = range_of(name)
    if isinstance(prior, OutsidePrior):  # the coordinate is then never sampled, so any scale will do
        prior = Prior("Normal")
    ends = truncation(name, prior, allowed.low, allowed.high)
    low, middle, high = map(float, quantiles_between(prior, *ends, [0.16, 0.5, 0.84]))
    shared: dict[str, Any] = {"name": name, "coordinate": f"{name}_scaled", "prior": prior}
    if allowed is POSITIVE:
        sizes: dict[str, Any] = {"guess": 1.0, "limits": (1e-30, 1e30), "box": (1e-3, 1e3)}
        return Parameter(**shared, **sizes, support=Support.POSITIVE, scale=lambda values: middle)
    spread = (high - low) / 2
    bottom, top = max((allowed.low - middle) / spread, -1e3) + 1e-6, min((allowed.high - middle) / spread, 1e3) - 1e-6
    sizes = {"limits": (bottom, top), "box": (max(bottom, -5), min(top, 5)), "range": allowed[:2]}
    return Parameter(**shared, **sizes, scale=lambda values: spread, offset=lambda values: middle)


@documented(MODELS)
class MechanismModel(LifeFamily):
    """ln life = ln(the mechanism's hours) + sigma·Z. `prior()` predicts before any test, and `fit` learns from one.

    Parameters
    ----------
    mechanism
        "vibration", "thermal_fatigue", "package_fatigue", "electromigration" or "hot_carrier". Its inputs are those
        of the function `bd.physics.<mechanism>_hours`.
    distribution
        Of the scatter between units. The formula gives the median of a "lognormal" life, the characteristic life
        of a "weibull" one, the median of a "loglogistic" one, and the mean of an "exponential" or "gamma" one.
    stress
        The inputs that are columns of the lives, and that a prediction gives in its `stress`.
    fixed, priors
        The known inputs, and the uncertain ones; also sigma. An input that is in neither takes its default.
    """

    kind = "mechanism"
    priors_identify = True
    time_unit = "hours"
    mechanism: str
    stress: tuple[str, ...]

    def __init__(
        self,
        mechanism: str = "",
        *,
        distribution: str = "lognormal",
        stress: Sequence[str] = (),
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        inputs = inputs_of(MECHANISMS[require_choice("mechanism", mechanism, MECHANISMS)])
        if not isinstance(stress, list | tuple):
            raise InputError(f'stress must list the inputs that are stresses, like ["temp_C"], not {stress!r}.')
        stress = tuple(dict.fromkeys(require_choice(f"input of {mechanism} in stress:", s, inputs) for s in stress))
        self._set(mechanism=mechanism, stress=stress)._set_distribution(distribution)
        if not self.shape.is_logged:
            raise InputError("A mechanism sets the scale of a life, and a normal life has none. Use the lognormal.")
        fixed, priors = as_table("fixed", fixed), as_table("priors", priors)
        unstated = {name: default for name, default in inputs.items() if name not in (*stress, *fixed, *priors)}
        self._set_known({**fixed, **{name: value for name, value in unstated.items() if value is not None}}, priors)
        for name, value in self.fixed.items():
            physical(name, value)
        if missing := [name for name, default in unstated.items() if default is None]:
            raise InputError(f"The {mechanism} mechanism needs {', '.join(missing)}, in fixed, priors or stress.")

    @property
    def _inputs(self) -> list[str]:
        return [name for name in inputs_of(MECHANISMS[self.mechanism]) if name not in self.stress]

    def _settings(self) -> dict[str, Any]:
        return {"mechanism": self.mechanism, "distribution": self.distribution, "stress": list(self.stress)}

    def _supports(self) -> dict[str, Support]:
        supports = {name: Support.POSITIVE if range_of(name) is POSITIVE else Support.REAL for name in self._inputs}
        return supports | self._scatter_supports()

    def _constant_named(self, name: str) -> None:
        """Its inputs are physical constants already."""

    def _for_params(self, params: Mapping[str, float]) -> Self:
        return self

    def resolve(self, data: Source | Lives) -> Self:
        lives = as_lives(data)
        if _NOT_HOURS.search(heading := lives.labels["time"]):
            raise InputError(f"A mechanism's life is in hours, but {lives.source} has {heading!r}. Convert the column.")
        for name, values in lives.stresses(self.stress).items():
            heading, allowed = lives.stress_column(str(name)), range_of(str(name))
            for row, value in values[~allowed.holds(values)].items():
                raise InputError(
                    f"{lives.source}, row {row}, column {heading!r} must be {allowed.words}, not {value:g}."
                )
        for column in set(lives.stress_columns) & set(self._inputs):
            if lives.to_frame()[column].nunique() > 1:
                raise InputError(
                    f"{column} varies in {lives.source}. List it in the model's stress, or drop the column."
                )
        return self

    def features(self, stress: Any) -> dict[str, Floats]:
        return {name: physical(name, as_numbers(name, stress[name])) for name in self.stress}

    def location(self, values: Values, features: Values) -> Any:
        return np.log(MECHANISMS[self.mechanism](**{name: values[name] for name in self._inputs}, **features))

    def coordinates(self, problem: Sample) -> tuple[list[Parameter], dict[str, Any]]:
        scatter = [
            defaults.sigma(defaults.FollowingPrior(lambda: problem.sigma_centre(problem)))
        ] * self.shape.has_sigma
        uncertain = [name for name in self._inputs if name not in self.fixed]
        return [*scatter, *(_uncertain_input(name, self.prior_overrides[name]) for name in uncertain)], {}

    def prior(self, draws: int = 4000, seed: int | None = None) -> Result:
        """A result from the priors alone. The uncertain inputs are independent, and make its intervals.

        Parameters
        ----------
        draws
            How many draws to make from the priors.
        """
        count, seed = require_count("draws", draws, 2), resolve_seed(seed)
        if self.shape.has_sigma and "sigma" not in (*self.fixed, *self.prior_overrides):
            raise InputError("With no lives to learn from, give sigma, the scatter of ln life, in fixed or priors.")
        if not self.prior_overrides:
            return self.at({})
        rng = np.random.default_rng(seed)
        columns = {name: np.full(count, value) for name, value in self.fixed.items()}
        columns |= {name: _draw(name, prior, count, rng) for name, prior in sorted(self.prior_overrides.items())}
        return Result(self, None, params=None, draws=columns, record={"interval": "prior", "seed": seed})

    def describe(self) -> str:
        """The model in a sentence."""
        under = f", under {', '.join(self.stress)}" * bool(self.stress)
        return f"{self.distribution.title()} lives in hours, from the {self.mechanism} mechanism{under}."

    def meanings(self) -> dict[str, str]:
        return dict.fromkeys(self._inputs, f"input of {self.mechanism}") | super().meanings()
