"""Backtests: predictions of real readings that the fit was not shown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts, Shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = ("model", "shown", "level", "threshold", "actual", "estimate", "lower", "upper", "note")
_MOST_FACTOR = 50

SEVERAL_WAYS = "a unit can fail in several ways"  # no backtest takes that


def factor_in_words(factor: float) -> str:
    """A larger one says only that the fitted path all but never got there."""
    return f"{factor:.3g}" if factor < _MOST_FACTOR else f"more than {_MOST_FACTOR}"


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Shown):
    """What was predicted against what happened.

    `table` has a row for each model, each part of the test that was `shown`, and each stress `level`. There the
    median unit reached `threshold` at the time `actual`; `estimate`, `lower` and `upper` are the predicted median life.
    """

    table: pd.DataFrame
    level: float = 0.9
    time_label: str = "time"
    why_none: str = ""  # if the default made no trial, for a reason other than the length of the test

    @classmethod
    def of(cls, rows: Iterable[Mapping[str, Any]], level: float, time_label: str, why_none: str = "") -> Backtest:
        table = pd.DataFrame(list(rows), columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[3:-1], float))
        notes = table.pop("note").astype(object).fillna("")
        held = (table["lower"] <= table["actual"]) & (table["actual"] <= table["upper"])
        table = table.assign(ratio=table["estimate"] / table["actual"], held=held, note=notes)
        return cls(table, level, time_label, why_none)

    @property
    def summary(self) -> pd.DataFrame:
        """For each model: how many trials held, were wholly too high or gave no answer, and the typical factors."""
        table = self.table
        with np.errstate(all="ignore"):
            error, width = np.maximum(table["ratio"], 1 / table["ratio"]), table["upper"] / table["lower"]
        flags = {"trials": True, "held": table["held"], "too_high": table["lower"] > table["actual"]}
        counts = table[["model"]].assign(**flags, no_answer=table["estimate"].isna()).groupby("model", sort=False).sum()
        factors = table[["model"]].assign(median_error=error, median_width=width).groupby("model", sort=False).median()
        return counts.join(factors)

    def sentences(self) -> list[str]:
        if self.why_none:
            cure = " bd.backtest does that." * (self.why_none != SEVERAL_WAYS)
            return [f"No part of the test was hidden and predicted, since {self.why_none}.{cure}"]
        if self.table.empty:
            return ["The test is too short, or has moved too little, for part of it to be hidden and predicted."]
        return [
            f"{f'{row.Index}: w' if len(self.summary) > 1 else 'W'}ith part of the test hidden, the {self.level:.0%} "
            f"interval held the real median life in {row.held} of {row.trials} trials"
            + f", and was wholly too high in {row.too_high}" * bool(row.too_high)
            + f"; {row.no_answer} gave no answer" * bool(row.no_answer)
            + f". The estimate was typically off by a factor of {factor_in_words(row.median_error)}."
            * (row.no_answer < row.trials)
            for row in self.summary.itertuples()
        ]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each predicted life with its interval, over the life that was seen."""
        return shortcuts.plot("backtest", self, ax=ax)

    _style: ClassVar = {"float_format": "{:.4g}".format, "index": False}

    def _parts(self, is_wide: bool) -> Parts:
        return [*self.sentences(), self.table if self.table["note"].any() else self.table.drop(columns="note")]
