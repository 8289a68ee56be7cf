"""From the columns with a role to each row's lower and upper end, count, entry and mode."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.life_tables.headings import bare_words, says, spans_in
from bayesdeg.readings.life_tables.outcomes import (
    ANSWERS,
    FAILURES,
    Status,
    Statuses,
    only_describes,
    outcomes,
    read_status,
    speaks_of_survivors,
    texts,
)
from bayesdeg.readings.life_tables.roles import Roles
from bayesdeg.readings.parsing.labels import label_texts
from bayesdeg.readings.parsing.options import argument, quoted
from bayesdeg.readings.parsing.table import Column

type Floats = NDArray[np.float64]
type Flags = NDArray[np.bool_]

_MOST_UNITS = 10**12
_NOT_TRUNCATED = re.compile(r"none|no|n|0|false|(not |un|non ?)truncated|no truncation|-|na|n/a|")
_LEFT_TRUNCATED = re.compile(r"(l|left)([ _-]?trunc\w*)?|truncated|yes|y|1|true")


class Rows:
    """Each table row's `lower` and `upper` end, `count`, `entry` and `mode`. Rows with a count of 0 are not checked."""

    def __init__(self, roles: Roles) -> None:
        self.roles, self.table, self.marks = roles, roles.table, roles.marks
        self._require_one_measure()
        self.count = self._counts("count") if "count" in roles else np.ones(len(self.table.rows))
        self.removals = self._counts("removals") if "removals" in roles else np.zeros(len(self.count))
        self.is_used = self.count + self.removals > 0
        lower, upper = (self.marks.use(roles.get(end) or roles["time"]) for end in ("lower", "upper"))
        found = self._outcomes(lower, upper)
        self.last_seen = np.fmax(lower, upper)
        self.lower, self.upper = self._points(lower, found) if "time" in roles else self._intervals(lower, upper, found)
        self.entry = self._entry()
        self.mode = self._modes() if "mode" in roles else np.full(len(lower), "", dtype=object)

    @property
    def failed(self) -> Flags:
        return np.isfinite(self.upper)

    def columns(self) -> tuple[NDArray[np.int_], dict[str, NDArray[Any]]]:
        """For each life, its row in the table; and the lives' columns. A row's removals become a second life."""
        rows = {name: getattr(self, name) for name in ("lower", "upper", "count", "entry", "mode")}
        positions = np.repeat(np.arange(len(self.count)), 1 + (self.removals > 0))
        is_removal = np.r_[False, np.diff(positions) == 0]
        removed: dict[str, Any] = {
            "lower": self.last_seen[positions],
            "upper": np.inf,
            "count": self.removals[positions],
            "mode": "",
        }
        rows = {name: values[positions] for name, values in rows.items()}
        return positions, rows | {name: np.where(is_removal, values, rows[name]) for name, values in removed.items()}

    def _refuse(self, column: Column, bad: Flags, wanted: str, cure: str = "") -> None:
        if (bad := bad & self.is_used).any():
            raise InputError(f"{self.table.fault(column, int(bad.argmax()), wanted)} {cure}".strip())

    def _require_one_measure(self) -> None:
        columns = [self.roles[role] for role in ("time", "lower", "upper", "entry") if role in self.roles]
        stated = {spans_in(f"{c.heading} {self.marks.measure(c)}"): c.name for c in columns}
        if len(names := [quoted(name) for spans, name in stated.items() if spans]) > 1:
            raise InputError(f"{self.table.origin}: columns {' and '.join(names)} differ in their units. Convert one.")

    def _counts(self, role: str) -> Floats:
        column = self.roles[role]
        counts = self.marks.numerals.use(column)
        counts = np.nan_to_num(counts) if "removals" in self.roles else counts
        if (bad := ~((counts >= 0) & (counts <= _MOST_UNITS) & (counts == np.round(counts)))).any():
            cure = "" if role in self.roles.named else f" {only_describes(column)}"
            raise InputError(self.table.fault(column, int(bad.argmax()), "a whole number of units") + cure)
        return counts

    def _outcomes(self, lower: Floats, upper: Floats) -> Statuses:
        """What the status, or else the mode, says of each row; BLANK if there is neither."""
        if status := self.roles.status:
            return read_status(self.table, status[1], status[0], lower, upper, self.count)
        found = np.full(len(lower), Status.BLANK.value)
        if "mode" not in self.roles:
            return found
        column = self.roles["mode"]
        survived, cells = self._survived_by_mode(), texts(column)
        is_blank = (outcomes(column) == Status.BLANK) & ~survived
        is_told = "time" not in self.roles or self.marks.marked(self.roles["time"]).any()
        if "mode" in self.roles.named and not is_told:
            survived |= is_blank & ~survived.any()
        if not is_told and "mode" not in self.roles.named:
            cure = f"If that marks a survivor, write censored there. If not, pass {argument('mode', column.name)}."
            self._refuse(column, np.isin(cells, ("s", "c")) & ~survived.any(), "plainly a failure mode", cure)
            cure = f"If that marks a survivor, pass {argument('mode', column.name)}. If not, add a status column."
            self._refuse(column, is_blank & ~survived.any(), "a failure mode", cure)
        if not is_told:
            self._refuse(column, is_blank & ~survived, "a failure mode", "Write the mode, unknown or censored.")
        return np.where(survived, Status.SURVIVED, found)

    def _survived_by_mode(self) -> Flags:
        column = self.roles["mode"]
        cells, found = texts(column), outcomes(column)
        # Modes may be lettered, or be the left and the right of a pair.
        is_name = np.isin(cells, ("s", "c", "r", "n")) | ((cells == "right") & ("left" in cells))
        survived = np.isin(found, (Status.SURVIVED, Status.NO)) & ~is_name
        survived |= np.isin(cells, ["none", *(cell for cell in set(cells) if speaks_of_survivors(cell))])
        return survived

    def _modes(self) -> NDArray[np.object_]:
        column = self.roles["mode"]
        cells, survived = texts(column), self._survived_by_mode()
        is_blank = (outcomes(column) == Status.BLANK) | (cells == "0") | (cells == "*")
        is_named = ~survived & ~is_blank
        clash = ~self.failed & is_named & np.isin(cells, list(set(cells[self.failed & self.is_used])))
        if clash.any() and "mode" not in self.roles.named and "fail" not in column.heading.casefold():
            del self.roles["mode"]  # a mode of operation, which survivors have too
            return np.full(len(cells), "", dtype=object)
        cure = f"Make it agree with the rest of the row. {only_describes(column)}"
        self._refuse(column, clash, "blank, as a survivor's failure mode is", cure)
        self._refuse(column, self.failed & survived & ~is_blank, "the mode of a unit that failed", cure)
        return np.where(self.failed & is_named, label_texts(self.table, column), "")

    def _points(self, times: Floats, found: Statuses) -> tuple[Floats, Floats]:
        column = self.roles["time"]
        marked = self.marks[column]
        has_mark, is_survivor = marked.outcomes != Status.BLANK, marked.outcomes == Status.SURVIVED
        agrees = (found == marked.outcomes) | (found == Status.BLANK) | ((found == Status.FAILED) & ~is_survivor)
        self._refuse(column, has_mark & ~agrees, "a time that agrees with the row's status")
        found = np.where(has_mark, marked.outcomes, found)
        starts = self.marks.numerals.use(marked.starts)
        self._refuse(column, ~(times >= 0), "a time of zero or more")
        cure = f"Name the two ends with {argument('lower', 'COLUMN')} and {argument('upper', 'COLUMN')}."
        self._refuse(column, (found == Status.INTERVAL) & ~(starts <= times), "an interval", cure)
        failed = found != Status.SURVIVED
        cure = "For a unit that was dead at its first inspection, write that time with < before it."
        self._refuse(column, failed & (times == 0) & (self.count > 0), "a time after 0, as a failure needs", cure)
        lower = np.select([found == Status.LEFT, found == Status.INTERVAL], [0.0, starts], times)
        return lower, np.where(failed, times, np.inf)

    def _intervals(self, lower: Floats, upper: Floats, found: Statuses) -> tuple[Floats, Floats]:
        bottom, top = self.roles["lower"], self.roles["upper"]
        self._refuse(bottom, ~np.isin(self.marks[bottom].outcomes, (Status.BLANK, Status.SURVIVED)), "a lower end")
        self._refuse(top, self.marks[top].outcomes == Status.INTERVAL, "an upper end")
        is_beyond = self.marks[top].outcomes == Status.SURVIVED
        self._refuse(top, is_beyond & np.isin(found, FAILURES), "a time that agrees with the row's status")
        self._refuse(bottom, lower < 0, "a time of zero or more")
        self._refuse(bottom, np.isnan(lower) & np.isnan(upper), "a time, which a row with no upper end needs")

        # A row with one time may have it in either column, or in both.
        survived, left = (found == Status.SURVIVED) | is_beyond, found == Status.LEFT
        upper = np.where((survived | left) & (upper <= 0), np.nan, upper)
        longest = np.nanmax(np.r_[lower, upper[~survived]], initial=0)
        is_endless = survived & (lower > 0) & ((upper >= 100 * longest) | self._is_nines(upper) & (upper > longest))
        upper = np.where(is_endless, np.nan, upper)
        self._refuse(top, (upper <= 0) | (upper < lower), "a time after 0 and no earlier than the lower end")
        time, is_span = np.fmax(lower, upper), (lower > 0) & (lower < upper)
        if not says("last seen", bottom.heading):
            cure = (
                "Keep only the time at which the unit was last seen working. If it was observed from the one age to "
                f"the other, pass {argument('entry', bottom.name)} and {argument('time', top.name)}."
            )
            self._refuse(top, survived & is_span & ~is_beyond, "blank or the lower end, as a survivor's is", cure)
        entry = self.marks.values(self.roles["entry"]) if "entry" in self.roles else 0
        self._refuse(bottom, left & is_span & (lower != entry), "0 or blank, as the row is left-censored")
        self._refuse(top, (found == Status.EXACT) & is_span, "the lower end, as the row is an exact failure")
        self._refuse(top, (found == Status.INTERVAL) & np.isnan(upper), "the upper end that an interval needs")
        is_failure, is_spelt_out = (found == Status.FAILED, np.isin(found, (Status.LEFT, Status.INTERVAL)).any())
        exact = (found == Status.EXACT) | (is_failure & (np.isnan(upper) | (np.isnan(lower) & is_spelt_out)))
        self._refuse(bottom, (exact | left) & (time == 0), "a time after 0, as a failure needs")
        self.last_seen = time
        lower = np.select([survived | exact, left], [time, 0.0], np.nan_to_num(lower))
        return lower, np.select([survived, exact | left, np.isnan(upper)], [np.inf, time, np.inf], upper)

    @staticmethod
    def _is_nines(times: Floats) -> Flags:
        """Whether each is a number like 99999, which stands for never."""
        return np.isin(times, 10.0 ** np.arange(4, 16) - 1)

    def _entry(self) -> Floats:
        kinds, column = self.roles.get("truncation"), self.roles.get("entry")
        entry = self.marks.numerals.use(column) if column else np.full(len(self.count), np.nan)
        unusable = (
            "Right truncation, where a unit is known only because it failed by some time, cannot be fitted. Add the "
            "units that had not failed as survivors, and take out the truncation columns."
        )
        if kinds:
            cells = texts(kinds)
            is_late = np.array([bool(_LEFT_TRUNCATED.fullmatch(cell)) for cell in cells])
            is_whole = np.array([bool(_NOT_TRUNCATED.fullmatch(cell)) for cell in cells])
            is_right = ("right" in bare_words(kinds.heading)) & is_late
            self._refuse(kinds, ~(is_late | is_whole) | is_right, "left or none", unusable)
            if column is None:
                cure = f"Name the column of ages at entry with {argument('entry', 'COLUMN')}."
                self._refuse(kinds, is_late, "none, though no column gives the time of truncation", cure)
            elif not (np.isin(outcomes(kinds), ANSWERS).all() and (is_late == ~(entry > 0)).all()):  # 0 for truncated
                self._refuse(column, is_late & np.isnan(entry), "the age at which a truncated unit entered")
                is_unsaid = np.isin(outcomes(kinds), ANSWERS) | (cells == "")
                self._refuse(column, is_whole & is_unsaid & (entry > 0), "0 or blank, as the row is not truncated")
                entry = np.where(is_late, entry, 0.0)
        if column is None:
            return np.zeros(len(entry))
        entry = np.nan_to_num(entry)
        self._refuse(column, entry < 0, "an age of zero or more")
        is_first = (self.lower == 0) & self.failed
        is_after = np.where(is_first, entry >= self.upper, entry > self.lower)
        cure = f"Both must be ages since the unit was new. {only_describes(column)}"
        cure = unusable if says("truncation", column.heading) and not kinds else cure
        self._refuse(column, is_after, "an age at entry, which comes before the row's time", cure)
        self.lower = np.where(is_first, entry, self.lower)
        return entry
