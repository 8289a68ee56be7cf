"""The model as plain PyMC."""

from typing import Any


def add_lives(problem: Any, values: Any) -> None:
    raise NotImplementedError
