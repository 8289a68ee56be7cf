"""One unit's readings, what will follow them, and when it will fail."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesdeg.core.docstrings import documented
from bayesdeg.laws.profile import Profile, Stress, as_stress
from bayesdeg.plots.canvas import colour, draw_band, draw_threshold, legend, plain, prepare
from bayesdeg.results.in_service.units import asked_readings
from bayesdeg.results.result import Result
from bayesdeg.results.setting import in_words


def _horizon(life: xr.Dataset, stress: Stress) -> float:
    """How far ahead to draw: past the interval, unless its far end would squeeze all else aside."""
    age, median, upper = life.attrs["last_time"], float(life["estimate"]), float(life["upper"])
    horizon = min(1.1 * upper, max(4 * median, age)) if np.isfinite(median) else 4 * age
    horizon, stress = max(horizon, 0.1 * age) or 1.0, as_stress(stress)
    return min(horizon, stress.length) if isinstance(stress, Profile) and not stress.repeat else horizon


def _short(time: float) -> str:
    return f"{float(f'{time:.3g}'):,.8g}".replace("inf", "∞")


def _mark_life(ax: Axes, life: xr.Dataset, horizon: float) -> None:
    age, threshold, failed = (life.attrs[key] for key in ("last_time", "threshold", "already_failed"))
    median, lower, upper = (float(life[name]) for name in ("estimate", "lower", "upper"))
    words = f"life left {_short(median)} ({life.attrs['level']:.0%}: {_short(lower)} to {_short(upper)})"
    if failed >= 0.005 and lower == 0:
        words = f"{words}\n" * (upper > 0) + f"{failed:.0%} chance that it has already failed"
    ends = age + np.minimum([lower, upper], horizon)
    ax.plot(ends, [threshold] * 2, color=colour(1), linewidth=3.5, solid_capstyle="butt", label=words, zorder=4)
    if median <= horizon:
        ax.plot(age + median, threshold, "o", color=colour(1), markeredgecolor="white", markersize=8, zorder=5)
    if upper > horizon:
        ax.plot(ends[1], threshold, ">", color=colour(1), markersize=8, zorder=5)


@documented()
def remaining_life(
    result: Result,
    unit_or_readings: Any,
    *,
    threshold: float | None = None,
    stress: Stress = None,
    step: float | None = None,
    level: float = 0.9,
    survived: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A unit's readings, the band for those to come, and on the threshold the interval for its failure.

    The arguments are those of `result.remaining_life`.
    """
    readings, threshold = asked_readings(unit_or_readings, result.data), result._asked(threshold).threshold
    asked: dict[str, Any] = {"stress": stress, "level": level}
    life = result.remaining_life(readings, threshold=threshold, step=step, survived=survived, **asked)
    frame, horizon, attrs = readings.to_frame(), _horizon(life, stress), life.attrs
    band = result.forecast(readings, horizon * np.linspace(0, 1, 81) ** 1.5, **asked)
    ax = prepare(ax, attrs.get("time_label", "time"), attrs.get("value_label", "value"))
    ax.plot(frame["time"], frame["value"], "o-", color="0.15", markersize=3, linewidth=0.6, label="readings")
    draw_band(ax, band["time"], band, 0, f"forecast and {level:.0%} band")
    draw_threshold(ax, threshold)
    _mark_life(ax, life, horizon)
    low, high = min(frame["value"].min(), threshold), max(frame["value"].max(), threshold)
    (bottom, top), room = ax.get_ylim(), 0.35 * (high - low)
    if room:  # a steep path would dwarf the readings
        ax.set_ylim(max(bottom, low - room), min(top, high + room))
    title = f"Unit {attrs['unit']}" + (f"; from now on {in_words(attrs['stress'])}" if attrs["stress"] else "")
    ax.set_title(plain(title), fontsize="medium")
    legend(ax)
    return ax
