"""Paths and reliability over time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bayesdeg.errors import InputError
from bayesdeg.plots.canvas import colour, dashes, draw_band, label_of, legend, plain, prepare
from bayesdeg.results.result import Result
from bayesdeg.results.stress_groups import stress_groups

_MOST_BANDS = 8


def paths(
    result: Result,
    *,
    threshold: float | None = None,
    units: Iterable[str] | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The readings, with the fitted mean and the band for a new unit's readings under each tested stress.

    `units` picks some units. With more than eight stress histories, only the first eight get a band.
    """
    if result.data is None:
        raise InputError("This result has no readings to plot. Use result.paths(times) for its mean path.")
    data = result.data if units is None else result.data.select(units)
    frame, groups = data.to_frame(), stress_groups(data, list(getattr(result.model, "stress", ())))
    ax = prepare(ax, label_of(result, "time"), label_of(result, "value"))
    for index, group in enumerate(groups):
        rows, banded = frame[frame["unit"].isin(group.units)], index < _MOST_BANDS
        shade = colour(index) if banded else "0.6"
        lines = [own[["time", "value"]].to_numpy() for _, own in rows.groupby("unit")]
        ax.add_collection(LineCollection(lines, colors=shade, linewidths=0.5, alpha=0.4))
        ax.plot(rows["time"], rows["value"], ".", color=shade, markersize=3, alpha=0.7)
        if banded:
            times = rows["time"].max() * np.linspace(0, 1, 61) ** 1.5
            band = result.paths(times, stress=group.stress, level=level, measurement_error=True)
            draw_band(ax, times, band, index, group.label if group.stress else f"mean and {level:.0%} band")
    if threshold is not None:
        ax.axhline(threshold, color="0.2", linestyle=":", label=f"threshold {threshold:g}")
    legend(ax)
    return ax


def reliability(curves: xr.Dataset | Mapping[str, xr.Dataset], *, ax: Axes | None = None) -> Axes:
    """One Dataset from `result.reliability`, or several by name, with their intervals."""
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
        ax.set_title(plain(first["stress"]), fontsize="medium", wrap=True)
    ax.set_ylim(-0.02, 1.02)
    ax.margins(x=0)
    legend(ax)
    return ax
