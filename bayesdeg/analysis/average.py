"""The `[average]` table of an analysis: the models that are averaged with `[model]`, and the allowance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesdeg.analysis.loading import from_spec
from bayesdeg.core.errors import InputError, require_known, require_number
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.results.composite import naming
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.mixture import MixtureModel


def average_table(choice: Choice) -> dict[str, Any]:
    """Empty if the choice is of one model on its own."""
    if choice.allowance is None:
        return {}
    others = {name: model.to_spec() for name, model in list(choice.members.items())[1:]}
    return {"weights": dict(choice.weights), "allowance": vars(choice.allowance)} | (
        {"models": others} if others else {}
    )


def read_average(
    table: Mapping[str, Any], main: Model, data: Any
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
            models[name] = model = from_spec(specs[name]) if name in specs else main
            if not isinstance(model, Model) or model.of_lives:
                raise InputError("[average] takes models of readings only.")
            model.priors(data)
    MixtureModel(models)  # refuses a bad name
    sizes = as_table("allowance", table.get("allowance"))
    require_known("key of allowance:", sizes, vars(Allowance(0.0, 0.0)))
    return models, weights, Allowance(**{"shape": 0.0, "stress": 0.0, **sizes})
