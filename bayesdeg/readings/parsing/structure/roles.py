"""Find the time, the unit and the value from the pattern of their cells, where the headings do not settle it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesdeg.readings.parsing.headings import has_role, looks_like_stress, with_role
from bayesdeg.readings.parsing.options import argument, quoted
from bayesdeg.readings.parsing.structure.patterns import Codes, Patterns, crossed
from bayesdeg.readings.parsing.table import Column
from bayesdeg.readings.spelling import words
from bayesdeg.readings.temperatures import is_temperature

_MOST_LEVELS = 12  # that a test gives one stress


def time_among(patterns: Patterns, rivals: Sequence[Column]) -> Column | None:
    """Of several columns headed like a time, the test's schedule: the one with the fewest distinct values.

    It is None unless the others are plainly measurements, such as a "rise time", and not the same clock in other units.
    """
    plain = [column for column in rivals if not re.search(r"\b(sqrt|root|log\d*|ln)\b", words(column.heading))]
    if not plain or any(patterns.numbers(column) is None for column in plain):
        return None
    schedule = min(plain, key=patterns.count)
    for other in (column for column in plain if column is not schedule):
        if patterns.count(other) < 2 * patterns.count(schedule) or not re.search(r"\w time\b", words(other.heading)):
            return None
        if patterns.count(schedule) < 2 or patterns.rank_correlation(schedule, other) > 0.98:
            return None
    return schedule


def unit_among(patterns: Patterns, rivals: Sequence[Column], time: Column | None) -> Column | None:
    """Of several columns headed like a unit, the finest, if the others only rename or group its units; else None."""
    finest = max(rivals, key=patterns.count)
    is_alias = all(patterns.count(other) == patterns.count(finest) for other in rivals)
    # A sample number on each row may or may not mean that each is a specimen of its own.
    is_nested = (is_alias or patterns.groups_rows(finest)) and all(patterns.settles(finest, other) for other in rivals)
    # Sample 1 of each device: no column alone, but all together, tell the rows at one time apart.
    apart = [crossed(*map(patterns.codes, (time, *some))).max() + 1 for some in ([finest], rivals)] if time else [0, 0]
    is_crossed = 1.5 * apart[0] <= apart[1] == patterns.height
    return finest if (is_nested or is_crossed) and len({column.heading for column in rivals}) == len(rivals) else None


def time_by_structure(patterns: Patterns, unit: Column | None, free: Sequence[Column]) -> Column | None:
    """The only column that rises within each unit, over values that the units share."""
    ovens = [patterns.codes(c) for c in free if looks_like_stress(c.heading) and patterns.count(c) <= _MOST_LEVELS]
    units = [unit] if unit else [c for c in free if patterns.groups_rows(c) and patterns.holds_names(c)]
    pairs = [
        (time, group)
        for time in free
        if patterns.groups_rows(time) and patterns.count(time) > 2 and not looks_like_stress(time.heading)
        for group in units
        if group is not time
        and any(_rises(patterns, time, crossed(patterns.codes(group), *more)) for more in ([], ovens))
    ]
    if len({time for time, _ in pairs}) > 1:
        # Unit numbers also rise at each time. But only a unit has a stress of its own, and few times run on by one.
        likely = [
            (time, group)
            for time, group in pairs
            if any(c is not group and patterns.count(c) > 1 and patterns.settles(group, c) for c in free)
        ]
        pairs = likely or [(time, group) for time, group in pairs if not patterns.is_numbering(time)]
    if len({time for time, _ in pairs}) != 1:
        return None
    (time, group), origin = pairs[0], patterns.table.origin
    say = origin.note if unit or patterns.numbers(group) is None else origin.warn
    say(
        f"Column {quoted(time.name)} was taken as the time, since it rises within each {quoted(group.name)}. "
        f"If it is not, pass {argument('time', 'COLUMN')}."
    )
    return time


def _rises(patterns: Patterns, column: Column, groups: Codes) -> bool:
    numbers = patterns.numbers(column)
    if numbers is None or np.nanmin(numbers) < 0:
        return False
    steps = pd.Series(numbers).groupby(groups).diff().dropna()
    return len(steps) >= patterns.height / 2 and bool((steps > 0).all())


def is_count_of_readings(patterns: Patterns, column: Column, time: Column) -> bool:
    """Whether a column headed "Reading" or the like only numbers the inspections."""
    numbers = patterns.numbers(column)
    if numbers is None or not patterns.is_numbering(column) or np.nanmin(numbers) > 1:
        return False
    is_row_number = patterns.count(column) == patterns.height and bool((np.diff(numbers) == 1).all())
    return is_row_number or (patterns.groups_rows(time) and patterns.settles(time, column))


def value_by_structure(
    patterns: Patterns, unit: Column | None, time: Column, numeric: Sequence[Column]
) -> Column | None:
    """The only numeric column that the design of the test does not account for."""
    choices = [column for column in numeric if not with_role("climate", [column.heading])]
    # An oven's measured temperature wavers, but does not drift.
    ovens = {c for c in choices if is_temperature(c.heading) and patterns.rank_correlation(c, time) < 0.3}
    choices = [column for column in choices if column not in ovens] or choices
    varying = [column for column in choices if not _is_bookkeeping(patterns, unit, time, column)]
    if varying:
        richest = max(varying, key=patterns.count)
        is_rich = patterns.count(richest) > min(_MOST_LEVELS, patterns.height / 2) or (
            patterns.count(richest) > patterns.count(time) and not looks_like_stress(richest.heading)
        )
        if is_rich and all(c is richest or _is_setting(patterns, unit, time, c, richest) for c in varying):
            return richest
    if unit and patterns.groups_rows(unit):
        choices = [column for column in choices if not patterns.settles(unit, column)] or choices
    # A voltage may be what degrades, but not if it keeps to a few levels.
    choices = [c for c in choices if not looks_like_stress(c.heading) or 2 * patterns.count(c) > patterns.height]
    return choices[0] if len(choices) == 1 else None


def _is_bookkeeping(patterns: Patterns, unit: Column | None, time: Column, column: Column) -> bool:
    """Whether a column is a constant, a flag, a running number, or follows from the unit or from the time."""
    numbers = patterns.numbers(column)
    assert numbers is not None
    if unit is None and not patterns.groups_rows(time) and not looks_like_stress(column.heading):
        return False  # it may be one more unit of a wide table
    if patterns.count(column) == 1 or np.isin(numbers[np.isfinite(numbers)], (0, 1)).all():
        return True
    is_running = (np.diff(np.sort(numbers) if patterns.height > 9 else numbers) == 1).all()
    if patterns.is_numbering(column) and (is_running or has_role("counter", column.heading)):
        return True
    return any(by and patterns.groups_rows(by) and patterns.settles(by, column) for by in (unit, time))


def _is_setting(patterns: Patterns, unit: Column | None, time: Column, column: Column, value: Column) -> bool:
    """Whether a column is a stress or a name, beside the `value`, and not a second and coarser measurement."""
    if not patterns.groups_rows(column) or 2 * patterns.count(column) > patterns.count(value):
        return False
    if looks_like_stress(column.heading):
        return True
    moments = crossed(patterns.codes(time), *([patterns.codes(unit)] if unit else []))
    tells_rows_apart = crossed(moments, patterns.codes(column)).max() > moments.max()
    is_name = unit is None and patterns.is_numbering(column)
    return bool(tells_rows_apart or is_name) and patterns.rank_correlation(column, time) < 0.5
