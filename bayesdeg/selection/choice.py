"""What the default analysis chose, and why."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.wording import number
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.backtest_result import Backtest
from bayesdeg.selection.trend.trend import Trend

CLOSE, _DISAGREE = 4.0, 1.25  # in AIC, and as a ratio of lives
LIVES = {"B10": 0.1, "B50": 0.5}
_SHOWN = 8
_CLOSE_RIVALS = f"Models that fit about as well (AIC within {CLOSE:g})"
_AVERAGE_THEM = "Choose on physical grounds, or average over models, as [alternatives] in analysis.toml does."


@dataclass(frozen=True)
class Choice:
    model: Any  # the one that is used, or that has the most weight
    table: pd.DataFrame  # the candidates that were fitted, best first
    reason: str
    cautions: list[str]
    shapes: pd.DataFrame | None = None  # the curves of the trend, or else the shapes that were ranked
    of_processes: str = ""  # why that one
    members: Mapping[str, Any] = field(default_factory=dict)  # the models of an average, `model` first
    weights: Mapping[str, float] = field(default_factory=dict)
    allowance: Allowance | None = None
    trend: Trend | None = None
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
        table = self.shapes[(np.arange(len(self.shapes)) < _SHOWN) | (self.shapes["weight"] >= 0.005)]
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


def lives_at(fit: MLEFit, question: Question) -> dict[str, float]:
    """B10 and B50 at the estimate."""
    lives = fit.model.at(fit.params).life(list(LIVES.values()), **question.of_life)["estimate"]
    return dict(zip(LIVES, lives.to_numpy().tolist(), strict=True))


def disagreement(lives: pd.DataFrame, rivals: str = _CLOSE_RIVALS, cure: str = _AVERAGE_THEM) -> list[str]:
    """A caution if candidates that do about as well differ in a life. `lives` is over (their names, kind of life)."""
    for kind, own in lives.items():
        if own.max() > _DISAGREE * own.min():
            text = (
                f"{rivals} disagree on the life: they put {kind} anywhere from {number(own.min())} ({own.idxmin()}) "
                f"to {number(own.max())} ({own.idxmax()}). One model's interval leaves that out."
            )
            return [Note("disagreement", Severity.OF_ONE_MODEL, text, cure)]
    return []
