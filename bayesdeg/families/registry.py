"""Models from their specs, and results from their files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any

from bayesdeg.errors import ModelWarning, require_choice
from bayesdeg.families.model import Model, as_table
from bayesdeg.families.path import PathModel
from bayesdeg.results import storage
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.result import Result

_MODELS: dict[str, type[Model]] = {PathModel.kind: PathModel}
_RESULTS = {result._kind: result for result in (Result, Posterior, MLEFit)}


def from_spec(spec: Mapping[str, Any]) -> Any:
    """Make a model from a dict with the keys of a TOML file's `[model]` table. `kind` defaults to "path"."""
    settings = dict(as_table("A model's spec", spec))
    return _MODELS[require_choice("model kind", settings.pop("kind", "path"), _MODELS)].from_settings(settings)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that `save` wrote, in this or any earlier version."""
    saved = storage.read(path)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # given when the model was first made
        model = from_spec(saved.header["model"])
    return _RESULTS[saved.header["kind"]]._restore(model, saved)
