"""A table whose cells remember where they came from, and the notes made while reading it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.core.errors import DataWarning, InputError, warn
from bayesdeg.core.notes import Note, Severity, as_note
from bayesdeg.readings.parsing.headings import matching, with_role
from bayesdeg.readings.parsing.options import Options, argument, listing, quoted


@dataclass
class Origin:
    """Where a table came from, and what the reader has to say about it."""

    source: str
    is_file: bool = True
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
    merged: list[tuple[range, range]] = field(default_factory=list)  # rows and columns, from 0
    uncomputed: list[tuple[str, int]] = field(default_factory=list)  # letters and rows of formulas stored as 0

    def __str__(self) -> str:
        return self.source if self.sheet is None else f"{self.source}, sheet {self.sheet!r}"

    def note(self, text: str) -> None:
        """Record a note, once. A plain sentence becomes a remark; pass a `Note` for anything graver."""
        if text not in self.notes:
            self.notes.append(as_note(text, Severity.REMARK))

    def caution(self, code: str, text: str, cure: str) -> None:
        """Record something that could change the answer, and so is shown beside it. The file's name is put first."""
        self.note(Note(code, Severity.CAUTION, text if text.startswith(self.source) else f"{self}: {text}", cure))

    def warn(self, text: str) -> None:
        self.note(as_note(text, Severity.CAUTION))
        warn(text, DataWarning)


@dataclass(eq=False)
class Column:
    """One column of a table. `cells` is an array of numbers, of dates, or of objects in which a blank is ""."""

    heading: str
    letter: str
    cells: NDArray[Any]
    letters: NDArray[np.str_] | None = None  # for each cell, if it was gathered from several columns
    written: str = ""  # the heading in the file, if it was turned into a number

    @property
    def name(self) -> str:
        return self.written or self.heading or self.letter

    def taking(self, rows: NDArray[np.bool_]) -> Column:
        return replace(self, cells=self.cells[rows], letters=None if self.letters is None else self.letters[rows])


@dataclass(eq=False)
class Table:
    origin: Origin
    options: Options
    columns: list[Column]
    rows: Sequence[Any] | NDArray[Any]  # row numbers as a spreadsheet shows them, or a frame's index
    skipped: dict[int, dict[str, str]] = field(default_factory=dict)  # titles, notes and totals, by row and letter
    stress_rows: dict[int, tuple[str, dict[str, float]]] = field(default_factory=dict)  # a level for each column
    header: int = 0  # its row, if a file has one
    merged: set[str] = field(default_factory=set)  # the letters of the columns in which merged cells were spread
    time: Column | None = None  # the column that held times in words
    time_label: str = ""  # for headings that were times in words

    @property
    def has_header(self) -> bool:
        return any(column.heading for column in self.columns)

    def cell(self, column: Column, position: int) -> str:
        """Name a cell for a message."""
        row = self.rows[position]
        letter = column.letter if column.letters is None else column.letters[position]
        address = "" if self.origin.sheet is None and column.letters is None else f" (cell {letter}{row})"
        return f"{self.origin}, row {row}, column {quoted(column.name)}{address}"

    def fault(self, column: Column, position: int, wanted: str) -> str:
        """Say that a cell does not hold what it should."""
        content = column.cells[position]
        blank = content != content or content == ""
        return f"{self.cell(column, position)} {'is blank' if blank else f'holds {quoted(content)}'}, not {wanted}."

    def named(self, name: object, role: str) -> Column:
        """The column that the user named."""
        names = [column.name for column in self.columns]
        found = matching(str(name), names)
        if len(found) != 1:
            problem = "more than one column" if found else "no column"
            raise InputError(f"{self.origin} has {problem} {name!r} for the {role}. Its columns are {listing(names)}.")
        return self.columns[found[0]]

    def guess(self, role: str, among: Sequence[Column]) -> Column | None:
        """The column whose heading names a role, if there is one."""
        found = [among[i] for i in with_role(role, [column.heading for column in among])]
        if len(found) > 1:
            names = [column.name for column in found]
            cure = f"Pass {argument(role, names[0])} to choose."
            if names[0] == names[1]:
                cure = "Keep one table, with one such column; or give each unit the same columns, and remove the rest."
            raise InputError(f"{self.origin}: the {role} could be in any of the columns {listing(names)}. {cure}")
        return found[0] if found else None

    def missing(self, role: str, choices: Sequence[Column] | None = None) -> InputError:
        names = [column.name for column in choices or self.columns]
        index = "" if self.origin.is_file else " If it is in the index, call reset_index() first."
        return InputError(
            f"{self.origin}: cannot tell which column holds the {role}. "
            f"Pass {argument(role, 'COLUMN')} with one of {listing(names)}.{index}"
        )
