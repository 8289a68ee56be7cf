"""Units of the joint model, given all their readings and that they have lasted so far."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import count_of, take
from bayesdeg.families.base.sampled_lifetime import spread_scores
from bayesdeg.families.base.simulated_life import SimulatedLife, require_finite
from bayesdeg.families.joint.in_use import JointInUse
from bayesdeg.families.joint.units import JointUnits, picked
from bayesdeg.families.life.modes import own_entries
from bayesdeg.laws.profile import Schedule, Stress, stress_among
from bayesdeg.numerics.jit import Floats, over_draws
from bayesdeg.readings.histories import Histories
from bayesdeg.readings.joint import JointReadings
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.joint.model import JointModel

_FEWEST_CANDIDATES, _WIDER, _AT_A_TIME = 32, 1.2, 2**14


class JointPrognosis:
    def __init__(self, model: JointModel, data: JointReadings) -> None:
        is_open = any("auto" in (part.direction, part.destructive) for part in model.parts.values())
        self._model, self._data, self.units = model.resolve(data) if is_open else model, data, data.units

    def log_likelihood(self, draws: Draws) -> Floats:
        return JointUnits(self._model, self._data).log_likelihood(draws)

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        """Each is given the unit's earlier readings of the same `characteristic`."""
        parts = [
            part.prognosis(self._data[name]).residuals(own_entries(name, params)).assign(characteristic=name)
            for name, part in self._model.parts.items()
            if len(self._data[name])
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["unit", "time", "residual"])

    def life_left(
        self, unit: int, draws: Draws, threshold: Any, stress: Stress, step: float | None, paths: int
    ) -> SimulatedLife:
        model, own = self._model, self._data.select(self.units[unit])
        histories = Histories.of_readings(own.stress_history(model.stress), list(model.stress))
        stress = Schedule.of_history(histories, 0).last_stress if stress is None else stress
        service, units = JointInUse(model, stress, threshold, draws), JointUnits(model, own)
        count, size = max(paths // count_of(draws), 1), len(model.effects)

        def work(some: slice) -> Floats:
            values, rng = take(draws, some), np.random.default_rng([unit, some.start])
            scores, weights = spread_scores(count_of(values), max(count, _FEWEST_CANDIDATES), size, some.start, _WIDER)
            effects, logs = units.weighed(values, np.moveaxis(scores, 0, 1)[:, None], weights[:, None])
            require_finite(np.median(logs.max(axis=-1)))
            effects = np.take_along_axis(effects, picked(logs, count, rng)[None], axis=-1)[:, :, 0]
            since = {name: units.clock(name, values).at(units.ends[:, None])[:, 0] for name in model.members}
            with np.errstate(all="ignore"):
                chances = rng.standard_normal((service.chances, count_of(values), count))
                return service.lives(values, list(effects), chances, since).min(axis=0)

        rows = max(_AT_A_TIME // max(count, _FEWEST_CANDIDATES), 1)
        lives = np.zeros((count_of(draws), 1)) if own.deaths else over_draws(work, count_of(draws), rows)
        return SimulatedLife(lives, service.schedule, {"monitoring": "continuous"})

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        name, part = self._model.only_part("forecast(unit, ahead)")
        alone = part.prognosis(self._data[name].select(self.units[unit]))
        return alone.forecast(0, own_entries(name, draws), times, stress_among(stress, part.stress), as_read, paths)
