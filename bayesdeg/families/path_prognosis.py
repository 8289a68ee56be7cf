"""Units of the path model, given their own readings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdeg.errors import InputError
from bayesdeg.families.baseline import check_bounded, is_baseline
from bayesdeg.families.path_unit import PathUnit
from bayesdeg.families.unit_history import unit_histories
from bayesdeg.kernels.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.path import PathModel


class PathPrognosis:
    def __init__(self, model: PathModel, data: Readings) -> None:
        if "auto" in (model.initial, model.direction) or any(law.ref is None for law in model.stress.values()):
            model = model.resolve(data)
        has_error = model.measurement_error and model.fixed.get("sigma_eps") != 0
        if not has_error and model.noise == "none":
            raise InputError("With no noise and no measurement error, this model cannot take a unit's readings.")
        # Nothing is estimated here, so the likelihood need not have a maximum: sigma_eps counts as known.
        check_bounded(data.to_frame(), model.initial, has_error, {**model.fixed, "sigma_eps": 1.0})
        rows = model._rows(data)
        rows["value"] = rows["value"].mask(is_baseline(rows, model.initial))
        self._model, self.units = model, data.units
        histories = {history.name: history for history in unit_histories(rows, list(model.stress))}
        self._histories = [histories[name] for name in self.units]

    def log_likelihood(self, draws: Draws) -> Floats:
        return np.column_stack([PathUnit(self._model, own, draws).log_likelihood() for own in self._histories])

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        draws = {name: np.array([value], dtype=float) for name, value in {**self._model.fixed, **params}.items()}
        return pd.DataFrame(
            {
                "unit": np.repeat(self.units, [len(own.times) for own in self._histories]),
                "time": np.concatenate([own.times for own in self._histories]),
                "residual": np.concatenate(
                    [PathUnit(self._model, own, draws).residuals()[0] for own in self._histories]
                ),
            }
        )
