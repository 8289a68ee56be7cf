"""The words and codes that say what became of a unit."""

from __future__ import annotations

import enum
import functools
import re
import weakref
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.life_tables.headings import says
from bayesdeg.readings.parsing.cells import MISSING, as_name, plain
from bayesdeg.readings.parsing.headings import words
from bayesdeg.readings.parsing.options import argument, quoted
from bayesdeg.readings.parsing.table import Column, Table

type Statuses = NDArray[np.int_]


class Status(enum.IntEnum):
    """What one cell says of its unit. LEFT and INTERVAL are censored failures, and RECURRENT is a repair."""

    UNKNOWN = 0
    BLANK = 1
    YES = 2  # what YES and NO mean depends on the column
    NO = 3
    FAILED = 4  # at the row's time, or within its interval
    EXACT = 5
    LEFT = 6
    INTERVAL = 7
    SURVIVED = 8
    RECURRENT = 9


FAILURES = (Status.FAILED, Status.EXACT, Status.LEFT, Status.INTERVAL)
ANSWERS = (Status.YES, Status.NO)
_CENSORED = r"( ?cens(or(ed|ing)?)?)?"
_WORDS = {
    Status.YES: r"1|true|t|yes|y",
    Status.NO: r"0|false|no|n",
    Status.FAILED: r"f|fail(ed|s|ures?)?|dead|died|death|event|broken?|fractured?|ruptured?|breakdown|observed"
    r"|(un|not |non ?)censored",
    Status.EXACT: r"exact( (fail(ed|ure)|time))?",
    Status.LEFT: rf"(l|left){_CENSORED}|lc|failed before",
    Status.INTERVAL: rf"(i|int|interval){_CENSORED}|ic",
    Status.SURVIVED: rf"(r|right){_CENSORED}|rc|s|c|nf|cens|censor(ed|ing)?|sus|susp(end(ed)?|ensions?)?"
    r"|surviv(ed?|ors?|al|ing)|(still )?(working|running|alive|operating|operational|ok|good|in (service|use|test))"
    r"|(un|not |non ?|no |did not |never )fail(ed|ures?)?|unbroken|intact|(run|ran) ?outs?|pass(ed)?|withdra(wn|wal)"
    r"|removed|(end of|stopped) (test|study)|(test )?(stopped|ended|terminated)",
    Status.RECURRENT: r"m?end|start|repair(s|ed)?|replace(ments?|d)?|recurrence|end of (observation|history)",
}
_PATTERNS = {outcome: re.compile(pattern) for outcome, pattern in _WORDS.items()}
_SIGNS = {"+": Status.SURVIVED, ">": Status.SURVIVED, "<": Status.LEFT, "=": Status.EXACT}
_SURVIVAL = re.compile(
    r"\b(censored|suspen(ded|sions?)|surviv(ed|ors?|ing)|unfailed|(not|no|without) fail\w*|run ?outs?|withdrawn"
    r"|still (work|runn|operat|aliv|ok|in )\w*)\b"
)
# The codes of R's Surv(type="interval").
_R_CODES = {"0": Status.SURVIVED, "1": Status.EXACT, "2": Status.LEFT, "3": Status.INTERVAL}


def speaks_of_survivors(text: str) -> bool:
    return bool(_SURVIVAL.search(text.casefold().replace("_", " ").replace("-", " ")))


def _once[T](reading: Callable[[Column], T]) -> Callable[[Column], T]:
    """Cache a function of a column for as long as the column exists. Callers must not change the result."""
    kept: weakref.WeakKeyDictionary[Column, T] = weakref.WeakKeyDictionary()

    @functools.wraps(reading)
    def cached(column: Column) -> T:
        if column not in kept:
            kept[column] = reading(column)
        return kept[column]

    return cached


@_once
def texts(column: Column) -> NDArray[np.object_]:
    """Each cell in lower case, with 1.0 as "1" and a missing number as ""."""
    codes, distinct = pd.factorize(column.cells)
    found = [re.sub(r"(?<=\d)[.,]0+$", "", plain(as_name(cell)).casefold()) for cell in distinct.tolist()]
    return np.array([*found, ""], dtype=object)[codes]


def _outcome(text: str) -> Status:
    if len(text) > 1 and (text[0].isdigit() or text[-1].isdigit()):
        return Status.UNKNOWN
    text = text.removeprefix("'")
    if text in MISSING:
        return Status.BLANK
    if text in _SIGNS or not text[:1].isalnum():
        return _SIGNS.get(text, Status.UNKNOWN)
    spaced = words(text)
    return next((outcome for outcome, pattern in _PATTERNS.items() if pattern.fullmatch(spaced)), Status.UNKNOWN)


@_once
def outcomes(column: Column) -> Statuses:
    """What each cell says by itself."""
    codes, distinct = pd.factorize(texts(column))
    found = np.array([_outcome(text) for text in distinct])
    if {"t", "true"} & set(distinct):  # F is "false" beside T, and "failed" beside S
        found[distinct == "f"] = Status.NO
    return found.astype(int)[codes]


