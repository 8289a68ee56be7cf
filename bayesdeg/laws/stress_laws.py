"""Stress laws: how a stress s multiplies the rate of degradation by e(s)."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice, require_number, require_positive
from bayesdeg.core.glossary import LAWS
from bayesdeg.core.prior import Prior, as_prior
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.readings.measures import name_of
from bayesdeg.readings.temperatures import ABSOLUTE_ZERO, SYMBOLS, ZERO_CELSIUS_K, temperature_scale, to_kelvin

if TYPE_CHECKING:
    from bayesdeg.results.protocol import Predictor

BOLTZMANN_EV_PER_K = 8.617333262e-5


class UserName(str):
    """The name of a user's law or time scale. It carries its `definition` to copies of a model and to workers."""

    definition: Any

    @classmethod
    def of(cls, name: str, definition: Any) -> UserName:
        named = cls(name)
        named.definition = definition
        return named


@documented(LAWS)
@dataclass(frozen=True, kw_only=True)
class StressLaw:
    """The base of the stress laws: ln e = alpha·(g(s) − g(lo)) / (g(hi) − g(lo)), with `ref` = (lo, hi).

    A law of your own needs only a `transform` g, and `bd.register` so that results can be saved and loaded. The
    methods that are not described here belong to the package, and may change.

    Parameters
    ----------
    ref
        Two stresses, in the unit of the column. It defaults to the tested range, and only changes how the parameters
        are quoted.
    error_sd
        A number or a `Prior`, in the same unit. The stress applied is then the set point plus a normal offset.
    error_per
        "level" for one offset at each set point, or "unit" for one for each unit and set point.

    Attributes
    ----------
    name : str
        What models and saved files call the law. By default it is the name of the class.
    above : float
        Optional: every stress must exceed this.

    Examples
    --------
    >>> @bd.register
    ... class Root(bd.StressLaw):
    ...     def transform(self, stress):
    ...         return np.sqrt(stress)
    """

    ref: tuple[float, float] | None = None
    error_sd: float | Prior | None = None
    error_per: str = "level"

    name: ClassVar[str]
    above: ClassVar[float] = -np.inf  # the stress must exceed this

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)  # not inherited, or a saved fit would load the parent class

    def __post_init__(self) -> None:
        require_choice("error_per", self.error_per, ("level", "unit"))
        if self.error_sd is not None:
            sd = as_prior("error_sd", self.error_sd)
            object.__setattr__(self, "error_sd", sd if isinstance(sd, Prior) else Support.SPREAD.check("error_sd", sd))
        if self.ref is None:
            return
        if np.shape(self.ref) != (2,):
            raise InputError(f"ref must be two stresses, [lo, hi], not {self.ref!r}.")
        low, high = (require_number("ref", end) for end in self.ref)
        if not low < high:
            raise InputError(f"ref must be [lo, hi] with lo below hi, not [{low:g}, {high:g}].")
        self.check_values("ref", np.array([low, high]))
        if not np.ptp(self.transform(np.array([low, high]))):
            raise InputError(
                f"The {self.name} law is the same at {low:g} and {high:g}. Give a ref at which it differs."
            )
        object.__setattr__(self, "ref", (low, high))

    def transform(self, stress: Any) -> Any:
        """g of an array of stresses, written with arithmetic and NumPy's functions."""
        raise NotImplementedError("it needs a method transform(self, stress)")

    def for_heading(self, heading: str) -> StressLaw:
        """The law for a column with this heading, which may state its unit of measure."""
        return self

    def resolved(self, column: str, tested: pd.Series) -> StressLaw:
        """The law with what it leaves open taken from the `tested` stresses."""
        return replace(self, ref=(tested.min(), tested.max())) if self.ref is None and tested.nunique() > 1 else self

    def describe(self, column: str) -> str:
        return f"{name_of(column)} acts by the {self.name} law" + (
            " (ref {:g} to {:g})".format(*self.ref) if self.ref else ""
        )

    def check_values(self, what: str, stress: np.ndarray) -> None:
        """Refuse stresses at which the law is not defined.

        Parameters
        ----------
        what
            What a message calls them.
        stress
            An array of stresses.
        """
        if np.min(stress) <= self.above:
            raise InputError(f"{what} is {np.min(stress):g}, but the {self.name} law needs it above {self.above:g}.")
        stresses = np.r_[np.ravel(stress), np.min(stress)]  # never just one, which `math` would take for a number
        try:
            with np.errstate(all="ignore"):
                undefined = stresses[~np.isfinite(self.transform(stresses))]
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"The {self.name} law must take an array, as NumPy's functions do: {error}.") from error
        if len(undefined):
            raise InputError(f"{what} is {undefined[0]:g}, at which the {self.name} law has no finite value.")

    def check_levels(self, column: str, levels: np.ndarray, fixed: Mapping[str, float]) -> None:
        """Refuse data whose distinct `levels` of this stress cannot determine the law."""
        if len(levels) == 1 and not set(self.supports(column)) <= set(fixed):
            raise InputError(
                f"The whole test was at {column} = {levels[0]:g}, and one stress level cannot show how life depends on "
                f"it. To predict at another level, {self._how_to_know(column)}. To predict at this one, leave {column} "
                "out."
            )

    def _how_to_know(self, column: str) -> str:
        """The cure for a test that cannot show the law's effect."""
        if example := self._example_knowledge(column):
            return f"say what you know of it, as in priors={{{example}}}"
        return f"give ref, and alpha_{column} in `fixed` or `priors`"

    def _example_knowledge(self, column: str) -> str:
        """An entry of `priors` that stands in for a second level, if the law has a constant that engineers quote."""
        return ""

    def to_spec(self) -> dict[str, Any]:
        is_built_in = type(self).__module__.startswith("bayesdeg.")
        spec: dict[str, Any] = {"law": self.name if is_built_in else UserName.of(self.name, type(self))}
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and (field.name != "error_per" or self.error_sd is not None):
                value = value.to_spec() if isinstance(value, Prior) else value
                spec[field.name] = list(value) if isinstance(value, tuple) else value
        return spec

    def supports(self, column: str) -> dict[str, Support]:
        return {f"alpha_{column}": Support.REAL}

    def meanings(self, column: str) -> dict[str, str]:
        low, high = self.ref or (np.nan, np.nan)
        return {f"alpha_{column}": f"ln of the rate's ratio from {column} = {low:g} to {high:g} ({self.name})"}

    def check_params(self, column: str, params: Values) -> None:
        """Refuse parameters that are each in range, but wrong for this `ref`."""

    def check_company(self, column: str, laws: Mapping[str, StressLaw]) -> None:
        """Refuse a model that lacks another stress which this law reads."""

    def constants(self, column: str, levels: np.ndarray | None = None) -> dict[str, float]:
        """The numbers that the formulas read; those of the tested `levels` are for the coordinates."""
        assert self.ref is not None
        constants = {f"g_lo_{column}": self.transform(self.ref[0]), f"g_hi_{column}": self.transform(self.ref[1])}
        if levels is not None:
            low, high = (levels[0], levels[-1]) if len(levels) > 1 else self.ref
            constants[f"g_span_{column}"] = self.transform(high) - self.transform(low)
        return constants

    def standardise(self, values: Values, column: str, g: Any) -> Any:
        """s*: 0 at the low end of `ref` and 1 at the high end."""
        return (g - values[f"g_lo_{column}"]) / (values[f"g_hi_{column}"] - values[f"g_lo_{column}"])

    def log_rate(self, values: Values, column: str, g: Any) -> Any:
        """ln e at transformed stress g."""
        return values[f"alpha_{column}"] * self.standardise(values, column, g)

    def _alpha_at(self, values: Values, column: str, slope: Any) -> Any:
        """The alpha at which ln e rises by `slope` for each unit of g."""
        return slope * (values[f"g_hi_{column}"] - values[f"g_lo_{column}"])

    def weight(self, values: Values, transformed: Values) -> Any:
        """What the other stresses multiply this law's ln e by."""
        return 1

    def parameters(self, column: str, levels: np.ndarray) -> list[Parameter]:
        """The parameters that the law adds to a model."""
        words = f"ln of the rate's ratio from {column} = {levels[0]:g} to {levels[-1]:g}"
        return [effect_parameter(f"alpha_{column}", words, functools.partial(ref_over_tested, column))]

    def derived(self, values: Values, column: str) -> dict[str, Any]:
        """Activation energies of the rate in eV, by the suffix of their name."""
        return {}


