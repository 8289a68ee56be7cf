"""The immutable table of failure times that life models take."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.core.glossary import TABLES
from bayesdeg.core.notes import from_json, to_json
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.headings import matching
from bayesdeg.readings.parsing.options import argument, listing
from bayesdeg.readings.sourced import Sourced

if TYPE_CHECKING:
    import xarray as xr

LIFE_COLUMNS = ("lower", "upper", "count")
RESERVED_COLUMNS = (*LIFE_COLUMNS, "entry", "mode")


class StressLogs(NamedTuple):
    """Stresses that change during the lives. `by` is the column that names each row's log, if there are several."""

    by: str | None
    columns: list[str]
    steps: dict[str, list[list[float]]]  # for each log, the age at which each step ends, and then its stresses


@documented(TABLES)
class Lives(Sourced):
    """Failure times. Make them with `bd.read_lives` or a life model's `simulate`.

    Each row says that `count` units failed between `lower` and `upper`. The two are equal for a failure that was
    seen, `upper` is infinite for a survivor, and `lower` is 0 for a unit found failed at its first inspection.
    Two more columns are there only if the data have them: `entry`, the age at which the units came under
    observation, and `mode`, how they failed ("" for a survivor, or if it is not known). Any other column is a
    stress if it holds numbers, and a label if it holds text.

    The constructor trusts its frame. `flaws[column]` names the first cell of a stress that is not a number.

    Parameters
    ----------
    time_label
        The heading of the times.
    logs
        The history of the stress, for units under which it changed.
    """

    _shows_rows = True

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        source: str = "the data",
        time_label: str = "time",
        notes: Iterable[str] = (),
        flaws: Mapping[str, str] | None = None,
        logs: StressLogs | None = None,
    ) -> None:
        self._logs = StressLogs(*logs) if logs else None
        optional = [name for name, none in (("entry", 0), ("mode", "")) if name in frame and frame[name].ne(none).any()]
        columns = [*LIFE_COLUMNS, *optional, *(name for name in frame if name not in RESERVED_COLUMNS)]
        texts = [name for name in columns if name == "mode" or pd.api.types.is_string_dtype(frame[name])]
        kinds = dict.fromkeys(columns, float) | dict.fromkeys(texts, object)
        self._frame = frame[columns].astype(kinds).astype({"count": "int64"}).rename_axis(None)
        self._source, self._time_label, self._notes, self._flaws = source, time_label, tuple(notes), dict(flaws or {})

    @property
    def labels(self) -> dict[str, str]:
        """The user's own heading for time."""
        return {"time": self._time_label}

    @property
    def stress_columns(self) -> tuple[str, ...]:
        """The other columns that hold numbers."""
        return tuple(name for name in self._frame.select_dtypes("number") if name not in RESERVED_COLUMNS)

    @property
    def label_columns(self) -> tuple[str, ...]:
        """The other columns that hold text."""
        return tuple(name for name in self._frame.select_dtypes(exclude="number") if name not in RESERVED_COLUMNS)

    @property
    def entry(self) -> NDArray[np.float64]:
        """For each row, the age at which its units came under observation: 0 if they were followed from new."""
        return np.array(self._frame["entry"]) if "entry" in self._frame else np.zeros(len(self._frame))

    @property
    def modes(self) -> tuple[str, ...]:
        """The failure modes, in alphabetical order."""
        return tuple(sorted(set(self._frame.get("mode", ())) - {""}))

    @property
    def logs(self) -> StressLogs | None:
        """The stress logs from `bd.join_stress`. A logged stress's column holds its value at each row's last time."""
        return self._logs

    @property
    def failures(self) -> int:
        return int(self._frame["count"][np.isfinite(self._frame["upper"])].sum())

    @property
    def longest(self) -> float:
        """The last time at which any unit was looked at."""
        ends = self._frame[["lower", "upper"]].to_numpy()
        return float(ends[np.isfinite(ends)].max())

    def __len__(self) -> int:
        """The number of units."""
        return int(self._frame["count"].sum())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Lives):
            return NotImplemented
        rows = self._frame.reset_index(drop=True)
        return self._logs == other._logs and rows.equals(other._frame.reset_index(drop=True))

    def __hash__(self) -> int:
        return hash((len(self), self.failures))

    def _headline(self) -> str:
        return f"{len(self):,} units from {self._source}, of which {self.failures:,} failed"

    def __repr__(self) -> str:
        return f"<Lives: {self._headline()}>"

    def _lines(self) -> list[str]:
        lower, upper, count = (self._frame[name] for name in LIFE_COLUMNS)
        kinds = {
            "seen to fail": lower == upper,
            "still working": np.isinf(upper),
            "failed before their first inspection": (lower == 0) & np.isfinite(upper),
            "failed between inspections": (lower > 0) & (lower < upper) & np.isfinite(upper),
        }
        lines = [self._headline(), *(f"  {kind}: {count[rows].sum():,}" for kind, rows in kinds.items() if rows.any())]
        if (late := self.entry > 0).any():
            lines.append(f"  came under observation late, at ages up to {self.entry.max():g}: {count[late].sum():,}")
        lines += [f"  failed by {mode!r}: {count[self._frame['mode'] == mode].sum():,}" for mode in self.modes[:12]]
        lines += [
            f"  {name}: {self._frame[name].min():g} to {self._frame[name].max():g}" for name in self.stress_columns
        ]
        return lines + [f"  {name}: {listing(self._frame[name].unique(), 6)}" for name in self.label_columns]

    def to_frame(self) -> pd.DataFrame:
        """A copy of the rows, by their row in the source: lower, upper, count, any entry and mode, then the rest."""
        return self._frame.copy()

    def stress_column(self, name: str) -> str:
        """The one of `stress_columns` or `label_columns` that `name` means, overlooking case and a unit in brackets."""
        columns = (*self.stress_columns, *self.label_columns)
        if len(found := matching(name, columns)) != 1:
            labels = f" Its labels: {listing(self.label_columns)}." if self.label_columns else ""
            if any(note.startswith("Read ") and f"{name!r} as ".casefold() in note.casefold() for note in self._notes):
                labels += f" That column was given another role. To keep it, pass {argument('covariate', name)}."
            raise InputError(
                f"{self._source} needs one numeric column like {name!r}. Its stress columns: "
                f"{listing(self.stress_columns)}.{labels}"
            )
        return columns[found[0]]

    def stresses(self, names: Iterable[str], labels: Iterable[str] = ()) -> pd.DataFrame:
        """These stresses on every row, under the names given.

        Parameters
        ----------
        names
            The columns wanted.
        labels
            Those among them that are wanted as text, in which the number 1 is "1". The others must hold numbers.
        """
        found, as_text = {}, set(labels)
        for name in names:
            column = self.stress_column(name)
            cells = self._frame[column]
            if column in self._flaws:
                raise InputError(f"{self._flaws[column]} A stress needs a value on every row.")
            if column in self.label_columns and name not in as_text:
                raise InputError(
                    f"{self._source}: column {column!r} holds labels, such as {cells.iloc[0]!r}, and not numbers. "
                    'The law for a label is "factor".'
                )
            found[name] = cells.map(as_name).astype(object) if name in as_text else cells
        return pd.DataFrame(found, index=self._frame.index)

    def with_rows(self, frame: pd.DataFrame) -> Lives:
        """Lives with the same source and notes, and the rows of `frame`, which is trusted to be like `to_frame()`."""
        return Lives(frame, **self._details())

    def _details(self) -> dict[str, Any]:
        named = {"source": self._source, "time_label": self._time_label, "notes": self._notes, "flaws": self._flaws}
        return named | ({"logs": self._logs} if self._logs else {})

    def select(self, rows: ArrayLike | Mapping[str, object]) -> Lives:
        """Some of these lives.

        Parameters
        ----------
        rows
            True or False for each row of `to_frame()`, or the level wanted of some columns, as in `{"Design": "New"}`.
        """
        if isinstance(rows, Mapping):
            kept = np.ones(len(self._frame), bool)
            for name, level in rows.items():
                kept &= self._frame[self.stress_column(name)].map(as_name).to_numpy() == as_name(level)
        elif (kept := np.asarray(rows)).dtype != bool or kept.shape != (len(self._frame),):
            raise InputError(f"Select with True or False for each of the {len(self._frame):,} rows, or with a dict.")
        if not kept.any():
            raise InputError(f"The selection leaves no row of {self._source}.")
        chosen = self.with_rows(self._frame[kept])
        blank = chosen._frame.isna() | chosen._frame.eq("")
        chosen._flaws = {name: flaw for name, flaw in self._flaws.items() if blank[name].any()}
        return chosen

    def one_per_row(self) -> Lives:
        """The same lives, with each count written out as that many rows."""
        rows = self._frame.iloc[np.repeat(np.arange(len(self._frame)), self._frame["count"])]
        return self.with_rows(rows.assign(count=1))

    def to_dataset(self) -> xr.Dataset:
        """Everything in these lives, in a form that netCDF can hold: the user's words go into one JSON attribute."""
        import xarray as xr

        numbers, levels = self._frame.copy(), {}
        for name in self._frame.select_dtypes(exclude="number"):
            numbers[name], distinct = pd.factorize(self._frame[name])
            levels[name] = distinct.tolist()
        layout = {"columns": list(numbers), "rows": numbers.index.tolist(), "levels": levels}
        words = to_json(layout | self._details(), default=str)
        return xr.Dataset({"cells": (("row", "column"), numbers.to_numpy(dtype=float))}, attrs={"lives": words})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Lives:
        """The lives that `to_dataset` stored, in this or any earlier version."""
        details = from_json(dataset.attrs["lives"])
        frame = pd.DataFrame(dataset["cells"].to_numpy(), details.pop("rows"), details.pop("columns"))
        if "levels" not in details:
            # Before entry and mode had a meaning, a column of either name was a stress, and was fitted as one.
            names = {name: f"{name} (stress)" for name in ("entry", "mode")}
            frame = frame.rename(columns=names)
            details["flaws"] = {names.get(name, name): flaw for name, flaw in details["flaws"].items()}
        for name, levels in details.pop("levels", {}).items():
            frame[name] = np.array(levels, dtype=object)[frame[name].to_numpy(dtype=int)]
        return cls(frame, **details)
