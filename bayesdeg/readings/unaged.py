"""Readings at time 0, which no stress has yet acted on."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from bayesdeg.core.notes import Note, Severity
from bayesdeg.readings.parsing.options import quoted
from bayesdeg.readings.parsing.table import Origin


def with_unaged_stresses(rows: pd.DataFrame, names: Sequence[str], origin: Origin) -> pd.DataFrame:
    """Fill a stress that is lacking only at time 0: with the unit's next, or else the lowest that was tested."""
    is_aged = rows["time"] > 0
    for name in names:
        blank = rows[name].isna()
        if not blank.any() or not is_aged.any() or (blank & is_aged).any():
            continue
        own = rows[name].groupby(rows["unit"]).bfill()
        rows = rows.assign(**{name: own.fillna(rows[name][is_aged].min())})
        text = (
            f"Rows at time 0 with no {quoted(name)}: {blank.sum():,}. They are unaged, so any level will do, and they "
            "were given one that was tested."
        )
        origin.note(Note("unaged_stress", Severity.REMARK, text))
    return rows


def note_repeated_unaged(rows: pd.DataFrame, names: Sequence[str], origin: Origin) -> None:
    """Point out one set of unaged specimens that is listed under several stress levels."""
    unaged = rows[(rows["time"] == 0) & rows["value"].notna()]
    if unaged["value"].nunique() < 2 or not unaged["value"].duplicated().any():
        return
    for name in names:
        if not 1 < unaged[name].nunique() <= len(unaged) / 2:
            continue
        sets = unaged.groupby(name)["value"].agg(lambda values: tuple(sorted(values)))
        if sets.nunique() == 1:
            origin.note(
                Note(
                    "repeated_unaged",
                    Severity.CAUTION,
                    f"The same {len(sets.iloc[0])} readings at time 0 stand under each of {len(sets)} levels of "
                    f"{quoted(name)}. If they are one set of unaged specimens, keep it once: the copies count as new "
                    "specimens, and make the starting value look surer than it is.",
                )
            )
            return
