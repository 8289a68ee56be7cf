"""One unit in service: its readings, the dose that it has had, and the dose that is to come."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import count_of, take
from bayesdeg.families.base.clock import Dose, DoseModel
from bayesdeg.families.base.readings_model import ReadingsProblem
from bayesdeg.families.base.simulated_life import in_chunks
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.histories import Histories
from bayesdeg.results.protocol import Draws


@dataclass(frozen=True)
class UnitHistory:
    model: DoseModel
    name: str
    times: Floats  # of the readings that are scored
    values: Floats
    last_time: float
    past: Dose

    def future(self, stress: Stress) -> Dose:
        """From the last reading on. With no `stress` the last goes on, with any error that it had."""
        columns = self.past.schedule.stress
        if stress is None:
            return Dose(self.model, Schedule.of(self.past.schedule.last_stress, columns), self.name)
        return Dose(self.model, Schedule.of(stress, columns))

    def doses_ahead(self, draws: Draws, future: Dose, ahead: Floats) -> Floats:
        """The dose gained over (draw, time after the last reading)."""
        return future.doses(draws, ahead, self.last_time, self.past.doses(draws, np.array([self.last_time]))[:, 0])


def unit_histories(model: DoseModel, rows: pd.DataFrame, units: Sequence[str]) -> Iterator[UnitHistory]:
    """`rows` hold unit, time, value and the stresses, in order. A value of NaN is not scored."""
    times, values = rows["time"].to_numpy(), rows["value"].to_numpy()
    histories = Histories.of_readings(rows, list(model.acceleration.laws))
    places: Any = rows.groupby("unit").indices
    for name, own in ((name, places[name]) for name in units):
        scored = own[~np.isnan(values[own])]
        past = Dose(model, Schedule.of_history(histories, histories.of_row[own[0]]), str(name))
        yield UnitHistory(model, str(name), times[scored], values[scored], float(times[own[-1]]), past)


def unit_log_likelihoods(problem: ReadingsProblem | None, units: Sequence[str], draws: Draws) -> Floats:
    """Over (draw, unit). It is zero for a unit with no reading to score, which the `problem` leaves out."""
    values = np.zeros((count_of(draws), len(units)))
    if problem is not None:

        def of(some: slice) -> list[Floats]:
            return [problem.evaluate_many(problem.thetas_of(take(draws, some)), problem.y, problem.weights)]

        places = pd.Index(units).get_indexer(pd.Index(problem.units))
        values[:, places] = in_chunks(of, len(values), problem.reals.size)[0]
    return values


def residual_table(histories: Sequence[UnitHistory], residuals: Sequence[Floats]) -> pd.DataFrame:
    units = np.repeat([own.name for own in histories], [len(own.times) for own in histories])
    times = np.concatenate([own.times for own in histories])
    return pd.DataFrame({"unit": units, "time": times, "residual": np.concatenate(residuals)})
