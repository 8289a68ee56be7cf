"""The immutable table of degradation readings that every model takes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype, is_float_dtype

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.core.glossary import TABLES
from bayesdeg.readings.memo import Memo, memoised
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.headings import CORE_COLUMNS, matching
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.sourced import Sourced
from bayesdeg.readings.storage import long_csv, pack, unpack

if TYPE_CHECKING:
    import xarray as xr


@documented(TABLES)
class Readings(Sourced):
    """Degradation readings in long form. Make them with `bd.read` or `model.simulate`.

    The constructor trusts its frame: `unit` is text, `time` and `value` are finite floats, and any other
    column is a float or, for a label, text. Two names have a meaning: `lot` is a label that is constant in a unit,
    and `censored` is 1 where the true value is at least the reading, -1 where it is at most that, and otherwise 0.
    Rows are grouped by unit and sorted by time within a unit. A row whose value is NaN is
    not a reading: it only records a stress. `flaws[column][unit]` names the cell behind a NaN stress.

    Two are equal if their rows are, whatever their source, labels and notes.

    Parameters
    ----------
    labels
        The headings of the unit, the time and the value.
    """

    __slots__ = ("_flaws", "_frame", "_labels", "_memo", "_notes", "_rows", "_source")

    _shows_rows = False

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        source: str = "the data",
        labels: dict[str, str] | None = None,
        notes: Iterable[str] = (),
        flaws: Mapping[str, Mapping[str, str]] | None = None,
    ) -> None:
        others = [name for name in frame.columns if name not in CORE_COLUMNS]
        kinds = {name: str if _is_text(frame[name]) else float for name in others}
        rows = frame[[*CORE_COLUMNS, *others]].astype({"unit": str, "time": float, "value": float} | kinds)
        for name in (name for name in others if kinds[name] is str):
            rows[name] = rows[name].where(frame[name].notna().to_numpy())  # pandas 2 turns a blank into "nan"
        self._rows = rows.reset_index(drop=True).copy()
        is_reading = self._rows["value"].notna()
        self._frame = self._rows if is_reading.all() else self._rows[is_reading].reset_index(drop=True)
        self._source, self._memo = source, Memo()
        self._labels = {name: name for name in CORE_COLUMNS} | (labels or {})
        self._notes = tuple(notes)
        self._flaws = {name: dict(cells) for name, cells in (flaws or {}).items()}

    @property
    def labels(self) -> dict[str, str]:
        """The user's own headings for unit, time and value, and for the lot if there is one."""
        return dict(self._labels)

    @property
    @memoised
    def units(self) -> tuple[str, ...]:
        return tuple(self._frame["unit"].unique())

    @property
    @memoised
    def stress_columns(self) -> tuple[str, ...]:
        """The numeric columns that a model may name as stresses."""
        return tuple(name for name in self._frame.columns[3:] if name not in (*self.label_columns, "censored"))

    @property
    @memoised
    def label_columns(self) -> tuple[str, ...]:
        """The columns of text, `lot` among them. A model may name one as a stress, with the law `factor`."""
        return tuple(name for name, kind in self._frame.dtypes.iloc[3:].items() if not is_float_dtype(kind))

    @property
    def lots(self) -> dict[str, str]:
        """Each unit's lot; empty unless every unit has exactly one."""
        if "lot" not in self.label_columns or self._frame["lot"].isna().any():
            return {}
        pairs = self._frame[["unit", "lot"]].drop_duplicates()
        return dict(pairs.to_numpy().tolist()) if pairs["unit"].is_unique else {}

    @property
    def censoring(self) -> NDArray[np.int64]:
        """For each row of `to_frame()`: 1 if the true value is at least the reading, -1 if at most, otherwise 0."""
        if "censored" not in self._frame:
            return np.zeros(len(self), dtype=np.int64)
        return np.sign(self._frame["censored"].fillna(0).to_numpy()).astype(np.int64)

    @property
    @memoised
    def is_destructive(self) -> bool:
        """Whether no unit was read twice."""
        return not self._frame["unit"].duplicated().any()

    def require_exact(self) -> Readings:
        """Return these readings, for a model that would take a censored one as exact; raise if there is one."""
        if (censored := np.flatnonzero(self.censoring)).size:
            unit, time = self._frame.iloc[censored[0]][["unit", "time"]]
            raise InputError(
                f"{self._source} has {_count(censored.size, 'censored reading')}, the first of unit {unit!r} at time "
                f"{time:g}. This model would take them as exact, and be biased. Use a curve model (bd.CurveModel, or "
                'kind = "curve" in TOML), which allows for them.'
            )
        return self

    def __len__(self) -> int:
        return len(self._frame)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Readings):
            return NotImplemented
        mine, theirs = (each._rows.dropna(axis=1, how="all").sort_index(axis=1) for each in (self, other))
        return bool(mine.equals(theirs))

    def __hash__(self) -> int:
        return hash((len(self), self.units))

    def __repr__(self) -> str:
        others = self._frame.columns[3:]
        stresses = f", with {listing(others)}" if len(others) else ""
        return f"<Readings: {self._headline()}{stresses}>"

    def _headline(self) -> str:
        return f"{_count(len(self), 'reading')} of {_count(len(self.units), 'unit')} from {self._source}"

    def _lines(self) -> list[str]:
        counts = self._frame.groupby("unit").size()
        lines = [self._headline(), f"  unit: {listing(self.units, 6)}; readings of each: {_extent(counts, 0)}"]
        for name in self._frame.columns[1:]:
            label = self._labels.get(name, name)
            heading = "" if label == name else f" ({label!r})"
            if name in self.label_columns:
                held = listing(self._frame[name].dropna().unique(), 6)
            elif name == "censored":
                held = f"{(self.censoring > 0).sum():,} right, {(self.censoring < 0).sum():,} left"
            else:
                held = _extent(self._frame[name], 0 if name in CORE_COLUMNS else 6)
            lines.append(f"  {name}{heading}: {held}")
        return lines

    def to_frame(self, *, stress_rows: bool = False) -> pd.DataFrame:
        """Return a copy of the readings: unit, time, value, then the other columns.

        With `stress_rows`, the rows that only record a stress are among them, with a NaN value.
        """
        return (self._rows if stress_rows else self._frame).copy()

    def select(self, units: str | int | Iterable[str | int]) -> Readings:
        """Return the readings of some units, in their present order."""
        names = [
            as_name(unit) for unit in ([units] if isinstance(units, str) or not isinstance(units, Iterable) else units)
        ]
        unknown = sorted(set(names) - set(self.units))
        if unknown or not names:
            problem = f"{self._source} has no unit {listing(unknown)}" if unknown else "Select at least one unit"
            raise InputError(f"{problem}. Its units are {listing(self.units)}.")
        return Readings(self._rows[self._rows["unit"].isin(names)], **self._details())

    def _renamed(self, names: Mapping[str, str]) -> Readings:
        return Readings(self._rows.assign(unit=self._rows["unit"].map(names)), **self._details())

    def _last(self) -> pd.DataFrame:
        """The `time` and the `value` of each unit's last reading."""
        return self._frame.groupby("unit", sort=False)[["time", "value"]].last()

    def stress_column(self, name: str) -> str:
        """Return the stress or label column that `name` means, overlooking case and a unit in brackets."""
        columns = (*self.stress_columns, *self.label_columns)
        places = matching(name, columns) or matching(name, [self._labels.get(column, column) for column in columns])
        found = [columns[i] for i in places]
        if len(found) != 1:
            problem = "more than one column like" if found else "no numeric stress column"
            labels = f" Its labels: {listing(self.label_columns)}." if self.label_columns and not found else ""
            known = listing(found or self.stress_columns)
            raise InputError(f"{self._source} has {problem} {name!r}. Its stress columns: {known}.{labels}")
        return found[0]

    def stress_history(self, columns: str | Iterable[str]) -> pd.DataFrame:
        """Return unit, time and these stresses, under the names given, sorted by unit and time. A label is text.

        There is a row for each reading, and one for each missing reading after which a stress changed. Such a
        row lies after time 0 and before its unit's last reading, and never at the time of a reading.
        """
        return self._stress_history(*[columns] if isinstance(columns, str) else columns).copy()

    @memoised
    def _stress_history(self, *columns: str) -> pd.DataFrame:
        history = self._rows[["unit", "time"]].copy()
        for name in columns:
            column = self.stress_column(name)
            history[name] = self._rows[column]
            if history[name].isna().any():
                unit, time = history.loc[history[name].isna().idxmax(), ["unit", "time"]]
                fault = f"In {self._source}, unit {unit!r} has no {column!r} at time {time:g}."
                wanted = "a label" if column in self.label_columns else "a number"
                raise InputError(
                    f"{self._flaws.get(column, {}).get(unit, fault)} A stress needs {wanted} on every row."
                )
        return history

    def tidy_csv(self) -> str:
        """Return long CSV that reads back equal. A name that a spreadsheet would run gets a leading apostrophe."""
        return long_csv(self._rows)

    def to_dataset(self) -> xr.Dataset:
        """Return everything in these readings, in a form that netCDF can hold."""
        return pack(self._rows, self._details())

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Readings:
        """Undo `to_dataset`."""
        rows, details = unpack(dataset)
        return cls(rows, **details)

    def _details(self) -> dict[str, Any]:
        return {"source": self._source, "labels": self._labels, "notes": self._notes, "flaws": self._flaws}


def _is_text(column: pd.Series) -> bool:
    return infer_dtype(column.astype(object) if column.dtype == "category" else column) == "string"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _extent(values: pd.Series, most_levels: int) -> str:
    levels = values.dropna().drop_duplicates().sort_values()
    if len(levels) <= max(most_levels, 1):
        return ", ".join(f"{level:g}" for level in levels) or "blank"
    return f"{levels.iloc[0]:g} to {levels.iloc[-1]:g}"
