"""The tables of an LM-80 test of LEDs, as laboratories keep them, to shares of each LED's flux at 0 h.

Most have a row for each LED and a column for each time. There may be one for each condition, under a title or on a
sheet that names it. Any other layout goes to the general reader.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity, code_of
from bayesdeg.readings.parsing.cells import QUANTITY, as_name, is_datum
from bayesdeg.readings.parsing.headings import has_role
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import Options, argument, listing, quoted
from bayesdeg.readings.parsing.sheets import Sheet, load_sheet
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.readings.parsing.table import Column
from bayesdeg.readings.parsing.workbooks import SeveralSheetsError
from bayesdeg.readings.reader import read
from bayesdeg.readings.readings import Readings
from bayesdeg.readings.spelling import words
from bayesdeg.readings.temperatures import suggests_temperature

NEAR_HOURS = 48  # a reading so near a nominal time stands for it
_HOURS = re.compile(r"(?i)(?:t ?= ?)?(\d[\d.,' ’]*?(?:e\+?\d+)?) ?(k)? ?(?:h|hrs?|hours?)?\.?(?: ?[(\[].*[)\]])?")
_INITIAL = re.compile(r"(?i)\b(initial|t ?=? ?0)\b|(?<![\d.,])0 ?(h|hrs?|hours?)\b|^0([.,]0*)?(e\+?0+)?$")
_FLUX = re.compile(r"(?i)flux|lumen|luminous|light|output|maint|φ|\blm\b(?!.?80)")
_OTHER = re.compile(r"(?i)chromat|colou?r|u['’′]|\bd?uv\b|\bcct\b|\bcri\b|volt|\bvf\b|wavelength")
_STATISTIC = re.compile(
    r"(?i)(?P<mean>ave?|avg|average|mean)\b|(med|median|min|minimum|max|maximum|s\.?d|st\.? ?dev|std|stddev|standard"
    r"|sigma|σ|count|total|sample size)\b|(?-i:n)$"
)
_LED = re.compile(r"(?i)\b(led|lamp|sample|unit|dut|device|specimen|serial|id|no|nr)\b|#")
_NUMBER = r"(\d+(?:[.,]\d{1,2}(?!\d))?)"
_AMBIENT = re.compile(rf"(?i)\b(ambient|air|t ?a)\b\D*{_NUMBER}")
_TEMPERATURES = (
    re.compile(rf"(?i)\b(?:case temp|solder|t ?[sc]p?\b)[^\df]{{0,30}}{_NUMBER}(?!\d| ?°? ?f\b)"),
    re.compile(r"(?<![\d.,])(\d{2,3}(?:[.,]\d+)?) ?(?:[°˚ºo]|deg)? ?C(?![A-Za-z])"),
)
_MILLIAMPS = re.compile(r"(?i)(?<![\d.,])(\d[\d.,]*) ?(m?)A(?![a-z])|\b(?:current|i ?f) ?[(\[](m?)A[)\]]\W*(\d[\d.,]*)")


def is_current(heading: str) -> bool:
    return bool(re.search(r"\b(current|m ?a|amps?|drive)\b|^i ?f?( a)?$", words(heading)))


def is_sample_size(heading: str) -> bool:
    return bool(re.fullmatch(r"n|samples|leds|sample size|(no|number) of (samples|leds|units)", words(heading)))


def read_lumen(source: Source | Readings, **options: Any) -> Readings:
    """Each LED's flux over its own at 0 h. The `options` are those of `read`."""
    writing = {name: options[name] for name in ("sheet", "encoding", "decimal") if name in options}
    if isinstance(source, Readings):
        return _as_shares(read(source, **options))
    sheets = _sheets(source, Options(**writing))
    tables = [] if options.keys() - {*writing, "where"} else [own for sheet in sheets for own in _tables(sheet)]
    if tables:
        return read(_joined(tables, sheets), where=options.get("where"))
    sheet = sheets[0]
    header = next((row for row in range(len(sheet.cells)) if sum(map(_is_figure, sheet.texts(row))) > 1), 0)
    data = read(source, **_named_columns(sheet, header) | options)
    return _as_shares(_with_conditions(data, [sheet.origin.sheet or "", *map(sheet.line, range(header - 1))]))


