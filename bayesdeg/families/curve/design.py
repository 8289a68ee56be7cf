"""Who was read when, under which stresses; and all of that packed, with the programs, for the likelihood's kernel."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.families.base.cohorts import Cohorts
from bayesdeg.families.curve import quadrature
from bayesdeg.families.curve.curve import Curve
from bayesdeg.families.curve.integrand import integrand
from bayesdeg.families.curve.kernels import likelihood as kernel
from bayesdeg.numerics.jit import Floats, Ints, pack, part


@dataclass(frozen=True)
class Design:
    """Arrays over unit, and then over reading or step of constant stress. A row is filled with its last entry."""

    counts: Ints
    lots: Ints
    durations: Floats  # of the steps that have ended
    conditions: Ints  # of each step: its place among the log rates
    steps: Ints  # in which each reading falls
    elapsed: Floats  # since that step began
    columns: Floats  # over (unit, reading, column): the formula's stresses, then any lower and upper limits of reading

    @classmethod
    def of(cls, cohorts: Cohorts, columns: Sequence[str], lots: Ints) -> Design:
        """The cohorts' rows have `columns`, and `censored`."""
        rows, conditions = cohorts.rows, cohorts.row_conditions
        units, times, scored = pd.factorize(rows["unit"])[0], rows["time"].to_numpy(), rows["value"].notna().to_numpy()
        is_first = np.diff(units, prepend=-1) > 0
        begins = is_first | (np.diff(conditions, prepend=-1) != 0)
        numbers = np.cumsum(begins) - 1
        steps, began = numbers - numbers[is_first][units], np.where(is_first, 0.0, np.roll(times, 1))[begins][numbers]
        durations = np.zeros((len(cohorts.units), steps.max() + 1))
        own = np.zeros(durations.shape, dtype=np.int64)
        np.maximum.at(durations, (units, steps), times - began)
        own[units, steps] = conditions
        read = rows[scored]
        table = np.column_stack([read[list(columns)].to_numpy(dtype=float), *_limits(read["value"], read["censored"])])
        timing = cohorts.padded(steps[scored]), cohorts.padded((times - began)[scored])
        return cls(cohorts.counts, lots, durations, own, *timing, cohorts.padded(table))

    def take(self, units: Any, counts: Ints | None = None) -> Design:
        """Some units, in any order, perhaps with only their first `counts` readings."""
        some = Design(*(getattr(self, field.name)[units] for field in dataclasses.fields(self)))
        counts = some.counts if counts is None else counts
        cells = np.arange(len(counts))[:, None], places(counts)
        by_reading = some.steps[cells], some.elapsed[cells], some.columns[cells]
        return Design(counts, some.lots, some.durations, some.conditions, *by_reading)

    def clock(self, log_rates: Floats) -> Floats:
        """τ over (..., unit, reading), from the log rates over (..., condition)."""
        rates = np.exp(log_rates)[..., self.conditions]
        gained, units = rates * self.durations, np.arange(len(self.counts))[:, None]
        before = np.cumsum(np.concatenate([np.zeros_like(gained[..., :1]), gained[..., :-1]], axis=-1), axis=-1)
        return before[..., units, self.steps] + rates[..., units, self.steps] * self.elapsed

    def stresses(self, curve: Curve) -> dict[str, Floats]:
        return {name: self.columns[..., index] for index, name in enumerate(curve.columns)}

    def limits(self, curve: Curve) -> Floats | None:
        """Over (lower or upper, unit, reading). A reading at a limit is censored there."""
        return np.moveaxis(self.columns[..., -2:], -1, 0) if self.columns.shape[2] > len(curve.columns) else None

    def orders(self, curve: Curve) -> tuple[list[int], list[int]]:
        """The quadrature rules for units and for lots, from the roughest to the one that defines the likelihood."""
        programs = integrand(curve, self.limits(curve) is not None)
        return (
            [1] if programs.is_linear(False) else quadrature.orders(len(curve.varying), self._is_rough(curve)),
            [2] if programs.is_linear(True) or not curve.lot_varying else quadrature.lot_orders(len(curve.lot_varying)),
        )

    def _is_rough(self, curve: Curve) -> bool:
        return curve.error != "normal" or self.limits(curve) is not None

    def packed(self, curve: Curve, order: int, lot_order: int = 1, sought_as: int | None = None) -> tuple[Ints, Floats]:
        """The kernel's `layout` and `reals`. Modes may be `sought_as` for a rule of another order."""
        programs, width = integrand(curve, self.limits(curve) is not None), self.steps.shape[1]
        size, lot_size = len(curve.varying), len(curve.lot_varying)
        code, registers = programs.linked(width)
        searches, sure = quadrature.searches(size, sought_as or order, curve.error != "normal")
        rules = quadrature.nodes(size, order, self._is_rough(curve)), quadrature.nodes(size, 1)
        columns = np.concatenate([(np.arange(width) < self.counts[:, None])[None], np.moveaxis(self.columns, -1, 0)])
        reals: list[Any] = [programs.assembly.constants, searches, *rules, quadrature.nodes(lot_size, lot_order)]
        reals += [self.durations, self.elapsed, columns]
        sizes = [curve.scalar_count, size, lot_size, programs.result_count, sure]
        parts: list[Any] = [*code, registers, sizes, np.cumsum([0, *(array.size for array in reals)]), self.counts]
        parts += [self.conditions.ravel(), self.steps.ravel(), self.lots, curve.encoded()]
        return pack(parts), np.concatenate([array.ravel() for array in reals])


def unpacked(layout: Ints, reals: Floats) -> tuple[Curve, Design]:
    counts, lots = part(layout, kernel.COUNTS), part(layout, kernel.LOTS)
    conditions, steps = (
        part(layout, k).reshape(len(counts), -1) for k in (kernel.STEP_CONDITIONS, kernel.READING_STEPS)
    )
    durations, elapsed, columns = (
        kernel.real_part(layout, reals, k) for k in (kernel.DURATIONS, kernel.ELAPSED, kernel.COLUMNS)
    )
    columns = np.moveaxis(columns.reshape(-1, *steps.shape)[1:], 0, -1)
    design = Design(
        counts, lots, durations.reshape(conditions.shape), conditions, steps, elapsed.reshape(steps.shape), columns
    )
    return Curve.decoded(part(layout, kernel.CURVE).astype(np.uint8).tobytes()), design


def places(counts: Ints) -> Ints:
    """The reading that fills each cell of a table over (unit, reading)."""
    return np.minimum(np.arange(counts.max(initial=1)), np.maximum(counts, 1)[:, None] - 1)


def _limits(values: pd.Series, sides: pd.Series) -> list[Floats]:
    """How a test is censored, so that it can be simulated again. A censored reading is its own limit.

    If all on one side share a limit, and no exact reading goes beyond it, it is the gauge's, and holds for all.
    """
    limits = []
    for side in (-1, 1) if sides.any() else ():
        own = (side * values).where(sides == side, np.inf)
        is_common = own[sides == side].nunique() == 1 and (side * values[sides != side] < own.min()).all()
        limits.append(side * (np.full(len(own), own.min()) if is_common else own.to_numpy()))
    return limits
