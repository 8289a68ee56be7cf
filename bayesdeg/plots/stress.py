"""Plots against stress, and under stress that changes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.families.base.readings_model import ReadingsModel
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.profile import Profile
from bayesdeg.laws.stress_laws import Arrhenius
from bayesdeg.laws.transition import KNEE, ArrheniusTransition
from bayesdeg.plots.canvas import colour, draw_band, label_of, legend, plain, prepare
from bayesdeg.plots.curves import reliability
from bayesdeg.readings.measures import as_heading
from bayesdeg.results.intervals import as_points, as_times, tail_probabilities
from bayesdeg.results.protocol import Trait
from bayesdeg.results.result import Result
from bayesdeg.results.setting import at_stress, heading_of
from bayesdeg.results.stress_groups import stress_groups

_MOST_ROUNDS = 60  # more repeats than a plot can tell apart


def _axis(
    result: Result, column: str | None, stress: Mapping[str, float] | None
) -> tuple[str, dict[str, float], np.ndarray]:
    """The stress to vary, where the others are held, and its values: the tested range and any level in `stress`."""
    laws = result.model.laws
    if not laws:
        raise InputError("This model has no stress law to plot.")
    column = require_choice("stress", column or next(iter(laws)), laws)
    given = {require_choice("stress", name, laws): value for name, value in (stress or {}).items()}
    held = {name: level for name, level in (result.model.acceleration.baseline | given).items() if name != column}
    if isinstance(laws[column], Factor):
        return column, held, np.array(laws[column].levels, dtype=object)
    tested = laws[column].ref if result.data is None else result.data.stress_history(column).query("time > 0")[column]
    ends = [*tested, *([given[column]] if column in given else [])]
    return column, held, np.linspace(min(ends), max(ends), 41)


def _mean_rates(model: ReadingsModel, params: Mapping[str, Any], stress: Mapping[str, Any]) -> np.ndarray:
    acceleration = model.acceleration
    return params["mu_a"] * np.exp(
        acceleration.log_rate({**acceleration.constants(), **params}, acceleration.transform(stress))
    )


def _level_rates(result: Result, column: str, held: Mapping[str, float]) -> list[tuple[float, float, float]]:
    """At each constant level: the stress, and the mean and standard error of its units' least-squares rates."""
    model, params, points = result.model, result.params, []
    assert result.data is not None
    frame, plug_in = result.data.to_frame(), model.on_path_scale().at(params)
    frame["value"] = model.to_path_scale(frame["value"])
    for group in stress_groups(result.data, list(model.stress)):
        if not isinstance(group.stress, Mapping):
            continue
        rows = frame[frame["unit"].isin(group.units)]
        times, which = np.unique(rows["time"], return_inverse=True)
        path = plug_in.paths(np.r_[0.0, times], stress=group.stress)["estimate"].to_numpy()
        change = rows.assign(fitted=path[1:][which], seen=rows["value"])[["fitted", "seen"]] - path[0]
        if Trait.OWN_STARTS in model.traits:
            change -= change.groupby(rows["unit"]).transform("mean")
        sums = change.mul(change["fitted"], axis=0).groupby(rows["unit"]).sum()
        ratios = (sums["seen"] / sums["fitted"]).dropna()
        rate = _mean_rates(model, params, {**held, column: group.stress[column]})
        points.append((group.stress[column], rate * ratios.mean(), rate * (ratios.sem() if len(ratios) > 1 else 0.0)))
    return points


