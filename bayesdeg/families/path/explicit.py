"""The model as plain PyMC."""

from typing import Any


def add_paths(problem: Any, values: Any) -> None:
    raise NotImplementedError
