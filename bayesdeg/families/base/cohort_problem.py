"""What the problems of paths and of curves share: readings in cohorts, and a log rate for each condition of stress."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.space import Values
from bayesdeg.families.base.cohorts import Cohorts
from bayesdeg.families.base.readings_model import ReadingsModel, ReadingsProblem
from bayesdeg.laws.stress_error import StressErrors
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings import Readings
from bayesdeg.readings.memo import digest
from bayesdeg.readings.parsing.options import listing

_FEW = 5  # units or lots


def no_scatter(name: str, where: str = "") -> InputError:
    return InputError(
        f"The model's curves pass through every reading{where}, so there is no scatter to estimate. Use more readings "
        f"of each unit or a simpler model, or give {name} in `fixed`."
    )


class CohortProblem(ReadingsProblem):
    def __init__(
        self, model: ReadingsModel, data: Readings, rows: pd.DataFrame, flags: Sequence[int], share_clocks: bool
    ) -> None:
        """`rows` are those of the data that are scored, and `flags` the kernel's."""
        self.model, self.data = model, data
        per_unit = any(law.error_sd and law.error_per == "unit" for law in model.stress.values())
        columns = ["unit"] * per_unit + list(model.stress)
        numbers = [rows.index, *(own for _, own in rows.items() if is_numeric_dtype(own))]
        key = (Cohorts, share_clocks, digest(numbers), tuple(columns), *rows.columns)
        self.cohorts = cohorts = data._memo.of(key, lambda: Cohorts(rows, columns, share_clocks))
        self.flags = flags
        self.units, self.y, self.times, self.counts = cohorts.units, cohorts.y, cohorts.times, cohorts.counts
        self.layout, self.reals = cohorts.layout(flags), cohorts.reals
        if not model.acceleration.is_resolved:
            model.acceleration.check_identified(cohorts.conditions, model.fixed, model.prior_overrides)
            model.acceleration.require_refs()
        transformed = model.acceleration.transform(cohorts.conditions)
        self.constants = model.acceleration.constants() | {f"g_{column}": g for column, g in transformed.items()}
        self.errors = StressErrors(model.stress, cohorts.conditions)
        self.offsets = self.errors.offsets
        for offsets in self.offsets:
            self.constants[f"set_point_{offsets.column}"] = cohorts.conditions[offsets.column].to_numpy()
            self.constants[f"{offsets.name}_index"] = offsets.index

    def log_rates(self, values: Values) -> Any:
        """ln e for each condition, or 0 if no stress has a law."""
        stress = {column: values[f"g_{column}"] for column in self.model.acceleration.features}
        for offsets in (offsets for offsets in self.offsets if offsets.name in values):
            applied = values[f"set_point_{offsets.column}"] + values[offsets.name][..., values[f"{offsets.name}_index"]]
            stress[offsets.column] = self.model.stress[offsets.column].transform(applied)
        return self.model.acceleration.log_rate(values, stress) if stress else 0.0

    def check_stresses(self) -> None:
        self.model.acceleration.check_identified(self.cohorts.conditions, self.model.fixed, self.model.prior_overrides)

    def knowledge_notes(self) -> list[str]:
        return list(
            self.model.acceleration.notes(self.cohorts.conditions, self.model.fixed, self.model.prior_overrides)
        )

    def _design_notes(self, rivals: str, spreads: Mapping[str, int]) -> list[str]:
        """Cautions on the design. `rivals` names the sources of scatter that one reading a unit cannot tell apart.

        `spreads` has the number of units, and of lots, from which a spread between them is estimated.
        """
        scored, notes = set(self.units), self.knowledge_notes()
        if idle := [unit for unit in self.data.units if unit not in scored]:
            text = f"Units with no reading but the baseline add nothing, and are left out: {listing(idle)}."
            notes.append(Note("idle_units", Severity.REMARK if self.data.is_destructive else Severity.CAUTION, text))
        if rivals and self.counts.max() == 1:
            text = f"No unit was read twice, so the data can hardly tell {rivals}. They give very different lives."
            notes.append(Note("rival_scatters", Severity.CAUTION, text, "Choose among them on physical grounds."))
        for what, count in spreads.items():
            if 0 < count < _FEW:
                text = (
                    f"With {count} {what}{'s' * (count > 1)} the spread between {what}s is barely known: maximum "
                    "likelihood understates it, and the posterior leans on its prior."
                )
                notes.append(Note("few_units", Severity.CAUTION, text))
        return notes

    def _check_size(self, parameters: int) -> None:
        if self.counts.sum() <= parameters:
            raise InputError(
                f"{self.counts.sum()} readings cannot determine {parameters} parameters. Use a simpler model, or give "
                "known parameters in `fixed`."
            )

    def levels(self) -> Ints | None:
        own = self.cohorts.unit_conditions
        if max(map(len, own)) > 1:
            return None
        columns, first = list(self.model.stress), np.concatenate(own)
        return self.cohorts.conditions.groupby(columns).ngroup().to_numpy()[first] if columns else first

    def identified(self, weights: Floats) -> bool:
        seen = np.unique(np.concatenate([self.cohorts.unit_conditions[unit] for unit in np.flatnonzero(weights)]))
        if len(seen) < len(self.cohorts.conditions):
            try:
                self.model.acceleration.check_identified(self.cohorts.conditions.iloc[seen], self.model.fixed)
            except InputError:
                return False
        return True
