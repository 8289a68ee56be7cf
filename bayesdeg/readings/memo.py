"""What is worked out from one table of readings is kept with it, since many models are tried on the same table."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Hashable, Iterable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

_MOST_KEPT = 64


class Memo(dict[Hashable, Any]):
    """Its values are shared, so nothing may change them. A copy or a pickle of it is empty."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()

    def of[T](self, key: Hashable, work: Callable[[], T]) -> T:
        try:
            return self[key]
        except KeyError:
            pass
        if len(self) >= _MOST_KEPT:
            self.clear()
        return self.setdefault(key, work())


def digest(arrays: Iterable[ArrayLike]) -> bytes:
    """A key that stands for these arrays of numbers."""
    return hashlib.sha256(b"|".join(np.asarray(one).tobytes() for one in arrays)).digest()


def memoised[F: Callable[..., Any]](function: F) -> F:
    """For a function of readings, and then of hashable arguments by position."""

    @functools.wraps(function, updated=())
    def kept(data: Any, *given: Hashable) -> Any:
        return data._memo.of((function, *given), lambda: function(data, *given))

    return cast(F, kept)
