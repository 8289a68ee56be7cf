"""The analyst's knowledge as it was given: priors, the shapes that are vouched for, and earlier tests."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from bayesdeg.core.errors import InputError, require_choice, require_known, require_positive
from bayesdeg.core.prior import Prior, as_prior, between
from bayesdeg.families.base.model import Model
from bayesdeg.families.curve.shapes import SHAPES
from bayesdeg.laws.knowledge import StressConstant, checked_knowledge, constant_named
from bayesdeg.readings import Lives, Readings
from bayesdeg.selection.choice import LIVES
from bayesdeg.selection.knowledge.pooling import pooled
from bayesdeg.selection.trend.trend import DRAWS, POOL

SAME, SIMILAR = RELATIONS = ("same", "similar")
_NEARLY = 1.01  # a life that is given as a number is taken to within this factor, since draws must be found at it


@dataclasses.dataclass(frozen=True)
class Knowledge:
    priors: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    shapes: tuple[str, ...] = ()
    earlier: Mapping[str, Readings | Lives] = dataclasses.field(default_factory=dict)  # by label
    relation: str = SIMILAR
    borrowed: Mapping[str, Prior] = dataclasses.field(default_factory=dict)  # priors that the earlier tests give

    def __post_init__(self) -> None:
        require_choice("relation", self.relation, RELATIONS)
        require_known("shape", self.shapes, SHAPES)
        self.__dict__["priors"] = {name: as_prior(name, given) for name, given in self.priors.items()}

    def __bool__(self) -> bool:
        return bool(self.priors or self.shapes or self.earlier)

    @property
    def of_lives(self) -> dict[str, Prior]:
        """The priors of B10 and B50."""
        found = {}
        for name in (name for name in self.priors if name in LIVES):
            if not isinstance(prior := self.priors[name], Prior):
                prior = between(require_positive(name, prior) / _NEARLY, prior * _NEARLY)
            if not prior.quantile(0.5) > 0:
                raise InputError(f"The prior {prior} of {name} lies mostly below zero, where no life does.")
            found[name] = prior
        if len(found) == 2 and found["B10"].quantile(0.05) > found["B50"].quantile(0.95):
            raise InputError("The priors put B10 above B50, but 10% of the units fail before half of them do.")
        return found

    @property
    def of_laws(self) -> dict[str, Any]:
        """The priors of how life depends on the stresses."""
        return {name: prior for name, prior in self.priors.items() if name not in LIVES} | dict(self.borrowed)

    def constants(self, laws: Mapping[str, Any]) -> tuple[dict[StressConstant, Any], dict[str, Any]]:
        """What those priors are about, and the laws that they imply."""
        for name in (name for name in self.of_laws if not constant_named(name, laws)):
            require_choice("name in priors:", name, ["Ea", "Q10", *(f"exponent_{column}" for column in laws), *LIVES])
        return checked_knowledge(self.of_laws, laws)

    def applied_to(self, model: Model) -> Model:
        if not (known := self.of_laws):
            return model
        self.constants(model.laws)
        return model.replace(priors={**model.prior_overrides, **known})

    def is_pooled(self, label: str, data: Readings | Lives) -> bool:
        """Whether an earlier test's units join those of `data`."""
        return self.relation == SAME and isinstance(self.earlier[label], type(data))

    def pooled(self, data: Any, columns: Any) -> Any:
        """The data with the units of earlier tests of the same product. `columns` are the stresses that matter."""
        same = {label: own for label, own in self.earlier.items() if self.is_pooled(label, data)}
        return pooled(data, same, columns) if same else data

    def weighs_draws(self, data: Readings | Lives) -> bool:
        """Whether some of it enters by giving the draws weights."""
        return bool(self.of_lives) or not all(self.is_pooled(label, data) for label in self.earlier)

    def draws(self, data: Readings | Lives) -> int:
        """How many the trend needs."""
        return POOL if self.weighs_draws(data) else DRAWS

    def without(self, name: str) -> Knowledge:
        """Less a prior, or "shapes" or "earlier"."""
        if name in self.priors:
            return dataclasses.replace(self, priors={key: one for key, one in self.priors.items() if key != name})
        changes: dict[str, Any] = {"shapes": ()} if name == "shapes" else {"earlier": {}, "borrowed": {}}
        return dataclasses.replace(self, **changes)
