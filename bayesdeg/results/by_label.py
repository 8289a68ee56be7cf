"""`by=`: one analysis of each label's rows, and their results side by side."""

from __future__ import annotations

import functools
import os
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts, Shown
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity, ranked
from bayesdeg.core.wording import number
from bayesdeg.laws.profile import Stress
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.options import listing, quoted
from bayesdeg.results.from_draws.contrast import ComparedLife, between, within
from bayesdeg.results.result import Result


class ByLabel[Found](Shown, Mapping[str, Found]):
    """A mapping from each label of a column to its own result. Nothing is shared between them.

    Attributes
    ----------
    labels
        All of them, in the data's order.
    failures
        For each label that has no result, the reason.
    """

    _style = {"float_format": number, "na_rep": ""}  # noqa: RUF012

    def __init__(self, column: str, outcomes: Mapping[str, Found | Exception]) -> None:
        self.column, self.labels = column, tuple(outcomes)
        self.failures = {label: str(one) for label, one in outcomes.items() if isinstance(one, Exception)}
        self._results: dict[str, Any] = {label: one for label, one in outcomes.items() if label not in self.failures}

    def __getitem__(self, label: str | float) -> Found:
        if (name := as_name(label)) in self.failures:
            raise KeyError(f"{quoted(name)} has no result. {self.failures[name]}")
        if name not in self._results:
            raise KeyError(f"{quoted(self.column)} has no {quoted(name)}. Choose from {listing(self, 30)}.")
        return self._results[name]

    def __getattr__(self, name: str) -> Any:
        first = None if name.startswith("_") else next(iter(self.__dict__.get("_results", ())), None)
        if first is None or hasattr(type(self), name) or not hasattr(type(self._results[first]), name):
            return object.__getattribute__(self, name)
        raise AttributeError(f"Each label has its own {name}: ask one, as in results[{first!r}].{name}; or see .table.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each label: its figures, whether it `converged`, and its top `caution` or why it has no result."""
        return shortcuts.table_by_label(self)

    @functools.cached_property
    def _compared(self) -> list[Any]:
        return shortcuts.labels_compared(self)

    def cautions_of(self, label: str) -> list[Note]:
        """Those of one label, the gravest first."""
        if label in self.failures:
            return [Note("no_result", Severity.FAILURE, f"No result. {self.failures[label]}")]
        return ranked(self._results[label].cautions)

    @property
    def cautions(self) -> list[Note]:
        """Every caution once, after the labels that it is about, and the gravest first."""
        about: dict[Note, list[str]] = {}
        for label in self.labels:
            for note in self.cautions_of(label):
                about.setdefault(note, []).append(label)
        return ranked(note.of(listing(labels)) for note, labels in about.items())

    @documented()
    def contrast(
        self,
        a: str | float | Mapping[str, Any],
        b: str | float | Mapping[str, Any],
        p: float = 0.5,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        level: float = 0.9,
    ) -> xr.Dataset:
        """How many times longer life is for one label than for another, laid out as by a result's `contrast`.

        The fits are independent, so each brings its own doubt about the shape and the stress law.

        Parameters
        ----------
        a, b
            The two labels; or dicts that have the label under its column, beside any stresses of that side's own.
        p
            The fraction failed whose lives are compared.
        """
        sides = []
        for side in (a, b):
            own = dict(side) if isinstance(side, Mapping) else {self.column: side}
            if self.column not in own:
                raise InputError(f"Each side needs its label, as in {{{self.column!r}: {self.labels[0]!r}}}.")
            try:
                result = self[label := own.pop(self.column)]
            except KeyError as error:
                raise InputError(error.args[0]) from None
            if not isinstance(result, Result):
                raise InputError("A contrast is of lives, and these results have none. Compare them in `table`.")
            name = {self.column: as_name(label), **own}
            sides.append(
                ComparedLife(result, p, result._asked(threshold, stress, None, level).under(own or None), name)
            )
        if sides[0].result is sides[1].result:
            return within(sides[0].result, p, sides[0].question, sides[1].question)
        return between(*sides)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the table, a plot of it, and each label's answer as one HTML file at `path`, and return that."""
        return shortcuts.write_brief(self, path)

    def _parts(self, is_wide: bool) -> Parts:
        words = [self.table.attrs["question"], *self.table.attrs["problems"], *self.cautions]
        first, *rest = (
            textwrap.fill(f"{'- ' * bool(i)}{one}", 100, subsequent_indent="  " * bool(i))
            for i, one in enumerate(words)
        )
        return [
            first,
            self.table.drop(columns="caution"),
            *(textwrap.fill(one.words, 100) for one in self._compared),
            *rest,
        ]
