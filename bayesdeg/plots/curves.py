"""Paths and reliability over time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.laws.profile import Profile
from bayesdeg.plots.canvas import colour, dashes, draw_band, draw_threshold, label_of, legend, plain, prepare
from bayesdeg.readings import Readings
from bayesdeg.readings.joint import JointReadings
from bayesdeg.results.limits import Limits
from bayesdeg.results.protocol import Trait
from bayesdeg.results.result import Result
from bayesdeg.results.setting import in_words
from bayesdeg.results.stress_groups import stress_groups

_MOST_BANDS, _MOST_STEPPED_BANDS, _MOST_MARKS = 8, 3, 10


@documented()
def paths(
    result: Result,
    *,
    threshold: float | Limits | None = None,
    units: Iterable[str] | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The readings, with the fitted mean and the band for a new unit's readings under each tested stress.

    `units` picks some units; a single one also gets its own fitted path. Triangles mark steps of stress. Only the first
    eight levels get a band, or the first three histories if stress changes.

    Parameters
    ----------
    units
        The names of the units to show; by default all.
    """
    if isinstance(result.data, JointReadings):
        raise InputError(f"Plot one characteristic, as in bd.plots.paths(result.part({next(iter(result.data))!r})).")
    if not isinstance(result.data, Readings):
        raise InputError("This result has no readings to plot. Use result.paths(times) for its mean path.")
    data = result.data if units is None else result.data.select(units)
    frame, groups = data.to_frame(), stress_groups(data, list(result.model.stress))
    ax = prepare(ax, label_of(result, "time"), label_of(result, "value"))
    most = _MOST_STEPPED_BANDS if any(isinstance(group.stress, Profile) for group in groups) else _MOST_BANDS
    for index, group in enumerate(groups):
        rows, banded = frame[frame["unit"].isin(group.units)], index < most
        shade = colour(index) if banded else "0.6"
        lines = [own[["time", "value"]].to_numpy() for _, own in rows.groupby("unit")]
        ax.add_collection(LineCollection(lines, colors=shade, linewidths=0.5, alpha=0.4))
        ax.plot(rows["time"], rows["value"], ".", color=shade, markersize=3, alpha=0.7)
        steps: Any = (
            np.cumsum(group.stress.to_frame()["duration"].to_numpy())[:-1] if isinstance(group.stress, Profile) else []
        )
        if 0 < len(steps) <= _MOST_MARKS:
            marks = np.array([np.interp(steps, *line.T) for line in lines]).ravel()
            label = "step of stress" if index == 0 else None
            ax.plot(np.tile(steps, len(lines)), marks, "^", color="0.1", markersize=4, zorder=4, label=label)
        if banded:
            times = np.union1d(rows["time"].max() * np.linspace(0, 1, 61) ** 1.5, steps[:: len(steps) // 200 + 1])
            band = result.paths(times, stress=group.stress, level=level, measurement_error=True)
            label = in_words(group.label, data) if group.stress else f"{band.attrs['statistic']} and {level:.0%} band"
            draw_band(ax, times, band, index, label)
    if len(data.units) == 1 and Trait.OWN_PATH in result.model.traits and frame["time"].max() > 0:
        own = result.model.own_path(result.data, result.params, data.units[0])
        ax.plot(own.index, own, color=colour(1), linestyle="--", label="its own fitted path")
    draw_threshold(ax, threshold)
    legend(ax)
    return ax


@documented()
def reliability(curves: xr.Dataset | Mapping[str, xr.Dataset], *, ax: Axes | None = None) -> Axes:
    """One Dataset from `result.reliability`, or several by name, with their intervals.

    Parameters
    ----------
    curves
        The curves to draw.
    """
    named = {"": curves} if isinstance(curves, xr.Dataset) else curves
    first = next(iter(named.values())).attrs
    ax = prepare(ax, first.get("time_label", "time"), "reliability")
    for index, (name, curve) in enumerate(named.items()):
        curve, interval = curve.sortby("time"), curve.attrs["interval"]
        sided = "" if curve.attrs["side"] == "two" else " one-sided"
        band = "" if interval == "none" else f"{curve.attrs['level']:.0%}{sided} {interval} interval"
        draw_band(ax, curve["time"], curve, index, f"{name} ({band})" if name and band else name or band, dashes(index))
    times = next(iter(named.values()))["time"].to_numpy()
    if times.min() > 0 and times.max() > 100 * times.min():
        ax.set_xscale("log")
    if first.get("stress") and all(curve.attrs.get("stress") == first["stress"] for curve in named.values()):
        ax.set_title(plain(in_words(first["stress"])), fontsize="medium", wrap=True)
    ax.set_ylim(-0.02, 1.02)
    ax.margins(x=0)
    legend(ax)
    return ax
