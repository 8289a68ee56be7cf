"""An answer that takes in all that the analyst knows, with an account of what each assumption did.

A prior on a stress law, the vouched shapes and earlier units of the same product are in the fit itself. A prior on a
life and a similar product then give its draws weights.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.stats import norm

from bayesdeg.core.draws import count_of
from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.prior import Prior, between, in_scipy
from bayesdeg.laws.knowledge import ENERGY, EXPONENT, StressConstant
from bayesdeg.laws.stress_laws import Arrhenius, PowerLaw
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.intervals import percentile
from bayesdeg.results.last_check.of_lives import ONE_UNIT
from bayesdeg.results.question import Question
from bayesdeg.selection.choice import LIVES
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.default.assumed import Assumed
from bayesdeg.selection.knowledge.given import SAME, Knowledge
from bayesdeg.selection.knowledge.likeness import ALIKE, likeness
from bayesdeg.selection.knowledge.pooling import unlike_time_units
from bayesdeg.selection.knowledge.products import Product, earlier_product, product_of, steady
from bayesdeg.selection.mixture import MixtureModel

_ODD = 0.025  # a prior conflicts if the data alone lie further into one of its tails than this
_UNLIKE = 1 / 3  # an earlier test conflicts if the data multiply the odds that it is alike by less
_MISTAKEN, _ANY_LIFE = 0.01, 3.0  # the chance that a life's prior is plain wrong, and the sd of ln life if so
_LAW_DIFFERS = 0.2  # the sd of a similar product's activation energy or exponent, as a share of it
_FEW_DRAWS = 100


def _product_or_reason(earlier: Any, data: Any, laws: Mapping[str, Any], threshold: Any, seed: int) -> Product | str:
    try:
        return unlike_time_units(data, earlier) or earlier_product(earlier, data, laws, threshold, seed)
    except (InputError, FitError) as error:
        return str(error).rstrip(".")


def with_borrowed_laws(
    knowledge: Knowledge, data: Any, laws: Mapping[str, Any], question: Question, seed: int, is_needed: bool = False
) -> Knowledge:
    """With a prior from the earlier tests for each stress that this test did not vary, unless it has one.

    It `is_needed` where no named model can have that prior in another form.
    """
    if not knowledge.earlier:
        return knowledge
    known, laws = dataclasses.replace(knowledge, borrowed={}).constants(laws)
    frame, borrowed = knowledge.pooled(data, laws).to_frame(), {}
    for column, law in laws.items():
        kind = {Arrhenius: ENERGY, PowerLaw: EXPONENT}.get(type(law))
        if not kind or frame[data.stress_column(column)].nunique() > 1 or any(one.column == column for one in known):
            continue
        products = [_product_or_reason(one, data, laws, question.threshold, seed) for one in knowledge.earlier.values()]
        slopes = [
            one.slopes(column, law, one.conditions[column].agg(["min", "max"]), steady(question.stress) | typical)
            for one in products
            if isinstance(one, Product) and column in one.varied
            for typical in [one.condition(one.progress.argmax())]
        ]
        if is_needed and not slopes and steady(question.stress)[column] != frame[data.stress_column(column)].iloc[0]:
            why = (
                f"“{label}”: {f'it has no column {column} with several levels' if isinstance(one, Product) else one}."
                for label, one in zip(knowledge.earlier, products, strict=True)
            )
            raise InputError(
                f"This test had one stress level of {column}, and no earlier test shows how life depends on it. "
                f"{' '.join(why)} Give the stress one heading in all the tests, or a prior such as Ea."
            )
        if slopes:
            constant = StressConstant(kind, column)
            low, middle, high = constant.of_slope(np.quantile(np.concatenate(slopes), [0.05, 0.5, 0.95]))
            reach = np.hypot((high - low) / 2, norm.ppf(0.95) * _LAW_DIFFERS * middle)
            # A range above zero is lognormal, so its ends must lie evenly about the middle on that scale.
            ends = (
                middle * np.exp([-reach / middle, reach / middle])
                if reach < middle
                else [middle - reach, middle + reach]
            )
            borrowed[constant.name] = between(*(float(f"{end:.3g}") for end in ends))
    return dataclasses.replace(knowledge, borrowed=borrowed)


def _weights_of_life(prior: Prior, lives: Floats) -> Floats:
    """The prior's density in ln life, on which scale the default's own is nearly flat."""
    logs = np.log(np.clip(lives, 1e-100, 1e100))
    with np.errstate(all="ignore"):
        stated = np.exp(np.nan_to_num(prior.log_density(np.exp(logs)) + logs, nan=-np.inf))
    return (1 - _MISTAKEN) * stated + _MISTAKEN / (np.sqrt(2 * np.pi) * _ANY_LIFE)


def _is_odd(prior: Prior | float, drawn: Floats) -> bool:
    below = np.mean(in_scipy(prior).cdf(drawn) if isinstance(prior, Prior) else drawn > prior)
    return not _ODD < below < 1 - _ODD


@dataclasses.dataclass(frozen=True)
class Informing:
    fitted: Answer  # with the knowledge that is in the fit itself
    knowledge: Knowledge
    data: Any  # this test's own
    question: Question
    refit: Callable[[Knowledge], Answer | None]  # None if there is then no answer
    seed: int

    @functools.cached_property
    def _products(self) -> dict[str, Product | str]:
        asked = (self.data, self.fitted.leader.model.laws, self.question.threshold, self.seed)
        return {label: _product_or_reason(one, *asked) for label, one in self.knowledge.earlier.items()}

    def _likenesses(self, answer: Answer, labels: Any) -> dict[str, Floats]:
        """Of those that can be compared."""
        own, found = product_of(answer, self.question, self.data), {}
        for label in labels:
            if isinstance(other := self._products[label], Product):
                try:
                    found[label] = likeness(own, other, steady(self.question.stress), self.knowledge.relation == SAME)
                except InputError as error:
                    self._products[label] = str(error).rstrip(".")
        return found

    def _weighed(self, answer: Answer, knowledge: Knowledge) -> tuple[Answer, dict[str, tuple[float, float]]]:
        """With each earlier test's weight, and the factor that the data put on the odds that it is alike."""
        if not knowledge.weighs_draws(self.data):
            return answer, {}
        weights = np.ones(count_of(answer._pool))
        for name, prior in knowledge.of_lives.items():
            weights *= _weights_of_life(prior, answer._pool_lives(LIVES[name], self.question))
        each = self._likenesses(answer, [one for one in knowledge.earlier if not knowledge.is_pooled(one, self.data)])
        ratios = {label: float(np.average(own, weights=weights)) for label, own in each.items()}
        odds = ALIKE / (1 - ALIKE) / max(len(each), 1)
        found = {label: (odds * ratio / (1 + odds * sum(ratios.values())), ratio) for label, ratio in ratios.items()}
        return answer._resampled(weights * (1 + odds * sum(each.values()))), found

    @functools.cached_property
    def _informed(self) -> tuple[Answer, dict[str, tuple[float, float]]]:
        return self._weighed(self.fitted, self.knowledge)

    @functools.cached_property
    def _fitted_without(self) -> Callable[[str], Answer | None]:
        def fitted(name: str) -> Answer | None:
            is_pooled = any(self.knowledge.is_pooled(label, self.data) for label in self.knowledge.earlier)
            is_in_fit = is_pooled or self.knowledge.borrowed if name == "earlier" else name not in LIVES
            if not is_in_fit:
                return self.fitted
            laws = self.fitted.leader.model.laws
            return self.refit(
                with_borrowed_laws(self.knowledge.without(name), self.data, laws, self.question, self.seed)
            )

        return functools.cache(fitted)

    def _life(self, answer: Answer | None, p: float) -> list[float]:
        if answer is None:
            return [np.nan] * 3
        drawn = answer._lifetime(self.question).quantile(answer._draws, np.array([p]))[0]
        return [percentile(drawn, share).item() for share in (0.5, *self.question.but(side="two").tails)]

    def _drawn(self, answer: Answer, name: str) -> Floats:
        """The draws of the quantity that a prior is about."""
        if name in LIVES:
            return answer._lifetime(self.question).quantile(answer._draws, np.array([LIVES[name]]))[0][:, 0]
        (constant,), laws = Knowledge({name: self.knowledge.of_laws[name]}).constants(answer.leader.model.laws)
        if answer._trend:
            return constant.of_slope(answer._trend.slopes(constant.column)[answer._rows])
        own, column, plain = product_of(answer, self.question), constant.column, MixtureModel(answer.model.members)

        def lives(threshold: Any, stress: Any, p: float) -> Floats:
            """Without the allowance, which is no part of the law."""
            return plain.lifetime(answer._draws, threshold, stress, None).quantile(answer._draws, np.array([p]))[0][
                :, 0
            ]

        levels = own.conditions[column]
        ends = (levels.min(), levels.max()) if column in own.varied else constant.ref_from(levels.iloc[0])
        tested = own.condition(own.progress.argmax())
        return constant.of_slope(dataclasses.replace(own, lives=lives).slopes(column, laws[column], ends, tested))

    def _assumptions(self, p: float, conflicts: Mapping[str, bool]) -> Iterator[dict[str, Any]]:
        knowledge, tails = self.knowledge, (0.5, *self.question.but(side="two").tails)
        given = {
            name: str(prior) if isinstance(prior, Prior) else f"exactly {prior:g}"
            for name, prior in knowledge.priors.items()
        }
        given |= {"shapes": ", ".join(knowledge.shapes)} if knowledge.shapes else {}
        product = "the same product" if knowledge.relation == SAME else "a similar product"
        taken = "".join(f", by which {name} is {prior}" for name, prior in knowledge.borrowed.items())
        given |= (
            {"earlier": f"{', '.join(f'“{label}”' for label in knowledge.earlier)}, of {product}{taken}"}
            if knowledge.earlier
            else {}
        )
        for name, words in given.items():
            other = self._fitted_without(name)
            other = other and self._weighed(other, knowledge.without(name))[0]
            row = {
                "assumption": name,
                "given": words,
                "without": self._life(other, p),
                "conflict": conflicts.get(name, False),
            }
            if name in knowledge.priors:
                prior, drawn = knowledge.priors[name], self._drawn(self._informed[0], name)[:, None]
                row["posterior"] = [percentile(drawn, share).item() for share in tails]
                if other:
                    alone = self._drawn(other, name)
                    row["conflict"] = _is_odd(prior, alone)
                    row["data alone"] = [percentile(alone[:, None], share).item() for share in tails]
            yield row

    def _borrowing(self) -> Iterator[dict[str, Any]]:
        found = dict(self._informed[1])
        if pooled := [label for label in self.knowledge.earlier if self.knowledge.is_pooled(label, self.data)]:
            alone = self._fitted_without("earlier")
            each = self._likenesses(alone, pooled) if alone else {}
            found |= {label: (1.0, float(each[label].mean()) if label in each else np.nan) for label in pooled}
        for label in self.knowledge.earlier:
            weight, ratio = found.get(label, (0.0, 0.0))
            why = reason if label not in found and isinstance(reason := self._products[label], str) else ""
            row = {"earlier": label, "relation": self.knowledge.relation, "weight": weight, "agreement": ratio}
            yield row | {"conflict": bool(ratio < _UNLIKE), "note": why}

    def answer(self) -> Answer:
        informed, borrowing = self._informed[0], list(self._borrowing())
        p = 0.5 if ONE_UNIT in informed._objections(self.question) else 0.1
        conflicts = {"shapes": informed.allowance["misfit"] > 0, "earlier": any(row["conflict"] for row in borrowing)}
        notes = []
        if (count := len(np.unique(informed._rows))) < _FEW_DRAWS:
            text = f"So few draws agree with both the data and what was assumed that the answer rests on {count}."
            notes.append(Note("few_draws", Severity.CAUTION, text, "Widen the prior, or leave it out."))
        assumed = Assumed(p, self._life(informed, p), list(self._assumptions(p, conflicts)), borrowing, notes)
        return informed._assuming(assumed, self.knowledge.earlier)
