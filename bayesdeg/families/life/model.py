"""The accelerated life test: failure times whose scale follows the stress laws."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError, require_choice, require_flag
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.core.vectors import Element
from bayesdeg.families.base.model import as_table
from bayesdeg.families.life import priors as defaults
from bayesdeg.families.life.family import LifeFamily, as_lives
from bayesdeg.families.life.modes import (
    MOST_MODES,
    Modes,
    checked_modes,
    full_name,
    modes_named,
    own_entries,
    view,
    with_prefix,
)
from bayesdeg.families.life.sample import Sample
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.eyring import CoupledLaw
from bayesdeg.laws.profile import describe_stress
from bayesdeg.laws.stress_laws import StressLaw, ref_over_tested
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.life_logs import distinct, stress_histories
from bayesdeg.readings.lives import LIFE_COLUMNS, Lives
from bayesdeg.readings.parsing.options import listing
from bayesdeg.results.protocol import Draws


class LifeModel(LifeFamily):
    """ln life = mu − ln e(s) + sigma·Z at constant stress s, for failure times from `bd.read_lives`.

    Parameters
    ----------
    distribution
        "weibull" (its shape is 1 / sigma), "lognormal", "exponential" (sigma is 1), "loglogistic", "gamma" (its mean
        is exp(mu), and its shape 1 / sigma²) or "normal". The normal is of life itself, so the stresses shift its
        mean, and mu, sigma and each alpha are in the unit of time.
    stress
        A law for each stress column, such as `{"temp_C": bd.Arrhenius(), "Design": "factor"}`.
    interactions
        Pairs of stresses whose product also acts, as for the path model.
    limited
        If true, only a `fraction` of the units can ever fail.
    location
        If true, nothing fails before `t0`, at any stress, and the distribution is of the time after it.
    spread
        Some of the stresses. ln sigma is linear in each, on the scale of its law, and gains `spread_<column>` over
        its `ref`.
    modes
        If true, each failure mode of the lives has a model of its own, and the first to strike ends the life. Their
        parameters have names like "wear: sigma". A table by mode may give each its own `distribution`, `limited` or
        `location`.
        `bd.physics.failure_modes(fit)` then gives the `weak_link`, and the life `without` a mode.
    fixed, priors
        Known values, and priors in place of the defaults, by parameter name. A name with no mode holds for all modes.
        `Ea`, `Q10` and `exponent_<column>` say how life depends on a stress; with one of them, one level is enough.

    References
    ----------
    Meeker and Escobar, "Statistical Methods for Reliability Data" (1998).

    Examples
    --------
    >>> fit = bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(bd.example_data("motors"))
    >>> round(1 / fit.params["sigma"], 2)  # the Weibull shape
    3.07
    """

    kind = "life"
    stress: Mapping[str, StressLaw]
    interactions: tuple[tuple[str, str], ...]
    modes: Modes

    def __init__(
        self,
        *,
        distribution: str = "weibull",
        stress: Mapping[str, Any] | None = None,
        interactions: Sequence[Sequence[str]] | None = None,
        limited: bool = False,
        location: bool = False,
        spread: Sequence[str] | None = None,
        modes: bool | Sequence[str] | Mapping[str, Mapping[str, Any]] = False,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self._set_stress(stress, interactions, reserved=(*LIFE_COLUMNS, "time", "failed"))
        for column, law in self.stress.items():
            if law.error_sd is not None:
                raise InputError(f"A life model takes {column} as exact. Leave its error_sd out.")
        columns = [spread] if isinstance(spread, str) else () if spread is None else spread
        if not isinstance(columns, list | tuple) or not all(isinstance(c, str) and c in self.stress for c in columns):
            raise InputError(
                f"spread must list some of the model's stresses ({listing(self.stress) or 'it has none'}), not "
                f"{spread!r}. Give each column a law in `stress` too."
            )
        self._set(spread=tuple(dict.fromkeys(columns)), modes=checked_modes(modes))
        self._set_shape(distribution, limited, location)
        self._set_known(fixed, priors)

    def _set_shape(self, distribution: str, limited: bool, location: bool) -> Self:
        self._set_distribution(distribution)
        hint = " Give a known value in `fixed`."
        limited, location = require_flag("limited", limited, hint), require_flag("location", location, hint)
        if location and not self.shape.is_logged:
            raise InputError("A normal life has no earliest time, and its mean is already free. Leave `location` out.")
        if self.spread and not self.shape.has_sigma:
            raise InputError("An exponential life has no sigma to depend on stress. Use the Weibull, or drop `spread`.")
        return self._set(limited=limited, has_t0=location)

    def _part(self, mode: str) -> Self:
        """One mode's model, without what is known of its parameters."""
        own = {"distribution": self.distribution, "limited": self.limited, "location": self.has_t0}
        own |= self.modes[mode] if isinstance(self.modes, Mapping) else {}
        stated = {c.name: c for name, c in self._stated.items() if name in (c.name, full_name(mode, c.name))}
        part = copy.copy(self)._set(modes=False, fixed=FrozenDict(), prior_overrides=FrozenDict(), _stated=stated)
        return part._set_shape(**own)  # type: ignore[arg-type]

    @property
    def parts(self) -> Mapping[str, LifeModel]:
        if isinstance(self.modes, bool):
            return {"": self._part("") if self.modes else self}
        known = {"fixed": self.fixed, "prior_overrides": self.prior_overrides}
        return {m: self._part(m)._set(**{key: own_entries(m, of) for key, of in known.items()}) for m in self.modes}

    def _set_known(self, fixed: Mapping[str, float] | None, priors: Mapping[str, Any] | None) -> None:
        tables = self._set_stated(as_table("fixed", fixed), as_table("priors", priors))
        self._set(_awaited=modes_named([*tables[0], *tables[1]]) if self.modes is True else ())
        if isinstance(self.modes, Mapping):
            own = {mode: self._part(mode)._supports() for mode in self.modes}
            names = {mode: {*of, *(n.vector for n in of if isinstance(n, Element))} for mode, of in own.items()}
            named, shared = {name for table in tables for name in table}, set().union(*names.values())
            tables = [
                {f"{m}: {k}": v for k, v in table.items() for m in names if k in names[m] and f"{m}: {k}" not in named}
                | {name: value for name, value in table.items() if name not in shared}
                for table in tables
            ]
        super()._set_known(*tables)
        for part in self.parts.values():
            if part._stated and not part.shape.is_logged:
                raise InputError(
                    f"Stress shifts a normal life and does not scale it, so it has no {next(iter(part._stated))}. Use "
                    "another distribution, such as the lognormal."
                )

    def _split_name(self, name: str) -> tuple[str, str]:
        prefix = full_name(modes[0], "") if self.modes and (modes := modes_named([name])) else ""
        return prefix, name.removeprefix(prefix)

    def _restated(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        return params if self.modes else super()._restated(params)

    def _implied(self, values: Values) -> dict[str, Any]:
        return (
            self._by_mode(lambda mode, part: part._implied(view(mode, values)))
            if self.modes
            else super()._implied(values)
        )

    def left_to_priors(self, conditions: pd.DataFrame) -> list[str]:
        return self.acceleration.left_to_priors(conditions, self.fixed, self.prior_overrides)

    def knowledge_notes(self, conditions: pd.DataFrame) -> list[Note]:
        notes = self.acceleration.notes(conditions, self.fixed, self.prior_overrides)
        for own in (own for own in self._stated.values() if self.has_t0 or own.column in self.spread):
            what = "the time after t0" if self.has_t0 else f"the {self.shape.scale}, since sigma changes with it too"
            text = f"{own.short_name} holds only for {what}. Early lives depend on {own.column} in another way."
            notes.append(Note("not_scaled", Severity.CAUTION, text))
        return notes

    def _by_mode[T](self, table: Callable[[str, Self], Mapping[str, T]]) -> dict[str, T]:
        modes = self.modes if isinstance(self.modes, Mapping) else ("", *self.__dict__["_awaited"])
        return {k: v for mode in modes for k, v in with_prefix(mode, table(mode, self._part(mode))).items()}

    @property
    def acceleration(self) -> Acceleration:
        return Acceleration(self.stress, self.interactions, tuple(self._stated.values()))

    @property
    def labels(self) -> Sequence[str]:
        return self.acceleration.labels

    def _spreads(self) -> dict[str, tuple[str, StressLaw]]:
        """The feature and the law behind each parameter of the spread."""
        features = Acceleration({column: self.stress[column] for column in self.spread}).features
        return {
            Element.of(f"spread_{f.vector}", f"{f.vector}_level", f.label)
            if isinstance(f, Element)
            else f"spread_{f}": (f, law)
            for f, law in features.items()
        }

    def _settings(self) -> dict[str, Any]:
        optional = self._stress_settings() | {
            "limited": self.limited,
            "location": self.has_t0,
            "spread": list(self.spread),
            "modes": copy.deepcopy(self.modes),
        }
        return {"distribution": self.distribution} | {key: value for key, value in optional.items() if value}

    def _supports(self) -> dict[str, Support]:
        if self.modes:
            return self._by_mode(lambda mode, part: part._supports())
        supports = {"mu": Support.REAL, **self.acceleration.supports(), **self._scatter_supports()}
        supports |= dict.fromkeys(self._spreads(), Support.REAL) | (
            {"fraction": Support.FRACTION} if self.limited else {}
        )
        return supports | ({"t0": Support.SPREAD} if self.has_t0 else {})

    def _check_params(self, params: Mapping[str, float]) -> dict[str, float]:
        checked = super()._check_params(params)
        for mode in self.parts:
            for column, law in self.stress.items():
                law.check_params(column, own_entries(mode, checked))
        return checked

    def _for_params(self, params: Mapping[str, float]) -> Self:
        self.acceleration.require_refs()
        if self.modes is not True:
            return self
        if not (names := modes_named([*as_table("params", params), *self.fixed])):
            raise InputError('With modes, each parameter is named after its mode, like "wear: mu".')
        return self._with(modes=checked_modes(names))

    def _modes_in(self, lives: Lives) -> Modes:
        if self.modes is True and not lives.modes:
            raise InputError(
                f"{lives.source} does not say how its units failed. Name that column when reading, with mode=COLUMN, "
                "or leave `modes` out."
            )
        if self.modes is True and len(lives.modes) > MOST_MODES:
            raise InputError(
                f"{lives.source} has {len(lives.modes)} failure modes, and at most {MOST_MODES} can each have a model. "
                "Give the rare ones one name."
            )
        for mode in lives.modes if isinstance(self.modes, Mapping) else ():
            require_choice(f"failure mode in {lives.source}:", mode, self.modes)  # type: ignore[arg-type]
        return checked_modes(lives.modes) if self.modes is True else self.modes

    def resolve(self, data: Any) -> Self:
        lives = as_lives(data)
        if not self.stress and not self.modes:
            return self
        at_last = lives.stresses(self.stress, self.labels)
        for column, law in self.stress.items():
            if column in self.labels:
                continue
            heading, lowest = lives.stress_column(column), int(at_last[column].argmin())
            law.check_values(f"{lives.source}, row {at_last.index[lowest]}, column {heading!r}", at_last[column].min())
        stress = stress_histories(lives, self.stress, self.labels).stress if lives.logs else at_last
        history = stress.reset_index(drop=True).assign(**{n: 0.0 for n in ("unit", "time") if n not in stress})
        model = self._with(
            stress=FrozenDict(self.acceleration.resolved(history, lives.stress_column)), modes=self._modes_in(lives)
        )
        if not model.acceleration.is_resolved:
            part = next(iter(model.parts.values()))
            part.acceleration.check_identified(distinct(stress)[0], part.fixed, part.prior_overrides)
            model.acceleration.require_refs()
        return model

    def constants(self) -> dict[str, Any]:
        return self.acceleration.constants()

    def features(self, stress: Any) -> dict[str, Floats]:
        return self.acceleration.transform(stress)

    def location(self, values: Values, features: Values) -> Any:
        return values["mu"] - self.acceleration.log_rate(values, features)

    def _log_spread(self, values: Values, features: Values) -> Any:
        terms = self._spreads().items()
        return sum(values[name] * law.standardise(values, feature, features[feature]) for name, (feature, law) in terms)

    def scatter(self, values: Values, features: Values) -> Any:
        return values["sigma"] * np.exp(self._log_spread(values, features)) if self.spread else values.get("sigma", 1.0)

    def _check_sample(self, sample: Sample) -> None:
        self.acceleration.check_identified(sample.conditions, self.fixed, self.prior_overrides)
        for name in {"fraction", "t0"} & set(self.parameter_names) - set(self.fixed) if not sample.failures else ():
            raise InputError(f"With no failure the data say nothing of {name}. Leave it out, or give it in `fixed`.")
        if self.fixed.get("t0", 0.0) >= sample.first_failure:
            raise InputError(f"t0 is fixed at {self.fixed['t0']:g}, but a unit had failed by {sample.first_failure:g}.")
        for name, (feature, _) in self._spreads().items():
            if name not in self.fixed and not np.ptp(self.features(sample.conditions)[feature]):
                raise InputError(f"{feature} does not vary, so the data cannot show {name}. Take it out of `spread`.")

    def unbounded_effects(self, sample: Sample) -> dict[str, tuple[float, float]]:
        unknown = set(self.parameter_names) - {*self.fixed, *self.prior_overrides}
        coupled = {column for pair in self.interactions for column in pair}
        return {
            column: gaps
            for column, g in self.features(sample.conditions).items()
            if self.shape.is_logged and column in self.stress and column not in coupled and f"alpha_{column}" in unknown
            if (gaps := sample.gap_to_survivors(g))
        }

    def coordinates(self, problem: Sample) -> tuple[list[Parameter], dict[str, Any]]:
        self._check_sample(sample := problem)
        acceleration, is_logged = self.acceleration, self.shape.is_logged
        constants = acceleration.constants(sample.conditions) | {"centre_time": sample.centre_time(is_logged)}
        constants |= {
            f"centre_g_{feature}": sample.centre(g) for feature, g in self.features(sample.conditions).items()
        }
        if self.has_t0 and sample.failures:  # the centre must stay after t0
            constants["first_failure"] = sample.first_failure
            constants["centre_time"] = max(constants["centre_time"], sample.first_failure)
        elif self.has_t0:
            constants["centre_time"] += self.fixed["t0"]

        def central(values: Values) -> dict[str, Any]:
            return {feature: values[f"centre_g_{feature}"] for feature in acceleration.features}

        def sigma_scale(values: Values) -> Any:
            return (1.0 if is_logged else values["centre_time"] / 2) * np.exp(
                -self._log_spread(values, central(values))
            )

        def scatter(values: Values) -> Any:
            return self.scatter(values, central(values))

        def offset(values: Values) -> Any:
            time = values["centre_time"] - values.get("t0", 0.0)
            return (np.log(time) if is_logged else time) + acceleration.log_rate(values, central(values))

        parameters = [
            defaults.spread_effect(name, feature, functools.partial(ref_over_tested, feature))
            for name, (feature, _) in self._spreads().items()
        ]
        if self.shape.has_sigma:
            # The margin's prior is narrow in mu when sigma is small. Once failures pin mu, that favours a small sigma
            # by a factor 1/sigma, and would make lower bounds too high. Raising this centre by sd² cancels it.
            sd = 1.5 if sample.timed_failures >= 4 else 1.0  # then the data bound sigma, and 1 would pull on it
            tilt = sd**2 * sample.pinned_share * ("mu" not in (*self.fixed, *self.prior_overrides))
            words = "sigma" + " at the central stress" * bool(self.spread)
            words += "" if is_logged else f" / {constants['centre_time'] / 2:.4g}"
            prior = defaults.FollowingPrior(lambda: sample.sigma_centre(sample) + tilt, sd)
            parameters.append(defaults.sigma(prior, words, None if words == "sigma" else sigma_scale))
        if self.limited and "fraction" not in self.fixed:
            parameters.append(defaults.fraction(sample))
        if self.has_t0 and "t0" not in self.fixed:
            parameters.append(defaults.failure_free_time(sample))
        effects = acceleration.parameters(sample.conditions)
        if not is_logged:
            constants["effect_unit"] = sample.times.max() / 2
            effects = [_in_time(p, constants["effect_unit"]) if p.name.startswith("alpha") else p for p in effects]
        for feature, gaps in self.unbounded_effects(sample).items():
            constants[f"gap_g_{feature}"], constants[f"gap_log_time_{feature}"] = gaps
            place = [effect.name for effect in effects].index(f"alpha_{feature}")
            effects[place] = defaults.least_effect(effects[place], feature, self.shape, scatter)
        where = " at the central stress" * bool(self.stress)
        margin = defaults.margin(self.shape, sample, where, scatter, offset)
        return [*parameters, *effects, margin], constants

    def _lives_in_words(self) -> str:
        only = ", of which only a fraction can fail" * self.limited
        return f"{self.distribution.title()} lives{only}{', with no failure before t0' * self.has_t0}"

    def describe(self) -> str:
        """The model in a sentence."""
        lives = self._lives_in_words()
        if self.modes is True:
            lives += ", for each failure mode in series"
        elif self.modes:
            lives = "Failure modes in series: " + ", ".join(
                f"{m} ({p._lives_in_words()})" for m, p in self.parts.items()
            )
        spread = [f"sigma depends on {' and '.join(self.spread)}"] * bool(self.spread)
        return "; ".join([lives, *self.acceleration.clauses(), *spread]) + "."

    def meanings(self) -> dict[str, str]:
        if self.modes:
            return self._by_mode(lambda mode, part: part.meanings())
        at = f" at {describe_stress(self.acceleration.baseline)}" * bool(self.acceleration.baseline)
        coupled = self.interactions or any(isinstance(law, CoupledLaw) for law in self.stress.values())
        where = ", with the other stresses at the low end of their ref" * bool(coupled)
        energies = self.acceleration.activation_energies(dict.fromkeys(self.parameter_names, 1.0))
        effects, own = self.acceleration.meanings(), super().meanings()
        if not self.shape.is_logged:
            changed = "what the mean life loses"
            effects = {
                name: words.replace("ln of the rate's ratio", changed).replace("what ln of the rate gains", changed)
                for name, words in effects.items()
            }
        of = " of the units that can fail" * self.limited + " after t0" * self.has_t0
        return {
            "mu": f"{'ln of ' * self.shape.is_logged}the {self.shape.scale}{of}{at}",
            **effects,
            **{name: words + at * bool(self.spread) for name, words in own.items()},
            **{
                name: law.meanings(feature).popitem()[1].replace("the rate's", "sigma's")
                if isinstance(feature, Element)
                else f"ln of sigma's ratio over the ref of {feature}"
                for name, (feature, law) in self._spreads().items()
            },
            "fraction": "the share of units that can ever fail",
            "t0": "the time before which nothing fails",
            **{
                f"Ea_life_eV_{key}": f"activation energy of life{' above the knee' * (key not in self.stress)}, "
                f"eV{where}"
                for key in energies
            },
        }

    def derived(self, draws: Draws) -> dict[str, Floats]:
        if self.modes:
            return self._by_mode(lambda mode, part: part.derived(own_entries(mode, draws)))
        energies = self.acceleration.activation_energies(draws) if self.shape.is_logged else {}
        of_life = {f"Ea_life_eV_{key}": energy for key, energy in energies.items()}
        return super().derived(draws) | of_life | self.acceleration.derived(draws)


def _in_time(effect: Parameter, unit: float) -> Parameter:
    """A stress effect that shifts a normal mean, and so has the unit of time."""
    definition = effect.definition.replace("ln of the rate's ratio", "the mean life lost") + f" / {unit:.4g}"
    return replace(
        effect, definition=definition, guess=0.0, scale=lambda values: values["effect_unit"] * effect.scale(values)
    )