def _sheets(source: Source, options: Options) -> list[Sheet]:
    try:
        return [load_sheet(source, options)]
    except SeveralSheetsError as error:
        return [load_sheet(source, replace(options, sheet=name)) for name in error.names]


def _is_figure(text: str) -> bool:
    return bool(QUANTITY.fullmatch(text))


def _number(text: str) -> float:
    """Of hours or milliamperes, in which three digits after a mark are thousands."""
    return _decimal(text if text.startswith("0") or "e" in text.lower() else re.sub(r"[.,](?=\d{3}\b)|[' ’]", "", text))


def _decimal(text: str) -> float:
    return float(pd.to_numeric(text.replace(",", "."), errors="coerce"))


def conditions_in(line: str) -> dict[str, float]:
    """The case temperature and the current that a title or a name states, unless it states several."""
    found: dict[str, float] = {}
    for pattern in _TEMPERATURES:
        if levels := {_number(text) for text in pattern.findall(_AMBIENT.sub("", line))}:
            found |= {"temp_C": levels.pop()} if len(levels) == 1 else {}
            break
    currents = {
        _number(before or after) if milli or stated else 1000 * _decimal(before or after)
        for before, milli, stated, after in _MILLIAMPS.findall(line)
    }
    return found | ({"current_mA": currents.pop()} if len(currents) == 1 else {})


@dataclass
class _LumenTable:
    """One header of times, and the rows under it."""

    sheet: Sheet
    header: int
    hours: dict[int, float]  # by column, without 0 h
    rows: dict[int, dict[str, float]] = field(default_factory=dict)  # with the conditions that the titles give each
    means: dict[int, dict[str, float]] = field(default_factory=dict)

    def headings(self) -> dict[int, str]:
        """Of the columns that are not times, each after the heading above it."""
        lower, upper = self.sheet.texts(self.header), _upper_tier(self.sheet, self.header)
        named = {i: f"{upper[i]} {text}".strip() for i, text in enumerate(lower) if not _hours(text)}
        return {i: text for i, text in named.items() if text or self.sheet.cells[list(self.rows), i].any()}

    def _is_like_flux(self, numerals: Numerals, columns: dict[int, Column], place: int) -> bool:
        """Whether a column has about the values of a column of readings beside it."""
        ratios = (
            numerals[columns[place]].values / numerals[columns[i]].values
            for i in {place - 1, place + 1} & {*self.hours}
        )
        with np.errstate(all="ignore"):
            return any(np.mean(np.abs(own - 1) < 0.15) > 0.5 for own in ratios)

    def frame(self) -> pd.DataFrame:
        """In long form, with the values as shares."""
        others, written = self.headings(), self.sheet.texts(self.header)
        table = self.sheet.table(list(self.rows), others | {i: written[i] for i in self.hours})
        columns = dict(zip([*others, *self.hours], table.columns, strict=True))
        numerals, leds = Numerals(table), pd.DataFrame(list(self.rows.values()), index=range(len(self.rows)))
        starts, names = [], list[str]()
        for i, heading in others.items():
            cells = pd.Series([self.sheet.texts(row)[i] or None for row in self.rows])
            if _OTHER.search(heading):
                continue
            if (_INITIAL.search(heading) or _FLUX.search(heading)) and numerals[columns[i]].is_numeric:
                starts.append(i)
            elif suggests_temperature(heading) or is_current(heading) or is_sample_size(heading):
                measure = numerals[columns[i]].measure
                heading = f"{heading} ({measure})" if measure and "(" not in heading else heading
                leds[heading] = pd.Series(numerals.use(columns[i])).ffill()
            elif not _LED.search(heading) and self._is_like_flux(numerals, columns, i):
                raise InputError(
                    f"{table.origin}: column {columns[i].letter} seems to hold readings, but its heading, "
                    f'{quoted(heading)}, is not a time. Write it like "1000 h", or remove the column.'
                )
            elif not names and (_LED.search(heading) or cells.is_unique):
                names = cells.fillna("").tolist()
            elif heading and not numerals[columns[i]].is_numeric:
                leds[heading] = cells.ffill()
                stated = pd.DataFrame([conditions_in(text) for text in leds[heading].fillna("")]).dropna(axis=1)
                leds = leds.drop(columns=heading).assign(**stated) if len(stated.columns) else leds
        if "" in names:
            raise InputError(
                f"{table.origin}, row {table.rows[names.index('')]} has readings but no name, and may be an average. "
                "Name the LED, or remove the row."
            )
        leds = leds.assign(**pd.DataFrame([conditions_in(name) for name in names]).dropna(axis=1))
        leds["unit"] = names or [str(row) for row in table.rows]
        start = next((i for i in starts if _FLUX.search(others[i])), starts[0] if starts else None)
        hours = ({} if start is None else {start: 0.0}) | self.hours
        parts = [leds.assign(time=time, value=numerals.use(columns[i])) for i, time in hours.items()]
        rows = pd.concat(parts).rename_axis("row").reset_index().dropna(subset="value")
        if start is not None and numerals[columns[next(iter(self.hours))]].measure == "%":
            rows = rows[rows["time"] > 0] if numerals[columns[start]].measure != "%" else rows
        rows, notes = _shares(rows.assign(name=rows["unit"], unit=rows["row"]), str(table.origin))
        for note in notes:
            table.origin.note(note)
        return rows.assign(unit=rows["name"]).drop(columns=["name", "row"])


