"""The `[average]` table of an analysis: the models that are averaged with `[model]`, and the trend or allowance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from bayesdeg.analysis.loading import from_spec
from bayesdeg.core.errors import InputError, require_known, require_number
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.laws.knowledge import checked_knowledge
from bayesdeg.laws.stress_laws import ExponentialLaw, PowerLaw
from bayesdeg.readings import Readings
from bayesdeg.results.composite import naming
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.default.ensemble import why_no_trend
from bayesdeg.selection.knowledge.given import Knowledge
from bayesdeg.selection.mixture import MixtureModel
from bayesdeg.selection.trend.stresses import known_slopes
from bayesdeg.selection.trend.trend import Trend


def average_table(choice: Choice) -> dict[str, Any]:
    """Empty if the choice is of one model on its own."""
    if choice.allowance is None:
        return {}
    others = {name: model.to_spec() for name, model in list(choice.members.items())[1:]}
    beyond: dict[str, Any] = {"allowance": vars(choice.allowance)}
    if trend := choice.trend:
        start = {} if math.isnan(trend.paths.known_start) else {"initial": trend.paths.known_start}
        beyond = {"trend": {"laws_in_doubt": list(trend.terms.in_doubt)} | start}
    return {"weights": dict(choice.weights)} | beyond | ({"models": others} if others else {})


def read_trend(table: Mapping[str, Any], main: Model, data: Readings, count: int) -> Trend | None:
    """The trend that the table asks for, with the stress laws, their priors and the direction of `main`."""
    if "trend" not in table:
        return None
    settings, model = as_table("trend", table["trend"]), main.resolve(data)
    require_known("key of trend:", settings, ["laws_in_doubt", "initial"])
    if not isinstance(in_doubt := settings.get("laws_in_doubt", []), list):
        raise InputError('In [average], laws_in_doubt is a list of stresses, such as ["RH"].')
    require_known(
        "stress in laws_in_doubt:",
        in_doubt,
        [n for n, law in model.laws.items() if isinstance(law, PowerLaw | ExponentialLaw)],
    )
    if "allowance" in table:
        raise InputError("[average] takes a trend or an allowance, not both.")
    if why := why_no_trend(data, model.laws):
        raise InputError(f"[average] can have no trend, since {why}. Give it an allowance.")
    start = require_number("The trend's initial", settings["initial"]) if "initial" in settings else math.nan
    known = known_slopes(checked_knowledge({**model.fixed, **model.prior_overrides}, model.laws)[0])
    return Trend.fit(data, model.laws, model.to_spec()["direction"], in_doubt, count=count, start=start, known=known)


def read_average(
    table: Mapping[str, Any], main: Model, data: Any, knowledge: Knowledge
) -> tuple[dict[str, Model], dict[str, float], Allowance]:
    """The models, their weights and the allowance. The one weight that has no model of its own is that of `main`."""
    given, specs = as_table("weights", table.get("weights", {"main": 1})), as_table("models", table.get("models"))
    weights = {name: require_number(f"The weight of {name!r}", weight) for name, weight in given.items()}
    if len(weights) != len(specs) + 1 or not specs.keys() <= weights.keys():
        raise InputError("In [average], weights needs an entry for each of its models, and one more for [model].")
    if min(weights.values()) < 0 or not sum(weights.values()) > 0:
        raise InputError("In [average], no weight may be negative, and one must be positive.")
    models = {}
    for name in (name for name in weights if weights[name]):
        with naming(name):
            model = from_spec(specs[name]) if name in specs else main
            if not isinstance(model, Model) or model.of_lives:
                raise InputError("[average] takes models of readings only.")
            models[name] = knowledge.applied_to(model)
            models[name].priors(data)
    MixtureModel(models)  # refuses a bad name
    sizes = as_table("allowance", table.get("allowance"))
    require_known("key of allowance:", sizes, vars(Allowance(0.0, 0.0)))
    return models, weights, Allowance(**{"shape": 0.0, "stress": 0.0, **sizes})