@documented()
def rate(
    result: Result,
    column: str | None = None,
    *,
    stress: Mapping[str, float] | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The mean rate against one stress, on axes that make its law straight: against 1/T for a temperature.

    A knee is marked with its interval. The points are each level's own rate, ± one standard error. `stress` holds
    the other stresses (by default at the low end of their `ref`), and a level of `column` in it extends the line.

    Parameters
    ----------
    column
        The stress on the horizontal axis.
    stress
        The levels of the other stresses.
    """
    column, held, values = _axis(result, column, stress)
    law, draws, tails = result.model.stress[column], result.draws, tail_probabilities(level, "two")
    thermal = isinstance(law, Arrhenius)

    def x(stress: Any) -> Any:
        if isinstance(law, Factor):
            return law.codes(column, stress)
        return -1000 * law.transform(np.asarray(stress)) if thermal else stress

    has_knee = isinstance(law, ArrheniusTransition)
    values = np.union1d(values, [result.params[KNEE]]) if has_knee else values
    line = {**held, column: values}
    rates = _mean_rates(result.model, {name: draws[[name]].to_numpy() for name in draws}, line)
    centre = (
        np.median(rates, axis=0) if result.interval == "posterior" else _mean_rates(result.model, result.params, line)
    )
    ends = dict(zip(("lower", "upper"), np.quantile(rates, tails, axis=0), strict=True))
    band = xr.Dataset({name: ("stress", row) for name, row in ({"estimate": centre} | ends).items()})
    heading = "1000 / T (1/K)" if thermal else as_heading(heading_of(column, result.data))
    ax = prepare(ax, heading, f"mean rate {at_stress(held, result.data)}".strip())
    if isinstance(law, Factor):
        ax.vlines(x(values), ends["lower"], ends["upper"], color=colour(0), linewidth=8, alpha=0.25)
        ax.plot(x(values), centre, "_", color=colour(0), markersize=16, label=f"fitted, with {level:.0%} interval")
        ax.set_xticks(x(values), map(plain, values))
        ax.set_xlim(-0.5, len(values) - 0.5)
    else:
        draw_band(ax, x(values), band, 0, f"fitted, with {level:.0%} interval")
    ax.set(yscale="log", **{"xscale": "log"} if law.name == "power" else {})
    if has_knee:
        low, high = np.quantile(draws[KNEE], tails)
        ax.axvspan(x(low), x(high), color=colour(1), alpha=0.12, linewidth=0)
        words = f"knee {result.params[KNEE]:.3g} {law.symbol} ({low:.3g} to {high:.3g})"
        ax.axvline(x(result.params[KNEE]), color=colour(1), linestyle="--", label=words)
    if result.data is not None and (points := _level_rates(result, column, held)):
        levels, means, errors = map(np.array, zip(*points, strict=True))
        seen, limits = means > 0, np.array([ends["lower"].min(), ends["upper"].max()])
        hidden = f" ({(~seen).sum()} at or below zero)" * (not seen.all())
        ax.errorbar(
            x(levels[seen]), means[seen], errors[seen], fmt="o", color="0.2", markersize=4, label=f"each level{hidden}"
        )
        ax.set_ylim(
            np.min(means[seen], initial=limits[0]) / 1.5, np.max((means + errors)[seen], initial=limits[1]) * 1.5
        )
    if thermal:
        ticks = MaxNLocator(7).tick_values(values[0], values[-1])
        top = ax.secondary_xaxis("top")
        top.set_xticks(x(ticks), [f"{tick:g}" for tick in ticks])
        top.set_xlabel(plain(column))
    legend(ax)
    return ax


@documented()
def surface(
    result: Result,
    times: ArrayLike,
    column: str | None = None,
    *,
    values: ArrayLike | None = None,
    quantity: str = "path",
    bound: str = "estimate",
    threshold: float | None = None,
    stress: Mapping[str, float] | None = None,
    step: float | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Contours over time and one stress, of the "path", the "margin" left to `threshold`, or the "reliability".

    `bound` is "estimate", "lower" or "upper": the line or an end of the band that `paths` or `reliability` gives.
    `values` are the levels of `column`, by default the tested range; `stress` holds the others, as in `rate`.

    Parameters
    ----------
    column
        The stress to vary.
    values
        Its levels.
    quantity
        What the contours show.
    bound
        The estimate, or an end of its interval.
    stress
        The levels of the other stresses.
    """
    numeric = [name for name, law in result.model.laws.items() if not isinstance(law, Factor)]
    column, held, tested = _axis(result, column or next(iter(numeric), None), stress)
    if column not in numeric:
        raise InputError(f"{column} is a factor, and a surface runs over a numeric stress. Plot each level's curve.")
    times = np.unique(as_times(times))
    levels = tested[::4] if values is None else np.unique(as_points("values", values))
    if min(len(times), len(levels)) < 2:
        raise InputError("A surface needs at least two times and two values of the stress.")
    require_choice("bound", bound, ("estimate", "lower", "upper"))
    threshold = result._asked(threshold).threshold
    if require_choice("quantity", quantity, ("path", "margin", "reliability")) != "path" and threshold is None:
        raise InputError(f"The {quantity} needs a threshold.")

    def row(value: float) -> Any:
        asked: dict[str, Any] = {"stress": {**held, column: value}, "level": level}
        if threshold is not None and quantity == "reliability":
            return result.reliability(times, threshold=threshold, step=step, **asked)[bound]
        path = result.paths(times, **asked)
        if quantity == "path":
            return path[bound]
        rising = result.model.direction == "up"
        end = {"lower": "upper", "upper": "lower"}.get(bound, bound) if rising else bound
        return (threshold - path[end].values) * (1 if rising else -1)

    heights = np.array([row(value) for value in levels])
    ax = prepare(ax, label_of(result, "time"), as_heading(heading_of(column, result.data)))
    ax.grid(False)
    steps = [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1] if quantity == "reliability" else 10
    filled = ax.contourf(times, levels, heights, levels=steps, cmap="viridis")
    name = label_of(result, "value") if quantity == "path" else quantity
    ax.figure.colorbar(
        filled, ax=ax, label=plain(name if bound == "estimate" else f"{name}, {bound} end of {level:.0%}")
    )
    failure = {"path": threshold, "margin": 0.0}.get(quantity)
    if failure is not None and heights.min() < failure < heights.max():
        ax.clabel(ax.contour(times, levels, heights, levels=[failure], colors="#D55E00"), fmt={failure: "threshold"})
    ax.set_title(plain(at_stress(held, result.data)), fontsize="medium")
    return ax


@documented()
def profile(stress: Profile, column: str | None = None, *, until: float | None = None, ax: Axes | None = None) -> Axes:
    """One stress of a profile as steps over time; a repeating one goes on to `until`, or shows its range.

    Parameters
    ----------
    stress
        A `bd.Profile`.
    column
        The stress to show.
    until
        The end of the time axis.
    """
    steps = stress.to_frame()
    names = list(steps.columns[1:])
    column = require_choice("stress", column or next(iter(names), None), names)
    rounds = int(np.ceil(until / stress.length)) if until and stress.repeat else 1
    ax = prepare(ax, "time", as_heading(column))
    if steps[column].dtype.kind != "f":
        steps[column], labels = steps[column].factorize()
        ax.set_yticks(range(len(labels)), map(plain, labels))
    if rounds > _MOST_ROUNDS:
        ax.fill_between(
            [0, until or 0], steps[column].min(), steps[column].max(), facecolor="none", edgecolor="0.45", linestyle=":"
        )
    else:
        edges = np.r_[0, np.cumsum(np.tile(steps["duration"], rounds))]
        ax.stairs(np.tile(steps[column], rounds), edges, baseline=None, color="0.45", linewidth=0.8)
    ax.set_xlim(None if ax.get_xscale() == "log" else 0, until or stress.length)
    return ax


@documented()
def reliability_under(
    curves: xr.Dataset | Mapping[str, xr.Dataset], stress: Profile, column: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """`reliability`, over the steps of the profile that it was asked for.

    Parameters
    ----------
    curves
        The curves to draw.
    stress
        The `bd.Profile`.
    column
        The stress to show.
    """
    ax = reliability(curves, ax=ax)
    limits = ax.get_xlim()
    twin = profile(stress, column, until=limits[1], ax=ax.twinx())
    twin.grid(False)
    twin.spines["right"].set_visible(True)
    ax.set(xlim=limits, zorder=twin.get_zorder() + 1)
    ax.patch.set_visible(False)
    return ax
