"""The test itself as `pm.Data`: the units, their stresses and the times of their readings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from bayesdeg.core.errors import InputError
from bayesdeg.core.space import Values
from bayesdeg.core.vectors import variable_name
from bayesdeg.families.base.cohort_problem import CohortProblem
from bayesdeg.inference.dims import add_dim
from bayesdeg.inference.graph import READINGS
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.profile import as_numbers
from bayesdeg.laws.stress_error import Offsets
from bayesdeg.laws.stress_laws import StressLaw
from bayesdeg.laws.user_scale import trace
from bayesdeg.numerics.clock import UnitSteps
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.tracer.graph import MissingOperation
from bayesdeg.tracer.source import functions

_KEPT = ("y", "a", "Y0", READINGS)  # names that a stress must leave to the model
_IN_ORDER = CheckAndRaise(
    ValueError, "The readings must be in order of unit_index, and within a unit in order of time."
)


def free_name(name: str) -> str:
    """The name, with an underscore after it if one of the user's parameters or stresses has taken it."""
    graph, name = pm.modelcontext(None), variable_name(name)
    while graph.name_for(name) in (*graph.named_vars, *graph.coords):
        name += "_"
    return name


def from_zero(function: Any, x: Any) -> Any:
    """A function that is 0 at 0, such as a power, with a gradient that is finite there."""
    return pt.where(x > 0, function(pt.where(x > 0, x, 1.0)), 0.0)


class GraphClock(NamedTuple):
    """τ(t) = ∫ r(u) du, for rates r that are constant within each step. Both fields are over (..., step)."""

    begins: Any
    rates: Any

    @property
    def is_steady(self) -> bool:
        return bool(self.rates.type.shape[-1] == 1)

    def take(self, units: Any) -> GraphClock:
        return GraphClock(self.begins[units], self.rates[units])

    def in_steps(self, times: Any) -> Any:
        """Each time, held within each step, over (..., step)."""
        reached = pt.maximum(times[..., None], self.begins)
        return pt.concatenate([pt.minimum(reached[..., :-1], self.begins[..., 1:]), reached[..., -1:]], axis=-1)

    def at(self, times: Any) -> Any:
        if self.is_steady:
            return self.rates[..., 0] * times
        return (self.rates * (self.in_steps(times) - self.begins)).sum(axis=-1)

    def rate_at(self, times: Any) -> Any:
        """The rate over (unit,) at one time for each. A step includes its end."""
        if self.is_steady:
            return self.rates[:, 0]
        return self.rates[pt.arange(times.shape[0]), (times[:, None] > self.begins[:, 1:]).sum(axis=1)]

    def time_of(self, clocks: Any) -> Any:
        """The inverse of `at`."""
        if self.is_steady:
            return clocks / self.rates[..., 0]
        gains = pt.cumsum(self.rates[..., :-1] * pt.diff(self.begins), axis=-1)
        return GraphClock(pt.concatenate([self.begins[..., :1], gains], axis=-1), 1 / self.rates).at(clocks)


class GraphStresses:
    """Each unit's stresses, over `unit`; or over (unit, step), with `step_start`, if any unit's changes."""

    def __init__(self, units: Iterable[str], steps: UnitSteps, conditions: pd.DataFrame) -> None:
        self.unit, self._steps, self._conditions = add_dim("unit", units), steps, conditions
        self._count = steps.begins.shape[1]
        self.dims = (self.unit, add_dim("step", range(1, self._count + 1))) if self._count > 1 else (self.unit,)
        self.set_points: dict[str, Any] = {}
        self._levels: dict[tuple[str, Any], Any] = {}
        if self._count > 1:
            self._begins = pm.Data(free_name("step_start"), steps.begins, dims=self.dims)
        else:
            self._begins = pt.zeros((pm.modelcontext(None).dim_lengths[self.unit], 1))

    def _data(self, name: str, by_condition: np.ndarray) -> Any:
        table = by_condition[self._steps.conditions]
        name = free_name(name + "_" * (name in _KEPT))
        return pm.Data(name, table if self._count > 1 else table[:, 0], dims=self.dims)

    def add(self, column: str) -> Any:
        """One stress that is a number, unless it is there already."""
        if column not in self.set_points:
            self.set_points[column] = self._data(column, as_numbers(column, self._conditions[column]))
        return self.set_points[column]

    def features(self, acceleration: Acceleration, values: Values, errors: Sequence[Offsets] = ()) -> dict[str, Any]:
        """Add each stress that has a law, and return `acceleration.transform` of them."""
        features: dict[str, Any] = {}
        for column, law in acceleration.laws.items():
            if isinstance(law, Factor):
                if (column, law) not in self._levels:
                    self._levels[column, law] = self._data(column, law.codes(column, self._conditions[column]))
                level = self._levels[column, law]
                features |= {name: 1.0 * pt.eq(level, k) for k, name in enumerate(law.indicators(column), 1)}
                continue
            stress = self.add(column)
            for offsets in (offsets for offsets in errors if offsets.column == column):
                offset = values[offsets.name][self._data(f"{offsets.name}_index", offsets.index)]
                stress = pm.Deterministic(free_name(f"true_{column}"), stress + offset, dims=self.dims)
            features[column] = _transformed(law, stress)
        return features

    def by_step(self, value: Any) -> Any:
        """A function of the stresses, or a scalar, over (unit, step)."""
        value = pt.as_tensor(value)
        table = pt.broadcast_to(value[:, None] if value.ndim == 1 else value, self._begins.shape)
        return pt.specify_shape(table, (None, self._count))

    def clock(self, rates: Any) -> GraphClock:
        return GraphClock(self._begins, self.by_step(rates))

    def accelerated(self, laws: Acceleration, values: Values, errors: Sequence[Offsets], owner: str = "") -> GraphClock:
        """Add the `acceleration` by these laws, and return its clock over (unit, step)."""
        if not (features := self.features(laws, values, errors)):
            return self.clock(1.0)
        name = free_name(f"{owner}: " * bool(owner) + "acceleration")
        return self.clock(pm.Deterministic(name, pt.exp(laws.log_rate(values, features)), dims=self.dims))


