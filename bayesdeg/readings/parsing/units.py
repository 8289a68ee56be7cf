"""The names of the units, and their order."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.readings.parsing.cells import POINT_ZERO, as_name, plain, unguard
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.parsing.table import Column, Origin, Table


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort U2 before U10."""

    def key(name: str) -> tuple[str, str]:
        return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(30), name.casefold()), name

    return sorted(names, key=key)


def unit_names(table: Table, column: Column) -> NDArray[np.object_]:
    """Each row's unit, or "" where it has none."""
    codes, distinct = pd.factorize(column.cells)
    names = [as_name(cell) for cell in distinct.tolist()]
    if any(names) and all(POINT_ZERO.fullmatch(name) for name in names if name):
        table.origin.note(f"Unit names are whole numbers, and lost their '.0': {listing(filter(None, names), 3)}.")
        names = [name.removesuffix(".0") for name in names]
    if table.origin.is_file:
        names = [unguard(name) for name in names]
    found = np.array([*names, ""], dtype=object)[codes]

    # Merged cells name a unit only on its first row.
    named = np.flatnonzero(found != "")
    if named.size and named[0] == 0 and len(set(found[named])) == named.size:
        lengths = np.diff(named, append=len(found))
        if lengths.min() > 1:
            table.origin.note("Each unit is named once, so its name was carried down to the rows under it.")
            return np.repeat(found[named], lengths)
    return found


def warn_of_twins(names: Iterable[str], origin: Origin, what: str = "units") -> None:
    """Point out names that differ as a slip of the keyboard would make them."""
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault(plain(name).casefold().replace(" ", "").rstrip("."), name)
        if twin != name:
            origin.warn(f"{origin}: {twin!r} and {name!r} were read as two {what}. If they are one, spell them alike.")
            return
