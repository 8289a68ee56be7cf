"""The plot of answers by label."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesdeg.plots.canvas import colour, legend, plain, prepare
from bayesdeg.plots.planning import plain_ticks


def compared(table: pd.DataFrame, names: Sequence[str], unit: str, *, ax: Axes | None = None) -> Axes:
    """Each label's times in the columns `names`, with a bar from NAME_lower to NAME_upper if the table has them."""
    ax, places = prepare(ax, unit, str(table.index.name)), np.arange(len(table))
    times = table.filter(regex="^(" + "|".join(names) + ")(_lower|_upper)?$").to_numpy(dtype=float)
    times = times[np.isfinite(times)]
    is_wide = bool(times.size) and times.max() > 10 * times.min() > 0
    top = (1.5 if is_wide else 1.05) * times.max(initial=0) or 1.0
    for index, name in enumerate(names):
        heights = places + 0.25 * (index - (len(names) - 1) / 2)
        ax.plot(table[name], heights, "os"[index % 2], color=colour(index), label=name.replace("_", " "))
        if f"{name}_lower" in table:  # one with no upper end runs off the plot
            lower, upper = (table[f"{name}_{end}"].clip(upper=top) for end in ("lower", "upper"))
            ax.hlines(heights, lower, upper, colour(index))
    if is_wide:
        ax.set(xscale="log")
        plain_ticks(ax.xaxis, (1,) if times.max() > 100 * times.min() else (1, 2, 5))
    ax.set(xlim=(times.min() / 1.5 if is_wide else 0, top), ylim=(len(table) - 0.5, -0.5))
    ax.set_yticks(places, [plain("\n".join(textwrap.wrap(label, 28, max_lines=2))) for label in table.index])
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
