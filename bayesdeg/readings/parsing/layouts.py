"""Decide which columns of a table hold the units, the times and the readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import CLOCK, SUMMARY, is_datum
from bayesdeg.readings.parsing.dates import mostly
from bayesdeg.readings.parsing.headings import has_role, is_series, looks_like_stress, split_measure, with_role
from bayesdeg.readings.parsing.limits import require_within
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import argument, listing, quoted
from bayesdeg.readings.parsing.structure.blocks import are_times, carry_down, units_in_rows
from bayesdeg.readings.parsing.structure.patterns import Patterns
from bayesdeg.readings.parsing.structure.roles import (
    is_count_of_readings,
    time_among,
    time_by_structure,
    unit_among,
    value_by_structure,
)
from bayesdeg.readings.parsing.structure.series import UnitFinder
from bayesdeg.readings.parsing.table import Column, Table

LAYOUTS = ("long", "wide", "single", "destructive")
_WIDEST_BLOCKS = 100  # columns; a wider table was not laid out by hand


@dataclass(frozen=True)
class TableLayout:
    """Which columns hold the units, the times and the readings.

    With no `unit` column, each of `values` is a unit. With no `time` column, each is a time.
    """

    numerals: Numerals
    unit: Column | None
    time: Column | None
    values: list[Column]
    is_wide: bool = False
    is_destructive: bool = False  # each reading is of a specimen of its own
    replaced: Column | None = None  # the table's column from which `unit` was made
    ovens: Column | None = None  # in a wide table, the groups of rows that each have units of their own


def find_layout(
    table: Table,
    given: dict[str, str | None],
    stresses: Sequence[Column],
    layout: str | None,
    flags: Sequence[Column] = (),
) -> TableLayout:
    """Find the layout. `given` maps each role to the heading that the user passed for it, or to None.

    A design has no "value" among its roles. The columns of `stresses` and of censoring `flags` get no role, but a
    stress may tell units apart.
    """
    roles = _find_roles(table, given, [*stresses, *flags], layout)
    unit, time, value = (roles.get(role) for role in ("unit", "time", "value"))
    if time and "value" in given and len(table.columns) < _WIDEST_BLOCKS:
        carry_down(table, time, [column for column in table.columns if column not in roles.values()])
    numerals = Numerals(table, unit)
    patterns, taken = Patterns(numerals), {*roles.values(), *stresses, *flags}
    free = [column for column in table.columns if column not in taken]
    if "value" not in given:
        if time is None:
            raise table.missing("time")
        return TableLayout(numerals, unit, time, [])
    if time is None and value is None:
        dated = [column for column in free if is_datum(column.heading)]
        leads = unit is None and len(free) > 1 and _leads_with_time(numerals, free, layout)
        names_rows = layout != "wide" and (not leads or patterns.is_numbering(free[0]))
        if len(dated) > 1 and (unit or table.time_label or (names_rows and are_times(dated))):
            table.origin.note("Read as a row for each unit, with the times as headings.")
            units, is_destructive = units_in_rows(patterns, unit, [*stresses, *free]), layout == "destructive"
            return TableLayout(numerals, units.names, None, dated, True, is_destructive, units.replaced)
        if leads:
            time = free[0]
            table.origin.note(f"The first column, {quoted(time.name)}, was taken as the time.")
    if time is None and table.has_header and layout != "wide":
        time = time_by_structure(patterns, unit, free)
    if time is None:
        raise table.missing("time")
    free = [column for column in free if column is not time]

    numeric = [c for c in free if (c.heading or not table.has_header) and numerals.readings(c).is_numeric]
    is_guessed = value is not None and given["value"] is None and value.heading != "value"
    is_counter = value and is_guessed and is_count_of_readings(patterns, value, time)
    if value and is_counter and (better := value_by_structure(patterns, unit, time, numeric)):
        free, value = [*free, value], _noted(table, better)
    may_be_wide = value is None and unit is None and layout not in ("single", "long")
    if may_be_wide and (paths := _unit_columns(patterns, time, free, numeric, layout)):
        spare = set(free) - set(paths)
        ovens = [*stresses, *(c for c in free if c in spare and has_role("climate", c.heading))]
        by_oven = UnitFinder(patterns, time, paths[0], ovens).by_oven() if ovens and layout != "destructive" else None
        return TableLayout(
            numerals, None, time, paths, is_wide=True, is_destructive=layout == "destructive", ovens=by_oven
        )
    value = value or _only_value(patterns, unit, time, numeric, free)
    return _long_layout(patterns, unit, time, value, [c for c in free if c is not value], stresses, layout)


def _long_layout(
    patterns: Patterns,
    unit: Column | None,
    time: Column,
    value: Column,
    free: list[Column],
    stresses: Sequence[Column],
    layout: str | None,
) -> TableLayout:
    numerals, table = patterns.numerals, patterns.table
    require_within(table.origin.source, int(np.isfinite(numerals.readings(value).values).sum()), "readings")
    if layout == "destructive":
        is_distinct = unit is not None and len(pd.unique(unit.cells)) == len(unit.cells)
        return TableLayout(numerals, unit if is_distinct else None, time, [value], is_destructive=True)
    others, units = [*stresses, *free], None
    if unit and others and layout is None:
        units = UnitFinder(patterns, time, value, others).split(unit)
    elif unit is None and layout != "single":
        is_one_unit = not table.has_header or {column.heading for column in table.columns} == {"time", "value"}
        units = None if is_one_unit else UnitFinder(patterns, time, value, others).find()
        if units is None:
            _require_one_unit(numerals, time, free, layout)
    if units is None:
        return TableLayout(numerals, unit, time, [value])
    return TableLayout(
        numerals, units.names, time, [value], is_destructive=units.names is None, replaced=units.replaced
    )


def _find_roles(
    table: Table, given: dict[str, str | None], stresses: Sequence[Column], layout: str | None
) -> dict[str, Column]:
    roles = {role: table.named(name, role) for role, name in given.items() if name is not None}
    if table.time and table.time not in stresses:
        roles.setdefault("time", table.time)
    taken = [*roles.values(), *set(stresses)]
    if twice := [column.name for column in taken if taken.count(column) > 1]:
        raise InputError(f"{table.origin}: column {quoted(twice[0])} was named for two roles. Name another for one.")
    barred = {"wide": "value", "single": "unit"}.get(layout or "")
    if barred in roles:
        raise InputError(f"A {layout} table has no {barred} column. Leave out {barred} or layout.")
    for role in ("time", "unit", "value"):
        # In a wide table, a unit may well be called "Sample".
        if role not in given or role in roles or role == barred or (layout == "wide" and "time" in roles):
            continue
        if role == "time" and table.time_label:
            continue  # the times are the headings, whatever dates stand beside them
        used = {*roles.values(), *stresses}
        if column := _guess(table, role, [c for c in table.columns if c not in used], roles.get("time")):
            roles[role] = column
    if given["unit"] is None and (unit := roles.get("unit")) and len(pd.unique(unit.cells)) == 1:
        # Beside "Sample", a constant "Unit" is likely the unit of measure.
        rivals = [c for c in table.columns if c not in roles.values() and has_role("unit", c.heading)]
        if any(len(pd.unique(rival.cells)) > 1 for rival in rivals):
            raise table.missing("unit", [*rivals, unit])
    return roles


def _guess(table: Table, role: str, among: list[Column], time: Column | None) -> Column | None:
    """The column whose heading names a role. Among several, their cells may decide."""
    rivals = [among[i] for i in with_role(role, [column.heading for column in among])]
    if len(rivals) < 2:
        return rivals[0] if rivals else None
    patterns = Patterns(Numerals(table))
    chosen = time_among(patterns, rivals) if role == "time" else role == "unit" and unit_among(patterns, rivals, time)
    if chosen:
        table.origin.note(f"Of {listing(c.name for c in rivals)}, {quoted(chosen.name)} was taken as the {role}.")
        return chosen
    return table.guess(role, rivals)


def _leads_with_time(numerals: Numerals, free: list[Column], layout: str | None) -> bool:
    """Whether the first column holds the times of a wide table, though its heading does not say so."""
    first, others = free[0], [column.heading for column in free[1:] if numerals[column].is_numeric]
    if layout == "wide" or not numerals.table.has_header:
        return True
    if looks_like_stress(first.heading):
        return False
    if len(others) < 2 or not is_series(others) or (first.heading and is_series([first.heading, *others])):
        return False
    return all(map(is_datum, first.cells[:200])) and not _repeats(first)


def _repeats(time: Column) -> bool:
    if mostly(CLOCK, time):
        return False  # a time of day comes round again on the next date
    cells = pd.Series(time.cells).dropna()
    return bool(cells[cells != ""].duplicated().any())


def _unit_columns(
    patterns: Patterns, time: Column, free: list[Column], numeric: list[Column], layout: str | None
) -> list[Column]:
    """The columns of a wide table that are units; none if it is not wide."""
    numerals, table = patterns.numerals, patterns.table
    has_header = table.has_header
    # A unit that failed early may have more words than numbers, and must not pass for a column of remarks.
    paths = [c for c in free if (c.heading or not has_header) and np.isfinite(numerals.readings(c).values).any()]
    paths = [column for column in paths if not _is_bookkeeping(column.heading)]
    if not (paths and is_series([column.heading for column in paths])):
        kept = [column for column in paths if not has_role("climate", column.heading)]
        paths = kept if layout != "wide" or (kept and _repeats(time)) else paths
    if layout != "wide" and len(paths) < 2:
        return []
    if not paths:
        raise InputError(f"{table.origin} has no column of readings beside the time.")
    are_series = has_header and is_series([column.heading for column in paths])
    if layout == "destructive":
        return paths if are_series else []
    if layout is None and not _evidently_wide(numerals, time, paths):
        if has_header and not are_series and value_by_structure(patterns, None, time, numeric):
            return []
        specimens = f", or {argument('layout', 'destructive')} if each cell is a specimen" * are_series
        raise InputError(
            f"{table.origin}: the columns {listing(column.name for column in paths)} could be units or different "
            f"quantities. If each is a unit, pass {argument('layout', 'wide')}{specimens}. Otherwise name the columns "
            f"with {argument('value', 'COLUMN')}, {argument('unit', 'COLUMN')} and {argument('time', 'COLUMN')}."
        )
    for column in free:
        if has_header and not column.heading and numerals[column].is_numeric:
            table.origin.warn(f"{table.origin}: column {column.letter} has no heading, so its numbers were left out.")
    table.origin.note(f"Read as a wide table, with a column for each of {len(paths)} units.")
    return paths


def _is_bookkeeping(heading: str) -> bool:
    """Whether a wide table's column is a total, a row count, a limit of detection or the time over again."""
    roles = ("counter", "time", "limit")
    return heading == "#" or bool(SUMMARY.fullmatch(heading)) or any(has_role(role, heading) for role in roles)


