"""Plots of test plans, demonstration tests, shelf lives and thermal indices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy.special import ndtri

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.estimates import life_name
from bayesdeg.core.wording import number
from bayesdeg.laws.stress_laws import BOLTZMANN_EV_PER_K
from bayesdeg.plots.canvas import colour, legend, plain, prepare
from bayesdeg.readings.temperatures import to_kelvin

if TYPE_CHECKING:
    from bayesdeg.planning.demonstration import Demonstration
    from bayesdeg.planning.optimal import OptimalPlan
    from bayesdeg.standards.shelf_life import ShelfLife

_MARK = "#555555"
_WIDEST = 100  # a factor beyond this says only that the test is useless


def plain_ticks(axis: Axis, steps: tuple[float, ...]) -> None:
    axis.set(
        major_locator=LogLocator(subs=steps),
        major_formatter=FuncFormatter(lambda value, _: number(value)),
        minor_formatter=NullFormatter(),
    )


@documented()
def plan_precision(plan: OptimalPlan, *, against: str = "units", ax: Axes | None = None) -> Axes:
    """The factor within which a plan estimates the life at 95% confidence, with more or fewer units or more time.

    Parameters
    ----------
    plan
        From `bd.optimal_plan`. Its levels and shares are kept.
    against
        "units" or "duration".

    Returns
    -------
    matplotlib.axes.Axes
    """
    by_units = require_choice("against", against, ("units", "duration")) == "units"
    errors = plan.by_units() if by_units else plan.by_duration()
    factors = np.exp(np.minimum(ndtri(0.975) * errors, 50))
    ax = prepare(ax, against, f"{life_name(plan.question.p)} is known within a factor of")
    ax.plot(factors.index, factors, color=colour(0))
    ax.plot(plan.units if by_units else plan.plan.duration, plan.factor(), "o", color=colour(1), label="this plan")
    top = 1.1 * max(min(factors.max(), _WIDEST), plan.factor())
    ax.set(xscale="log", yscale="log" if top > 10 else "linear", ylim=(1, top))
    plain_ticks(ax.xaxis, (1, 2, 5))
    if top > 10:
        plain_ticks(ax.yaxis, (1, 2, 5))
    legend(ax)
    return ax


@documented()
def demonstration(test: Demonstration, *, ax: Axes | None = None) -> Axes:
    """The chance of passing a demonstration test, against the true reliability at the required life.

    Parameters
    ----------
    test
        From `bd.demonstration_test`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    reliabilities = np.linspace(test.reliability**1.5, 1, 300)
    ax = prepare(ax, "true reliability at the required life", "chance of passing")
    ax.plot(reliabilities, test.passes(reliabilities), color=colour(0))
    ax.axvline(test.reliability, color=_MARK, linestyle=":", label="the reliability to be shown")
    ax.set_ylim(0, 1.02)
    legend(ax)
    return ax


@documented()
def shelf_life(found: ShelfLife, *, posterior: bool = True, ax: Axes | None = None) -> Axes:
    """Each batch's readings and line, the bound that sets the shelf life, and the limits.

    Parameters
    ----------
    found
        From `bd.shelf_life`.
    posterior
        Whether to mark the shelf life of a future batch too, for which the posterior is sampled.

    Returns
    -------
    matplotlib.axes.Axes
    """
    marks = {"classical": found.classical} | ({"future batch": found.future_batch} if posterior else {})
    last = max(time for time in (found.tested, *marks.values()) if np.isfinite(time))
    times, rows = np.linspace(0, 1.1 * min(last, 10 * found.tested), 200), found.data.to_frame()
    ax = prepare(ax, found.data.labels["time"], found.data.labels["value"])
    for index, batch in enumerate(found.data.units):
        is_own, label = rows["unit"] == batch, plain(batch) if len(found.data.units) <= 8 else None
        for side, marker in ((0, "o"), (-1, "v"), (1, "^")):  # a censored reading points to its true value
            if len(own := rows[is_own & (found.data.censoring == side)]):
                ax.plot(own["time"], own["value"], marker, color=colour(index), markersize=4, label=label)
                label = None
        if line := found.lines.get(batch):
            ax.plot(times, line.mean(times), color=_MARK if found.pooling == "common" else colour(index), linewidth=1)
    worst, label = found.lines[str(found.table["shelf_life"].idxmin())], f"{100 * found.level:g}% bound"
    for limit, probability in ((found.lower, found.tail), (found.upper, 1 - found.tail)):
        if limit is not None:
            ax.axhline(limit, color="#c0281b", linewidth=1)
            ax.plot(times, worst.bound(times, probability), "--", color="black", linewidth=1, label=label)
            label = ""
    for (name, time), style in zip(marks.items(), (":", "-."), strict=False):
        if time <= times[-1]:
            ax.axvline(time, color=_MARK, linestyle=style, linewidth=1, label=f"{name}: {number(time)}")
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@documented()
def thermal_index(index: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The Arrhenius plot: each oven's time to the end point, the fitted line, and the index with its interval.

    Parameters
    ----------
    index
        From `bd.thermal_index`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(index, xr.Dataset) or "oven_hours" not in index:
        raise InputError("Pass the Dataset that bd.thermal_index returns.")
    estimate, hours = index["estimate"].item(), index.attrs["hours"]
    ends = np.clip([index["lower"].item(), index["upper"].item()], estimate - 60, estimate + 60)
    shown = np.r_[ends, index["oven"]]
    temperatures = np.linspace(shown.min() - 3, shown.max() + 3)
    inverses = 1 / to_kelvin(temperatures, "C") - 1 / to_kelvin(estimate, "C")
    ax = prepare(ax, "temperature (°C), on the Arrhenius scale", f"hours to {index.attrs['retained']:.0%} retained")
    ax.plot(temperatures, hours * np.exp(index.attrs["Ea_eV"] / BOLTZMANN_EV_PER_K * inverses), color=colour(0))
    ax.plot(index["oven"], index["oven_hours"], "o", color=colour(0), label="each oven by its own cubic")
    ax.plot(ends, [hours, hours], "|-", color=colour(1), label=f"{100 * index.attrs['level']:g}% interval")
    ax.plot(estimate, hours, "s", color=colour(1), label=f"thermal index: {estimate:.1f} °C")
    ax.set_xscale("function", functions=(lambda c: -1 / to_kelvin(c, "C"), lambda g: -1 / g - to_kelvin(0, "C")))
    ax.set(yscale="log", xlim=temperatures[[0, -1]])
    plain_ticks(ax.yaxis, (1,))
    legend(ax)
    return ax
