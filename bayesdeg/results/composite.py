"""What a system of parts and an average of models share: parameters named "part: parameter"."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from bayesdeg.core.errors import InputError
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws, Predictor


def qualified(part: str, name: str) -> str:
    return f"{part}: {name}"


def own_values[V](part: str, values: Mapping[str, V]) -> dict[str, V]:
    """One part's values under its own names, and the draws' numbers if they are given."""
    prefix = qualified(part, "")
    own = {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
    return {name: values[name] for name in ("draw",) if name in values} | own


@contextlib.contextmanager
def naming(name: str, kind: str = "Model") -> Iterator[None]:
    """Say which model, part or plan an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{kind} {name!r}: {error}") from None


class Composite(Predictor):
    def __init__(self, models: Mapping[str, Any]) -> None:
        self._models = dict(models)
        self.fixed = self._gather(lambda name, model: model.fixed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Composite) and self.to_spec() == other.to_spec()

    def __hash__(self) -> int:
        return hash(frozenset(self._models))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.describe()}>"

    def _gather(self, table: Callable[[str, Any], Mapping[str, Any]]) -> dict[str, Any]:
        return {qualified(n, key): v for n, model in self._models.items() for key, v in table(n, model).items()}

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._gather(lambda name, model: dict.fromkeys(model.parameter_names)))

    def meanings(self) -> dict[str, str]:
        return self._gather(lambda name, model: model.meanings())

    def derived(self, draws: Draws) -> dict[str, Floats]:
        return self._gather(lambda name, model: model.derived(own_values(name, draws)))