def _evidently_wide(numerals: Numerals, time: Column, paths: list[Column]) -> bool:
    headings = [column.heading for column in paths]
    if not is_series(headings) and any(map(looks_like_stress, headings)):
        return False
    if _repeats(time):
        return numerals.table.has_header and is_series(headings) and len(set(time.cells)) > len(time.cells) / 2
    if numerals.table.has_header and is_series(headings):
        return True
    if numerals.table.has_header and (len(paths) < 4 or len({split_measure(name)[1] for name in headings}) > 1):
        return False
    # Nothing in the names says so, but units of one kind have readings of one size.
    sizes = [np.nanmedian(np.abs(numerals.readings(column).values)) for column in paths]
    return bool(max(sizes) <= (10 if len(paths) > 3 else 2) * min(sizes))


def _only_value(
    patterns: Patterns, unit: Column | None, time: Column, numeric: list[Column], free: list[Column]
) -> Column:
    table = patterns.table
    if not free:
        raise InputError(
            f"{table.origin} has no column of readings (value), only {listing(c.name for c in table.columns)}."
        )
    if (value := value_by_structure(patterns, unit, time, numeric)) is None:
        raise table.missing("value", numeric or free)
    return _noted(table, value)


def _noted(table: Table, value: Column) -> Column:
    table.origin.note(f"Column {quoted(value.name)} was taken as the readings.")
    return value


def _require_one_unit(numerals: Numerals, time: Column, others: list[Column], layout: str | None) -> None:
    """Refuse to pool the rows if some column might tell units apart."""
    table = numerals.table

    def might_name_units(column: Column) -> bool:
        if looks_like_stress(column.heading) or has_role("date", column.heading) or (column.cells == "").mean() > 0.5:
            return False
        count, numbers = len(pd.unique(column.cells)), numerals[column]
        is_label = not numbers.is_numeric or bool((numbers.values % 1 == 0).all())
        return is_label and count > 1 and (count < len(column.cells) or _repeats(time))

    suspects = [column for column in others if might_name_units(column)]
    if suspects or layout == "long":
        raise InputError(
            f"{table.missing('unit', suspects)} If all rows are one unit, pass {argument('layout', 'single')}."
        )
    say = table.origin.warn if _repeats(time) and not table.has_header else table.origin.note
    varying = [c.name for c in others if looks_like_stress(c.heading) and len(pd.unique(c.cells)) > 1]
    changes = f", whose {listing(varying)} changed during the test" * bool(varying)
    say(f"{table.origin} has no unit column, so all its rows were read as one unit{changes}.")
