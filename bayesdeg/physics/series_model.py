"""A series system as a model: its parts, and the conditions in which each works."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_count, require_known, require_number
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.families.base.model import as_table
from bayesdeg.families.life.competing import Member, SeriesLifetime
from bayesdeg.laws.profile import Profile, Stress, as_level, as_stress, stress_spec
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.composite import Composite, naming, own_values, qualified
from bayesdeg.results.limits import Limits, Threshold, as_threshold, threshold_spec
from bayesdeg.results.protocol import Draws

PART_KEYS = ("model", "threshold", "stress", "step", "count")


@documented()
@dataclass(frozen=True)
class Part:
    """A result in a system: its `threshold` and `step` if it degrades, its own `stress`, and how many there are.

    Parameters
    ----------
    source
        The part's result.
    stress
        The stresses of its own. The rest come from the question.
    count
        How many of it the system has.
    """

    source: Any  # a result; inside a SeriesModel, its model
    threshold: Threshold = None
    stress: Stress = None
    step: float | None = None
    count: int = 1

    def __post_init__(self) -> None:
        stress = as_stress(self.stress)
        if isinstance(stress, Mapping):
            stress = FrozenDict({name: as_level(name, value) for name, value in stress.items()})
        given = {"threshold": as_threshold(self.threshold), "step": self.step}
        given |= {k: require_number(k, own) for k, own in given.items() if not isinstance(own, Limits | Mapping | None)}
        self.__dict__.update(given, stress=stress, count=require_count("count", self.count))

    def to_spec(self) -> dict[str, Any]:
        given = {
            "threshold": threshold_spec(self.threshold),
            "stress": stress_spec(self.stress),
            "step": self.step,
            "count": self.count,
        }
        return {"model": self.source.to_spec()} | {key: value for key, value in given.items() if value is not None}

    def stress_within(self, shared: Stress) -> Stress:
        """Its own stress, completed from that of the whole system."""
        columns = list(self.source.stress)
        own: Any = self.stress or {}
        if isinstance(own, Profile) or all(column in own for column in columns):
            return self.stress
        if isinstance(shared, Profile):
            return Profile(repeat=shared.repeat, **(shared.to_frame().to_dict("list") | dict(own)))
        return {name: value for name, value in (shared or {}).items() if name in columns} | dict(own)


class SeriesModel(Composite):
    """Its parameters are those of its parts, named "part: parameter"."""

    kind = "series"
    needs_threshold = False
    of_lives = True

    def __init__(self, parts: Mapping[str, Part]) -> None:
        if not parts:
            raise InputError("A system needs at least one part.")
        for name in parts:
            if not name.strip() or not name.isprintable():
                raise InputError(f"A part cannot be called {name!r}: a name is one line of text.")
        self.parts = FrozenDict(parts)
        super().__init__({name: part.source for name, part in parts.items()})
        unset = [
            column
            for part in parts.values()
            for column in part.source.stress
            if not isinstance(part.stress, Profile) and column not in (part.stress or {})
        ]
        self.stress = tuple(dict.fromkeys(unset))  # what the parts leave to a prediction

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], from_spec: Callable[[Any], Any]) -> SeriesModel:
        require_known("key of a series model:", settings, ["parts"])
        parts = {}
        for name, given in as_table("parts", settings.get("parts")).items():
            table = dict(as_table(f"Part {name!r}", given))
            require_known(f"key of part {name!r}:", table, PART_KEYS)
            if "model" not in table:
                raise InputError(f"Part {name!r} needs a model.")
            with naming(name, "Part"):
                parts[name] = Part(from_spec(table.pop("model")), **table)
        return cls(parts)

    def to_spec(self) -> dict[str, Any]:
        return {"kind": self.kind, "parts": {name: part.to_spec() for name, part in self.parts.items()}}

    def names(self, part: str) -> dict[str, str]:
        return {name: qualified(part, name) for name in self.parts[part].source.parameter_names}

    def describe(self) -> str:
        parts = ", ".join(f"“{name}”" + f" (× {part.count})" * (part.count > 1) for name, part in self.parts.items())
        return f"A series system of {parts}: the first failure ends its life."

    def lifetime(self, draws: Draws, threshold: float | None, stress: Stress, step: float | None) -> SeriesLifetime:
        stress, members = as_stress(stress), []
        if step is not None:
            raise InputError("Give step to the part that needs it: Part(result, step=...).")
        if stress is not None and stress != {} and not self.stress:
            raise InputError("Every part has its own stress or needs none, so the system takes no stress.")
        require_known("stress that the parts leave open:", stress if isinstance(stress, Mapping) else (), self.stress)
        for name, part in self.parts.items():
            with naming(name, "Part"):
                asked = part.source.checked_threshold(part.threshold), part.stress_within(stress), part.step
                lifetime = part.source.lifetime(own_values(name, draws), *asked)
            members.append(Member(lifetime, self.names(name), part.count))
        return SeriesLifetime(members)

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        raise InputError("A system has no degradation path. Ask one of its parts.")

    def replicates(self, fit: Any, **settings: Any) -> Any:
        raise InputError("Resample the parts, and then combine them.")