def _hours(text: str) -> float:
    """The time that a heading gives, or 0."""
    found = _HOURS.fullmatch(text)
    hours = 0.0 if not found else 1000 * _decimal(found[1]) if found[2] else _number(found[1])
    return hours if hours > 0 else 0.0


def _upper_tier(sheet: Sheet, header: int) -> list[str]:
    """The row above the header, if it is part of it."""
    above = sheet.texts(header - 1) if header else []
    is_tier = sum(map(bool, above)) > 1 and not re.search(r"[1-9]", "".join(above))
    return above if is_tier else [""] * sheet.cells.shape[1]


def _heads_times(sheet: Sheet, row: int) -> list[dict[int, float]]:
    """The hours in a header by column, for each of the quantities that stand side by side. Empty for any other row."""
    groups: list[dict[int, float]] = [{}]
    for i, hours in enumerate(map(_hours, sheet.texts(row))):
        if hours:
            groups += [{}] * (hours in groups[-1].values())
            groups[-1][i] = hours
    times = np.array(list(groups[0].values()))
    if len(times) < 3 or times.max() < max(1000, 1.9 * times.min()):
        return []
    # A row of a long table may pass for that too, but it is like the row below it.
    for below in map(sheet.texts, range(row + 1, min(row + 5, len(sheet.cells)))):
        if sum(is_datum(below[i]) for i in groups[0]) > 1:
            values = np.array([_hours(below[i]) for i in groups[0]])
            is_flat = _is_flat([below[i] for i in groups[0]]) or not values.any() or values.max() < 2
            return groups if is_flat and np.mean(np.abs(values / times - 1) < 0.2) < 0.5 else []
    return []


def _is_flat(texts: list[str]) -> bool:
    """Whether these figures are of one size, as one LED's are and times are not."""
    sizes = [_number(found[1]) for found in map(QUANTITY.fullmatch, texts) if found]
    return bool(sizes) and max(sizes) <= 1.25 * float(np.median(sizes))


def _tables(sheet: Sheet) -> list[_LumenTable]:
    tables: list[_LumenTable] = []
    table, used, title = None, set(), sheet.origin.sheet or ""
    conditions, is_flux = conditions_in(title), bool(_FLUX.search(title) or not _OTHER.search(title))
    for row in range(len(sheet.cells)):
        texts, line = sheet.texts(row), sheet.line(row)
        if row > 200 and table is None:
            break
        is_in_table: bool = table is not None and _is_flat([texts[i] for i in table.hours])
        if not is_in_table and (groups := _heads_times(sheet, row)):
            hours = _of_flux(sheet, row, groups)
            table = _LumenTable(sheet, row, hours or groups[0])
            is_flux = bool(hours) and (is_flux or any(map(_FLUX.search, _upper_tier(sheet, row))))
            tables += [table] * is_flux
            used |= {row} if is_flux else set()
        elif table and sum(_is_figure(texts[i]) for i in table.hours) > bool(conditions_in(line)):
            labels = [texts[i] for i in range(len(texts)) if i not in table.hours and not is_datum(texts[i])]
            if not (statistic := next(filter(None, map(_STATISTIC.match, labels[:2])), None)):
                table.rows[row] = conditions
            elif statistic["mean"]:
                table.means[row] = conditions
        else:
            conditions = conditions | conditions_in(line)
            is_detail = re.search(r"\d ?[VK]\b", line) or any(map(_is_figure, texts))
            is_flux = bool(_FLUX.search(line)) or (is_flux and not (_OTHER.search(line) and not is_detail))
    for table in tables:
        table.rows = table.rows or table.means
        used |= set(table.rows)
    if table is not None and not tables and sheet.origin.sheet is None:
        raise InputError(f"{sheet.origin} has times as headings, but its titles name another quantity than the flux.")
    sheet.note_left_out([row for row in range(len(sheet.cells)) if row not in used] if tables else [])
    return [table for table in tables if table.rows]


