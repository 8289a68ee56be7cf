"""What a backtest predicted, against what happened."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.plots.canvas import colour, legend, plain, prepare
from bayesdeg.results.setting import in_words
from bayesdeg.selection.backtest_result import Backtest

_FURTHEST = 30.0  # as a factor; an interval that goes further runs off the plot


@documented()
def backtest(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Each predicted median life and its interval, over the life that the hidden readings showed.

    Parameters
    ----------
    result
        From `bd.backtest`, or the `backtest` of what `bd.fit` returns.

    Returns
    -------
    Axes
        A filled mark is an interval that held. Right of the line, the prediction was too hopeful.
    """
    if not isinstance(result, Backtest) or result.table.empty:
        raise InputError("There is no backtest to plot. Pass what bd.backtest returns, with at least one trial.")
    table, ax = result.table, prepare(ax, "predicted median life over the real one", "")
    names = "shown " + table["shown"] + ("\n" + table["level"].map(in_words)).where(table["level"] != "all units", "")
    places, models = {name: place for place, name in enumerate(names.unique())}, list(table["model"].unique())
    ratios = table[["estimate", "lower", "upper"]].div(table["actual"], axis=0).clip(1e-9, 1e9)
    for index, model in enumerate(models):
        own, shade = table["model"] == model, colour(index)
        y = names[own].map(places) + 0.7 * ((index + 0.5) / len(models) - 0.5)
        ax.hlines(y, ratios.loc[own, "lower"], ratios.loc[own, "upper"], color=shade, label=plain(model))
        faces = np.where(table.loc[own, "held"], shade, "white")
        ax.scatter(ratios.loc[own, "estimate"], y, c=faces, edgecolors=shade, zorder=3)
    ax.axvline(1, color="0.2", linewidth=1)
    widest = np.clip(1.15 * np.nanmax([*ratios.max(), *(1 / ratios.min()), 1.0]), 1.5, _FURTHEST)
    ax.set(xscale="log", xlim=(1 / widest, widest), ylim=(len(places) - 0.5, -0.5))
    ax.set_yticks(list(places.values()), [plain(name) for name in places], fontsize="small")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if widest > 2.5 else (1, 1.25, 1.5, 2, 5, 7, 8)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"×{ratio:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    if len(models) > 1:
        legend(ax)
    return ax
