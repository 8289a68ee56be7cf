"""The analyses and data sets that come with the package."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from bayesdeg.core.errors import require_choice
from bayesdeg.readings import read_any


def examples_folder() -> Path:
    """The folder that holds models/ and data/: inside an installed package, or the root of a checkout."""
    package = Path(__file__).parent.parent
    return package / "bundled" if (package / "bundled").is_dir() else package.parent


def example_analyses() -> dict[str, Path]:
    return {path.stem: path for path in sorted((examples_folder() / "models").glob("*.toml"))}


def example_data(name: str) -> Any:
    """Read a bundled data set, such as "alloy_a". A name that ends in "_simulated" is not real data."""
    files = {path.stem: path for path in sorted((examples_folder() / "data").glob("*.csv"))}
    return read_any(files[require_choice("example", name, files)])
