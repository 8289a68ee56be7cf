"""What a path model with `transform="log"` needs beyond the same model of the readings' logarithms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.families.base.baseline import is_baseline
from bayesdeg.families.path.lifetime import check_threshold
from bayesdeg.families.path.prognosis import PathPrognosis
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.protocol import Draws, LifeLeft

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel

_NAMED = 5


def check_positive(data: Readings) -> None:
    frame = data.to_frame()
    if len(bad := frame[frame["value"] <= 0]):
        named = [f"unit {row.unit!r} reads {row.value:g} at time {row.time:g}" for row in bad[:_NAMED].itertuples()]
        more = f"; and {len(bad) - _NAMED} more" * (len(bad) > _NAMED)
        cure = "Leave out the readings at t = 0, or give" if (bad["time"] == 0).all() else "Give"
        raise InputError(
            f'transform="log" needs positive readings, but {"; ".join(named)}{more}. {cure} the level itself and not '
            'its change, or use transform="none".'
        )


class LoggedPrognosis:
    """A `results.protocol.Prognosis` on the scale of the readings, from one on the log scale."""

    def __init__(self, model: PathModel, data: Readings) -> None:
        check_positive(data)
        model = model._settled(data)
        rows = data.to_frame(stress_rows=True)
        baseline, logs = is_baseline(rows, model.initial), np.log(rows["value"])
        self._model, self.units = model, data.units
        self._jacobian = -logs.mask(baseline).groupby(rows["unit"]).sum()[list(self.units)].to_numpy()
        if baseline.any():
            logs[baseline] = model.path_initial
        logged = Readings(rows.assign(value=logs), source=data.source, labels=data.labels)
        self._logged = PathPrognosis(model.on_path_scale(), logged)

    def log_likelihood(self, draws: Draws) -> Floats:
        return self._logged.log_likelihood(draws) + self._jacobian

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        return self._logged.residuals(params)

    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> LifeLeft:
        check_threshold(self._model, draws, threshold)
        return self._logged.life_left(unit, draws, float(np.log(threshold)), stress, step, paths)

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        return np.exp(np.minimum(self._logged.forecast(unit, draws, times, stress, as_read, paths), 690.0))
