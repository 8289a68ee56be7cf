"""The model as plain PyMC."""

from typing import Any


def add_phases(problem: Any, values: Any) -> None:
    raise NotImplementedError