def ref_over_tested(column: str, values: Values) -> Any:
    """How many times the tested range of a stress its `ref` spans."""
    return (values[f"g_hi_{column}"] - values[f"g_lo_{column}"]) / values[f"g_span_{column}"]


def effect_parameter(name: str, definition: str, scale: Any, guess: float = 1.0) -> Parameter:
    return Parameter(
        name=name,
        coordinate=name.replace("alpha", "slope", 1),
        definition=definition,
        prior=Prior("Normal", mu=0, sigma=4),
        guess=guess,
        limits=(-50, 50),
        box=(-15, 15),
        scale=scale,
    )


@dataclass(frozen=True, kw_only=True)
class TemperatureLaw(StressLaw):
    """A law whose `transform` takes °C, for a column on any scale."""

    scale: str | None = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            require_choice("temperature scale", self.scale, SYMBOLS)
        if self.scale in ("K", "F"):  # `transform` on the class stays in °C
            object.__setattr__(self, "transform", functools.partial(_from_scale, type(self), self.scale))
        super().__post_init__()

    @property
    def above(self) -> float:  # type: ignore[override]
        return ABSOLUTE_ZERO[self.scale or "C"]

    @property
    def symbol(self) -> str:
        """°C, K or °F."""
        return SYMBOLS[self.scale or "C"]

    def for_heading(self, heading: str) -> TemperatureLaw:
        stated = temperature_scale(heading)
        return replace(self, scale=stated) if self.scale is None and stated in ("K", "F") else self


