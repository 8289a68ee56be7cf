"""What the default analysis chose, and why."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.wording import number
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.backtest_result import Backtest

CLOSE, DISAGREE = 4.0, 1.25  # in AIC, and as a ratio of lives
LIVES = {"B10": 0.1, "B50": 0.5}
_SHOWN = 8


@dataclass(frozen=True)
class Choice:
    model: Any  # the one that is used, or that has the most weight
    table: pd.DataFrame  # the candidates that were fitted, best first
    reason: str
    cautions: list[str]
    shapes: pd.DataFrame | None = None  # the candidates that were backtested, among them the first of `table`
    of_processes: str = ""  # why that one
    members: Mapping[str, Any] = field(default_factory=dict)  # the models of an average, `model` first
    weights: Mapping[str, float] = field(default_factory=dict)
    allowance: Allowance | None = None
    backtest: Backtest | None = None

    def shortlist(self) -> pd.DataFrame:
        """The first few of `table`, and the best of each other family."""
        if "AIC" not in self.table:
            return self.table
        shown = (np.arange(len(self.table)) < _SHOWN) | ~self.table.iloc[:, 0].duplicated()
        table = self.table[shown].drop(columns="log_likelihood")
        return table.assign(AIC=table["AIC"].map("{:.1f}".format), ΔAIC=table["ΔAIC"].map("{:.1f}".format))

    def shown(self) -> pd.DataFrame:
        """The table that goes with the `reason`."""
        if self.shapes is None:
            return self.shortlist()
        table = self.shapes[(np.arange(len(self.shapes)) < _SHOWN) | (self.shapes["weight"] > 0)]
        return table.round({"misfit, %": 1, "backtest error, %": 1, "merit": 2, "weight": 2})

    def to_record(self) -> dict[str, Any]:
        """For a saved result, which holds the models itself."""
        backtest = self.backtest and vars(self.backtest) | {"table": self.backtest.table.to_dict("list")}
        tables = {
            "table": self.table.to_dict("list"),
            "shapes": None if self.shapes is None else self.shapes.to_dict("list"),
        }
        return tables | {
            "reason": self.reason,
            "cautions": self.cautions,
            "of_processes": self.of_processes,
            "backtest": backtest,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Choice:
        tables = {key: pd.DataFrame(record[key]) for key in ("table", "shapes") if record[key] is not None}
        backtest = (own := record["backtest"]) and Backtest(**own | {"table": pd.DataFrame(own["table"])})
        return cls(None, **{**record, **tables, "backtest": backtest})


def disagreement(close: pd.DataFrame, named: Callable[[Any], str]) -> list[str]:
    """A caution if candidates that fit about as well differ in a life. `named` tells one from the rest, by its row."""
    for life in LIVES:
        if close[life].max() > DISAGREE * close[life].min():
            rows = close[life].idxmin(), close[life].idxmax()
            span = " to ".join(f"{number(close.loc[row, life])} ({named(close.loc[row])})" for row in rows)
            text = (
                f"Models that fit about as well (AIC within {CLOSE:g}) disagree on the life: they put {life} anywhere "
                f"from {span}. The intervals leave out this uncertainty."
            )
            cure = "Choose on physical grounds, or average over models, as [alternatives] in analysis.toml does."
            return [Note("disagreement", Severity.OF_ONE_MODEL, text, cure)]
    return []
