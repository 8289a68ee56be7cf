"""All of a model's stresses together: ln e(s), its parameters, and what data it needs."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError, require_choice, require_number
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.core.vectors import Element
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.knowledge import Q10, StressConstant
from bayesdeg.laws.profile import as_numbers, stress_in_words
from bayesdeg.laws.stress_laws import StressLaw, effect_parameter, ref_over_tested


@dataclass(frozen=True)
class Acceleration:
    """The stress laws by column, and pairs of columns that add alpha·s₁*·s₂* to ln e.

    A `conditions` frame has one row per distinct combination of stresses, with a factor's labels as they are. The
    formulas take `features`: each numeric stress, and a 0 or 1 for each level of a factor but the first.

    Each `stated` constant is a parameter in place of its column's alpha. It is about life, so where e multiplies paths
    that go as a power of time, alpha is that power times as large. `power` then names that parameter.
    """

    laws: Mapping[str, StressLaw]
    interactions: tuple[tuple[str, str], ...] = ()
    stated: tuple[StressConstant, ...] = ()
    power: str | None = None

    @classmethod
    def checked(cls, laws: Mapping[str, StressLaw], interactions: Any) -> Acceleration:
        for column, law in laws.items():
            law.check_company(column, laws)
        pairs: list[tuple[str, str]] = []
        for pair in (
            interactions if isinstance(interactions, list | tuple) else [interactions] * (interactions is not None)
        ):
            if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise InputError(
                    f'interactions must list pairs of stresses, like [["temp_C", "rh_pct"]]; found {pair!r}.'
                )
            first, second = (require_choice("stress in interactions:", column, laws) for column in pair)
            if {first, second} in map(set, pairs):
                raise InputError(f"interactions lists {first} with {second} twice.")
            pairs.append((first, second))
        checked = cls(laws, tuple(pairs))
        names = [name for feature, law in checked.features.items() for name in law.supports(feature)]
        names += [name for name, _ in checked._products]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two stresses would share the parameter {repeated[0]}. Change one's law or its name.")
        return checked

    @property
    def labels(self) -> list[str]:
        """The columns that are factors."""
        return [column for column, law in self.laws.items() if isinstance(law, Factor)]

    def _features_of(self, column: str) -> dict[str, StressLaw]:
        law = self.laws[column]
        return law.indicators(column) if isinstance(law, Factor) else {column: law}

    @functools.cached_property
    def features(self) -> dict[str, StressLaw]:
        """The law of each feature, by the name under which `transform` gives its g."""
        return {feature: law for column in self.laws for feature, law in self._features_of(column).items()}

    @functools.cached_property
    def _products(self) -> list[tuple[str, tuple[str, ...]]]:
        """The parameter and the two features of each term of an interaction."""
        products = []
        for columns in self.interactions:
            for pair in itertools.product(*map(self._features_of, columns)):
                name = "alpha_{}_x_{}".format(*columns)
                if levels := [feature for feature in pair if isinstance(feature, Element)]:
                    labels = [level.label for level in levels]
                    label = None if None in labels else ", ".join(map(str, labels))
                    name = Element.of(name, "_x_".join(level.vector for level in levels) + "_level", label)
                products.append((name, pair))
        return products

    @functools.cached_property
    def _replaced(self) -> dict[str, StressConstant]:
        """The stated constants, by the alpha that each replaces."""
        return {f"alpha_{constant.column}": constant for constant in self.stated}

    def effect_name(self, column: str) -> str:
        """The parameter that says how much a stress does: its alpha, or the constant that replaces that."""
        return constant.name if (constant := self._replaced.get(f"alpha_{column}")) else f"alpha_{column}"

    def supports(self) -> dict[str, Support]:
        own: dict[str, Support] = {}
        for feature, law in self.features.items():
            constant = self._replaced.get(f"alpha_{feature}")
            own |= {constant.name: constant.support} if constant else law.supports(feature)
        return own | {name: Support.REAL for name, _ in self._products}

    def _alpha(self, constant: StressConstant, values: Values) -> Any:
        law, slope = self.laws[constant.column], constant.slope(values[constant.name])
        values = values if f"g_lo_{constant.column}" in values else {**law.constants(constant.column), **values}
        return law._alpha_at(values, constant.column, slope * values[self.power] if self.power else slope)

    def alphas(self, values: Values) -> dict[str, Any]:
        """Those that the stated constants imply, for each law whose `ref` is known."""
        return {name: self._alpha(own, values) for name, own in self._replaced.items() if self.laws[own.column].ref}

    def derived(self, draws: Values) -> dict[str, Any]:
        """The implied alphas; and the stated constants as they are, free of the rounding in converting them back."""
        return self.alphas(draws) | {constant.name: draws[constant.name] for constant in self.stated}

    def restated(self, params: Mapping[str, Any], fixed: Mapping[str, float]) -> dict[str, Any]:
        """Parameters under their own names, if they give a stated constant by its short name or by its alpha."""
        own, known = dict(params), {**fixed, **params}
        if self.power and self.power not in known:
            return own  # which is refused for the lack of it
        for name, constant in self._replaced.items():
            if constant.short_name in own:
                own[constant.name] = own.pop(constant.short_name)
            elif name in own and constant.name not in own:
                flat, steep = (self._alpha(constant, known | {constant.name: constant.of_slope(s)}) for s in (0.0, 1.0))
                value = float(constant.of_slope((require_number(name, own.pop(name)) - flat) / (steep - flat)))
                if not np.isclose(fixed.get(constant.name, np.nan), value):
                    own[constant.name] = value
        return own

    def meanings(self) -> dict[str, str]:
        own = {name: words for feature, law in self.features.items() for name, words in law.meanings(feature).items()}
        own |= {constant.name: constant.meaning for constant in self.stated}
        return own | {name: f"what ln of the rate gains with {_both(pair)}" for name, pair in self._products}

    def clauses(self) -> list[str]:
        """The laws, their errors and their interactions in words."""
        clauses = [law.describe(column) for column, law in self.laws.items()]
        clauses += [f"{column} has an error per {law.error_per}" for column, law in self.laws.items() if law.error_sd]
        return clauses + ["{} and {} interact".format(*pair) for pair in self.interactions]

    @property
    def baseline(self) -> dict[str, Any]:
        """The stresses at which e is 1, as far as they are known: the low end of each `ref`, and each first level."""
        ends = {column: law.levels if isinstance(law, Factor) else law.ref for column, law in self.laws.items()}
        return {column: known[0] for column, known in ends.items() if known}

    @property
    def is_resolved(self) -> bool:
        return len(self.baseline) == len(self.laws)

    def require_refs(self) -> None:
        for column in (column for column in self.laws if column not in self.baseline):
            if column in self.labels:
                raise InputError(f"There are no data to take the levels of {column} from. Give Factor(levels=[...]).")
            raise InputError(
                f"Stress {column} has no ref, and there is no tested range to take it from. Give ref=[lo, hi]: "
                f"mu_a or mu is quoted at lo, and alpha_{column} is ln of the rate's ratio from lo to hi."
            )

    def resolved(self, history: pd.DataFrame, heading: Callable[[str], str] = str) -> dict[str, StressLaw]:
        """The laws with each missing `ref` or `levels` taken from `history`, a frame of unit, time and stresses.

        `heading` is the data's `stress_column`: a stress named "Temp" takes its scale from the heading "Temp (°F)".
        """
        laws = {column: law.for_heading(heading(column)) for column, law in self.laws.items()}
        for column in (column for column in self.laws if column not in self.labels):
            lowest = history.iloc[as_numbers(column, history[column]).argmin()]
            where = f"{column} of unit {lowest['unit']!r} at time {lowest['time']:g}"
            laws[column].check_values(where, lowest[column])
        laws = {column: law.resolved(column, history[column]) for column, law in laws.items()}
        for own in (own for own in self.stated if not laws[own.column].ref):
            laws[own.column] = replace(laws[own.column], ref=own.ref_from(float(history[own.column].iloc[0])))
        return laws

    def check_identified(
        self, conditions: pd.DataFrame, fixed: Mapping[str, float], priors: Collection[str] = ()
    ) -> None:
        """Refuse conditions that cannot show each effect, but for those in `fixed` or in the user's `priors`."""
        given = [name for name in priors if name.startswith("alpha")]
        given += [name for name, constant in self._replaced.items() if constant.name in (*fixed, *priors)]
        fixed = dict.fromkeys(given, np.nan) | dict(fixed)
        for column, law in self.laws.items():
            law.check_levels(column, np.unique(conditions[column]), fixed)
        free = [feature for feature in self.features if f"alpha_{feature}" not in fixed]
        raw, g = self._numbers(conditions), self.transform(conditions)
        # Stresses that rise in step are told apart only by the curvature of their laws, which is no evidence.
        if len(free) > 1 and not all(_independent([own[feature] for feature in free]) for own in (raw, g)):
            columns = [column for column in self.laws if set(self._features_of(column)) & set(free)]
            raise InputError(
                f"The stresses {' and '.join(columns)} change together in these data, so their effects cannot be told "
                "apart. Leave one out, or give what you know of its effect in `fixed` or `priors`."
            )
        if pairs := [pair for name, pair in self._products if name not in fixed]:
            g = {feature: values - values.mean() for feature, values in g.items()}
            if not _independent([*(g[feature] for feature in free), *(g[a] * g[b] for a, b in pairs)]):
                raise InputError(
                    "These stress levels cannot separate an interaction from the stresses' own effects. It needs at "
                    "least four combinations, such as low and high of each. Leave `interactions` out."
                )

    def left_to_priors(
        self, conditions: pd.DataFrame, fixed: Mapping[str, float], priors: Collection[str]
    ) -> list[str]:
        """The effects that these conditions cannot show, and that only the user's `priors` settle."""

        def are_shown(names: Collection[str]) -> bool:
            try:
                self.check_identified(conditions, fixed, set(priors) - set(names))
            except InputError:
                return False
            return True

        given = [name for name in self.supports() if name in priors]
        if not given or are_shown(given):
            return []
        return [name for name in given if not are_shown([name])] or given

    def notes(self, conditions: pd.DataFrame, fixed: Mapping[str, float], priors: Mapping[str, Prior]) -> list[Note]:
        """What a fit takes from the user's knowledge of the stresses, and not from these conditions."""
        notes, single = [], [column for column in self.laws if conditions[column].nunique() == 1]
        short = {constant.name: constant.short_name for constant in self.stated}
        reasons = {
            self.effect_name(column): f"The whole test was at {stress_in_words({column: conditions[column].iloc[0]})}"
            for column in single
            if column not in self.labels
        }
        for name in self.left_to_priors(conditions, fixed, priors):
            text = (
                f"{reasons.get(name, 'The tested conditions are too few')}, so the data cannot show "
                f"{short.get(name, name)}. Life at any other stress rests on your prior for it, {priors[name]}."
            )
            notes.append(Note("left_to_prior", Severity.CAUTION, text))
        for name in (name for name in short if name in fixed and name in reasons):
            text = (
                f"{reasons[name]}, so life at any other level rests on {short[name]} = {fixed[name]:g}. The intervals "
                "take that as exact."
            )
            notes.append(
                Note("left_to_value", Severity.CAUTION, text, "To allow for doubt, give it a range as a prior.")
            )
        for constant in (constant for constant in self.stated if constant.kind == Q10):
            text = f"Q10 holds at every temperature, so the law of {constant.column} is exponential, not Arrhenius."
            notes.append(Note("q10_law", Severity.REMARK, text))
        return notes

    def constants(self, conditions: pd.DataFrame | None = None) -> dict[str, Any]:
        constants: dict[str, Any] = {}
        tested = {} if conditions is None else self._tested(conditions)
        for feature, law in self.features.items():
            constants |= law.constants(feature, tested.get(feature))
            if tested and self.interactions:
                constants[f"g_middle_{feature}"] = self._middle(feature, tested[feature])
        return constants

    def _middle(self, feature: str, tested: np.ndarray) -> float:
        if isinstance(feature, Element):
            return 1 / (1 + len(self._features_of(feature.vector)))
        return self.features[feature].transform(tested[[0, -1]]).mean()

    def parameters(self, conditions: pd.DataFrame) -> list[Parameter]:
        parameters = [
            effect_parameter(
                name,
                "the interaction over the tested ranges of {} and {}".format(*pair),
                functools.partial(_interaction_scale, pair),
                guess=0.0,
            )
            for name, pair in self._products
        ]
        for feature, tested in self._tested(conditions).items():
            if constant := self._replaced.get(f"alpha_{feature}"):
                parameters.append(
                    constant.parameter(self.features[feature].constants(feature, tested)[f"g_span_{feature}"])
                )
                continue
            for parameter in self.features[feature].parameters(feature, tested):
                shifted = parameter.name.startswith("alpha") and any(feature in pair for _, pair in self._products)
                offset = functools.partial(self._main_effect_offset, feature, parameter.scale)
                parameters.append(replace(parameter, offset=offset) if shifted else parameter)
        return parameters

    def _main_effect_offset(self, feature: str, scale: Any, values: Values) -> Any:
        """Sets an effect's coordinate in the middle of the other stress's tested range, wherever `ref` is."""
        shift = 0.0
        for name, pair in self._products:
            if feature in pair:
                other = pair[1 - pair.index(feature)]
                shift += values[name] * self.features[other].standardise(values, other, values[f"g_middle_{other}"])
        return -shift * scale(values) / ref_over_tested(feature, values)

    def _numbers(self, stress: Any) -> dict[str, np.ndarray]:
        """Each feature, before its law transforms it."""
        numbers: dict[str, np.ndarray] = {}
        for column, law in self.laws.items():
            if isinstance(law, Factor):
                codes = law.codes(column, stress[column])
                numbers |= {feature: 1.0 * (codes == k) for k, feature in enumerate(law.indicators(column), 1)}
            else:
                numbers[column] = as_numbers(column, stress[column])
        return numbers

    def _tested(self, conditions: pd.DataFrame) -> dict[str, np.ndarray]:
        return {feature: np.unique(values) for feature, values in self._numbers(conditions).items()}

    def transform(self, stress: Any) -> dict[str, np.ndarray]:
        """g of each feature, from a frame or mapping of the stresses."""
        numbers = self._numbers(stress)
        for feature, law in self.features.items():
            law.check_values(f"Stress {feature}", numbers[feature])
        return {feature: law.transform(numbers[feature]) for feature, law in self.features.items()}

    def log_rate(self, values: Values, transformed: Values) -> Any:
        """ln e at the transformed stresses; `values` holds the parameters and `constants()`."""
        values = {**values, **self.alphas(values)} if self.stated else values
        terms = [
            law.log_rate(values, feature, transformed[feature]) * law.weight(values, transformed)
            for feature, law in self.features.items()
        ]
        for name, pair in self._products:
            first, second = (self.features[one].standardise(values, one, transformed[one]) for one in pair)
            terms.append(values[name] * first * second)
        return sum(terms)

    def activation_energies(self, params: Values) -> dict[str, Any]:
        """Those of the laws whose `ref` is known. A user's own g has none, whatever its parent."""
        energies, params = dict[str, Any](), {**params, **self.alphas(params)}
        for feature, law in self.features.items():
            author = next(cls for cls in type(law).__mro__ if "transform" in vars(cls))
            if law.ref and author.__module__.startswith("bayesdeg."):
                energies |= law.derived(law.constants(feature) | dict(params), feature)
        return energies


def _both(pair: tuple[str, ...]) -> str:
    if not any(isinstance(feature, Element) for feature in pair):
        return "both {} and {} at the top of their ref".format(*pair)
    return " and ".join(
        f"{one.vector} = {one.label}" if isinstance(one, Element) else f"{one} at the top of its ref" for one in pair
    )


def _interaction_scale(pair: tuple[str, ...], values: Values) -> Any:
    return ref_over_tested(pair[0], values) * ref_over_tested(pair[1], values)


def _independent(columns: list[np.ndarray]) -> bool:
    centred = np.transpose(columns) - np.mean(columns, axis=1)
    return np.linalg.matrix_rank(centred / (np.abs(centred).max(axis=0) + 1e-300), tol=1e-8) == len(columns)