@_once
def telling(column: Column) -> Statuses:
    """Like `outcomes`, but UNKNOWN for a cell that might as well be a label, such as "F", "1", "left" or "good"."""
    codes, distinct = pd.factorize(texts(column))
    vague = [len(text) < 4 or text in ("left", "right", "good", "start", "event", "interval") for text in distinct]
    found = np.where(np.array(vague)[codes], Status.UNKNOWN, outcomes(column))
    survival = np.array([speaks_of_survivors(text) for text in distinct])[codes]
    return np.where(survival & (found == Status.UNKNOWN), Status.SURVIVED, found)


def is_worded_status(column: Column) -> bool:
    """Whether the cells are outcomes in words, which need no help from the heading."""
    if column.cells.dtype != object or len(pd.unique(column.cells)) > 20:
        return False
    found, cells = set(outcomes(column)), set(texts(column))
    if found & {Status.UNKNOWN, Status.RECURRENT} or not found & {*FAILURES, Status.SURVIVED}:
        return False
    is_plain = bool(set(telling(column)) - {Status.UNKNOWN, Status.BLANK}) or cells in ({"f", "s"}, {"+", ""})
    return is_plain or (Status.INTERVAL in found and "interval" in cells) or heads_status(column)


def heads_status(column: Column) -> bool:
    return not says("time", column.heading) and any(
        says(role, column.heading) for role in ("failed", "survived", "status", "outcome")
    )


def read_status(
    table: Table, column: Column, role: str, lower: NDArray[np.float64], upper: NDArray[np.float64], counts: NDArray
) -> Statuses:
    """Each row's outcome. `role` is "failed" or "censored" if the user said what 1 means, and otherwise "status"."""
    found, cells = outcomes(column), texts(column)
    if {"0", "3"} <= set(cells) <= set(_R_CODES) and role != "censored" and (lower < upper)[cells == "3"].all():
        table.origin.note(f"Column {quoted(column.name)}: 0 is right-censored, 1 exact, 2 left and 3 interval.")
        return np.array([_R_CODES[cell] for cell in cells])
    if set(cells) == {"f"} and (role == "failed" or says("failed", column.heading)):
        raise InputError(f"{table.origin}: F in column {quoted(column.name)} could be failed or false. Write 1 or 0.")
    if set(found) == {Status.SURVIVED, Status.BLANK} and set(cells[found == Status.BLANK]) == {""}:
        table.origin.note(f"Column {quoted(column.name)} marks only survivors, so a blank is taken as a failure.")
        found = np.where(found == Status.BLANK, Status.FAILED, found)
    if (bad := np.isin(found, (Status.UNKNOWN, Status.BLANK, Status.RECURRENT)) & (counts > 0)).any():
        cell = cells[bad.argmax()]
        cure = f" If the column names failure modes, pass {argument('mode', column.name)}." if cell else ""
        if says("failures", column.heading) and cell.isdigit():
            cure = f" If the column counts failures, and no unit survived, pass {argument('count', column.name)}."
        raise InputError(
            f"{table.fault(column, int(bad.argmax()), 'a status')} Write failed, censored, left or interval; or 1 and "
            f"0 throughout.{cure}"
        )
    if np.isin(found, ANSWERS).any():
        failure = {"failed": Status.YES, "censored": Status.NO}.get(role)
        failure = failure or _failure_code(table, column, found, lower, upper, counts)
        found = np.where(found == failure, Status.FAILED, np.where(np.isin(found, ANSWERS), Status.SURVIVED, found))
    return found


def _failure_code(
    table: Table, column: Column, found: Statuses, lower: NDArray, upper: NDArray, counts: NDArray
) -> Status:
    """Whether YES or NO means a failure in this column.

    Programs disagree on what 1 means under a heading such as "censor". So the times must support the heading, or it
    raises.
    """
    if column.heading.casefold() == "failed":
        return Status.YES
    ends = np.fmax(lower, upper)
    last = ends == np.nanmax(ends, initial=0)
    at_end = {code: counts[last & (found == code)].sum() for code in ANSWERS}
    closed, endless = set(found[(lower > 0) & (lower < upper)]), set(found[np.isnan(upper)])
    failure = None
    if len(closed) == 1 and endless and not closed & endless and closed <= set(ANSWERS):
        failure = Status(closed.pop())
    elif says("failed", column.heading) or says("survived", column.heading):
        failure, survival = ANSWERS if says("failed", column.heading) else ANSWERS[::-1]
        # A test ends with its survivors, and not with a crowd of failures.
        if at_end[failure] > 2 and not at_end[survival] and (found == survival).any() and not closed:
            failure = None
    elif says("status", column.heading) and "cens" not in column.heading.casefold():
        is_digits = set(texts(column)) == {"0", "1"}
        failure = Status.YES if is_digits and at_end[Status.NO] > at_end[Status.YES] else None
    if failure is None:
        raise which_way(table, column)
    meaning = "a failure" if failure == Status.YES else "still working"
    table.origin.note(f"In column {quoted(column.name)}, 1 or yes is taken to mean {meaning}.")
    return failure


def which_way(table: Table, column: Column) -> InputError:
    return InputError(
        f"{table.origin}: column {quoted(column.name)} may say which units failed. Pass "
        f"{argument('failed', column.name)} if 1 means a failure, or {argument('censored', column.name)} if 1 means "
        f"still working. {only_describes(column)}"
    )


def only_describes(column: Column) -> str:
    return f"If it only describes the units, pass {argument('covariate', column.name)}."
