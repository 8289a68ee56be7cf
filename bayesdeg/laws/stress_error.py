"""Errors in the stress: what is applied is the set point plus a normal offset."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Support
from bayesdeg.laws.stress_laws import StressLaw

_MOST_SET_POINTS = 25  # of one unit


@dataclass(frozen=True)
class Offsets:
    """One stress's offsets: a vector that the graph samples beside the parameters."""

    column: str
    sd: float | Prior
    labels: list[Any]  # the set points in ascending order, or "unit @ set point"
    index: np.ndarray  # which offset acts in each condition

    @property
    def name(self) -> str:
        return f"offset_{self.column}"

    @property
    def sd_name(self) -> str:
        return f"error_sd_{self.column}"

    @property
    def dim(self) -> str:
        return f"{self.column}_set_point"


def without_errors(laws: Mapping[str, StressLaw]) -> dict[str, StressLaw]:
    return {column: replace(law, error_sd=None, error_per="level") for column, law in laws.items()}


class StressErrors:
    """The offsets of every law that has an error, on a frame of conditions. It has a `unit` if any is per unit."""

    def __init__(self, laws: Mapping[str, StressLaw], conditions: pd.DataFrame) -> None:
        self.offsets: list[Offsets] = []
        for column, law in laws.items():
            if law.error_sd:
                keys = conditions[["unit", column] if law.error_per == "unit" else [column]].copy()
                if law.error_per == "unit":
                    keys["unit"] = pd.Categorical(keys["unit"], keys["unit"].unique())
                groups = keys.groupby(list(keys.columns), observed=True)
                labels = [f"{key[0]} @ {key[1]:.10g}" if isinstance(key, tuple) else key for key in groups.size().index]
                self.offsets.append(Offsets(column, law.error_sd, labels, groups.ngroup().to_numpy(dtype=np.int64)))

    @staticmethod
    def check_set_points(laws: Mapping[str, StressLaw], rows: pd.DataFrame) -> None:
        for column, law in laws.items():
            if law.error_sd and (counts := rows.groupby("unit")[column].nunique()).max() > _MOST_SET_POINTS:
                raise InputError(
                    f"Unit {counts.idxmax()!r} has {counts.max()} values of {column}: a measured log, not set points. "
                    "error_sd is for set points; leave it out."
                )

    @staticmethod
    def others(params: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters that are not about stress error."""
        return {name: value for name, value in params.items() if not name.startswith(("offset_", "error_sd_"))}

    def given(self, params: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The offsets that are among `params`."""
        known, found = {offsets.name: offsets for offsets in self.offsets}, {}
        for name in (name for name in params if name.startswith("offset_")):
            if name not in known:
                raise InputError(f"params has {name}, but that stress has no error_sd in the model.")
            labels, value = known[name].labels, params[name]
            try:
                found[name] = np.array(
                    [value[k] for k in labels] if isinstance(value, Mapping) else value, float
                ).ravel()
            except (KeyError, TypeError, ValueError):
                found[name] = np.empty(0)
            if len(found[name]) != len(labels) or not np.isfinite(found[name]).all():
                raise InputError(
                    f"{name} needs {len(labels)} numbers, for {', '.join(map(str, labels[:6]))}, in order."
                )
        return found

    def draw(self, params: Mapping[str, Any], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The offsets in `params`, and random ones for the rest."""
        drawn = self.given(params)
        for offsets in (offsets for offsets in self.offsets if offsets.name not in drawn):
            sd = params.get(offsets.sd_name, offsets.sd)
            if isinstance(sd, Prior):
                raise InputError(f"The error in {offsets.column} has a prior, so params needs {offsets.sd_name}.")
            drawn[offsets.name] = rng.normal(0, Support.SPREAD.check(offsets.sd_name, sd), len(offsets.labels))
        return drawn

    def applied(self, conditions: pd.DataFrame, drawn: Mapping[str, np.ndarray]) -> pd.DataFrame:
        return conditions.assign(**{o.column: conditions[o.column] + drawn[o.name][o.index] for o in self.offsets})
