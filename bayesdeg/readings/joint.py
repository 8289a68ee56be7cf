"""Several characteristics of the same units, and the times at which some of them died suddenly."""

from __future__ import annotations

import functools
import html
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity, code_of
from bayesdeg.readings.life_tables.outcomes import Status, outcomes
from bayesdeg.readings.memo import Memo
from bayesdeg.readings.parsing.conditions import labels_of, where_argument
from bayesdeg.readings.parsing.headings import matching
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import argument, listing, quoted
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.readings import Readings
from bayesdeg.readings.storage import long_csv

if TYPE_CHECKING:
    import xarray as xr

type PartReader = Callable[..., Readings]  # of a table, with other arguments of `read` by name
_DIED, _ALIVE = (Status.YES, Status.FAILED, Status.EXACT), (Status.NO, Status.BLANK, Status.SURVIVED)


@dataclass(frozen=True, repr=False)
class JointReadings(Mapping[str, Readings]):
    """What `bd.read` gives for several characteristics or sudden deaths: a mapping from each name to its `Readings`.

    Attributes
    ----------
    deaths
        The time at which each unit died suddenly, for those that did. It may have no readings.
    """

    _parts: Mapping[str, Readings]
    deaths: Mapping[str, float]
    _column: str | None = field(default=None, compare=False)  # that named the characteristics, in a long table
    _at_deaths: pd.DataFrame | None = field(default=None, compare=False)  # their rows, with the stresses that acted
    _memo: Memo = field(default_factory=Memo, init=False, compare=False)

    def __getitem__(self, name: str) -> Readings:
        if name not in self._parts:
            raise KeyError(f"{self.source} has no characteristic {name!r}. Choose from {listing(self)}.")
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    @property
    def source(self) -> str:
        return next(iter(self.values())).source

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(unit for part in self.values() for unit in part.units), *self.deaths]))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed, skipped or found odd."""
        notes = dict.fromkeys(note for part in self.values() for note in part.notes)
        return tuple(note for note in notes if code_of(note) != "unused_failures" or not self.deaths)

    @functools.cached_property
    def timeline(self) -> Readings:
        """Every unit's inspections and any death, with its stresses. All the values are 0."""
        frames = [part.to_frame(stress_rows=True).drop(columns="censored", errors="ignore") for part in self.values()]
        columns, deaths = list(frames[0]), {"unit": list(self.deaths), "time": list(self.deaths.values())}
        frames.append(pd.DataFrame(deaths) if self._at_deaths is None else self._at_deaths)
        rows = pd.concat([own for own in frames if len(own)], ignore_index=True).reindex(columns=columns)
        rows = rows.groupby(["unit", "time"], sort=False, as_index=False).first().assign(value=0.0)
        rows = rows.iloc[np.lexsort((rows["time"], pd.Index(self.units).get_indexer(pd.Index(rows["unit"]))))]
        at_death = rows["time"] == rows["unit"].map(self.deaths)
        rows = rows.fillna(rows.groupby("unit").shift()[at_death])  # a death's row need not repeat the stress
        details = next(iter(self.values()))._details()
        details["labels"] = details["labels"] | {"value": "value"}
        return Readings(rows, **details)

    @property
    def labels(self) -> dict[str, str]:
        return self.timeline.labels

    @property
    def stress_columns(self) -> tuple[str, ...]:
        return self.timeline.stress_columns

    @property
    def label_columns(self) -> tuple[str, ...]:
        return self.timeline.label_columns

    def stress_column(self, name: str) -> str:
        return self.timeline.stress_column(name)

    def stress_history(self, columns: str | Iterable[str]) -> pd.DataFrame:
        return self.timeline.stress_history(columns)

    def _death_rows(self) -> pd.DataFrame:
        rows = self.timeline.to_frame()
        return rows[rows["time"] == rows["unit"].map(self.deaths)]

    def _changed(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> JointReadings:
        parts = {name: Readings(change(own.to_frame(stress_rows=True)), **own._details()) for name, own in self.items()}
        rows = change(self._death_rows())
        return JointReadings(parts, dict(zip(rows["unit"], rows["time"], strict=True)), self._column, rows)

    def select(self, units: str | int | Iterable[str | int]) -> JointReadings:
        """Some units, in their present order."""
        names = self.timeline.select(units).units
        return self._changed(lambda rows: rows[rows["unit"].isin(names)])

    def _renamed(self, names: Mapping[str, str]) -> JointReadings:
        return self._changed(lambda rows: rows.assign(unit=rows["unit"].map(names)))

    def _last(self) -> pd.DataFrame:
        """For each unit, its last `time`, and its last reading of each characteristic."""
        values = {name: part._last()["value"] for name, part in self.items() if name != "time"}
        return self.timeline._last()[["time"]].assign(**values)

    def to_dataset(self) -> xr.Dataset:
        """Everything in these readings, in a form that netCDF can hold."""
        import xarray as xr

        tables = [own.to_dataset() for own in (*self.values(), self.timeline)]
        attrs = {f"table_{place}": own.attrs["readings"] for place, own in enumerate(tables)}
        variables = {
            f"{k}_{key}": (f"row_{k}", own.data) for k, table in enumerate(tables) for key, own in table.items()
        }
        return xr.Dataset(variables, attrs=attrs | {"parts": json.dumps([list(self), list(self.deaths), self._column])})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> JointReadings:
        def table(place: int) -> Readings:
            names = {key: str(key).partition("_")[2] for key in dataset if str(key).startswith(f"{place}_")}
            own = dataset[list(names)].rename(names)
            return Readings.from_dataset(own.assign_attrs(readings=dataset.attrs[f"table_{place}"]))

        names, dead, column = json.loads(dataset.attrs["parts"])
        rows = table(len(names)).to_frame().drop_duplicates("unit", keep="last").set_index("unit", drop=False).loc[dead]
        parts = {name: table(place) for place, name in enumerate(names)}
        return cls(parts, rows["time"].to_dict(), column, rows.reset_index(drop=True))

    def to_frame(self) -> pd.DataFrame:
        """In long form, with each reading's `characteristic`. A death has a row of its own, in which `died` is 1."""
        parts = [part.to_frame().assign(characteristic=name) for name, part in self.items()]
        if self.deaths:
            parts.append(self._death_rows().drop(columns="value").assign(died=1.0))
        rows, places = pd.concat(parts, ignore_index=True), {unit: i for i, unit in enumerate(self.units)}
        rows = rows.iloc[np.lexsort((rows["time"], rows["unit"].map(places)))].reset_index(drop=True)
        return rows.fillna({"died": 0.0})

    def tidy_csv(self) -> str:
        """`to_frame()` as CSV."""
        return long_csv(self.to_frame())

    def refusal(self) -> InputError:
        """For an analysis that takes one characteristic."""
        name, held = next(iter(self)), [f"the characteristics {listing(self)}"] * (len(self) > 1)
        alone = f"read with only {where_argument(self._column, name) if self._column else argument('value', name)}"
        return InputError(
            f"{self.source} has {' and '.join([*held, *['sudden deaths'] * bool(self.deaths)]) or 'a column of deaths'}"
            f", which only bd.fit and bd.JointModel take together. For this, take one characteristic, as "
            f"data[{name!r}], or {alone}. A life from one leaves out the other ways to fail."
        )

    def _headline(self) -> str:
        return f"{listing(self)} of {len(self.units):,} unit{'s' * (len(self.units) > 1)} from {self.source}"

    def __repr__(self) -> str:
        return f"<JointReadings: {self._headline()}, with {len(self.deaths):,} sudden deaths>"

    def describe(self) -> str:
        """Say how the file was understood."""
        lines = [self._headline()]
        for name, part in self.items():
            first, *rest = part._lines()
            lines += [f"{name}: {first.removesuffix(f' from {self.source}')}", *rest]
        if times := list(self.deaths.values()):
            lines.append(
                f"Sudden deaths: {len(times):,}, from {min(times):g} to {max(times):g}: {listing(self.deaths, 6)}"
            )
        return "\n".join([*lines, *["Notes:"] * bool(self.notes), *(f"  - {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.describe())}</pre>"


def read_joint(
    table: Table, values: Sequence[str | None], characteristic: str | None, died: str | None, read: PartReader
) -> JointReadings:
    """Read each characteristic as if the table had no other. A value of None is left to the reader to find."""
    names = None if characteristic is None else table.named(characteristic, "characteristic")
    flags = None if died is None else table.named(died, "deaths")
    if names and len(values) > 1:
        raise InputError("Give either several columns as value, or a column that names each row's characteristic.")
    marks, groups = [column for column in (names, flags) if column], _rows_of_each(table, names)
    if values[0] is None:
        columns = [_value_column(table, _part(table, marks, next(iter(groups.values()))), read)]
    else:
        columns = [table.named(name, "value") for name in values]
    if len({*columns, *marks}) < len(named := [*columns, *marks]):
        raise InputError("value, characteristic and died must each name different columns.")
    parts, filled = {}, {}
    for column in columns:
        is_filled = np.isfinite(Numerals(table).readings(column).values)
        if names and (is_lost := is_filled & ~np.any(list(groups.values()), axis=0)).any():
            raise InputError(f"{table.fault(names, int(is_lost.argmax()), 'a characteristic')} Fill it in.")
        for label, rows in groups.items():
            name, others = label or column.name, [other for other in named if other is not column]
            part = read(_part(table, others, rows), value=column.name)
            parts[name], filled[name] = _with(part, labels=part.labels | {"value": name}), rows & is_filled
    deaths, at_deaths = {}, None
    if flags or not any(part.is_destructive for part in parts.values()):
        moments = _moments(table, named, read)
        for name, part in parts.items():
            _require_same(table, name, part, moments[filled[name]])
        deaths = _deaths(table, flags, moments) if flags else {}
        at_deaths = moments[moments["time"] == moments["unit"].map(deaths)].drop_duplicates("unit")
        # A unit that one characteristic lacks is not lost if another has it, or if it died.
        if {*moments["unit"]} <= {*deaths, *(unit for part in parts.values() for unit in part.units)}:
            kept = {name: [one for one in part.notes if code_of(one) != "lost_units"] for name, part in parts.items()}
            parts = {name: _with(part, notes=kept[name]) for name, part in parts.items()}
    if deaths:
        text = f"{len(deaths):,} of the units died suddenly, and a life from these readings alone leaves that out."
        note = Note("unused_failures", Severity.CAUTION, text, "Give all the data to bd.fit, or to a bd.JointModel.")
        parts = {name: _with(part, notes=(*part.notes, note)) for name, part in parts.items()}
    return JointReadings(parts, deaths, names.name if names else None, at_deaths)


def _with(part: Readings, **details: Any) -> Readings:
    return Readings(part.to_frame(stress_rows=True), **part._details() | details)


def _rows_of_each(table: Table, names: Column | None) -> dict[str, np.ndarray]:
    """By characteristic; or all the rows, under no name."""
    if names is None:
        return {"": np.ones(len(table.rows), bool)}
    if not (labels := labels_of(table, names, {})).distinct():
        raise InputError(f"{table.origin}: column {quoted(names.name)} is blank. Name each row's characteristic in it.")
    return {label: labels.texts == label for label in labels.distinct()}


def _value_column(table: Table, part: Table, read: PartReader) -> Column:
    with warnings.catch_warnings(action="ignore"):  # it is read again
        places = matching(read(part).labels["value"], [column.heading for column in table.columns])
    if not places:
        raise InputError(f"{table.origin} needs a row for each unit and time, and a column of readings.")
    return table.columns[places[0]]


def _require_same(table: Table, name: str, part: Readings, moments: pd.DataFrame) -> None:
    """Refuse a characteristic whose units were named otherwise than the rest, or whose time has another start."""
    if {*moments[["unit", "time"]].itertuples(index=False)} != {
        *part.to_frame()[["unit", "time"]].itertuples(index=False)
    }:
        raise InputError(
            f"{table.origin}: the units or the times of {quoted(name)} do not match those of the whole table. Name "
            f"the units with {argument('unit', 'COLUMN')}; and if the times are dates, give the first with "
            f"{argument('start', '2024-01-31')}."
        )


def _part(table: Table, without: Sequence[Column], rows: np.ndarray) -> Table:
    """Some of the table, with notes of its own."""
    columns = {column: column.taking(rows) for column in table.columns if column not in without}
    origin, time = replace(table.origin, notes=list(table.origin.notes)), table.time and columns[table.time]
    return replace(table, origin=origin, columns=list(columns.values()), rows=pd.Index(table.rows)[rows], time=time)


def _moments(table: Table, without: Sequence[Column], read: PartReader) -> pd.DataFrame:
    """The unit, time and stresses of every row, even a blank one. They are found by reading the rows' numbers."""
    cells = pd.DataFrame({i: c.cells for i, c in enumerate(table.columns) if c not in without}).astype(str)
    kinds = cells.groupby(list(cells), sort=False, dropna=False).ngroup().to_numpy()
    own = _part(table, without, ~cells.duplicated().to_numpy())
    own.columns.append(Column("row number", "", np.arange(len(own.rows), dtype=float)))
    with warnings.catch_warnings(action="ignore"):
        try:
            found = read(own, value="row number")
        except InputError:  # readings may show that each unit began on its own date, and these numbers cannot
            found = read(own, value="row number", start="unit")
    return found.to_frame().set_index("value").reindex(kinds).reset_index(drop=True)


def _deaths(table: Table, flags: Column, moments: pd.DataFrame) -> dict[str, float]:
    said = outcomes(flags)
    if (is_odd := ~np.isin(said, (*_DIED, *_ALIVE))).any():
        raise InputError(f"{table.fault(flags, int(is_odd.argmax()), 'yes or no')} Write 1 in the row of a death.")
    deaths = moments[np.isin(said, _DIED)].groupby("unit", sort=False)["time"].min()
    if (is_late := moments["time"] > moments["unit"].map(deaths)).any():
        unit = moments["unit"][row := int(is_late.to_numpy().argmax())]
        raise InputError(
            f"{table.origin}, row {table.rows[row]} is later than the death of unit {quoted(unit)}, at "
            f"{deaths[unit]:g}. Mark a death only in the row at whose time it came, and remove any rows after it."
        )
    return {str(unit): float(time) for unit, time in deaths.items()}
