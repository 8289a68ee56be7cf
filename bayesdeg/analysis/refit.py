"""An analysis fitted again with less of the analyst's knowledge, to show what that adds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesdeg.analysis.average import read_average, read_trend
from bayesdeg.analysis.spec import Analysis
from bayesdeg.core.errors import FitError, InputError
from bayesdeg.families.base.model import Model
from bayesdeg.laws.defaults import laws_in_doubt
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.default.averaging import sample_members
from bayesdeg.selection.default.ensemble import USUAL, why_no_trend
from bayesdeg.selection.knowledge.given import Knowledge


@dataclass(frozen=True)
class Refit:
    """The models are not chosen again."""

    analysis: Analysis
    model: Model  # without the knowledge
    data: Any  # this test's own
    fitted: Answer  # with it
    sampler: Mapping[str, Any]

    def __call__(self, knowledge: Knowledge) -> Answer | None:
        """None if there is then no answer, as for one oven without its activation energy."""
        try:
            return self._answer(knowledge)
        except (InputError, FitError):
            return None

    def _average(self, knowledge: Knowledge, data: Any) -> Mapping[str, Any]:
        """The `[average]` table, with the doubt that the knowledge had taken away."""
        table, laws = dict(self.analysis.average), self.model.laws
        if self.analysis.knowledge.get("shapes") and not knowledge.shapes:
            if not why_no_trend(data, laws):
                return {
                    "weights": table["weights"],
                    "models": table.get("models"),
                    "trend": {"laws_in_doubt": laws_in_doubt(laws)},
                }
            table["allowance"] = table["allowance"] | {"shape": USUAL.shape}
        if "allowance" in table and table["allowance"].get("later") == USUAL.later and not knowledge.of_laws:
            table["allowance"] = table["allowance"] | {"stress": USUAL.stress}
        return table

    def _answer(self, knowledge: Knowledge) -> Answer:
        data, model = knowledge.pooled(self.data, self.model.stress), knowledge.applied_to(self.model)
        if not self.analysis.average:
            model, data = model.reduced(data)
            return Answer.of(sample_members({"model": model}, data, **self.sampler)[0], {"model": 1.0}, None)
        table = self._average(knowledge, data)
        models, weights, allowance = read_average(table, self.model, data, knowledge)
        trend = read_trend(table, model, data, knowledge.draws(self.data))
        # With a trend the members give only the scatter between units, which a stress law's prior hardly moves.
        is_kept = trend is not None and data == self.fitted.data
        members = self.fitted.members if is_kept else sample_members(models, data, **self.sampler)[0]
        return Answer.of(members, weights, allowance)._following(trend)