def _transformed(law: StressLaw, stress: Any) -> Any:
    """g of a variable. PyTensor refuses some NumPy functions that a user's law may call, so such a law is traced."""
    try:
        return pt.as_tensor(law.transform(stress), dtype="float64")
    except (TypeError, ValueError, AttributeError, NotImplementedError):
        try:
            return functions(trace(lambda s, _: law.transform(s))[0])["value"](stress, 0.0)
        except (MissingOperation, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The {law.name} law cannot be written in PyTensor, which an explicit graph needs. Write its transform "
                'with arithmetic and NumPy\'s elementwise functions, or use effects="integrated".'
            ) from error


class GraphDesign:
    """The readings over the dim `reading`, unit after unit, with each one's `time` and `unit_index`."""

    prefix = ""  # of the names of its variables

    def __init__(self, problem: CohortProblem, values: Values, y: Floats | None = None) -> None:
        """`y` is over (unit, reading), if it is not the problem's own."""
        self.reading = add_dim("reading", int(problem.counts.sum()))
        self.stresses = GraphStresses(problem.units, problem.cohorts.steps, problem.cohorts.conditions)
        self.unit = self.stresses.unit
        self._add_readings(problem, problem.y if y is None else y, np.arange(len(problem.y)))
        self.clock = self.stresses.accelerated(problem.model.acceleration, values, problem.offsets)

    def _add_readings(self, problem: CohortProblem, y: Floats, units: Ints) -> None:
        self.is_reading = np.arange(y.shape[1]) < problem.counts[:, None]
        self.time = self.add("time", problem.times)
        self.unit_index = self.add("unit_index", np.broadcast_to(units[:, None], y.shape))
        self.readings = self.add(READINGS, y)

    def add(self, name: str, table: np.ndarray) -> Any:
        """Data for each reading, from a problem's table over (unit, reading)."""
        return pm.Data(free_name(self.prefix + name), table[self.is_reading], dims=self.reading)

    def of_unit(self, value: Any) -> Any:
        """The value of each reading's unit. A scalar is that of them all."""
        return value[self.unit_index] if np.ndim(value) else value

    def clock_at_readings(self) -> Any:
        return self.clock.take(self.unit_index).at(self.time)

    def add_path(self, path: Any) -> Any:
        return pm.Deterministic(
            free_name(self.prefix + "path"), pt.broadcast_to(path, self.time.shape), dims=self.reading
        )

    def places(self) -> Any:
        """Each reading's place among its unit's, from 0. It checks their order, which `pm.set_data` may have upset."""
        units, later = self.unit_index, pt.diff(self.unit_index)
        in_order = pt.all((later > 0) | (pt.eq(later, 0) & (pt.diff(self.time) >= 0)))
        return _IN_ORDER(pt.arange(units.shape[0]) - pt.searchsorted(units, units), in_order)


def increments(values: Any, places: Any, start: Any = 0.0) -> Any:
    """Each value less its unit's previous one, or less `start`."""
    return values - pt.where(pt.eq(places, 0), start, pt.concatenate([values[:1], values[:-1]]))


def as_table(values: Any, places: Any) -> tuple[Any, tuple[Any, Any]]:
    """The values with a row for each unit, filled out with zeros; and the cells in which they stand."""
    cells = pt.cumsum(pt.eq(places, 0).astype("int64")) - 1, places
    return pt.zeros((cells[0][-1] + 1, places.max() + 1))[cells].set(values), cells


def accumulated(steps: Any, places: Any) -> Any:
    """The inverse of `increments`."""
    table, cells = as_table(steps, places)
    return table.cumsum(axis=1)[cells]
