"""How long each of several storage or logistics plans holds a required reliability."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts, Shown
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_fraction
from bayesdeg.laws.profile import Profile, Stress, as_stress
from bayesdeg.results.composite import naming
from bayesdeg.results.from_draws.decisions import expected_back
from bayesdeg.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class StorageComparison(Shown):
    """`table` has the time that each plan holds the reliability; `curves` has each plan's reliability."""

    table: pd.DataFrame
    curves: Mapping[str, xr.Dataset]
    required: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each plan's reliability with its lower bound, and the requirement."""
        ax = shortcuts.plot("reliability", self.curves, ax=ax)
        ax.axhline(self.required, color="0.2", linestyle=":", linewidth=1)
        ax.set_ylim(max(1 - 10 * (1 - self.required), 0), 1 + 0.1 * (1 - self.required))
        return ax

    _style: ClassVar = {"float_format": "{:.5g}".format}

    def _parts(self, is_wide: bool) -> Parts:
        return [self.table]


def _end(plan: Stress) -> float:
    return plan.length if isinstance(plan, Profile) and not plan.repeat else np.inf


@documented()
def compare_storage(
    result: Result,
    plans: Mapping[str, Stress],
    *,
    threshold: float | None = None,
    reliability: float = 0.99,
    level: float = 0.9,
    step: float | None = None,
) -> StorageComparison:
    """The time for which each named plan, a profile or constant stress, holds `reliability`.

    `estimate` is that of `result.life`, and `lower` its one-sided bound at `level`. A posterior also has `predictive`,
    the estimate of `result.warranty`, at which its mean curve falls to `reliability`; with much doubt that is far
    earlier than `estimate`. A plan that ends while the reliability still holds shows its own length, and
    says so in `note`.

    Parameters
    ----------
    plans
        By name: each a `bd.Profile`, or a level for each stress.

    Returns
    -------
    pandas.DataFrame
        A row for each plan, in the model's unit of time.
    """
    if not isinstance(plans, Mapping) or not plans:
        raise InputError('Pass the plans by name, as in {"cool store": bd.Profile(...), "yard": {"temp_C": 30}}.')
    p, plans = 1 - require_fraction("reliability", reliability), {name: as_stress(plan) for name, plan in plans.items()}
    asked: dict[str, Any] = {"threshold": threshold, "step": step, "level": level, "side": "lower"}
    rows = {}
    for name, plan in plans.items():
        with naming(name, "Plan"):
            # `life` raises if a profile ends first. Repeating it avoids that, and changes nothing before its end.
            life = result.life(p, stress=plan.repeated() if isinstance(plan, Profile) else plan, **asked)
        estimate, lower = life["estimate"].item(), life["lower"].item()
        note = "still holds when the plan ends" if estimate > _end(plan) else life.attrs.get("note", "")
        rows[name] = (min(estimate, _end(plan)), min(lower, _end(plan)), note)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "note"]).rename_axis("plan")
    table.attrs = {"reliability": reliability, "level": level, "interval": result.interval}
    lives = table["estimate"][np.isfinite(table["estimate"]) & (table["estimate"] > 0)]
    horizon = 1.5 * lives.max() if len(lives) else 1.0
    curves = {
        name: result.reliability(np.linspace(0, min(horizon, _end(plan)), 151), stress=plan, **asked)
        for name, plan in plans.items()
    }
    if result.interval == "posterior":
        questions = [result._asked(threshold, plan, step) for plan in plans.values()]
        table.insert(1, "predictive", [min(expected_back(result, p, own), _end(own.stress)) for own in questions])
    return StorageComparison(table, curves, reliability)
