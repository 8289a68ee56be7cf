"""Plots of life tests and systems."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from scipy.special import expit, logit

from bayesdeg.core.docstrings import documented
from bayesdeg.core.draws import as_draw
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.families.life.family import LifeFamily
from bayesdeg.families.life.problem import LifeProblem
from bayesdeg.laws.profile import Stress, describe_stress, stress_in_words
from bayesdeg.numerics.jit import Floats
from bayesdeg.physics.system import failure_modes
from bayesdeg.plots.canvas import colour, label_of, legend, plain, prepare
from bayesdeg.readings.lives import Lives
from bayesdeg.results.empirical import plotting_positions
from bayesdeg.results.result import Result
from bayesdeg.results.setting import in_words

if TYPE_CHECKING:
    from bayesdeg.physics.design_reliability import ReliabilitySurface

_MOST_LEVELS = 12
_TICKS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2, 0.5, 0.8, 0.95, 0.999)


class _PlottedLives(NamedTuple):
    """The lives that belong to one fitted line of a probability plot."""

    label: str
    fit: Result
    stress: Stress
    rows: pd.DataFrame  # with lower, upper, count and entry


def _rows(problem: LifeProblem) -> pd.DataFrame:
    ends = {"lower": problem.y[:, 0], "upper": problem.y[:, 1]}
    return pd.DataFrame(ends | {"count": problem.group_sizes, "entry": problem.entry})


def _moved(result: Result, rows: pd.DataFrame, target: Stress) -> pd.DataFrame:
    """Convert each time to that at which a unit at the `target` stress has the same fitted cumulative hazard."""
    model, params = result.model, result.params
    params |= {name: 1.0 for name in params if name.endswith("fraction")}  # or the hazard levels off
    hazard, at_entry = model.problem(result.data).hazards(params)
    draws = as_draw(params)
    lifetime, moved = model.lifetime(draws, model.threshold, target, None), {}
    for name in ("lower", "upper", "entry"):
        times = rows[name].to_numpy()
        p, order = np.unique(
            -np.expm1(-(hazard(np.minimum(times, 1e300)) + at_entry).clip(1e-300, 30)), return_inverse=True
        )
        moved[name] = np.where((times > 0) & (times < np.inf), lifetime.quantile(draws, p)[0][0, order], times)
    return rows.assign(**moved)


def _groups(result: Result, use: Mapping[str, Any] | None) -> tuple[list[_PlottedLives], bool]:
    """The lives at each stress, or of each mode; and whether the stresses were so many that all were moved to one."""
    model, problem = result.model, result.model.problem(result.data)
    rows, levels = _rows(problem), [dict(level) for level in problem.conditions.to_dict("index").values()] or [{}]
    if moved := len(levels) > _MOST_LEVELS or not problem.histories.are_constant:
        levels = [dict(use or levels[0])]
        rows = _moved(result, rows, levels[0])
    at = np.zeros(len(rows)) if moved else problem.condition_of
    groups = [
        _PlottedLives(in_words(describe_stress(level), result.data) or "fit", result, level, rows[at == i])
        for i, level in enumerate(levels)
    ]
    if len(groups) == 1 and len(model.parts) > 1:
        groups, system = (
            [groups[0]._replace(label=f"any mode {stress_in_words(levels[0])}".strip())],
            failure_modes(result),
        )
        for index, mode in enumerate(model.parts):
            own = rows.assign(upper=rows["upper"].where(problem.y[:, 2] == index, np.inf))
            groups.append(_PlottedLives(f"{mode} alone", system.part(mode), levels[0], own))
    return groups, moved


def _points(group: _PlottedLives) -> tuple[Floats, Floats]:
    """The plotting positions. If all units entered late, the fraction that failed before is taken from the fit."""
    times, failed = plotting_positions(*(group.rows[name] for name in ("lower", "upper", "count", "entry")))
    if (first := group.rows["entry"].min()) > 0:
        asked = {"threshold": group.fit.model.threshold, "stress": group.stress}
        failed = 1 - (1 - failed) * group.fit.reliability(first, **asked)["estimate"].item()
    return times[(times > 0) & (failed < 1)], failed[(times > 0) & (failed < 1)]


def lives_at(result: Result, stress: Stress) -> tuple[Floats, Floats]:
    """The points of all the lives, moved by the fitted law to one stress."""
    rows = _rows(result.model.problem(result.data))
    return _points(_PlottedLives("", result, stress, _moved(result, rows, stress) if result.model.stress else rows))


def _span(group: _PlottedLives, p: Floats, longest: float) -> Floats:
    """Times over which a line runs from the first of `p` to the last, or on past the test if it levels off."""
    model, draws = group.fit.model, as_draw(group.fit.params)
    lives = model.lifetime(draws, model.threshold, group.stress, None).quantile(draws, p)[0][0]
    known = lives[(lives > 0) & (lives < np.inf)]
    first = known.min() if len(known) else longest / 1000
    last = known.max() if lives[-1] < np.inf and len(known) else 3 * max(longest, first)
    return np.union1d(known, np.geomspace(first, last, 40))


@documented()
def probability(
    result: Result, *, use: Mapping[str, Any] | None = None, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The lives on the paper that makes the model's distribution a straight line, with the fit at each stress.

    The points assume no distribution. With more than twelve stress conditions, or stress that changes during a life,
    all lives are moved by the fitted law to one stress. At one stress, each failure mode is also shown alone. A
    limited population, a location and several modes all bend the line.

    Parameters
    ----------
    result
        A fit to failure times.
    use
        A stress at which to add the line and its band, and to which any lives are moved.
    level
        The probability of the bands.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result.data, Lives) or not isinstance(result.model, LifeFamily):
        raise InputError("A probability plot needs a fit of one model to failure times.")
    if use:
        result.reliability(1.0, threshold=result.model.threshold, stress=use)  # refuses a wrong stress
    model, (groups, moved) = result.model, _groups(result, use)
    ax = prepare(ax, label_of(result, "time"), f"fraction failed ({model.distribution.title()} scale)")
    points, longest = [_points(group) for group in groups], max(group.rows["lower"].max() for group in groups)
    seen = np.concatenate([failed for _, failed in points])
    least, most = seen.min(initial=0.02) / 2, (1 + seen.max(initial=0.9)) / 2
    if len(seen) and all(part.limited for part in model.parts.values()):
        most = min(most, 5 * seen.max())
    p = expit(np.linspace(logit(least), logit(most), 41))
    sigma = result.params.get("sigma", 1.0)

    def height(failed: Any) -> Floats:
        return model.shape.quantile(np.clip(failed, 1e-15, 1 - 1e-15), sigma)

    def line(group: _PlottedLives, shade: str, *, banded: bool, style: str = "-") -> None:
        times = _span(group, p, max(longest, result.data.longest))
        failed = 1 - group.fit.reliability(times, threshold=model.threshold, stress=group.stress, level=level)
        ax.plot(
            times, height(failed["estimate"].to_numpy()), style, color=shade, linewidth=1.2, label=plain(group.label)
        )
        if banded:
            lower, upper = (height(failed[end].to_numpy()) for end in ("lower", "upper"))
            ax.fill_between(times, lower, upper, color=shade, alpha=0.14, linewidth=0)

    for index, (group, (times, failed)) in enumerate(zip(groups, points, strict=True)):
        is_alone = index == 0 and sum(other.fit is result for other in groups) == 1
        line(group._replace(label=group.label + " (no failures)" * (not len(times))), colour(index), banded=is_alone)
        ax.plot(times, height(failed), "os^Dv"[index % 5], color=colour(index), markersize=4)
    if use and not moved:
        line(
            groups[0]._replace(label=f"in use: {in_words(describe_stress(use), result.data)}", stress=use),
            "0.2",
            banded=True,
            style="--",
        )
    ticks = np.array([tick for tick in _TICKS if p[0] <= tick <= p[-1]])
    ax.set(xscale="log" if model.shape.is_logged else "linear", ylim=height(p[[0, -1]]))
    ax.set_title("All lives, moved to one stress by the fitted law" * moved, fontsize="medium")
    ax.set_yticks(height(ticks), [f"{100 * tick:g}%" for tick in ticks])
    ax.yaxis.set_minor_locator(NullLocator())
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@documented()
def weak_link(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The table from `system.weak_link()`: each part's chance of failing first, with its interval.

    Parameters
    ----------
    table
        The table to draw.
    """
    ax, rows = prepare(ax, "chance of being the first to fail", ""), np.arange(len(table))
    ax.barh(rows, table["probability"], color=colour(0), alpha=0.6, height=0.6)
    ax.hlines(rows, table["lower"], table["upper"], color="0.15")
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    return ax


@documented()
def reliability_map(surface: ReliabilitySurface, x: str, y: str, *, ax: Axes | None = None) -> Axes:
    """Contours of reliability over two design parameters, with any others in the middle of their ranges.

    Parameters
    ----------
    surface
        What `bd.physics.reliability_surface` returns.
    x, y
        The design parameters on the axes.
    """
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
