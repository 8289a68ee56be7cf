"""Sampling the models of an average, as the `[average]` table of an analysis gives them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from bayesdeg.core.errors import BayesdegWarning, FitError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.progress import stage
from bayesdeg.core.threads import MANY_READINGS
from bayesdeg.families.base.model import Model
from bayesdeg.readings import Readings
from bayesdeg.results.composite import naming
from bayesdeg.results.posterior import Posterior

_BRIEF: dict[str, Any] = {"draws": 500, "tune": 150}  # four chains give the 2,000 draws that an answer keeps


def _sampled(model: Model, data: Any, settings: Mapping[str, Any]) -> Posterior:
    """Many readings make each draw costly, and the posterior nearly normal. So a brief run is tried first."""
    is_costly = isinstance(data, Readings) and len(data) >= MANY_READINGS
    may_be_brief = is_costly and not settings.keys() & {*_BRIEF, "chains"}
    if may_be_brief and (posterior := model.fit(data, **_BRIEF, **settings)).diagnose().ok:
        return posterior
    return model.fit(data, **settings)


def sample_members(
    models: Mapping[str, Model], data: Any, progress: bool = False, **settings: Any
) -> tuple[dict[str, Posterior], list[str]]:
    """The posteriors, and a note on each that is left out: one that did not converge is, unless none did."""
    found: dict[str, Posterior] = {}
    failed: dict[str, FitError] = {}
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning):  # the answer's cautions say it
        for place, (name, model) in enumerate(models.items(), 1):
            try:
                with naming(name), stage(f"Model {place} of {len(models)}, {name}", show=progress, announce=True):
                    found[name] = _sampled(model, data, settings)
            except FitError as error:
                failed[name] = error
    if not found:
        raise next(iter(failed.values()))
    kept = {name: posterior for name, posterior in found.items() if posterior.diagnose().ok} or found
    text = "The model “{}” could not be sampled well, so its weight went to the others. Fit it alone to see why."
    return kept, [Note("left_out", Severity.CAUTION, text.format(name)) for name in models if name not in kept]
