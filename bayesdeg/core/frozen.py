"""A mapping that can be part of an immutable value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping


class FrozenDict[V](Mapping[str, V]):
    """Read-only like `MappingProxyType`, but it can also be hashed and pickled."""

    def __init__(self, items: Mapping[str, V] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)