def _of_flux(sheet: Sheet, header: int, groups: list[dict[int, float]]) -> dict[int, float]:
    """The group of times that the tier above does not give to another quantity."""
    upper = _upper_tier(sheet, header)
    titles = [next(filter(None, reversed(upper[: min(group) + 1])), "") for group in groups]
    kept = [group for group, title in zip(groups, titles, strict=True) if not _OTHER.search(title)]
    if len(kept) > 1:
        raise InputError(
            f"{sheet.origin}, row {sheet.row_names[header]} has the same times more than once. Keep only the columns "
            "of the flux, and put the tables of several conditions one below another."
        )
    return kept[0] if kept else {}


def _joined(tables: Sequence[_LumenTable], sheets: Sequence[Sheet]) -> Readings:
    rows = pd.concat([table.frame().assign(table=number) for number, table in enumerate(tables)], ignore_index=True)
    source, others = sheets[0].origin.source, [name for name in rows if name not in ("unit", "time", "value", "table")]
    if rows.duplicated(["unit", "time"]).any():  # numbered afresh at each condition
        for name in (name for name in others if rows[name].nunique() > 1):
            rows["unit"] += f" ({name}=" + rows[name].map(as_name) + ")"
    if (twice := rows["unit"][rows.duplicated(["unit", "time"])]).size:
        raise InputError(
            f"{source} has {quoted(twice.iloc[0])} twice at one condition. Give each table a title with its own "
            'condition, such as "85 °C, 700 mA", and leave out tables of other quantities.'
        )
    notes = [
        note for sheet in sheets for note in sheet.origin.notes if len(sheets) == 1 or code_of(note) != "other_sheets"
    ]
    if idle := [sheet.origin.sheet for sheet in sheets if not any(table.sheet is sheet for table in tables)]:
        notes.append(Note("other_sheets", Severity.REMARK, f"Left out sheets with no table of flux: {listing(idle)}."))
    rows = rows.assign(order=pd.factorize(rows["unit"])[0]).sort_values(["order", "time"])
    labels = {"time": "hours", "value": "flux maintained"}
    return Readings(rows.drop(columns=["table", "order"]), source=source, labels=labels, notes=dict.fromkeys(notes))


def _named_columns(sheet: Sheet, first: int) -> dict[str, Any]:
    """The headings of the LED and the flux in a long table, whose `first` row of numbers is given."""
    for row in reversed(range(max(first - 3, 0), first)):
        texts = sheet.texts(row)
        if any(has_role("time", text) for text in texts):
            flux = [text for text in texts if _FLUX.search(text) and not _INITIAL.search(text)]
            leds = [text for text in texts if _LED.search(text) and text not in flux]
            if len(flux) == 1 and "value" not in texts:
                return {"value": flux[0]} | ({"unit": leds[0]} if len(leds) == 1 else {})
    return {}


def _with_conditions(data: Readings, titles: list[str]) -> Readings:
    """Add a temperature or a current that has no column, if each unit's name states it, or else a title."""
    rows = data.to_frame()
    stated = {name: level for title in titles for name, level in conditions_in(title).items()}
    named = pd.DataFrame([conditions_in(unit) for unit in data.units], data.units).dropna(axis=1)
    for name, is_it in (("temp_C", suggests_temperature), ("current_mA", is_current)):
        if not any(map(is_it, data.stress_columns)) and (name in named or name in stated):
            rows[name] = rows["unit"].map(named[name]) if name in named else stated[name]
    return Readings(rows, **data._details())


