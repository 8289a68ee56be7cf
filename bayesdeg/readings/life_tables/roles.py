"""Decide which columns of a table of lives hold the times, the status, the counts, the entry and the mode."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.life_tables.headings import OTHER_ENDS, SURE_ENDS, bare_words, says, without_end
from bayesdeg.readings.life_tables.marks import Marks
from bayesdeg.readings.life_tables.outcomes import (
    ANSWERS,
    Status,
    heads_status,
    is_worded_status,
    only_describes,
    outcomes,
    texts,
)
from bayesdeg.readings.parsing.headings import looks_like_stress, split_measure
from bayesdeg.readings.parsing.options import argument, listing, quoted
from bayesdeg.readings.parsing.table import Column

STATUS_ROLES = ("failed", "censored", "status")
_MOST_PAIRED = 200  # columns searched for the two ends of an interval


def levels(column: Column) -> int:
    return len(pd.unique(column.cells))


class Roles(dict[str, Column]):
    """Columns by their role. `free` has those with none yet, less those that the user said are only covariates."""

    def __init__(self, marks: Marks, named: dict[str, Column], covariates: Sequence[Column]) -> None:
        super().__init__(named)
        self.marks, self.table, self.named, self.covariates = marks, marks.table, frozenset(named), covariates

    @property
    def free(self) -> list[Column]:
        taken = {*self.values(), *self.covariates}
        return [column for column in self.table.columns if column not in taken and self.marks.is_filled(column)]

    @property
    def status(self) -> tuple[str, Column] | None:
        return next(((role, self[role]) for role in STATUS_ROLES if role in self), None)

    def numeric(self, role: str | None = None) -> list[Column]:
        """The free columns of numbers, or those among them whose heading names a role."""
        return [c for c in self.free if (role is None or says(role, c.heading)) and self.marks.is_numeric(c)]

    def is_serial(self, column: Column) -> bool:
        """Whether a column numbers the rows."""
        values = self.marks.values(column)
        return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())

    def is_identity(self, column: Column) -> bool:
        return says("identity", column.heading) or says("row", column.heading) or self.is_serial(column)

    def find_numbers(self) -> None:
        """Give the roles that `find_outcomes` leaves."""
        self.find_entry()
        self.find_times()
        self.find_counts()

    def find_outcomes(self) -> None:
        for column in self.free:
            if says("truncation", column.heading) and not self.is_age(column):
                self.setdefault("truncation", column)
        if "mode" not in self:
            modes = [c for c in self.free if says("mode", c.heading) and not set(texts(c)) <= {"f", "s"}]
            if modes := sorted(modes, key=lambda column: "fail" not in column.heading.casefold()):
                self["mode"] = modes[0]
        if self.status:
            return
        if worded := [column for column in self.free if is_worded_status(column)]:
            self["status"] = max(worded, key=lambda c: (len(set(outcomes(c))), heads_status(c)))
            return
        coded = [c for c in self.free if heads_status(c) and not self._is_tally(c)]
        # A column such as "Result" or "State" may be anything, unless its cells are codes or it is plainly the status.
        coded = [c for c in coded if np.isin(outcomes(c), ANSWERS).any() or "mode" not in self]
        coded = [c for c in coded if not self.marks.is_numeric(c) or levels(c) <= 5]
        if coded:
            self["status"] = max(coded, key=lambda c: (says("failed", c.heading), says("survived", c.heading)))

    def is_age(self, column: Column) -> bool:
        return self.marks.is_numeric(column) and (
            says("time", column.heading) or not set(texts(column)) <= {"0", "1", ""}
        )

    def _is_tally(self, column: Column) -> bool:
        """Whether a column like "Failures" counts units, and does not flag them."""
        if not self.marks.is_numeric(column):
            return False
        pair = [c for c in self.table.columns if says("failures", c.heading) or says("removals", c.heading)]
        is_flag_name = says("failed", column.heading) or says("survived", column.heading)
        are_counts = any((self.marks.values(c) > 1).any() for c in pair if self.marks.is_numeric(c))
        return column in pair and are_counts and (len(pair) > 1 or not is_flag_name)

    def find_entry(self) -> None:
        found = [column for column in self.numeric("entry") if len(column.cells) < 6 or not self.is_serial(column)]
        if "entry" not in self and len(found) == 1:
            self["entry"] = found[0]

    def ends(self) -> tuple[Column, Column, bool] | None:
        """Two columns whose headings are those of an interval's ends, and whether they could mean nothing else."""
        pool = [*self.free, *(self[role] for role in ("lower", "upper", "time") if role in self)]
        pool = [column for column in self.table.columns if column in pool or not self.marks.is_filled(column)]
        pool = [column for column in pool[:_MOST_PAIRED] if column not in self.covariates]
        has_time = {column for column in pool if says("time", column.heading) and self.marks.is_numeric(column)}
        for first, second in (*SURE_ENDS, *OTHER_ENDS):
            uppers = {without_end(column.heading, second): column for column in pool}
            for lower in pool:
                rest = without_end(lower.heading, first)
                if rest is None or (upper := uppers.get(rest)) in (None, lower) or not self._are_ends(lower, upper):
                    continue
                is_sure, are_times = (first, second) in SURE_ENDS, says("time", rest)
                if first.isdigit() and not are_times:
                    continue
                if are_times or (is_sure and not rest) or not has_time - {lower, upper}:
                    return lower, upper, is_sure
        return None

    def _are_ends(self, *pair: Column) -> bool:
        return all(self.marks.is_numeric(c) or self.marks.is_open(c).all() for c in pair)

    def find_times(self) -> None:
        if "lower" in self and "time" in self:
            self["upper"] = self.pop("time")
        if "time" not in self and not {"lower", "upper"} <= set(self) and (pair := self.ends()):
            self._take_ends(*pair)
        if "lower" not in self and len(seen := self.numeric("last seen")) == 1:
            self["lower"] = seen[0]
            if "time" in self:
                self["upper"] = self.pop("time")
        if "upper" in self and "lower" not in self:
            raise self._missing("lower", self.free)
        if not {"time", "upper"} & set(self):
            role = "upper" if "lower" in self else "time"
            self[role] = self.likely_time() or self._raise_missing(role)

    def _take_ends(self, lower: Column, upper: Column, is_sure: bool) -> None:
        if self.get("lower", lower) is not lower or self.get("upper", upper) is not upper:
            return
        start, end = self.marks.values(lower), self.marks.values(upper)
        is_counted = "count" in self or bool(self.numeric("count") or self.numeric("count or other"))
        all_run = bool((start < end).all())
        is_named = bool({"lower", "upper"} & self.named)
        is_followed = "stop" in bare_words(upper.heading) and self.status and all_run and "entry" not in self
        if is_followed and not (is_counted or is_named):  # the counting-process form of R's survival package
            self.update(entry=lower, time=upper)
            return
        is_open = np.isnan(start).any() != np.isnan(end).any() or (np.isnan(start) & ~np.isnan(end)).any()
        is_inspected = is_open or (start == end).any() or np.isin(start, end).mean() >= 0.5
        is_worded = "status" in self and Status.INTERVAL in outcomes(self["status"])
        is_apart = bare_words(upper.heading)[-1:] == "2" and not self.status  # perhaps two groups of units
        if not (is_sure or is_named or is_worded or (is_inspected and not is_apart)):
            raise InputError(
                f"{self.table.origin}: if each unit failed between {quoted(lower.name)} and {quoted(upper.name)}, pass "
                f"{argument('lower', lower.name)} and {argument('upper', upper.name)}. If it was observed from the one "
                f"age to the other, pass {argument('entry', lower.name)} and {argument('time', upper.name)}."
            )
        self.update(lower=lower, upper=upper)

    def likely_time(self) -> Column | None:
        """The one column that can be the time, by its heading or else because no other is left."""
        found = self.numeric("time") or [c for c in self.free if says("time", c.heading)]
        found = [column for column in found if not self.is_calendar(column)]
        if not found:
            found = [c for c in self.numeric() if not self._is_other(c)]
            found = found if len(found) < 2 else [c for c in found if not looks_like_stress(c.heading)]
            is_alone = len(self.table.columns) == 1
            return self.table.columns[0] if is_alone else found[0] if len(found) == 1 else None
        if len(plain := [column for column in found if bare_words(column.heading) in ("time", "futime")]) == 1:
            return plain[0]
        if any(says("span", column.heading) and levels(column) > 1 for column in found):
            found = [column for column in found if not says("other time", column.heading)]
        # A time that keeps to a few levels, such as a dwell, is a condition of the test.
        most = max(map(levels, found))
        varied = [column for column in found if 2 * levels(column) > most]
        if len(varied) > 1:
            varied = [column for column in varied if says("life", column.heading)]
        is_outranked = any(says("life", c.heading) or says("span", c.heading) for c in found if c not in varied)
        if len(varied) != 1:
            return None
        return None if is_outranked and not any(says(r, varied[0].heading) for r in ("life", "span")) else varied[0]

    def is_calendar(self, column: Column) -> bool:
        years = self.marks.values(column)
        return "year" in bare_words(column.heading).split() and bool(((years > 1850) & (years < 2200)).all())

    def _is_other(self, column: Column) -> bool:
        roles = ("count", "failures", "removals", "tally", "identity", "row")
        is_logarithm = bool({"log", "log10", "ln"} & set(bare_words(column.heading).split()))
        is_index = self.is_serial(column) or self.is_calendar(column)
        is_count = says("count or other", column.heading) and column.heading != "N"
        return is_logarithm or is_count or is_index or any(says(role, column.heading) for role in roles)

    def _missing(self, role: str, choices: Sequence[Column]) -> InputError:
        return InputError(
            f"{self.table.origin}: cannot tell which column holds the {role}. Pass {argument(role, 'COLUMN')} with one "
            f"of {listing(column.name for column in choices)}."
        )

    def _raise_missing(self, role: str) -> Column:
        raise self._missing(role, self.numeric() or self.free)

    def find_counts(self) -> None:
        if "count" in self:
            return
        failures, removals = self.numeric("failures"), self.numeric("removals")
        if len(failures) == len(removals) == 1 and not self.status and not self.numeric("count"):
            self.update(count=failures[0], removals=removals[0])
            return
        found = [c for c in self.numeric("count") if c not in (*failures, *removals)]
        exact = [column for column in found if column.heading.casefold() == "count"]
        found = exact or found or failures or [c for c in self.numeric("count or other") if self._counts_units(c)]
        if len(found) > 1:
            raise self._missing("count", found)
        if found:
            self["count"] = found[0]

    def _counts_units(self, column: Column) -> bool:
        """Whether a column like "Weight" or "Frequency" is a count. It may as well be a stress or a serial number."""
        values, measure = self.marks.values(column), split_measure(column.heading)[1] or self.marks.measure(column)
        if (measure and not says("count", measure)) or (self.is_serial(column) and len(values) > 4):
            return False
        is_whole = bool((values[~np.isnan(values)] % 1 == 0).all())
        repeats = np.unique(values, return_counts=True)[1]
        is_balanced = len(repeats) > 1 and repeats.min() > 1 and repeats.max() < 2 * repeats.min()
        is_levels = is_balanced or (np.nanmin(values) > 1 and 2 * len(repeats) <= len(values)) or np.nanmin(values) > 20
        if self.is_serial(column) or not is_whole or (is_levels and "lower" not in self):
            raise may_count(self, column)
        return True


def may_count(roles: Roles, column: Column) -> InputError:
    return InputError(
        f"{roles.table.origin}: column {quoted(column.name)} may say how many units each row stands for. If so, pass "
        f"{argument('count', column.name)}. {only_describes(column)}"
    )
