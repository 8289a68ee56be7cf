"""Plots of the checks of a model."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import NullLocator
from scipy.special import betaincinv, ndtri

from bayesdeg.checks.check import Check
from bayesdeg.checks.predictive import PredictiveCheck
from bayesdeg.checks.residuals import ResidualCheck
from bayesdeg.checks.sensitivity import PriorSensitivity
from bayesdeg.checks.statistics import Groups
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.plots.canvas import colour, label_of, legend, plain, prepare
from bayesdeg.readings.measures import as_heading
from bayesdeg.results.empirical import plotting_positions
from bayesdeg.results.posterior import OBSERVED
from bayesdeg.results.setting import in_words

_SIMULATED_PATHS, _SIMULATED_TESTS, _MOST_PATHS = 150, 60, 300


def _require(check: Any, kind: type | tuple[type, ...], source: str) -> None:
    if not isinstance(check, kind):
        raise InputError(f"This plot takes what {source} returns, not a {type(check).__name__}.")


def _lines(ax: Axes, simulated: list[np.ndarray], seen: list[np.ndarray], label: str) -> None:
    ax.add_collection(LineCollection(simulated, colors=colour(5), linewidths=0.7, alpha=0.45, label=label))
    ax.add_collection(LineCollection(seen, colors="0.1", linewidths=0.8 if len(seen) > 1 else 2, label="observed"))
    ax.autoscale_view()


def _failed_share(lives: xr.Dataset, entry: np.ndarray) -> np.ndarray:
    times = lives[OBSERVED].to_numpy()
    return np.column_stack(plotting_positions(times, np.where(lives["failed"], times, np.inf), 1, entry))


@documented()
def replicates(check: PredictiveCheck, characteristic: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The readings over paths simulated from the priors or the fit; for lives, the share failed in each test.

    Parameters
    ----------
    characteristic
        Of a joint model, the one to show; by default its first.
    """
    _require(check, PredictiveCheck, "model.prior_check or posterior.predictive_check")
    seen, simulated = check.idata["observed_data"].to_dataset(), check.replicated.isel(chain=0)
    label, count = f"simulated from the {check.result.interval}", simulated.sizes["draw"]
    if "failed" in seen:
        ax = prepare(ax, label_of(check.result, "time"), "fraction failed, all units together")
        ax.set_xscale("log")
        entry = check.result.data.one_per_row().entry
        tests = [_failed_share(simulated.isel(draw=draw), entry) for draw in range(min(count, _SIMULATED_TESTS))]
        _lines(ax, tests, [observed := _failed_share(seen, entry)], label)
        top = min(3 * observed[-1, 1], 1.0) if len(observed) else 1.0
        ax.set(
            xlim=(float(seen[OBSERVED].where(seen[OBSERVED] > 0).min()) / 10, float(seen[OBSERVED].max()) * 2),
            ylim=(0, top),
        )
    else:
        ax = prepare(ax, label_of(check.result, "time"), label_of(check.result, "value"))
        if "characteristic" in seen.coords:
            names = seen["characteristic"].to_numpy()
            ax.set_ylabel(
                plain(name := require_choice("characteristic", characteristic or names[0], dict.fromkeys(names)))
            )
            seen, simulated = (own.isel(reading=names == name) for own in (seen, simulated))
        times, y, drawn = seen["time"].to_numpy(), seen[OBSERVED].to_numpy(), simulated[OBSERVED].to_numpy()
        units = list(seen["unit"].to_series().groupby(seen["unit"].to_numpy(), sort=False).indices.values())
        picks = np.random.default_rng(0).integers(len(units), size=_SIMULATED_PATHS)
        paths = [np.c_[times[units[unit]], drawn[index % count, units[unit]]] for index, unit in enumerate(picks)]
        _lines(ax, paths, [np.c_[times[own], y[own]] for own in units[:: len(units) // _MOST_PATHS + 1]], label)
        if alone := [path for path in paths if len(path) == 1]:  # one reading makes no line
            ax.plot(*np.concatenate(alone).T, ".", color=colour(5), alpha=0.6)
            ax.plot(times, y, ".", color="0.1", markersize=3)
        low, high = np.nanquantile(np.concatenate(paths)[:, 1].clip(-1e300, 1e300), [0.002, 0.998])
        room = 2 * np.ptp(y)  # a few wild paths would flatten the rest
        low, high = np.clip(low, y.min() - room, y.min()), np.clip(high, y.max(), y.max() + room)
        ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
    ax.legend(fontsize="small", framealpha=0.9, edgecolor="none")
    return ax


@documented()
def discrepancies(check: Check, *, ax: Axes | None = None) -> Axes:
    """Where each measure of the real data lies among those of the simulated data. Crosses fail the check."""
    _require(check, (PredictiveCheck, ResidualCheck), "a prior, predictive or residual check")
    table, ticks = check.table, np.array([0.1, 1, 5, 50, 95, 99, 99.9])
    ax, rows = prepare(ax, "percentile among the simulated data", ""), np.arange(len(table))
    ax.axvspan(*ndtri([0.05, 0.95]), color=colour(0), alpha=0.12, linewidth=0)
    places = ndtri(table["percentile"].to_numpy() / 100)
    for chosen, marker, shade in ((table["ok"], "o", colour(0)), (~table["ok"], "X", colour(1))):
        ax.plot(places[chosen], rows[chosen], marker, color=shade, markersize=8)
    ax.set_xticks(ndtri(ticks / 100), [f"{tick:g}" for tick in ticks])
    ax.set_yticks(rows, list(table.index))
    widest = np.abs(places).max(initial=3.3) + 0.2
    ax.set(xlim=(-widest, widest), ylim=(len(table) - 0.5, -0.5))
    return ax


def _scatter(ax: Axes, x: np.ndarray, y: np.ndarray, censored: np.ndarray) -> None:
    ax.plot(x[~censored], y[~censored], ".", color=colour(0), markersize=5, alpha=0.6)
    if censored.any():
        ax.plot(x[censored], y[censored], "o", color="0.55", markersize=4, fillstyle="none", label="censored, so drawn")


@documented()
def residuals(check: ResidualCheck, against: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Whitened residuals against "time", a stress, or the "normal" quantiles (the default for lives).

    If the model is right, 95% lie between the dotted lines, and the means stay within their bars of zero.

    Parameters
    ----------
    against
        What is on the horizontal axis.
    """
    _require(check, ResidualCheck, "residual_check")
    rows, is_life = check.residuals, "censored" in check.residuals
    choices = ["normal", *["time"] * (not is_life), *check.stresses]
    against = require_choice("against", against or ("normal" if is_life else "time"), choices)
    y = rows["residual"].to_numpy()
    censored = rows["censored"].to_numpy() if is_life else np.zeros(len(y), dtype=bool)
    if against == "normal":
        ax, ranks, order = prepare(ax, "normal quantile", "whitened residual"), 1 + np.arange(len(y)), np.argsort(y)
        low, x, high = (ndtri(betaincinv(ranks, ranks[::-1], p)) for p in (0.025, 0.5, 0.975))
        ax.fill_between(x, low, high, color="0.5", alpha=0.2, linewidth=0, label="holds 95% at each quantile")
        ax.plot(x, x, color="0.3", linewidth=0.8)
        _scatter(ax, x, y[order], censored[order])
    else:
        x = (rows if against == "time" else check.stresses)[against].to_numpy()
        ax = prepare(ax, as_heading(check.labels.get(against, against)), "whitened residual")
        if x.dtype.kind not in "fiu":  # a factor
            levels, x = np.unique(x, return_inverse=True)
            ax.set_xticks(np.arange(len(levels)), [plain(level) for level in levels])
        groups = Groups.by_rank(x, 12)
        for height, style in ((0.0, "-"), (-1.96, ":"), (1.96, ":")):
            ax.axhline(height, color="0.3", linestyle=style, linewidth=0.8)
        _scatter(ax, x, y, censored)
        means = groups.means(x), groups.means(y), 1.96 / np.sqrt(groups.sizes)
        ax.errorbar(
            *means, fmt="D-", color=colour(1), markersize=4, linewidth=1.2, label="mean, with 95% bar", zorder=3
        )
        ax.margins(y=0.15)
    legend(ax, loc="upper left", ncols=1 if against == "normal" else 2)
    return ax


@documented()
def prior_sensitivity(check: PriorSensitivity, *, ax: Axes | None = None) -> Axes:
    """The life and its interval as the priors are made weaker and stronger. If it is level, they do not matter."""
    _require(check, PriorSensitivity, "posterior.prior_sensitivity")
    table, attrs = check.table, check.attrs
    ax = prepare(ax, "power of the priors (weaker to stronger)", f"{attrs['life']}: {attrs.get('time_label', 'time')}")
    band = f"{attrs['level']:.0%} interval"
    ax.fill_between(table.index, table["lower"], table["upper"], color=colour(0), alpha=0.15, linewidth=0, label=band)
    ax.plot(table.index, table["estimate"], "o-", color=colour(0), label="median")
    if len(doubtful := table[~table["ok"]]):
        ax.plot(doubtful.index, doubtful["estimate"], "X", color=colour(1), markersize=10, label="Pareto k is high")
    ax.set(xscale="log", yscale="log" if table["upper"].max() > 10 * table["lower"].min() > 0 else "linear")
    ax.set_xticks(table.index, [f"{power:g}" for power in table.index])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_title(plain(in_words(attrs["stress"])), fontsize="medium")
    ax.margins(y=0.2)
    legend(ax, loc="upper left", ncols=3)
    return ax