def _as_shares(data: Readings) -> Readings:
    if data.is_destructive:
        raise InputError(
            f"In {data.source} no LED was read twice. Name the column of LEDs, with {argument('unit', 'COLUMN')}."
        )
    rows, notes = _shares(data.require_exact().to_frame(), data.source)
    changed: dict[str, Any] = {"labels": data.labels | {"value": "flux maintained"}, "notes": (*data.notes, *notes)}
    return Readings(rows, **data._details() | changed)


def _follow(first: pd.Series, initial: pd.Series) -> bool | None:
    """Whether the LEDs' first readings go with their flux at 0 h, as lumens do and shares do not. None if unsure."""
    if len(first) < 3 or initial.nunique() < 2:
        return None
    line = stats.linregress(np.log(initial), np.log(first))
    return bool(line.slope > 0.5) if abs(line.slope - 0.5) > 2 * line.stderr else None


def _shares(rows: pd.DataFrame, source: str) -> tuple[pd.DataFrame, list[Note]]:
    """Divide by each unit's flux at 0 h; unless the later readings are shares or percentages of it already."""
    if rows.duplicated(["unit", "time"]).mean() > 1 / 3:
        raise InputError(
            f"In {source} each LED has several readings at one time. Give each its own name, or its condition in a "
            "column, or each condition a table with a row for each LED."
        )
    if (dead := rows[rows["value"] <= 0]).size:
        raise InputError(
            f"{source} has a flux of {dead['value'].iloc[0]:g} at {dead['time'].iloc[0]:g} h. If that LED failed, "
            "clear its cells from then on: the projection is for the LEDs that still work."
        )
    rows = rows.sort_values("time", kind="stable")
    is_start = (rows["time"] == rows.groupby("unit")["time"].transform("min")) & (rows["time"] <= NEAR_HOURS)
    aged, notes = rows[~is_start], []
    if aged.empty:
        raise InputError(f"{source} has no readings after 0 h.")
    first = aged.groupby("unit")["value"].first()
    own = rows[is_start].groupby("unit")["value"].mean().reindex(first.index)
    whole = next((base for base in (1.0, 100.0) if 0.5 < first.median() / base < 1.2), None)

    if own.isna().any() and (whole is None or own.notna().any()):
        name = aged[aged["unit"] == own.index[own.isna()][0]].iloc[0]
        raise InputError(f"In {source}, {quoted(name.get('name', name['unit']))} has no flux at 0 h. Add it.")
    if whole and not np.allclose(own, whole):
        kind = "percentages" if whole == 100 else "shares"
        if own.isna().all():
            text = f"There is no flux at 0 h, so the readings were taken as {kind} of it."
            own, notes = own.fillna(whole), [Note("no_initial_flux", Severity.REMARK, text)]
        elif not 0.5 < (first / own).median() < 1.2 or (follows := _follow(first, own)) is False:
            text = f"The readings after 0 h were taken as {kind} of the flux at 0 h, since they do not vary with it."
            own, notes = 0 * own + whole, [Note("given_as_shares", Severity.REMARK, text)]
        elif follows is None:
            text = f"The readings were divided by those at 0 h, though they might be {kind} of them already."
            notes = [Note("given_as_shares", Severity.CAUTION, text, f"If they are, write {whole:g} at 0 h.")]
    if (is_faint := first / own < 0.3 * (first / own).median()).any():
        name = aged[aged["unit"] == is_faint.idxmax()].iloc[0]
        raise InputError(
            f"In {source}, {quoted(name.get('name', name['unit']))} starts far below the others. If it is a statistic, "
            "such as their sd, or an LED that failed at once, remove it."
        )
    starts = aged.drop_duplicates("unit").assign(time=0.0, value=1.0)
    shares = pd.concat([starts, aged.assign(value=aged["value"] / aged["unit"].map(own))])
    order = {unit: place for place, unit in enumerate(rows.sort_index()["unit"].unique())}
    return shares.sort_values("unit", key=lambda units: units.map(order), kind="stable"), notes
