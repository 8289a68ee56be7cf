"""The immutable table of failure times that life models take."""

from __future__ import annotations

import html
import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.headings import matching
from bayesdeg.readings.parsing.options import listing

if TYPE_CHECKING:
    import xarray as xr

LIFE_COLUMNS = ("lower", "upper", "count")


class Lives:
    """Failure times. Make them with `bd.read_lives` or a life model's `simulate`.

    Each row says that `count` units failed between `lower` and `upper`. The two are equal for a failure that was
    seen, `upper` is infinite for a survivor, and `lower` is 0 for a unit found failed at its first inspection.
    The constructor trusts its frame. `flaws[column]` names the first cell of a stress that is not a number.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        source: str = "the data",
        time_label: str = "time",
        notes: Iterable[str] = (),
        flaws: Mapping[str, str] | None = None,
    ) -> None:
        columns = [*LIFE_COLUMNS, *(name for name in frame if name not in LIFE_COLUMNS)]
        self._frame = frame[columns].astype(float).astype({"count": "int64"}).rename_axis(None)
        self._source, self._time_label, self._notes, self._flaws = source, time_label, tuple(notes), dict(flaws or {})

    @property
    def source(self) -> str:
        return self._source

    @property
    def labels(self) -> dict[str, str]:
        """The user's own heading for time."""
        return {"time": self._time_label}

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed, skipped or found odd."""
        return self._notes

    @property
    def stress_columns(self) -> tuple[str, ...]:
        return tuple(self._frame.columns[len(LIFE_COLUMNS) :])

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
        return self._frame.reset_index(drop=True).equals(other._frame.reset_index(drop=True))

    def __hash__(self) -> int:
        return hash((len(self), self.failures))

    def _headline(self) -> str:
        return f"{len(self):,} units from {self._source}, of which {self.failures:,} failed"

    def __repr__(self) -> str:
        return f"<Lives: {self._headline()}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.describe())}</pre>{self._frame.to_html(max_rows=10)}"

    def describe(self) -> str:
        """Say how the file was understood."""
        lower, upper, count = (self._frame[name] for name in LIFE_COLUMNS)
        kinds = {
            "seen to fail": lower == upper,
            "still working": np.isinf(upper),
            "failed before their first inspection": (lower == 0) & np.isfinite(upper),
            "failed between inspections": (lower > 0) & (lower < upper) & np.isfinite(upper),
        }
        lines = [self._headline(), *(f"  {kind}: {count[rows].sum():,}" for kind, rows in kinds.items() if rows.any())]
        lines += [
            f"  {name}: {self._frame[name].min():g} to {self._frame[name].max():g}" for name in self.stress_columns
        ]
        return "\n".join(lines + (["Notes:", *(f"  - {note}" for note in self._notes)] if self._notes else []))

    def to_frame(self) -> pd.DataFrame:
        """A copy of the rows: lower, upper, count and the other numeric columns, by their row in the source."""
        return self._frame.copy()

    def stress_column(self, name: str) -> str:
        """The one of `stress_columns` that `name` means, overlooking case and a unit in brackets."""
        if len(found := matching(name, self.stress_columns)) != 1:
            raise InputError(
                f"{self._source} needs one numeric column like {name!r}. Its stress columns: "
                f"{listing(self.stress_columns)}."
            )
        return self.stress_columns[found[0]]

    def stresses(self, names: Iterable[str]) -> pd.DataFrame:
        """These stresses on every row, under the names given."""
        columns = {name: self.stress_column(name) for name in names}
        for column in self._flaws.keys() & columns.values():
            raise InputError(f"{self._flaws[column]} A stress needs a number on every row.")
        return pd.DataFrame({name: self._frame[column] for name, column in columns.items()}, index=self._frame.index)

    def one_per_row(self) -> Lives:
        """The same lives, with each count written out as that many rows."""
        rows = self._frame.iloc[np.repeat(np.arange(len(self._frame)), self._frame["count"])].assign(count=1)
        return Lives(rows, source=self._source, time_label=self._time_label, notes=self._notes, flaws=self._flaws)

    def to_dataset(self) -> xr.Dataset:
        """Everything in these lives, in a form that netCDF can hold: the user's words go into one JSON attribute."""
        import xarray as xr

        details = {"source": self._source, "time_label": self._time_label, "notes": self._notes, "flaws": self._flaws}
        words = json.dumps({"columns": list(self._frame), "rows": self._frame.index.tolist(), **details}, default=str)
        return xr.Dataset({"cells": (("row", "column"), self._frame.to_numpy(dtype=float))}, attrs={"lives": words})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Lives:
        details = json.loads(dataset.attrs["lives"])
        return cls(pd.DataFrame(dataset["cells"].to_numpy(), details.pop("rows"), details.pop("columns")), **details)
