"""One unit's past under a model with stress laws: its readings, and the dose that its stresses gave."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import as_columns, count_of
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.dose import scale_code
from bayesdeg.numerics.dose_curve import doses_for_draws
from bayesdeg.numerics.future_dose import future_doses
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws


def dose_curve(
    model: Any, draws: Draws, durations: Floats, stress: Mapping[str, Floats]
) -> tuple[int, bool, Floats, Floats, Floats]:
    """The arguments that describe D(t) to a kernel, but for `repeat`. A stress is over step, or (draw, step)."""
    acceleration, count = model.acceleration, count_of(draws)
    values = acceleration.constants() | as_columns(draws)
    log_rates = np.zeros((count, len(durations))) + acceleration.log_rate(values, acceleration.transform(stress))
    betas = np.array(draws.get("beta", np.ones(count)), dtype=float)
    return scale_code(model.time_scale), model.exposure == "age", betas, durations, np.exp(log_rates.clip(-250, 250))


@dataclass(frozen=True)
class UnitHistory:
    name: str
    times: Floats  # of the readings that are scored
    values: Floats
    last_time: float
    durations: Floats  # of the steps of constant stress; the last goes on for ever
    stress: dict[str, Floats]  # the set points, over step

    @property
    def last_stress(self) -> dict[str, Any]:
        return {column: levels.item(-1) for column, levels in self.stress.items()}

    def applied(self, model: Any, draws: Draws) -> dict[str, Floats]:
        """The stresses that acted: the set points, plus a posterior's offsets over (draw, step)."""
        applied = dict(self.stress)
        for column, law in model.stress.items():
            if law.error_sd and any(name.startswith(f"offset_{column}[") for name in draws):
                owner = f"{self.name} @ " * (law.error_per == "unit")
                offsets = [
                    offset_draws(draws, column, f"{owner}{level:.10g}", law.error_sd) for level in applied[column]
                ]
                applied[column] = applied[column] + np.column_stack(offsets)
        return applied

    def doses(self, model: Any, draws: Draws, times: Floats) -> Floats:
        """D over (draw, time), at times up to the last reading."""
        return doses_for_draws(*dose_curve(model, draws, self.durations, self.applied(model, draws)), False, times)

    def doses_ahead(self, model: Any, draws: Draws, schedule: Schedule | None, ahead: Floats) -> Floats:
        """The dose gained over (draw, time after the last reading). Without a schedule the last stress goes on."""
        so_far = self.doses(model, draws, np.array([self.last_time]))[:, 0].copy()
        if schedule is None:
            last = {column: levels[..., -1:] for column, levels in self.applied(model, draws).items()}
            curve, repeat = dose_curve(model, draws, np.array([np.inf]), last), False
        else:
            curve, repeat = dose_curve(model, draws, np.array(schedule.durations), schedule.stress), schedule.repeat
        return future_doses(*curve, repeat, self.last_time, so_far, ahead)


def offset_draws(draws: Draws, column: str, label: str, sd: Any) -> Floats:
    """The fit's draws of an offset, or draws from its prior if the fit has not met it."""
    name = f"offset_{column}[{label}]"
    if name in draws:
        return draws[name]
    numbers = draws.get("draw", np.arange(count_of(draws))).astype(int)  # so that a draw keeps its offset
    scores = np.random.default_rng(zlib.crc32(name.encode())).standard_normal(numbers.max() + 1)
    return draws.get(f"error_sd_{column}", sd) * scores[numbers]


def schedule_ahead(model: Any, stress: Stress, times: Floats) -> Schedule | None:
    """None if a unit's last stress goes on."""
    if stress is None:
        return None
    (schedule := Schedule(stress, list(model.stress))).check_times(times)
    return schedule


def residual_table(histories: Sequence[UnitHistory], residuals: Sequence[Floats]) -> pd.DataFrame:
    units = np.repeat([own.name for own in histories], [len(own.times) for own in histories])
    times = np.concatenate([own.times for own in histories])
    return pd.DataFrame({"unit": units, "time": times, "residual": np.concatenate(residuals)})


def unit_histories(rows: pd.DataFrame, columns: list[str], units: Sequence[str]) -> Iterator[UnitHistory]:
    """`rows` hold unit, time, value and the stresses, in order. A value of NaN is not scored."""
    times, values, levels = (rows[names].to_numpy() for names in ("time", "value", columns))
    by_column = {column: rows[column].to_numpy() for column in columns}
    places: Any = rows.groupby("unit").indices
    for name, own in ((name, places[name]) for name in units):
        acted = own[np.diff(times[own], prepend=0.0) > 0] if times[own[-1]] > 0 else own[-1:]
        ends = acted[np.r_[(levels[acted[1:]] != levels[acted[:-1]]).any(axis=1), True]]
        durations = np.diff(np.r_[0.0, times[ends[:-1]], np.inf])
        stress = {column: history[ends] for column, history in by_column.items()}
        scored = own[~np.isnan(values[own])]
        yield UnitHistory(str(name), times[scored], values[scored], float(times[own[-1]]), durations, stress)