@dataclass(frozen=True, kw_only=True)
class Q10Law(TemperatureLaw):
    """g is the temperature in °C, so each 10 °C multiplies the rate by the same factor. A known Q10 implies it."""

    name = "q10"

    @staticmethod
    def transform(stress: Any) -> Any:
        return stress

    def _example_knowledge(self, column: str) -> str:
        return '"Q10": bd.between(1.8, 2.5)'


@dataclass(frozen=True, kw_only=True)
class Arrhenius(TemperatureLaw):
    """A temperature: the rate is proportional to exp(−Ea / kT), so g = −1 / T with T in kelvin.

    Parameters
    ----------
    scale
        "C", "K" or "F": the scale of the column, and so of `ref`, `error_sd` and the level in use. By default it is
        the one that the column's heading states, as "Temp (°F)" does, and otherwise °C.
    ref, error_sd, error_per
        As for every `StressLaw`.
    """

    name = "arrhenius"

    @staticmethod
    def transform(stress: Any) -> Any:
        return -1 / (stress + ZERO_CELSIUS_K)

    def _example_knowledge(self, column: str) -> str:
        return '"Ea": bd.between(0.6, 0.8)'

    def alpha(
        self, energy_eV: float, *, of: str | None = None, model: Predictor | None = None, beta: float | None = None
    ) -> float:
        """The `alpha` that an activation energy gives between the ends of `ref`, for `at`, `fixed` or a prior.

        Where paths go as t^β, the energy of life is that of the rate over β. Without `of`, a path, gamma or inverse
        Gaussian model takes the energy as that of the rate, and every other model as that of life. An energy of life
        needs no converting: give it to the model as `Ea`.

        Parameters
        ----------
        of
            "life" or "rate": whose energy it is. It needs the `model`.
        model
            The model that will take the alpha.
        beta
            That power of time, if it is needed and the model does not fix it.

        Examples
        --------
        >>> law, model = bd.Arrhenius(ref=(40, 120)), bd.PathModel(fixed={"beta": 0.5})
        >>> law.alpha(0.7, of="life", model=model) == law.alpha(0.35)
        True
        """
        if self.ref is None or type(self).derived is not Arrhenius.derived:
            raise InputError("This needs a plain Arrhenius law with its ref, such as bd.Arrhenius(ref=(50, 120)).")
        span = self.transform(self.ref[1]) - self.transform(self.ref[0])
        energy = require_number("energy_eV", energy_eV)
        if (of, model, beta) != (None, None, None):
            if of is None or model is None or not hasattr(model, "_alpha_of"):
                raise InputError('Give both whose energy it is and the model, as in of="life", model=bd.PathModel().')
            if require_choice("of", of, ("life", "rate")) != model._alpha_of:
                power = model._power_of_time(require_positive("beta", beta))
                energy *= power if of == "life" else 1 / power
        return float(energy * span / BOLTZMANN_EV_PER_K)

    def derived(self, values: Values, column: str) -> dict[str, Any]:
        slope = values[f"alpha_{column}"] / (values[f"g_hi_{column}"] - values[f"g_lo_{column}"])
        return {column: BOLTZMANN_EV_PER_K * slope}


def _from_scale(law: Any, scale: str, stress: Any) -> Any:
    return law.transform(to_kelvin(stress, scale) - ZERO_CELSIUS_K)


@documented(LAWS)
class ReciprocalLaw(StressLaw):
    """g = −1 / s: the Arrhenius form for a load, or for a temperature in kelvin."""

    name = "reciprocal"
    above = 0.0

    @staticmethod
    def transform(stress: Any) -> Any:
        return -1 / stress


@documented(LAWS)
class PowerLaw(StressLaw):
    """g = ln s: the rate is a power of the stress, as for humidity, voltage or load."""

    name = "power"
    above = 0.0

    @staticmethod
    def transform(stress: Any) -> Any:
        return np.log(stress)

    def _example_knowledge(self, column: str) -> str:
        return f'"exponent_{column}": bd.between(2, 4)'


@documented(LAWS)
class ExponentialLaw(StressLaw):
    """g = s: the rate is exponential in the stress."""

    name = "exponential"

    @staticmethod
    def transform(stress: Any) -> Any:
        return stress
