"""An LM-80 test's LEDs, gathered by case temperature and current."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError, require_number
from bayesdeg.core.notes import Note, Severity
from bayesdeg.readings import Readings
from bayesdeg.readings.life_tables.headings import spans_in
from bayesdeg.readings.lumen_tables import NEAR_HOURS, is_current, is_sample_size
from bayesdeg.readings.parsing.headings import looks_like_stress
from bayesdeg.readings.parsing.options import listing, quoted, shell_word
from bayesdeg.readings.spelling import words
from bayesdeg.readings.temperatures import from_kelvin, suggests_temperature, temperature_scale, to_kelvin
from bayesdeg.standards.lumen_projection import SAME_CELSIUS, SAME_MILLIAMPS, LumenCondition
from bayesdeg.standards.splits import check_splits

_CASE = re.compile(r"\b(case|solder|t ?[sc]p?)\b")
_DRIFTS = {"celsius": 5.0, "milliamps": 0.1}  # the most that one LED's record may span: in °C, and as a share


class LumenTest:
    """`columns` has the headings of the "celsius" and the "milliamps", as far as the data have them.

    `rows` has the readings, with each one's `condition`.
    """

    def __init__(self, data: Readings, named: list[str], samples: int | None) -> None:
        if spans_in(data.labels["time"]) - {"hour"}:
            raise InputError(f"TM-21 needs times in hours, and not in {data.labels['time']!r}. Convert them.")
        self.data, self.notes, self._samples, self.rows = data, list[Note](), samples, data.to_frame()
        found = {"celsius": self._column(suggests_temperature, named), "milliamps": self._column(is_current, named)}
        self.columns = {role: name for role, name in found.items() if name}
        if others := [name for name in named if data.stress_column(name) not in self.columns.values()]:
            raise InputError(
                f"TM-21 takes one case temperature and one current, and {quoted(others[0])} is neither. If it is, say "
                "so in its heading, such as temp_C or current_mA."
            )
        levels = pd.DataFrame({role: self._of_units(role) for role in self.columns}, index=list(data.units))
        for role in self.columns:
            levels[role] = levels[role].map(self._levels(role, levels.drop_duplicates()[role]))
        own = {unit: LumenCondition(row.get("celsius"), row.get("milliamps")) for unit, row in levels.iterrows()}
        self.conditions = sorted(set(own.values()))
        self.rows["condition"] = self.rows["unit"].map({unit: self.conditions.index(one) for unit, one in own.items()})
        unused = [name for name in data.stress_columns if looks_like_stress(name) and not suggests_temperature(name)]
        unused = [name for name in (*data.label_columns, *unused) if name not in self.columns.values()]
        grouped = self.rows.assign(unit=self.rows["condition"].astype(str), censored=0)
        self.notes += check_splits(grouped, self.rows[unused].rename(columns=data.labels), data.source, of_ovens=True)

    def _column(self, is_it: Callable[[str], bool], named: list[str]) -> str | None:
        columns = [name for name in self.data.stress_columns if is_it(name)]
        columns = [name for name in map(self.data.stress_column, named) if name in columns] or columns
        columns = [name for name in columns if _CASE.search(words(name))] or columns
        if len(columns) > 1:
            raise InputError(f"{self.data.source}: name in `stress` which of {listing(columns)} sets the condition.")
        return columns[0] if columns else None

    def standard(self, role: str, level: Any) -> Any:
        """A level on its column's scale, in °C or mA."""
        heading = self.columns[role]
        if role == "milliamps":
            return level * (1000 if re.search(r"(?<!\bm) (a|amps?)$|^amps?$", words(heading)) else 1)
        scale = temperature_scale(heading) or "C"
        return level if scale == "C" else from_kelvin(to_kelvin(level, scale), "C")

    def as_stress(self, condition: LumenCondition) -> dict[str, float]:
        """A condition on the columns' own scales."""
        found = {}
        for role, heading in self.columns.items():
            zero, one = self.standard(role, 0.0), self.standard(role, 1.0)
            found[heading] = round((getattr(condition, role) - zero) / (one - zero), 8)
        return found

    def _of_units(self, role: str) -> pd.Series:
        heading = self.columns[role]
        self.data.stress_history(heading)  # refuses a gap
        aged = self.rows[self.rows["time"] > 0]
        own = self.standard(role, aged[heading]).groupby(aged["unit"])
        if (moved := own.max() - own.min() > _DRIFTS[role] * (1 if role == "celsius" else own.max())).any():
            raise InputError(
                f"In {self.data.source}, {quoted(moved.idxmax())} changes its {heading}. For steps, use bd.fit."
            )
        return own.mean().round(8)

    def _levels(self, role: str, values: pd.Series) -> dict[float, float]:
        """The level of each value: the mean of those that are near enough to be one."""
        same, unit = (SAME_CELSIUS, "°C") if role == "celsius" else (SAME_MILLIAMPS, "mA")
        values, found = values.sort_values(), dict[float, float]()
        for _, near in values.groupby((values.diff() > same + 1e-9).cumsum()):
            found |= dict.fromkeys(near, round(float(near.mean()), 8))
            if span := near.max() - near.min():
                is_wide = span > 2 * same or (role == "milliamps" and span > 0.1 * near.max())
                text = f"{near.min():g} to {near.max():g} {unit} were taken as one level, {near.mean():.4g} {unit}."
                self.notes.append(Note("merged_levels", Severity.CAUTION if is_wide else Severity.REMARK, text))
        return found

    def use(self, stress: Mapping[str, Any]) -> LumenCondition:
        """The condition that was asked for. A stress that was tested at one level may be left out."""
        given, found = {self.data.stress_column(name): level for name, level in stress.items()}, {}
        for role, heading in self.columns.items():
            tested = {getattr(condition, role) for condition in self.conditions}
            if heading in given:
                found[role] = self.standard(role, require_number(heading, given[heading]))
            elif len(tested) == 1:
                found[role] = tested.pop()
            else:
                example = self.as_stress(self.conditions[0])
                flags = " ".join(f"--use {shell_word(f'{name}={level:g}')}" for name, level in example.items())
                raise InputError(
                    f"{self.data.source} has several conditions: {listing(map(str, self.conditions))}. Give the one in "
                    f"use, or one between them, such as stress={example} ({flags})."
                )
        return LumenCondition(found.get("celsius"), found.get("milliamps"))

    def readings_at(self, condition: LumenCondition) -> pd.DataFrame:
        """Over (hours, unit). The LEDs' times are merged if they are near, and no LED was read at both."""
        rows = self.rows[self.rows["condition"] == self.conditions.index(condition)]
        table = rows.pivot_table("value", "time", "unit")
        hours, is_read, groups, first = table.index.to_numpy(), table.notna().to_numpy(), [], 0
        for row in range(len(table)):
            if hours[row] - hours[first] > 2 * NEAR_HOURS or (is_read[first:row] & is_read[row]).any():
                first = row
            groups.append(first)
        counts, places = is_read.sum(axis=1), pd.factorize(np.array(groups))[0]
        return table.groupby(places).mean().set_axis(np.bincount(places, hours * counts) / np.bincount(places, counts))

    def samples_at(self, condition: LumenCondition) -> int:
        """As given, or as a column says, or else the LEDs that were read at the end."""
        if self._samples is not None:
            return self._samples
        rows = self.rows[self.rows["condition"] == self.conditions.index(condition)]
        sizes = [name for name in self.data.stress_columns if is_sample_size(name)]
        if sizes and rows["unit"].nunique() == 1 and rows[sizes[0]].notna().any():
            return int(rows[sizes[0]].min())
        return int(self.readings_at(condition).iloc[-1].count())
