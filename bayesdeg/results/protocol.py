"""What the layers below `families` know of a model.

A `Predictor` gives lives and paths for any draws of its parameters. A `Fittable` is one that can also be estimated from
data. What only some models can do is declared by a `Trait`, and what only some lifetimes can do by a protocol.
"""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_number
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.prior import Prior
from bayesdeg.laws.knowledge import StressConstant
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.limits import Limits, levels_of

if TYPE_CHECKING:
    from bayesdeg.inference.point.profile import LikelihoodRegion
    from bayesdeg.inference.problem import Problem

type Draws = Mapping[str, Floats]  # each parameter over the draws

ONLY_AGE = (
    "This model is of failure times, so it knows nothing of a unit but its age. For one that is still working, ask for "
    "remaining_life(age=...)."
)


class WrongSideError(InputError):
    """A threshold that the paths move away from."""

    lead = ""  # put before the message, to name the model

    def __init__(self, threshold: float, start: float, sign: int) -> None:
        super().__init__(threshold, start, sign)
        self.start = start

    def __str__(self) -> str:
        threshold, start, sign = self.args
        verb, side = ("rise", "above") if sign > 0 else ("fall", "below")
        return (
            f"{self.lead}The threshold {threshold:g} is on the wrong side of the start: the paths begin at {start:.6g} "
            f"and {verb}, so it must lie {side} that. Give it in the units of the readings, as a level and not a "
            "change."
        )


class Trait(enum.Enum):
    """What only some models have. The plots, the checks and the report show each where it is declared."""

    MEAN_RATE = "`mu_a` and an `acceleration` give the mean rate at any stress; see `on_path_scale`"
    OWN_PATH = "`own_path` gives one unit's fitted path"
    OWN_STARTS = "the units start at different levels"
    NORMAL_STARTS = "those levels are taken as normal"
    MONITORED = "a failure is seen only at inspections, so its life takes a `step`"
    MEMORY = "its noise has an estimated Hurst exponent `H`"
    LOTS = "its lots differ; `in_lot` gives the model of one"
    DESTRUCTIVE = "a reading destroys its specimen"
    NORMAL_READINGS = "its readings are independent, and normal about the typical path on the path's scale"
    TWO_LIMITS = "its threshold may be `Limits`"
    CHANGE_POINTS = "its paths have phases"


class Lifetime(Protocol):
    """The life distribution at one threshold and stress, for any draws of the parameters."""

    schedule: Schedule
    attrs: dict[str, Any]  # how it is computed

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        """P(life <= t) over (draw, ascending time), and its absolute numerical error."""

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        """The life over (draw, ascending p), and its relative numerical error."""


@runtime_checkable
class HasMean(Lifetime, Protocol):
    """A lifetime with a formula for its mean. For any other, the quantiles are integrated."""

    def mean(self, draws: Draws) -> tuple[Floats, float] | None:
        """Each draw's mean life and its relative error; None if the formula does not hold under this stress."""


@runtime_checkable
class HasHazard(Lifetime, Protocol):
    """A lifetime with a formula for its cumulative hazard, as that of every model of failure times has."""

    def cumulative_hazard(self, draws: Draws, times: Floats) -> Floats:
        """−ln R(t) over (draw, time). Each draw may have its own row of times."""


@runtime_checkable
class HasWindow(Lifetime, Protocol):
    """A lifetime that may be counted from simulated paths, so that its density needs a wide finite difference."""

    window: float  # the half-width of that difference, as a share of the spread of the lives


@runtime_checkable
class HasCauses(Lifetime, Protocol):
    """A lifetime that ends in the first of several ways."""

    def causes(self, draws: Draws, by: Floats) -> dict[str, Floats]:
        """For each way, each draw's chance that it ends the life by then. `by` is a column: one time, or one each."""


class LifeLeft(Protocol):
    """The life left to one unit, on a clock that starts at its last reading."""

    schedule: Schedule  # the future stress, on the same clock
    attrs: dict[str, Any]  # how it is computed: "monitoring", and "step" if failures are seen only at its multiples
    error: float  # the absolute numerical error of `failure`, once averaged over the draws

    def failure(self, times: Floats) -> Floats:
        """P(life left <= t) over (draw, ascending finite time). At 0 it is the chance of having failed already.

        It is called many times, to find quantiles. It may be simulated, if without bias and afresh for each unit.
        """


class Prognosis(Protocol):
    """Units given their own readings: what `model.prognosis(data)` returns, for every degradation model.

    The model is a result's, with nothing left to resolve. The data need not be able to determine it: they may be one
    unit, with one reading. A unit's own effects and present state are integrated out, given all its readings.

    `times` and a profile count from the unit's last reading, and the dose goes on from where it stood. A `stress` of
    None is the unit's last. `paths` is about how many to simulate over all the draws, from fixed seeds. `draws` may
    hold more than the parameters: a posterior's `offset_<column>[<label>]`, and `draw`, each one's number in it.
    """

    units: tuple[str, ...]  # all of `data.units`, in that order; `unit` below is a place in it

    def log_likelihood(self, draws: Draws) -> Floats:
        """Of each unit's readings, over (draw, unit)."""

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        """`unit`, `time` and `residual` of each scored reading: its normal score given the unit's earlier readings.

        Under the model they are independent and standard normal. A reading higher than expected has a positive one.
        """

    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> LifeLeft:
        """The first passage of the latent path, not conditional on its having stayed short of the threshold so far."""

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        """Equally likely values of the path, or of a reading, over (sample, time). A row need not be one path."""


