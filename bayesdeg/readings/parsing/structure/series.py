"""Find which rows belong to one unit, where no column says so or the numbers start again in each oven."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.readings.parsing.headings import has_role, looks_like_stress
from bayesdeg.readings.parsing.labels import label_texts
from bayesdeg.readings.parsing.options import argument, listing, quoted
from bayesdeg.readings.parsing.structure.patterns import Codes, Patterns, crossed
from bayesdeg.readings.parsing.table import Column
from bayesdeg.readings.parsing.times import read_times
from bayesdeg.readings.parsing.units import unit_names

_MOST_KEYS = 6  # columns whose combinations are tried
# The share of aged readings that repeat a time, above which they are specimens and not a unit read again.
_REPLICATED, _REPLICATED_ALONE = 0.15, 1 / 3


@dataclass(frozen=True)
class Units:
    """The units that were found. `names` has each row's unit, or is None if each row is a specimen of its own.

    `replaced` is the table's column from which the names were made, if it has no other use.
    """

    names: Column | None
    replaced: Column | None = None


class UnitFinder:
    """Finds the units of a long table, by trying which of the `others` among its columns split it into paths.

    A good split leaves no time repeated within a path. `keys` are the columns that are tried.
    """

    def __init__(self, patterns: Patterns, time: Column, value: Column, others: Sequence[Column]) -> None:
        self.patterns, self.origin = patterns, patterns.table.origin
        time_of = read_times(patterns.numerals, time).ticks
        kept = np.isfinite(time_of)
        self.keys = [
            column
            for column in others
            if column.heading
            and column.cells.dtype.kind not in "mM"
            and not has_role("date", column.heading)
            and patterns.groups_rows(column)
            and (patterns.codes(column)[time_of > 0] >= 0).all()
        ]
        for column in self.keys:
            kept &= patterns.codes(column) >= 0  # unaged specimens may be in no oven
        self.kept, self.time = kept, time_of[kept]
        self._is_unclear = False  # whether ovens would fit about as well as one unit
        self.moment = pd.factorize(self.time)[0]
        self.value = patterns.numerals.readings(value).values[kept]

    def split(self, unit: Column) -> Units | None:
        """The units, if one name in the column `unit` stands for several of them."""
        patterns = self.patterns
        keys = [
            column
            for column in self.keys
            if not has_role("replicate", column.heading)
            # Numbers from 1 within each unit may count repeated measurements of it.
            and (
                not patterns.is_numbering(column)
                or _is_group(column)
                or has_role("unit", column.heading)
                or patterns.settles(column, unit)
            )
        ]
        if not keys:
            return None
        names = unit_names(patterns.table, unit)
        if not (found := self._best(pd.factorize(names[self.kept])[0], keys, is_named=True)):
            return None
        self.origin.note(
            f"The names in {quoted(unit.name)} come again under each {_both(found)}, and so does the time, so they "
            f"were read as different units. If each name is one unit, pass {argument('layout', 'long')}. If each row "
            f"is a specimen of its own, pass {argument('layout', 'destructive')}."
        )
        return Units(Column(unit.heading, unit.letter, joined_names(self.patterns, names, found)), unit)

    def find(self) -> Units | None:
        """The units of a table with no column headed so; None if nothing shows that there are several."""
        if not len(self.time):
            return None
        keys = [column for column in self.keys if not has_role("replicate", column.heading)]
        found = self._best(self._groups([]), keys, is_named=False)
        if found:
            found += self._best(self._groups(found), [c for c in keys if c not in found], is_named=True)
        named = [column for column in found if self.patterns.holds_names(column)]
        lead = max(named, key=self.patterns.count, default=None)
        is_batch = len(found) == 1 and lead is not None and has_role("batch", lead.heading)
        cells = self._groups(found or [column for column in keys if looks_like_stress(column.heading)])
        if self._share_repeated(cells) > (_REPLICATED if found else _REPLICATED_ALONE) and not is_batch:
            return self._replicated(found, named)
        if not found:
            if self._is_unclear:
                self.origin.warn(
                    f"{self.origin}: the stress goes to and fro, and no column names the units. If its levels are "
                    f"different ovens, add such a column. If all is one unit, pass {argument('layout', 'single')}."
                )
            return None
        self.origin.note(
            f"No column is headed as the unit, so each {_both(found)} was read as one, with times of its own. "
            f"Otherwise pass {argument('unit', 'COLUMN')}, {argument('layout', 'destructive')} if each row is a "
            f"specimen of its own, or {argument('layout', 'single')} if all rows are one unit."
        )
        own = unit_names(self.patterns.table, lead) if lead else None
        names = joined_names(self.patterns, own, [c for c in found if c is not lead])
        is_spent = lead is not None and self.patterns.is_numbering(lead) and not _is_group(lead)
        return Units(Column(lead.heading if lead else "unit", "", names), lead if is_spent else None)

    def by_oven(self) -> Column | None:
        """For a wide table whose times start again in each oven: each row's oven, to add to the units' names."""
        if not len(self.time) or not (found := self._best(self._groups([]), self.keys, is_named=True)):
            return None
        self.origin.note(f"The times start again under each {_both(found)}, so each has units of its own.")
        return Column("", "", joined_names(self.patterns, None, found))

    def _replicated(self, found: list[Column], named: list[Column]) -> Units:
        """The units when several rows share each time and stress: specimens, unless they are stacked runs of times."""
        groups = self._groups(found)
        # A word that is found at every stress is a kind of unit, and not the name of one.
        unclear = [
            column
            for column in named
            if not _is_group(column)
            and (self.patterns.is_numbering(column) or all(self.patterns.settles(column, other) for other in found))
        ] + [
            column
            for column in self.keys
            if has_role("replicate", column.heading) and not self._repeats(self._groups([*found, column]))
        ]
        if unclear:
            raise InputError(
                f"{self.origin}: several rows share each time, and it is unclear whether a unit was read more than "
                f"once. If {quoted(unclear[0].name)} names the units, pass {argument('unit', unclear[0].name)}. If "
                f"each row is a specimen of its own, pass {argument('layout', 'destructive')}."
            )
        runs = np.cumsum(np.r_[True, (np.diff(self.time) <= 0) | (np.diff(groups) != 0)])
        if self.kept.all() and np.bincount(runs)[1:].min() >= 3:
            self.origin.note(
                f"No column names the units, and the time starts again {runs[-1] - 1:,} times, so each run of rows "
                f"was read as a unit. If each row is a specimen of its own, pass {argument('layout', 'destructive')}."
            )
            return Units(Column("unit", "", runs))
        text = (
            "No column names the units, and several rows share each time, so each row was read as a specimen of its "
            f"own, as in a destructive test. If all rows are one unit, pass {argument('layout', 'single')}."
        )
        self.origin.note(Note("taken_as_destructive", Severity.REMARK, text))
        return Units(None)

    def _groups(self, columns: Sequence[Column], within: Codes | None = None) -> Codes:
        start = np.zeros(len(self.time), dtype=np.intp) if within is None else within
        return crossed(start, *(self.patterns.codes(column)[self.kept] for column in columns))

    def _repeats(self, groups: Codes) -> int:
        """How many rows repeat a time within their group."""
        return len(groups) - 1 - int(crossed(groups, self.moment).max(initial=-1))

    def _share_repeated(self, groups: Codes) -> float:
        aged = self.time > 0 if (self.time > 0).any() else self.time == self.time
        repeated = pd.Series(crossed(groups, self.moment)[aged]).duplicated()
        return float(repeated.mean()) if repeated.sum() > 1 else 0.0

    def _best(self, units: Codes, keys: list[Column], *, is_named: bool) -> list[Column]:
        """The columns that best split `units` into paths: with the fewest repeated times, and then the fewest paths."""
        if is_named and not (pd.Series(self.time).groupby(units).diff() <= 0).any():
            return []
        keys = sorted(keys, key=lambda column: not looks_like_stress(column.heading))
        tried = [[column] for column in keys]
        tried += [list(some) for size in range(2, 5) for some in itertools.combinations(keys[:_MOST_KEYS], size)]
        best, least = [], (len(units), 0)
        for columns in tried:
            groups = self._groups(columns, units)
            score = self._repeats(groups), int(groups.max(initial=0))
            if score < least and self._are_separate(units, columns, is_named):
                best, least = columns, score
        return best

    def _are_separate(self, units: Codes, columns: list[Column], is_named: bool) -> bool:
        """Whether the levels of `columns` in each of `units` are paths side by side, and not stages of one path."""
        groups, levels = self._groups(columns, units), self._groups(columns)
        rows = pd.DataFrame({"unit": units, "group": groups, "time": self.time, "value": self.value})
        spans = rows.groupby("group").agg(unit=("unit", "first"), start=("time", "min"), end=("time", "max"))
        spans = spans[spans["unit"].duplicated(keep=False)].sort_values(["unit", "start"])
        if spans.empty:
            return False
        # Whether the levels share many of their times.
        are_parallel = self._repeats(units) - self._repeats(groups) >= (len(rows) - self._repeats(groups)) / 5
        steps = rows.groupby("unit")[["group", "time"]].diff().dropna()
        changes = steps["group"] != 0
        # The table lists one level after another, and goes back in time to do so.
        starts_again = np.count_nonzero(np.diff(levels)) == levels.max() and (steps["time"][changes] < 0).any()
        if (spans["start"] == spans["end"]).all():
            return bool(are_parallel or starts_again)
        if starts_again and not is_named:
            return True
        latest = spans.groupby("unit")["end"].cummax().groupby(spans["unit"]).shift()
        overlaps = (spans["start"] < latest) & (spans["end"] > spans["start"])
        if overlaps.groupby(spans["unit"]).any().mean() < 0.5:
            return False

        # The times overlap, as they also do for one unit under a stress that goes to and fro.
        if (steps["time"] >= 0).all() and (steps["time"][changes] == 0).all():
            return False  # read before and after each change
        is_in_blocks = changes.sum() == len(spans) - spans["unit"].nunique() and (steps["time"][~changes] >= 0).all()
        if is_in_blocks or are_parallel or (spans["start"] == 0).all():
            return True
        if is_named or not all(looks_like_stress(column.heading) for column in columns):
            return False
        # One unit's path is smoother than its parts at each level. Several ovens' paths, taken as one, zigzag.
        rows = rows.dropna().sort_values("time")
        as_one, apart = (rows.groupby(by)["value"].diff().abs().mean() for by in ("unit", "group"))
        self._is_unclear |= bool(0.8 * apart < as_one <= 1.2 * apart)
        return bool(as_one > 1.2 * apart)


def joined_names(
    patterns: Patterns, names: NDArray[np.object_] | None, columns: Sequence[Column]
) -> NDArray[np.object_]:
    """Each row's name with its levels of `columns`, such as "3 (temp_C=85)"."""
    if not columns:
        assert names is not None
        return names
    groups = crossed(np.zeros(patterns.height, dtype=np.intp), *map(patterns.codes, columns))
    first = np.unique(groups, return_index=True)[1]
    parts = [[f"{column.name}={level}" for level in _levels(patterns, column, first)] for column in columns]
    levels = np.array([", ".join(part) for part in zip(*parts, strict=True)], dtype=object)[groups]
    return levels if names is None else np.where(names == "", "", names + " (" + levels + ")")


def _levels(patterns: Patterns, column: Column, rows: NDArray[np.intp]) -> list[str]:
    texts, numbers = label_texts(patterns.table, column), patterns.numbers(column)
    return [
        f"{numbers[row]:.15g}" if numbers is not None and np.isfinite(numbers[row]) else texts[row] or "none"
        for row in rows
    ]


def _is_group(column: Column) -> bool:
    return has_role("group", column.heading) or has_role("batch", column.heading)


def _both(columns: Sequence[Column]) -> str:
    names = listing(column.name for column in columns)
    return names if len(columns) == 1 else f"combination of {names}"
