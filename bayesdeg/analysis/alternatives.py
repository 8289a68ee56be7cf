"""The `[alternatives]` of an analysis: other models' answers beside the main one's, and their average."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesdeg.analysis.loading import from_spec
from bayesdeg.core.errors import BayesdegWarning, InputError
from bayesdeg.core.wording import number
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.families.pseudo_failure.model import PseudoFailureModel
from bayesdeg.report.comparison import ReliabilityComparison, compare_reliability
from bayesdeg.report.sections import Section, plotted
from bayesdeg.results.composite import naming
from bayesdeg.results.posterior import Posterior
from bayesdeg.selection.average import AVERAGE
from bayesdeg.selection.mixture import MixtureModel
from bayesdeg.selection.stack import Stack
from bayesdeg.selection.stacking import stack

MAIN = "main"


def with_threshold(spec: Mapping[str, Any], threshold: Any) -> Mapping[str, Any]:
    """Pseudo-failure times are for the threshold of `[predict]`, unless they name one."""
    return {"threshold": threshold, **spec} if spec.get("kind") == PseudoFailureModel.kind else spec


def read_alternatives(tables: Mapping[str, Any], data: Any, question: Mapping[str, Any]) -> dict[str, Model]:
    """The models, checked against the data and the stress in use before anything is sampled."""
    models = {}
    for name, table in tables.items():
        with naming(name):
            if name in (MAIN, AVERAGE):
                raise InputError("That name is taken. Give the alternative another.")
            model = from_spec(with_threshold(as_table("An alternative", table), question["threshold"]))
            if not isinstance(model, Model):
                raise InputError("An alternative must be one model that can be fitted.")
            model.priors(data)
            own, use = set(model.stress), question["stress"] or {}
            if isinstance(use, Mapping) and own != set(use):
                raise InputError(f"It needs the stresses of [predict], and has {', '.join(sorted(own)) or 'none'}.")
            models[name] = model
    if models:
        MixtureModel(models)  # refuses a bad name
    return models


@dataclass(frozen=True)
class Alternatives:
    results: Mapping[str, Any]  # the main posterior, the others, and any average
    comparison: ReliabilityComparison
    explanation: str

    @property
    def average(self) -> Stack | None:
        return self.results.get(AVERAGE)

    @property
    def table(self) -> pd.DataFrame:
        table = self.comparison.table.drop(columns="width")
        if self.average is None:
            return table
        return table.assign(weight=table.index.get_level_values("result").map(self.average.weights.round(2)))

    @property
    def cautions(self) -> list[str]:
        found = [
            f"The {'average' if name == AVERAGE else f'alternative {name!r}'} is not reliable. {problem}"
            for name, result in self.results.items()
            for problem in result.diagnose().problems[:1] * (name != MAIN)
        ]
        scores = {} if self.average is None else self.average.table["tied"].to_dict()
        if scores and not scores[MAIN]:
            found.append(f"{self.results[AVERAGE].table['elpd'].idxmax()!r} predicts the units better than this model.")
        table = self.comparison.table
        for name in (name for name, tied in scores.items() if tied and name != MAIN):
            for life in table.index.unique("life"):
                own, main = table.loc[(life, name), "estimate"], table.loc[life, MAIN]
                if not main["lower"] <= own <= main["upper"]:
                    found.append(
                        f"{name!r} is among the models that fit best, and its {life}, {number(own)}, lies outside "
                        "this model's interval. See the other models and their average."
                    )
                    break
        if self.average is not None and (note := self.comparison.lives[AVERAGE].attrs.get("note")):
            found.append(f"In the average: {note}")
        return found

    @property
    def section(self) -> Section:
        described = [
            " ".join([f"{name}: {result.model.describe()}", *result.notes * (name != MAIN)])
            for name, result in self.results.items()
            if name != AVERAGE
        ]
        tables = [self.table.reset_index()]
        if self.average is not None:
            tables.append(self.average.table.round(2).reset_index())
        figure = plotted("Each model's reliability", self.comparison.plot)
        return Section("Other models", [self.explanation], tables, [figure], described)

    def summary(self) -> dict[str, Any]:
        """Their part of summary.json."""

        def entry(name: str, result: Any) -> dict[str, Any]:
            rows = self.comparison.table.xs(name, level="result")[["estimate", "lower", "upper"]].to_dict("index")
            life = {b: {key: x if math.isfinite(x) else None for key, x in row.items()} for b, row in rows.items()}
            own = {"weights": result.weights.to_dict()} if name == AVERAGE else {"model": result.model.to_spec()}
            return own | {"life": life, "ok": result.diagnose().ok, "notes": list(result.notes)}

        entries = {name: entry(name, result) for name, result in self.results.items() if name != MAIN}
        return {"average": entries.pop(AVERAGE, None), "alternatives": entries}


def fit_alternatives(
    main: Posterior,
    models: Mapping[str, Model],
    data: Any,
    question: Mapping[str, Any],
    seed: int,
    sampler: Mapping[str, Any],
    cores: int | None,
) -> Alternatives:
    results: dict[str, Any] = {MAIN: main}
    settings = {key: value for key, value in sampler.items() if key != "init"}  # a start suits only the main model
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning):  # the cautions say it
        for name, model in models.items():
            print(f"Fitting the alternative {name!r} ...", file=sys.stderr)
            with naming(name):
                if model.of_lives and model.needs_threshold:  # pseudo-failure times
                    results[name] = model.fit_mle(data, seed=seed)
                else:
                    results[name] = model.fit(data, seed=seed, progress=False, **settings)
        scored = main.model.problem(data).counts.sum()
        alike = {
            name: result
            for name, result in results.items()
            if isinstance(result, Posterior) and result.model.problem(data).counts.sum() == scored
        }
        explanation = f"“{MAIN}” is the model of this analysis."
        if len(alike) > 1:
            results[AVERAGE] = stack(alike, seed=seed, executor=cores)
            explanation += (
                " The average weights the models by how well they predict each unit from the others, and its interval "
                "holds the uncertainty between them. With few units the weights are noisy."
            )
        if apart := [name for name in models if name not in alike]:
            explanation += f" Not averaged, since their likelihood is not of the same readings: {', '.join(apart)}."
        return Alternatives(results, compare_reliability(results, **question), explanation)
