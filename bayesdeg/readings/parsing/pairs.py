"""A table with a time column for each unit, as battery cyclers and LM-80 reports write them, to a long table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.headings import has_role, is_series, matching
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import argument, listing
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.parsing.unit_stresses import temperatures_in
from bayesdeg.readings.spelling import split_measure

_WIDEST = 12  # columns for one unit
_OF_LIVES = re.compile(r"(?i)fail\w*|status|state|cens\w*|susp\w*|events?|counts?|qty|n|freq(uency)?")


def stacked(table: Table, time: str | None, layout: str | None) -> Table:
    """Put the units' blocks of columns one under another. Any other table is returned as it is."""
    columns = [column for column in table.columns if column.heading or not _is_blank(column).all()]
    if time is not None and len(matching(str(time), [column.name for column in columns])) == 1:
        return table
    for width in range(2, min(len(columns) // 2, _WIDEST) + 1):
        if len(columns) % width:
            continue
        kinds = [columns[i::width] for i in range(width)]
        is_time = [_heads_time(_shared(kind), time) for kind in kinds]
        if not any(is_time) or all(is_time) or (width == 2 and any(_OF_LIVES.fullmatch(_shared(k)) for k in kinds)):
            continue
        times = kinds[is_time.index(True)]
        are_alike = all(map(_shared, kinds)) or _are_same(times) or is_series([column.heading for column in times])
        are_named = _are_same(times) or all(len(_parts(column)) > len(_shared(times).split()) for column in times)
        if are_alike and are_named and all(_rises(table, column) for column in times):
            return _stack(table, kinds, layout)
    return table


def _is_blank(column: Column) -> np.ndarray:
    return np.asarray(pd.Series(column.cells).isna() | pd.Series(column.cells).eq(""))


def _parts(column: Column) -> list[str]:
    """A heading's words and numbers, less its unit of measure and what pandas adds to a repeated or blank one."""
    heading = split_measure(re.sub(r"Unnamed: \w+|(?<=\D)\.\d+$", "", column.heading))[0]
    return re.findall(r"[^\W\d_]+|\d+", heading)


def _are_same(kind: Sequence[Column]) -> bool:
    return len({tuple(_parts(column)) for column in kind}) == 1


def _shared(kind: Sequence[Column]) -> str:
    """The words that all these headings have. A `kind` is the same column of every unit, such as all the times."""
    common = set.intersection(*({part.casefold() for part in _parts(column)} for column in kind))
    return " ".join(part for part in _parts(kind[0]) if part.casefold() in common)


def _heads_time(heading: str, time: str | None) -> bool:
    if time is not None:
        return bool(matching(str(time), [heading]))
    return any(has_role("time", text) for text in (heading, *heading.split()))


def _rises(table: Table, time: Column) -> bool:
    steps = pd.Series(Numerals(table)[time].values).dropna().diff().dropna()
    return steps.empty or (steps > 0).mean() >= 0.5


def _stack(table: Table, kinds: list[list[Column]], layout: str | None) -> Table:
    blocks, skipped = list(zip(*kinds, strict=True)), dict(table.skipped)
    stems = [_shared(kind).split() for kind in kinds]
    of_names = set.intersection(*map(set, stems))  # as "Cell" is in "Cell A cycles" and "Cell A capacity"
    headings = [" ".join(word for word in stem if word not in of_names) for stem in stems]
    used = [np.flatnonzero(~np.all([_is_blank(column) for column in block], axis=0)) for block in blocks]
    lengths = [len(rows) for rows in used]
    columns = []
    for kind, heading in zip(kinds, headings, strict=True):
        measures = {split_measure(re.sub(r"\.\d+$", "", column.heading))[1] for column in kind}
        if len(measures) > 1:
            raise InputError(
                f"{table.origin} has a time column for each unit, but {listing(c.name for c in kind)} differ in their "
                "units of measure. Convert them to one."
            )
        if len(kinds) == 2 and (len(heading) < 2 or has_role("unit", heading)) and heading != "t":
            heading = "value"  # its columns are headed by the units' names
        parts = [np.where(_is_blank(c), "", pd.Series(c.cells).astype(object)) for c in kind]
        cells = np.concatenate([part[rows] for part, rows in zip(parts, used, strict=True)])
        letters = np.repeat([column.letter for column in kind], lengths)
        measure = measures.pop()
        columns.append(Column(f"{heading} ({measure})" if measure else heading, kind[0].letter, cells, letters))
    if not any(has_role("unit", column.heading) for column in columns):
        names = _names_above(table, blocks, skipped) or _names_within(table, kinds, headings, layout)
        added = {"unit": names, **temperatures_in(names)}
        columns += [Column(name, "", np.repeat(np.array(own, dtype=object), lengths)) for name, own in added.items()]
    table.origin.note(f"Read as {len(blocks)} tables side by side, each with its own times.")
    return replace(table, columns=columns, rows=pd.Index(table.rows)[np.concatenate(used)], skipped=skipped)


def _names_above(table: Table, blocks: list[tuple[Column, ...]], skipped: dict[int, dict[str, str]]) -> list[str]:
    """The names in the nearest row above the header that has one for each block. It is taken out of `skipped`."""
    for row in sorted((row for row in skipped if row < table.header), reverse=True):
        cells = [[skipped[row].get(column.letter, "") for column in block] for block in blocks]
        names = [" ".join(dict.fromkeys(filter(None, own))) for own in cells]
        if all(names) and len(set(names)) == len(names):
            del skipped[row]
            return names
    return []


def _names_within(table: Table, kinds: list[list[Column]], headings: list[str], layout: str | None) -> list[str]:
    """The names in the headings, or else numbers."""
    for kind, heading in zip(kinds, headings, strict=True):
        if len({tuple(_parts(column)) for column in kind}) < len(kind):
            continue
        names = [split_measure(column.heading)[0] for column in kind]
        if heading and not has_role("unit", heading) and not any(map(_are_same, kinds)):
            words = "|".join(heading.split())
            names = [re.sub(rf"(?i)(?<![^\W\d_])({words})(?![^\W\d_])", "", name).strip(" _-.:") for name in names]
        if layout != "wide" and not is_series(names) and not (heading and any(map(_are_same, kinds))):
            raise InputError(
                f"{table.origin}: {listing(names)} each have their own times, and could be units or different "
                f"quantities. If each is a unit, pass {argument('layout', 'wide')}. Otherwise keep one."
            )
        if all(names) and len(set(names)) == len(names):
            return names
    return [str(number + 1) for number in range(len(kinds[0]))]
