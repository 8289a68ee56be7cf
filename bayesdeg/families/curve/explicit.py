"""The model as plain PyMC."""

from typing import Any


def add_curves(problem: Any, values: Any) -> None:
    raise NotImplementedError
