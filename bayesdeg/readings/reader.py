"""`read`: a file or a frame to `Readings`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice, require_flag
from bayesdeg.readings.histories import in_order, without_idle_rows
from bayesdeg.readings.joint import JointReadings, read_joint
from bayesdeg.readings.leftovers import note_leftovers, note_lost_units
from bayesdeg.readings.mixtures import refuse_named_quantities, refuse_unlike_series
from bayesdeg.readings.outliers import outlying_readings
from bayesdeg.readings.parsing.bounds import censored_sides, marks_censoring
from bayesdeg.readings.parsing.conditions import Conditions, Where, as_conditions, rows_where
from bayesdeg.readings.parsing.headings import CORE_COLUMNS, has_role, matching
from bayesdeg.readings.parsing.labels import is_label, label_texts, other_labels
from bayesdeg.readings.parsing.layouts import LAYOUTS, TableLayout, find_layout
from bayesdeg.readings.parsing.limits import require_within
from bayesdeg.readings.parsing.melting import melt, reading_cell
from bayesdeg.readings.parsing.omissions import note_unused
from bayesdeg.readings.parsing.options import Options, argument, quoted
from bayesdeg.readings.parsing.sources import Source, load_readings_table, load_sample, load_table
from bayesdeg.readings.parsing.stresses import (
    StressArgument,
    Stresses,
    named_stresses,
    other_numbers,
    stress_values,
    unit_levels,
)
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.parsing.times import elapsed
from bayesdeg.readings.parsing.unit_stresses import add_unit_stresses
from bayesdeg.readings.parsing.units import warn_of_twins
from bayesdeg.readings.readings import Readings
from bayesdeg.readings.relative import as_relative
from bayesdeg.readings.subsets import has_column, read_where, subset
from bayesdeg.readings.unaged import note_repeated_unaged, with_unaged_stresses

_OUTLIERS_NAMED = 5


@overload
def read(
    path_or_frame: Source | Readings,
    *,
    value: str | None = None,
    characteristic: None = None,
    died: None = None,
    **options: Any,
) -> Readings: ...
@overload
def read(path_or_frame: Source | Readings, **options: Any) -> Readings | JointReadings: ...
@documented()  # type: ignore[misc]
def read(
    path_or_frame: Source | Readings,
    *,
    unit: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    stress: StressArgument | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    time_unit: str | None = None,
    start: str | None = None,
    lot: str | None = None,
    censored: str | None = None,
    where: Where | None = None,
    relative: bool = False,
    characteristic: str | None = None,
    died: str | None = None,
) -> Readings | JointReadings:
    """Read degradation readings from a CSV, TSV or xlsx file, or a DataFrame, long or wide.

    Most files need no arguments. What is ambiguous raises an `InputError` that names the argument to pass, and
    what was assumed or left out is in the result's `notes`.

    Parameters
    ----------
    path_or_frame
        The file or the frame.
    unit, time, value
        The headings of these columns; or their letters, if the table has no header. A list as `value` reads several
        characteristics of the same units, any of which may be blank at an inspection.
    stress
        A heading, a list of headings, or a mapping from a name to a heading, a number or `{unit: number}`.
        These must be complete, and no other numeric column is kept. By default all are. Columns of text are kept
        either way, as labels.
    sheet
        A workbook's sheet: its name, or its position from 0.
    layout
        "long" (a row for each reading), "wide" (a column for each unit), "single" (all rows are one unit) or
        "destructive" (each reading is of a specimen of its own).
    encoding
        A text file's encoding, such as "cp1251".
    decimal
        The decimal mark, "." or ",".
    dayfirst
        Whether 01/02/2024 is the first of February.
    time_unit
        What dates are converted to: "seconds", "minutes", "hours" (the default), "days", "weeks" or "years".
    start
        When time is 0: "first" (the earliest row), "unit" (each unit's first reading) or a date, "2024-01-31".
    lot
        The column that names the lot or batch of each unit. One headed "lot" needs no naming.
    censored
        The column in which "right" or 1 says that the true value is at least the reading, and "left" that it is at
        most the reading. One headed "censored" needs no naming, nor do cells such as "<0.05" and ">200".
    where
        Keep only the rows with these labels, as in `{"Compound": "parent"}`. A column may have a label, a number, or
        a list of them.
    relative
        Divide each unit's readings by its first, or specimens' by the mean of the unaged. "80% of the initial value"
        is then `threshold=0.8`. This and `where` also apply to readings that are already read.
    characteristic
        In a long table of several characteristics, the column that says which one each row holds.
    died
        The column that is 1 or true in the row at whose time a unit died suddenly. That row's value may be blank.

    Returns
    -------
    Readings
        With several characteristics or `died`, a mapping from each characteristic to its `Readings`, which also has
        the `deaths`.

    Examples
    --------
    >>> sheet = pd.DataFrame({"Time (h)": [0, 250, 500], "U1": [0, 0.5, 0.9], "U2": [0, 0.7, 1.2]})
    >>> bd.read(sheet, stress={"temp_C": {"U1": 65, "U2": 85}}).units
    ('U1', 'U2')
    """
    options = Options(sheet=sheet, encoding=encoding, decimal=decimal, dayfirst=dayfirst, time_unit=time_unit)
    if layout is not None:
        require_choice("layout", layout, LAYOUTS)
    conditions, relative = as_conditions(where), relative is not None and require_flag("relative", relative)
    if isinstance(path_or_frame, JointReadings):
        raise path_or_frame.refusal()
    if isinstance(path_or_frame, Readings):
        arguments = (unit, time, value, stress, layout, start, lot, censored, characteristic, died)
        if options != Options() or any(given is not None for given in arguments):
            raise InputError("These readings are already read. To read them another way, pass their .to_frame().")
        data = subset(path_or_frame, conditions)
        return as_relative(data) if relative else data
    values: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
    if not values:
        raise InputError("value is an empty list. Name the columns of the readings, or leave it out.")
    reader = _TableReader(unit, time, values[0], stress, layout, start, lot, censored, conditions)
    if not conditions:
        _refuse_too_many(path_or_frame, options, time, lambda table: reader.understand(table)[0])
    table = load_readings_table(path_or_frame, options, time, layout)
    if len(values) == 1 and characteristic is None and died is None:
        data = read_where(table, conditions, reader.given, reader.from_table)
        return as_relative(data) if relative else data
    table = rows_where(table, conditions, reader.given)
    joint = read_joint(
        table, values, characteristic, died, lambda own, **changes: replace(reader, **changes).from_table(own)
    )
    return replace(joint, _parts={name: as_relative(part) for name, part in joint.items()}) if relative else joint


@dataclass(frozen=True)
class _TableReader:
    """The arguments of `read` that say what a table's columns are."""

    unit: str | None
    time: str | None
    value: str | None
    stress: StressArgument | None
    layout: str | None
    start: str | None
    lot: str | None
    censored: str | None
    conditions: Conditions

    @property
    def given(self) -> dict[str, str | None]:
        return {"unit": self.unit, "time": self.time, "value": self.value}

    def understand(self, table: Table) -> tuple[TableLayout, Stresses, Column | None, list[Column]]:
        named, given = named_stresses(table, self.stress), self.given
        taken = [table.named(name, role) for role, name in given.items() if name is not None]
        flags = _censoring_columns(table, self.censored, taken, named)
        lots = None if self.lot is None else table.named(self.lot, "lot")
        aside = [*named.columns.values(), *([lots] if lots and lots not in taken else [])]
        chosen = [table.named(name, "selection") for name in self.conditions if has_column(table, name)]
        aside += [c for c in chosen if c not in (*taken, *flags) and not any(has_role(r, c.heading) for r in given)]
        is_stacked = self.layout == "wide" and table.columns[0].letters is not None  # it is long by now
        shape = None if is_stacked else self.layout
        return find_layout(table, given, list(dict.fromkeys(aside)), shape, flags), named, lots, flags

    def from_table(self, table: Table) -> Readings:
        headings = [str(name) for name in (self.unit, self.lot, *self.conditions) if name is not None]
        known = [column for column in table.columns if any(matching(name, [column.name]) for name in headings)]
        known += named_stresses(table, self.stress).columns.values()
        try:
            found, named, lots, flags = self.understand(table)
            data = assemble(found, None if self.stress is None else named, self.start, lots, flags)
        except InputError:
            refuse_named_quantities(table, known)  # the likelier cause
            raise
        refuse_named_quantities(table, known, data.label_columns)
        refuse_unlike_series(table, known, data)
        return data


def _refuse_too_many(source: Source, options: Options, time: str | None, find: Callable[[Table], TableLayout]) -> None:
    """Judge a large file by a sample of it, since counting its readings takes as long as reading it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if (sample := load_sample(source, options, time)) is None:
                return
            layout = find(sample[0])
    except (InputError, OSError):
        return  # the whole file will say what is wrong, if anything is
    count = sum(np.isfinite(layout.numerals.readings(column).values).sum() for column in layout.values)
    require_within(sample[0].origin.source, int(0.95 * count * sample[1]), "readings")


def _censoring_columns(table: Table, censored: str | None, taken: list[Column], named: Stresses) -> list[Column]:
    flags = [] if censored is None else [table.named(censored, "censoring")]
    flags += [column for column in table.columns if column not in (*taken, *flags) and marks_censoring(column)]
    if both := [column for column in flags if column in named.columns.values()]:
        raise InputError(f"{table.origin}: {quoted(both[0].name)} marks censored readings, so it cannot be a stress.")
    if reserved := {"censored"} & {*named.columns, *named.levels}:
        raise InputError(f"A stress cannot be called {reserved.pop()!r}. Give it another name.")
    return flags


def read_design(frame: Source | Readings) -> Readings:
    """Read a test plan, a table of unit, time and stresses, as `Readings` whose values are all 0."""
    if isinstance(frame, Readings):
        rows = frame.to_frame(stress_rows=True).drop(columns="censored", errors="ignore")
        return Readings(rows.assign(value=rows["value"].abs() * 0), source=frame.source, labels=frame.labels)
    table = load_table(frame, Options())
    table.columns = [column for column in table.columns if column.heading not in ("value", "censored")]
    return assemble(find_layout(table, {"unit": None, "time": None}, [], None), None, None)


def assemble(
    layout: TableLayout,
    named: Stresses | None,
    start: str | None,
    lot: Column | None = None,
    flags: Sequence[Column] = (),
) -> Readings:
    """`lot` is the column that the user named for it, and `flags` are those that mark censored readings."""
    numerals, table = layout.numerals, layout.numerals.table
    melted = melt(layout)
    columns, texts = _other_columns(layout, named, lot, flags)
    rows = melted.rows[melted.rows["time"].notna()].copy()
    rows["time"] = elapsed(rows, melted.times, start, table.origin)
    positions = rows.index.to_numpy() % len(table.rows)
    for name, column in columns.items():
        rows[name] = stress_values(numerals, name, column)[positions]
    for name, column in texts.items():
        rows[name] = label_texts(table, column)[positions]
    if flags:
        rows["censored"] = _with_flags(layout, rows, censored_sides(table, flags)[positions])
    is_text = pd.DataFrame({name: numerals[c].is_text[positions] for name, c in columns.items()}, index=rows.index)
    complete = [name for name in texts if rows[name][rows["value"].notna()].notna().all()]
    rows = without_idle_rows(in_order(rows, list(columns)), is_text, complete)
    stresses = [name for name in columns | texts if name != "lot"]
    note_repeated_unaged(rows, stresses, table.origin)
    rows = with_unaged_stresses(rows, stresses, table.origin)
    if "lot" in texts:
        rows["lot"] = _lots(table, rows, texts["lot"], melted.units, is_named=lot is not None)
        melted.labels["lot"] = texts["lot"].name
    if "censored" in rows:
        rows["censored"] = rows["censored"].where(rows["value"].notna(), 0.0)
        _note_censored(layout, rows)

    flaws = _flaws(table, rows, columns, melted.units, strict=named is not None)
    for name in set(texts) & set(named.columns if named else ()):
        if (blank := rows.index[rows[name].isna()]).size:
            raise InputError(f"{table.fault(texts[name], blank.min() % len(table.rows), 'a label')} Fill it in.")
    present, codes = np.unique(rows["unit"], return_inverse=True)
    units = [melted.units[code] for code in present]
    for name, given in named.levels.items() if named else ():
        rows[name] = unit_levels(name, given, units)[codes]
    add_unit_stresses(table, layout.values if named is None and layout.is_wide and layout.time else (), rows)
    if layout.values:
        _note_missing(layout, melted.rows, rows, [name for name in set(melted.units) - set(units) if name])
        _note_repeats(layout, rows[rows["value"].notna()])
        _warn_of_outliers(layout, rows[rows["value"].notna()])
        spent = [*flags, *(named.columns.values() if named else ())]
        note_leftovers(layout, rows[rows["value"].notna()], columns | texts, spent)
    _warn_of_counts(table, rows, columns)
    warn_of_twins(units, table.origin)
    for name in complete:
        warn_of_twins(rows[name].dropna().unique(), table.origin, f"levels of {quoted(name)}")
    rows["unit"] = np.array(units, dtype=object)[codes]
    return Readings(rows, source=table.origin.source, labels=melted.labels, notes=table.origin.notes, flaws=flaws)


def _other_columns(
    layout: TableLayout, named: Stresses | None, lot: Column | None, flags: Sequence[Column]
) -> tuple[dict[str, Column], dict[str, Column]]:
    """The columns of numbers and of text that are kept beside the unit, the time and the value, by name."""
    numerals, table = layout.numerals, layout.numerals.table
    asked = named.columns if named else {}
    used = {layout.unit, layout.replaced, layout.time, *layout.values, *flags, *asked.values()}
    others = [column for column in table.columns if column not in used]
    is_lot_named = lot is not None
    if lot is None and "lot" not in asked:
        lot = next((column for column in others if has_role("lot", column.heading)), None)
    if lot and (lot.heading == "lot" or (is_lot_named and not is_label(numerals, lot))):
        others = [column for column in others if column is not lot]
    texts = {name: column for name, column in asked.items() if is_label(numerals, column)}
    numbers = {name: column for name, column in asked.items() if name not in texts}
    reserved = (*CORE_COLUMNS, "lot", "censored")
    if named is None:
        is_by_time = layout.is_wide and layout.time
        numeric = [column for column in others if not is_by_time or has_role("climate", column.heading)]
        numbers = other_numbers(numerals, numeric, reserved)
    texts |= other_labels(numerals, others, [*reserved, *numbers, *texts, *(named.levels if named else ())])
    texts |= {"lot": lot} if lot else {}
    note_unused(numerals, [*used, *numbers.values(), *texts.values()])
    return numbers, texts


def _with_flags(layout: TableLayout, rows: pd.DataFrame, sides: np.ndarray) -> np.ndarray:
    """Join a column of flags to the signs in the cells. A sign says which side, where a flag of 1 may mean either."""
    if len(layout.values) > 1 and sides.any():
        raise InputError(
            f"{layout.numerals.table.origin} has several readings in a row, so a column cannot say which are censored. "
            "Write those like <0.05 or >200, and remove the column."
        )
    return np.where(rows["censored"] != 0, rows["censored"], sides) if "censored" in rows else sides


def _note_censored(layout: TableLayout, rows: pd.DataFrame) -> None:
    for side, meaning in ((1, "at least"), (-1, "at most")):
        if (found := rows.index[rows["censored"] == side]).size:
            layout.numerals.table.origin.note(
                f"Censored readings, whose true value is {meaning} the one given: {found.size:,}. "
                f"The first is at {reading_cell(layout, found.min())}."
            )


def _lots(table: Table, rows: pd.DataFrame, column: Column, units: list[str], *, is_named: bool) -> pd.Series:
    """Each row's lot, which need only be written on one row of its unit."""
    own = rows["lot"].groupby(rows["unit"])
    lots = own.transform("first")
    if (mixed := rows.index[rows["lot"].notna() & (rows["lot"] != lots)]).size:
        if not is_named:
            return rows["lot"]
        raise InputError(
            f"{table.cell(column, mixed[0] % len(table.rows))}: unit {units[rows['unit'][mixed[0]]]!r} is in two lots. "
            f"If they are different units, give each its own name, or pass {argument('layout', 'destructive')}."
        )
    if is_named and (blank := rows.index[lots.isna()]).size:
        raise InputError(f"{table.fault(column, blank.min() % len(table.rows), 'the name of a lot')} Fill it in.")
    return lots


def _flaws(
    table: Table, rows: pd.DataFrame, columns: dict[str, Column], units: list[str], *, strict: bool
) -> dict[str, dict[str, str]]:
    """For each stress and unit, the message for the first cell that is not a number."""
    flaws = {}
    for name, column in columns.items():
        bad = rows["unit"][rows[name].isna()].sort_index()
        if bad.empty:
            continue
        flaws[name] = {
            units[code]: table.fault(column, index % len(table.rows), "a number")
            for index, code in bad.drop_duplicates().items()
        }
        first = next(iter(flaws[name].values()))
        if strict:
            raise InputError(f"{first} A stress needs a number on every row.")
        table.origin.note(f"{first} With {len(bad):,} such in all, the column cannot serve as a stress.")
    return flaws


def _note_missing(layout: TableLayout, every: pd.DataFrame, kept: pd.DataFrame, lost_units: list[str]) -> None:
    origin, missing = layout.numerals.table.origin, every.index[every["value"].isna()]
    if len(missing):
        origin.note(f"Missing readings left out: {len(missing):,}. The first is at {reading_cell(layout, missing[0])}.")
    if count := kept["value"].isna().sum():
        origin.note(f"Rows with no reading that were kept for their stress, which changes after them: {count:,}.")
    note_lost_units(layout.numerals.table, lost_units)


def _note_repeats(layout: TableLayout, rows: pd.DataFrame) -> None:
    origin, repeats = layout.numerals.table.origin, rows.index[rows.duplicated(["unit", "time"])]
    if repeats.empty:
        return
    first = reading_cell(layout, repeats[0])
    text = f"Readings that repeat a time of their unit, and were kept: {len(repeats):,}. The first is at {first}."
    # Numbering each oven's units from 1 merges them.
    differing = len(repeats) - rows.drop(columns="value").duplicated().sum()
    if differing > len(rows) / 3:
        origin.warn(f"{text} Their other columns differ; if they are different units, give each its own name.")
    elif len(repeats) > len(rows) / 3:
        origin.note(f"{text} If each row is a specimen of its own, pass {argument('layout', 'destructive')}.")
    else:
        origin.note(text)


def _warn_of_counts(table: Table, rows: pd.DataFrame, columns: dict[str, Column]) -> None:
    for name in columns:
        if has_role("count", name) and (rows[name] == 1).mean() >= 0.5 and (rows[name] > 1).any():
            table.origin.warn(
                f"{table.origin}: each row was taken as one reading, whatever its {quoted(name)}. If a row stands "
                "for several specimens, write it once for each."
            )


def _warn_of_outliers(layout: TableLayout, rows: pd.DataFrame) -> None:
    origin, wild = layout.numerals.table.origin, rows["value"][outlying_readings(rows)]
    for index, value in wild.iloc[:_OUTLIERS_NAMED].items():
        origin.warn(
            f"{reading_cell(layout, index)}: the reading {value:.10g} is far from its neighbours. "
            "It was kept; check it for a typing error."
        )
    if len(wild) > _OUTLIERS_NAMED:
        origin.warn(
            f"{origin}: {len(wild) - _OUTLIERS_NAMED:,} more readings are far from their neighbours, and were kept."
        )
