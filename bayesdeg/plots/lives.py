"""Plots of life tests and systems."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.laws.profile import describe_stress
from bayesdeg.plots.canvas import colour, label_of, legend, plain, prepare
from bayesdeg.readings.lives import Lives
from bayesdeg.results.empirical import plotting_positions
from bayesdeg.results.result import Result

if TYPE_CHECKING:
    from bayesdeg.physics.design_reliability import ReliabilitySurface

_MOST_LEVELS = 12
_TICKS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2, 0.5, 0.8, 0.95, 0.999)


def _groups(result: Result, use: Mapping[str, float] | None) -> tuple[list[tuple[Any, pd.DataFrame]], bool]:
    """The rows at each stress, and whether there were so many stresses that the rows were moved to one."""
    model, frame = result.model, result.data.to_frame()
    stress = result.data.stresses(model.stress)
    levels, which = np.unique(stress.to_numpy(dtype=float), axis=0, return_inverse=True)
    if len(levels) <= _MOST_LEVELS:
        return [(dict(zip(stress, level, strict=True)), frame[which == i]) for i, level in enumerate(levels)], False
    target, values = use or dict(zip(stress, levels[0], strict=True)), model.constants() | result.params
    stretch = np.exp(model.location(values, model.features(target)) - model.location(values, model.features(stress)))
    return [(target, frame.assign(lower=stretch * frame["lower"], upper=stretch * frame["upper"]))], True


def probability(
    result: Result, *, use: Mapping[str, float] | None = None, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The lives on the paper that makes the model's distribution a straight line, with the fit at each stress.

    The points assume no distribution. `use` adds the line at that stress, with its band. With more than twelve
    stress conditions, all lives are moved by the fitted law to `use`, or to the first condition, and shown as one.
    """
    if not isinstance(result.data, Lives):
        raise InputError("A probability plot needs a fit to failure times.")
    if use:
        result.life(0.5, threshold=result.model.threshold, stress=use)  # refuses a wrong stress
    model, (groups, moved) = result.model, _groups(result, use)
    ax = prepare(ax, label_of(result, "time"), f"fraction failed ({model.distribution.title()} scale)")
    points = [plotting_positions(rows["lower"], rows["upper"], rows["count"]) for _, rows in groups]
    seen = np.concatenate([[0.02, 0.9], *(failed for _, failed in points)])
    p = 1 / (1 + np.exp(-np.linspace(np.log(seen.min() / 2), -np.log((1 - seen.max()) / 2), 41)))
    height = model.shape.quantile

    def line(stress: Any, shade: str, label: str, *, banded: bool, style: str = "-") -> None:
        life = result.life(p, threshold=model.threshold, stress=stress, level=level)
        ax.plot(life["estimate"], height(p), style, color=shade, linewidth=1.2, label=plain(label))
        if banded:
            ax.fill_betweenx(height(p), life["lower"], life["upper"], color=shade, alpha=0.14, linewidth=0)

    for index, ((stress, _), (times, failed)) in enumerate(zip(groups, points, strict=True)):
        label = (describe_stress(stress) or "fit") + " (no failures)" * (not len(times))
        line(stress, colour(index), label, banded=len(groups) == 1)
        ax.plot(times, height(failed), "os^Dv"[index % 5], color=colour(index), markersize=4)
    if use and not moved:
        line(use, "0.2", f"in use: {describe_stress(use)}", banded=True, style="--")
    ticks = np.array([tick for tick in _TICKS if p[0] <= tick <= p[-1]])
    ax.set(xscale="log", ylim=height(p[[0, -1]]))
    ax.set_title("All lives, moved to one stress by the fitted law" * moved, fontsize="medium")
    ax.set_yticks(height(ticks), [f"{100 * tick:g}%" for tick in ticks])
    ax.yaxis.set_minor_locator(NullLocator())
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def weak_link(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The table from `system.weak_link()`: each part's chance of failing first, with its interval."""
    ax, rows = prepare(ax, "chance of being the first to fail", ""), np.arange(len(table))
    ax.barh(rows, table["probability"], color=colour(0), alpha=0.6, height=0.6)
    ax.hlines(rows, table["lower"], table["upper"], color="0.15")
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    return ax


def reliability_map(surface: ReliabilitySurface, x: str, y: str, *, ax: Axes | None = None) -> Axes:
    """Contours of reliability over two design parameters, with any others in the middle of their ranges."""
    ranges = surface.index.ranges
    axes = [np.linspace(*ranges[require_choice("design parameter", name, ranges)], 60) for name in (x, y)]
    across, up = np.meshgrid(*axes)
    points = {name: np.mean(ends) for name, ends in ranges.items()} | {x: across, y: up}
    failing = 1 - surface.reliability(points)["estimate"].to_numpy().reshape(across.shape)
    ax, nines = prepare(ax, x, y), -np.log10(np.maximum(failing, 1e-15))
    ax.contourf(across, up, nines, levels=12, cmap="Blues", alpha=0.45)
    whole = np.arange(np.ceil(nines.min()), nines.max())
    lines = ax.contour(across, up, nines, levels=whole if len(whole) > 1 else 5, colors="0.15", linewidths=0.8)
    ax.clabel(lines, fmt=lambda value: f"R = {1 - 10**-value:.{int(value) + 3}f}".rstrip("0"), fontsize="small")
    return ax
