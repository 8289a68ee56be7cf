"""What a result is asked."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from bayesdeg.laws.profile import Stress, as_stress, stress_spec
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.limits import as_threshold, threshold_spec


@dataclasses.dataclass(frozen=True)
class Question:
    """When a unit has failed, the stress that it is under, and the interval that is wanted."""

    threshold: Any = None  # None for a model of failure times
    stress: Stress = None
    step: float | None = None
    level: float = 0.9
    side: str = "two"

    def __post_init__(self) -> None:
        self.__dict__.update(stress=as_stress(self.stress), threshold=as_threshold(self.threshold))

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> Question:
        """Make one from the matching keys of a table, such as `[predict]` or a saved record. Other keys are ignored."""
        return cls(**{field.name: table[field.name] for field in dataclasses.fields(cls) if field.name in table})

    def but(self, **changes: Any) -> Question:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def filled_from(self, earlier: Question) -> Question:
        """A copy in which a missing threshold, and any missing stresses, are taken from an earlier question."""
        stress = earlier.stress if self.stress is None else self.stress
        if isinstance(stress, Mapping) and isinstance(earlier.stress, Mapping):
            stress = {**earlier.stress, **stress}
        return self.but(threshold=earlier.threshold if self.threshold is None else self.threshold, stress=stress)

    def under(self, stress: Stress) -> Question:
        """A copy under another stress. Any stresses that it leaves out stay as they are."""
        return self.but(stress=stress).filled_from(self)

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities at the interval's two ends."""
        return tail_probabilities(self.level, self.side)

    @property
    def of_life(self) -> dict[str, Any]:
        """The keyword arguments that define a life, without those of its interval."""
        return {"threshold": self.threshold, "stress": self.stress, "step": self.step}

    def to_record(self) -> dict[str, Any]:
        return {"threshold": threshold_spec(self.threshold), "stress": stress_spec(self.stress), "level": self.level}
