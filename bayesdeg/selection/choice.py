"""What the default analysis chose, and why."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_SHOWN = 8


@dataclass(frozen=True)
class Choice:
    model: Any
    table: pd.DataFrame  # the candidates that were fitted, best first
    reason: str
    cautions: list[str]

    def shortlist(self) -> pd.DataFrame:
        """The first few, and the best of each other family."""
        if "AIC" not in self.table:
            return self.table
        shown = (np.arange(len(self.table)) < _SHOWN) | ~self.table.iloc[:, 0].duplicated()
        table = self.table[shown].drop(columns="log_likelihood")
        return table.assign(AIC=table["AIC"].map("{:.1f}".format), ΔAIC=table["ΔAIC"].map("{:.1f}".format))

    def to_record(self) -> dict[str, Any]:
        """For a saved result, which holds the model itself."""
        return {"table": self.table.to_dict("list"), "reason": self.reason, "cautions": self.cautions}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Choice:
        return cls(None, pd.DataFrame(record["table"]), record["reason"], record["cautions"])
