"""Change points and residuals of a multi-phase fit."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bayesdeg.core.docstrings import documented
from bayesdeg.families.phases import findings as phase_findings
from bayesdeg.plots.canvas import colour, label_of, legend, prepare
from bayesdeg.results.result import Result
from bayesdeg.results.stress_groups import stress_groups

_MOST_MEANS = 8


@documented()
def change_points(fit: Result, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Each unit's readings, its change points with their intervals, and the mean path.

    A change that more likely than not comes after the unit's last reading is not marked.
    """
    table = phase_findings.change_points(fit, level)
    assert fit.data is not None
    frame = fit.data.to_frame()
    paths = {unit: own[["time", "value"]].to_numpy() for unit, own in frame.groupby("unit")}
    ax = prepare(ax, label_of(fit, "time"), label_of(fit, "value"))
    ax.add_collection(LineCollection(list(paths.values()), colors="0.55", linewidths=0.6, alpha=0.7))
    ax.plot(frame["time"], frame["value"], ".", color="0.55", markersize=2)
    end = frame["time"].max()
    for index, group in enumerate(stress_groups(fit.data, list(fit.model.stress))[:_MOST_MEANS]):
        last = frame.loc[frame["unit"].isin(group.units), "time"].max()
        mean = fit.paths(last * np.linspace(0, 1, 121) ** 1.5, stress=group.stress)
        ax.plot(mean["time"], mean["estimate"], color=colour(0), linewidth=2, label=None if index else "mean path")
    for k, own in table.groupby("change"):
        seen = own.droplevel("change").loc[lambda rows: rows["changed"] >= 0.5]
        heights = [np.interp(time, *paths[unit].T) for unit, time in seen["estimate"].items()]
        label = f"end of phase {k}, {level:.0%} interval" + f" ({len(seen)} of {len(own)} units)" * (
            len(seen) < len(own)
        )
        ax.hlines(heights, seen["lower"], np.minimum(seen["upper"], end), color=colour(k), linewidth=1, zorder=3)
        ax.plot(seen["estimate"], heights, "o", color=colour(k), markersize=4, label=label, zorder=3)
    legend(ax)
    return ax


@documented()
def phase_residuals(fit: Result, *, ax: Axes | None = None) -> Axes:
    """Standardised one-step residuals over time, by phase. If the model is right, 95% lie between the dotted lines."""
    table = phase_findings.phase_residuals(fit)
    ax = prepare(ax, label_of(fit, "time"), "standardised residual")
    for k, own in table.groupby("phase"):
        ax.plot(own["time"], own["residual"], ".", color=colour(k - 1), markersize=5, alpha=0.7, label=f"phase {k}")
    for height, style in ((0.0, "-"), (-1.96, ":"), (1.96, ":")):
        ax.axhline(height, color="0.3", linestyle=style, linewidth=0.8)
    ax.margins(y=0.18)
    legend(ax, ncols=4, loc="upper center")
    return ax
