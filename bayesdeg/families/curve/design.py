"""Each unit's reading times and stress history, and how they are packed with the curve's programs for the kernel."""

from __future__ import annotations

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
from bayesdeg.numerics.clock import UnitSteps, locate
from bayesdeg.numerics.jit import Floats, Ints, pack, part


@dataclass(frozen=True)
class Design:
    """Arrays over unit, and then over reading. A unit's last reading is repeated to fill its row."""

    counts: Ints
    lots: Ints
    steps: UnitSteps
    times: Floats
    columns: Floats  # over (unit, reading, column): the formula's stresses, then any lower and upper limits of reading

    @classmethod
    def of(cls, cohorts: Cohorts, columns: Sequence[str], lots: Ints) -> Design:
        """The cohorts' rows have `columns`, and `censored`."""
        read = cohorts.rows[cohorts.rows["value"].notna()]
        table = np.column_stack([read[list(columns)].to_numpy(dtype=float), *_limits(read["value"], read["censored"])])
        return cls(cohorts.counts, lots, cohorts.steps, cohorts.times, cohorts.padded(table))

    def take(self, units: Any, counts: Ints | None = None) -> Design:
        """Some units, in any order, perhaps with only their first `counts` readings."""
        counts = self.counts[units] if counts is None else counts
        cells = np.asarray(units)[:, None], places(counts)
        return Design(counts, self.lots[units], self.steps.take(units), self.times[cells], self.columns[cells])

    def clock(self, log_rates: Floats) -> Floats:
        """τ over (..., unit, reading), from the log rates over (..., condition)."""
        return self.steps.clock(log_rates).at(self.times)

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
        """The kernel's `layout` and `reals`. With `sought_as`, modes are searched for as for a rule of that order."""
        programs, width = integrand(curve, self.limits(curve) is not None), self.times.shape[1]
        size, lot_size = len(curve.varying), len(curve.lot_varying)
        code, registers = programs.linked(width)
        searches, sure = quadrature.searches(size, sought_as or order, curve.error != "normal")
        rules = quadrature.nodes(size, order, self._is_rough(curve)), quadrature.nodes(size, 1)
        columns = np.concatenate([(np.arange(width) < self.counts[:, None])[None], np.moveaxis(self.columns, -1, 0)])
        reals: list[Any] = [programs.assembly.constants, searches, *rules, quadrature.nodes(lot_size, lot_order)]
        begins, conditions = self.steps
        steps, elapsed = locate(begins, self.times)
        reals += [np.diff(begins, append=begins[:, -1:]), elapsed, columns]
        sizes = [curve.scalar_count, size, lot_size, programs.result_count, sure]
        parts: list[Any] = [*code, registers, sizes, np.cumsum([0, *(array.size for array in reals)]), self.counts]
        parts += [conditions.ravel(), steps.ravel(), self.lots, curve.encoded()]
        return pack(parts), np.concatenate([array.ravel() for array in reals])


def unpacked(layout: Ints, reals: Floats) -> tuple[Curve, Design]:
    """The inverse of `Design.packed`."""
    counts, lots = part(layout, kernel.COUNTS), part(layout, kernel.LOTS)
    conditions, steps = (
        part(layout, k).reshape(len(counts), -1) for k in (kernel.STEP_CONDITIONS, kernel.READING_STEPS)
    )
    durations, elapsed, columns = (
        kernel.real_part(layout, reals, k) for k in (kernel.DURATIONS, kernel.ELAPSED, kernel.COLUMNS)
    )
    columns = np.moveaxis(columns.reshape(-1, *steps.shape)[1:], 0, -1)
    begins = np.pad(np.cumsum(durations.reshape(conditions.shape)[:, :-1], axis=1), ((0, 0), (1, 0)))
    times = np.take_along_axis(begins, steps, axis=1) + elapsed.reshape(steps.shape)
    design = Design(counts, lots, UnitSteps(begins, conditions), times, columns)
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