@documented(MODELS)
class Predictor(ABC):
    """What a result asks of its model. Code outside the families reads these declarations, and never probes a kind."""

    kind: ClassVar[str]
    needs_threshold = True
    of_lives = False  # it is of failure times, not of readings
    time_unit: str | None = None  # if its formulas fix one
    stress: Collection[str] = ()  # the stresses that a question must give; a mapping, if each has a law
    fixed: Mapping[str, float]
    _stated: Mapping[str, StressConstant] = FrozenDict()  # those of its parameters that replace an alpha, such as Q10
    _alpha_of: ClassVar[str] = "life"  # a stress effect divides the "life", or multiplies the paths' "rate"

    @property
    def laws(self) -> Mapping[str, Any]:
        """Each stress with its law, or with None."""
        return self.stress if isinstance(self.stress, Mapping) else dict.fromkeys(self.stress)

    @property
    def traits(self) -> Collection[Trait]:
        return ()

    @property
    @abstractmethod
    def parameter_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def to_spec(self) -> dict[str, Any]: ...

    @abstractmethod
    def describe(self) -> str:
        """The model in a sentence."""

    @abstractmethod
    def meanings(self) -> dict[str, str]:
        """Each parameter and derived quantity in words."""

    @abstractmethod
    def derived(self, draws: Draws) -> dict[str, Floats]:
        """The quantities that are reported beside the parameters, such as activation energies."""

    @abstractmethod
    def lifetime(self, draws: Draws, threshold: Any, stress: Stress, step: float | None) -> Lifetime:
        """The life distribution. `draws` are used only to check that the paths start short of the threshold."""

    @abstractmethod
    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        """The mean and sd of a new unit's path over (draw, time)."""

    @abstractmethod
    def replicates(self, fit: Any, **settings: Any) -> Any:
        """Refit an `MLEFit` to resampled data."""

    def checked_threshold(self, threshold: Any) -> Any:
        if self.needs_threshold and threshold is None:
            raise InputError("This model needs a threshold: the reading at which a unit has failed.")
        if threshold is not None and not self.needs_threshold:
            raise InputError("This model is of failure times, so it takes no threshold.")
        if isinstance(threshold, Mapping):
            raise InputError("This model is of one characteristic, so its threshold has no names. See bd.JointModel.")
        if not isinstance(threshold, Limits):
            return None if threshold is None else require_number("threshold", threshold)
        if Trait.TWO_LIMITS in self.traits:
            return threshold
        if len(levels := levels_of(threshold)) > 1:
            raise InputError("This takes one threshold. Give two limits to bd.fit, or to a curve or a path model.")
        return levels[0]

    def only_for(self, draws: Draws) -> tuple[Predictor, Draws]:
        """A model that need predict at no other draws, and these as it knows them."""
        return self, draws

    def marginals(self, draws: Draws, data: Any) -> Iterator[tuple[str, Predictor, Draws, Any]]:
        """The name, the model, the draws and the data of each characteristic. A model's only one has no name."""
        yield "", self, draws, data

    def _power_of_time(self, beta: float | None) -> float:
        """The exponent β of paths that go as t^β: the model's own if it fixes one, or else the user's `beta`."""
        if beta is None:
            raise InputError(
                "The activation energy of life is that of the rate over β, where paths go as t^β, and this model does "
                "not fix β. Pass beta=, such as 0.5 for a square root."
            )
        return beta

    def typical_paths(self, draws: Draws, times: Floats, stress: Stress) -> Floats:
        """The path of a typical unit over (row, time). A row need not be a draw, but the rows average as they do."""
        return self.path_moments(draws, times, stress, False)[0]

    def prognosis(self, data: Any) -> Prognosis:
        raise InputError(ONLY_AGE)

    def in_lot(self, data: Any, draws: Draws, lot: str | None, drawn: bool) -> tuple[Predictor, Draws]:
        """The model and the draws for a lot of the fitted `data`, or for a new lot.

        The lot's effects are `drawn` afresh for each draw, or else are at their expected values.
        """
        raise InputError("In this model lots do not differ, so it takes no lot. Use a curve model with lot_varying.")

    def to_path_scale(self, readings: Any) -> Any:
        """Readings or thresholds, on the scale on which the model's errors are even."""
        return readings

    def from_path_scale(self, levels: Any) -> Any:
        return levels


@documented(MODELS)
class Fittable(Predictor):
    """What the estimators and the checks ask of a model. `families.base.model.Model` implements it.

    A system and an average of models are only `Predictor`s: their parts are fitted one by one.
    """

    prior_overrides: Mapping[str, Prior]  # the user's priors, by parameter
    direction: str  # "up" or "down"; only a model of readings has one

    @abstractmethod
    def problem(self, data: Any) -> Problem:
        """The model on these data, in the form that every estimator takes."""

    @abstractmethod
    def likelihood_region(self, fit: Any) -> LikelihoodRegion:
        """The parameters that fit nearly as well as an `MLEFit`'s, for its profile intervals."""


def first_failures(lifetime: Lifetime, draws: Draws, by: Floats) -> dict[str, Floats]:
    if not isinstance(lifetime, HasCauses):
        raise InputError("This model has one way to fail. Causes are for a bd.JointModel, or a threshold of bd.Limits.")
    return lifetime.causes(draws, by)


def why_endless(lifetime: Lifetime) -> str:
    """Why some units never fail: the lifetime's `attrs["why_endless"]`, or else the cause in a path model."""
    usual = "some paths level off short of the threshold, or have a normal rate that is near or below zero"
    return lifetime.attrs.get("why_endless", usual)
