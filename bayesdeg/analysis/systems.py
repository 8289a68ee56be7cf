"""A series system from an analysis file: each part is a mechanism with its inputs, or a saved fit."""

from __future__ import annotations

from typing import Any

from bayesdeg.analysis.loading import from_spec, load
from bayesdeg.analysis.spec import Analysis
from bayesdeg.core.errors import InputError, require_known
from bayesdeg.families.base.model import as_table
from bayesdeg.physics.mechanism_model import MechanismModel
from bayesdeg.physics.series_model import PART_KEYS, Part
from bayesdeg.physics.system import System, series
from bayesdeg.results.composite import naming


def build_system(analysis: Analysis, seed: int) -> System:
    if analysis.data:
        raise InputError('A series model has no [data]. Fit a part on its own, and name the result: fit = "fit.nc".')
    if analysis.alternatives or analysis.average:
        raise InputError("A series model is not fitted, so it has no [alternatives] or [average].")
    for section, keys in (("model", ["kind", "parts"]), ("fit", ["seed", "draws"])):
        require_known(f"key in [{section}] of a series model:", getattr(analysis, section), keys)
    parts: dict[str, Any] = {}
    loaded: dict[Any, Any] = {}  # a file that is named twice is one result, so both parts share its uncertainty
    for index, (name, given) in enumerate(as_table("parts", analysis.model.get("parts")).items()):
        with naming(name, "Part"):
            table = dict(as_table("A part", given))
            require_known("key", table, ["fit", *PART_KEYS])
            file, spec = table.pop("fit", None), table.pop("model", None)
            if isinstance(file, str) and spec is None:
                path = (analysis.folder / file).resolve()
                result = loaded[path] = loaded.get(path) or load(path)
            elif file is None and spec is not None and isinstance(model := from_spec(spec), MechanismModel):
                result = model.prior(analysis.fit.get("draws", 4000), seed=1000 * seed + index)
            else:
                raise InputError('Give either a model of kind "mechanism", or fit, the name of a saved result.')
            parts[name] = Part(result, **table)
    return series(parts)
