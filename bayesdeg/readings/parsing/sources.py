"""A path or a DataFrame to a `Table`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import SUMMARY, as_name, column_letter
from bayesdeg.readings.parsing.grid import TimeHeading, find_table, time_positions
from bayesdeg.readings.parsing.limits import LIMITS, require_within
from bayesdeg.readings.parsing.omissions import note_skipped
from bayesdeg.readings.parsing.options import Options, listing
from bayesdeg.readings.parsing.pairs import stacked
from bayesdeg.readings.parsing.spans import with_numbered_times
from bayesdeg.readings.parsing.table import Column, Origin, Table
from bayesdeg.readings.parsing.text_files import text_rows
from bayesdeg.readings.parsing.workbooks import refuse_uncomputed, sheet_rows

type Source = str | os.PathLike[str] | pd.DataFrame

_CHUNKS, _CHUNK_BYTES = 64, 4096  # of the sample by which a large file is judged


def load_table(
    source: Source, options: Options, time: TimeHeading = None, reshape: Callable[[Table], Table] | None = None
) -> Table:
    """`reshape` may make a plainer table of it, and find a use for rows that were skipped."""
    if isinstance(source, pd.DataFrame):
        table = frame_table(source, options)
    else:
        table = find_table(*file_rows(source, options), options, time)
    if options.sheet is not None and table.origin.sheet is None:
        raise InputError(f"{table.origin} is not a workbook, so it has no sheet {options.sheet!r}. Leave out sheet.")
    refuse_uncomputed(table)
    times = [table.columns[i].letter for i in time_positions([column.heading for column in table.columns], time)]
    table = reshape(table) if reshape else table
    note_skipped(table, times)
    return table


def load_readings_table(source: Source, options: Options, time: str | None, layout: str | None) -> Table:
    return load_table(source, options, time, lambda table: with_numbered_times(stacked(table, time, layout), time))


def load_sample(source: Source, options: Options, time: TimeHeading) -> tuple[Table, float] | None:
    """Evenly spread lines of a text file that may hold too many readings, and how many times longer the file is."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(path := os.path.expanduser(source)):
        return None
    if not max(2 * LIMITS["readings"], 2 * _CHUNKS * _CHUNK_BYTES) < (size := os.path.getsize(path)) <= LIMITS["bytes"]:
        return None
    with open(path, "rb") as file:
        chunks = [file.read(_CHUNK_BYTES) + file.readline() + file.readline()]
        if b"\0" in chunks[0] or len(chunks[0]) > size / 4:  # a workbook, UTF-16, or lines that do not end in LF
            return None
        count = max(4, min(_CHUNKS, 4 * _CHUNKS * _CHUNK_BYTES // len(chunks[0])))
        for chunk in range(1, count):
            file.seek(size * chunk // count)
            file.readline()
            chunks.append(file.read(_CHUNK_BYTES) + file.readline())
    data, origin = b"".join(chunks), _origin(Path(path))
    return find_table(text_rows(data, options.encoding, origin), origin, options, time), size / len(data)


def _origin(path: Path) -> Origin:
    return Origin(path.name.encode(errors="replace").decode())


def file_rows(source: object, options: Options) -> tuple[Iterator[list[Any]], Origin]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the path of a CSV, TSV or xlsx file, or a DataFrame, not {type(source).__name__}.")
    origin = _origin(path := Path(source))
    try:
        with open(os.path.expanduser(path), "rb") as file:
            require_within(origin.source, os.fstat(file.fileno()).st_size, "bytes")
            data = file.read(LIMITS["bytes"] + 1)  # a pipe does not know its size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    require_within(origin.source, len(data), "bytes")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{origin} is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return sheet_rows(data, options.sheet, origin), origin
    return text_rows(data, options.encoding, origin), origin


def frame_table(frame: pd.DataFrame, options: Options) -> Table:
    origin = Origin("the data", is_file=False)
    require_within(origin.source, frame.size, "cells")
    if frame.empty:
        raise InputError("The DataFrame has no rows or no columns.")
    numbered = isinstance(frame.columns, pd.RangeIndex) and frame.index.equals(pd.RangeIndex(len(frame)))
    parts = [("" if numbered else _heading(name), series) for name, series in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if name is None and values.dtype.kind in "mM":
            name = "date" if values.dtype.kind == "M" else "elapsed"
        if name is not None and name not in frame.columns:
            parts.insert(0, (_heading(name), values.to_series()))
    columns = [Column(name, column_letter(i), _cells(series)) for i, (name, series) in enumerate(parts)]
    if totals := _totals(frame.index, columns):
        origin.warn(f"Left out the last rows of the DataFrame, which are notes or totals: {listing(totals, 6)}.")
        columns = [Column(column.heading, column.letter, column.cells[: -len(totals)]) for column in columns]
    return Table(origin, options, columns, frame.index[: len(frame) - len(totals)])


def _totals(index: pd.Index, columns: list[Column]) -> list[str]:
    """The labels of the last rows, as far as they are such as "mean". A unit called "Max" has other rows too."""
    found: list[str] = []
    for row in range(len(index) - 1, 0, -1):
        first = next((column.cells for column in columns if str(column.cells[row])), columns[0].cells)
        labels = index.to_numpy() if isinstance(index[row], str) else first
        if not (isinstance(label := labels[row], str) and SUMMARY.fullmatch(label) and (labels == label).sum() == 1):
            break
        found.insert(0, label)
    return found


def _heading(name: object) -> str:
    text = " ".join(map(as_name, name)).strip() if isinstance(name, tuple) else as_name(name)
    return "" if re.fullmatch(r"Unnamed: \d+", text) else text


def _cells(series: pd.Series) -> NDArray[Any]:
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return np.asarray(series.dt.tz_convert(None))
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufmM":
        return np.asarray(series)
    cells = series.to_numpy(dtype=object, copy=True)
    cells[series.isna().to_numpy()] = ""
    return np.frompyfunc(_cell, 1, 1)(cells)


def _cell(content: Any) -> Any:
    if isinstance(content, str):
        return content.strip()
    return str(content) if isinstance(content, bool | np.bool_ | list | dict | set | tuple | np.ndarray) else content
