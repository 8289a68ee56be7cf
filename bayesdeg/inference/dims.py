"""Dims of the open `pm.Model`. PyMC puts a sub-model's name before its variables, but shares its dims with the rest."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pymc as pm

from bayesdeg.core.vectors import variable_name


def add_dim(name: str, labels: Iterable[Any] | int) -> str:
    """Add a dim, and return what it is called: `unit`, or `old_unit` in a model named "old".

    One with a length in place of labels can be resized by `pm.set_data` without new coords.
    """
    graph = pm.modelcontext(None)
    dim = variable_name(f"{graph.prefix}_{name}" if graph.prefix else name)
    graph.add_coord(dim, **{"length": labels} if isinstance(labels, int) else {"values": list(labels)})
    return dim
