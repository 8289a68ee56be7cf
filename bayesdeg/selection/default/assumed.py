"""The account that an answer keeps of what was assumed, as tables and in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.estimates import life_name
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.wording import number

_MOSTLY = 0.5
_NONE = [np.nan] * 3
_STATEMENTS = {"shapes": "the shape is one of: {given}", "earlier": "the earlier {given}"}
_SUBJECTS = {"shapes": "the shape that was vouched for", "earlier": "the earlier tests"}


def _with_interval(three: Sequence[float]) -> str:
    estimate, lower, upper = map(number, three)
    return "" if math.isnan(three[0]) else estimate if lower == upper else f"{estimate} ({lower} to {upper})"


def _subject(row: dict[str, Any]) -> str:
    return _SUBJECTS.get(row["assumption"], f"the prior on {row['assumption']}")


@dataclass(frozen=True)
class Assumed:
    """Plain values, which are saved as they are. Each list of three is an estimate and its interval."""

    p: float = 0.1  # the fraction failed, of the life that is shown
    life: Sequence[float] = ()
    rows: Sequence[dict[str, Any]] = ()  # each has the life `without` it; a prior's has the `posterior` too
    earlier: Sequence[dict[str, Any]] = ()
    remarks: Sequence[Note] = ()

    def _share(self, row: dict[str, Any]) -> float:
        """Of the precision of ln life, how much goes if the assumption does; all, if the estimate itself would."""
        _, lower, upper = row["without"]
        if not lower <= self.life[0] <= upper:
            return 1.0
        with np.errstate(all="ignore"):
            own, other = np.log(np.divide([self.life[2], upper], [self.life[1], lower]))
            return float(np.nan_to_num(1 - (own / other) ** 2).clip(0))

    def table(self) -> pd.DataFrame:
        name, ends = life_name(self.p), ("", " lower", " upper")
        columns = [
            "given",
            "estimate",
            "lower",
            "upper",
            *(f"{name} without{end}" for end in ends),
            "share",
            "conflict",
        ]
        rows = [
            [row["given"], *row.get("posterior", _NONE), *row["without"], self._share(row), row["conflict"]]
            for row in self.rows
        ]
        return pd.DataFrame(rows, pd.Index([row["assumption"] for row in self.rows], name="assumption"), columns)

    def shown(self) -> pd.DataFrame:
        """For a reader."""
        name = life_name(self.p)
        table = pd.DataFrame(
            {
                "assumption": row["assumption"],
                "given": row["given"],
                "without its prior": _with_interval(row.get("data alone", _NONE)),
                "posterior": _with_interval(row.get("posterior", _NONE)),
                f"{name} with it": _with_interval(self.life),
                f"{name} without it": _with_interval(row["without"]) or "no answer",
                "conflict": "yes" if row["conflict"] else "no",
            }
            for row in self.rows
        )
        return table.loc[:, table.ne("").any()]

    def borrowing(self) -> pd.DataFrame:
        columns = ["earlier", "relation", "weight", "agreement", "conflict", "note"]
        return pd.DataFrame(list(self.earlier), columns=columns).set_index("earlier")

    def lead(self) -> str:
        """What is said before the answer, if that rests mostly on what was assumed."""
        if not (main := [_subject(row) for row in self.rows if self._share(row) > _MOSTLY]):
            return ""
        return f"This answer rests mostly on {' and '.join(main)}, and is no surer than that."

    def sentences(self) -> Iterator[str]:
        for row in self.rows:
            is_drawn = "posterior" in row and len(set(map(number, row["posterior"]))) > 1
            after = f"; with the data it is {_with_interval(row['posterior'])}" if is_drawn else ""
            without = _with_interval(row["without"])
            without = f"{life_name(self.p)} would be {without}" if without else "there would be no answer"
            given = _STATEMENTS.get(row["assumption"], "{name} is {given}").format(
                name=row["assumption"], given=row["given"]
            )
            yield f"Assumed: {given}{after}. Without it, {without}."
        for row in self.earlier:
            if row["relation"] != "same" and not row["conflict"]:
                yield f"The earlier test “{row['earlier']}” has a weight of {row['weight']:.0%}."

    def cautions(self) -> list[Note]:
        found = list(self.remarks)
        for row in (row for row in self.rows if row["conflict"] and "data alone" in row):
            text = (
                f"The prior on {row['assumption']}, {row['given']}, conflicts with the data, which alone give "
                f"{_with_interval(row['data alone'])}. The answer has {_with_interval(row['posterior'])}."
            )
            found.append(Note("prior_conflict", Severity.CAUTION, text, "Settle which is right before you quote it."))
        for row in (row for row in self.earlier if row["conflict"]):
            test = f"The earlier test “{row['earlier']}”"
            if row["note"]:
                text, cure = f"{test} was not used: {row['note']}.", ""
            elif row["weight"] == 1:
                text = f"{test} was counted in full, as the same product, but its units aged unlike these."
                cure = 'Unless you know why, use relation="similar".'
            else:
                text = f"{test} conflicts with this one, so its weight was cut to {row['weight']:.0%}."
                cure = "If it differs in a way that you know of, leave it out."
            found.append(Note("earlier_conflict", Severity.CAUTION, text, cure))
        return found
