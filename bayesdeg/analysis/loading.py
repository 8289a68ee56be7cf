"""Models from their specs, and results from their files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesdeg.analysis.spec import read_toml
from bayesdeg.core.errors import InputError, ModelWarning, require_choice
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.families.joint.model import JointModel
from bayesdeg.families.life.model import LifeModel
from bayesdeg.families.monotone.model import GammaModel, InverseGaussianModel
from bayesdeg.families.path.model import PathModel
from bayesdeg.families.phases.model import MultiPhaseModel
from bayesdeg.families.pseudo_failure.model import PseudoFailureModel
from bayesdeg.physics.mechanism_model import MechanismModel
from bayesdeg.physics.series_model import SeriesModel
from bayesdeg.physics.system import System
from bayesdeg.results import storage
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.result import Result
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.mixture import MixtureModel
from bayesdeg.selection.stack import Stack

_MODELS: dict[str, type[Model]] = {
    model.kind: model
    for model in (
        PathModel,
        CurveModel,
        JointModel,
        MultiPhaseModel,
        GammaModel,
        InverseGaussianModel,
        LifeModel,
        PseudoFailureModel,
        MechanismModel,
    )
}
_RESULTS = {result._kind: result for result in (Result, Posterior, MLEFit, System, Stack, Answer)}
_COMPOSITES: dict[str, Any] = {model.kind: model for model in (SeriesModel, MixtureModel)}


def from_spec(spec: Mapping[str, Any]) -> Any:
    """Make a model from a dict with the keys of a TOML file's `[model]` table. `kind` defaults to "path"."""
    settings = dict(as_table("A model's spec", spec))
    kind = require_choice("model kind", settings.pop("kind", "path"), [*_MODELS, *_COMPOSITES])
    return (
        _MODELS[kind].from_settings(settings)
        if kind in _MODELS
        else _COMPOSITES[kind].from_settings(settings, from_spec)
    )


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that `save` wrote, in this or any earlier version."""
    saved = storage.read(path)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # given when the model was first made
        model = from_spec(saved.header["model"])
    return _RESULTS[saved.header["kind"]]._restore(model, saved)


def planning_values(path: Path) -> Result:
    """A saved result, or the `[model]` of a TOML file at its `[params]`."""
    if path.suffix.lower() != ".toml":
        return load(path)
    if set(tables := read_toml(path)) != {"model", "params"}:
        raise InputError(
            f"{path.name} needs just two tables, [model] and [params]. To plan from a pilot test, give its fit.nc."
        )
    return from_spec(tables["model"]).at(tables["params"])
