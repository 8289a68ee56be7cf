"""The plot of lumen maintenance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from bayesdeg.core.docstrings import documented
from bayesdeg.plots.canvas import colour, draw_band, legend, prepare

if TYPE_CHECKING:
    from bayesdeg.standards.lumen_maintenance import LumenMaintenance


@documented()
def lumen_maintenance(found: LumenMaintenance, *, posterior: bool = True, ax: Axes | None = None) -> Axes:
    """The mean flux at the conditions that were used, and the TM-21 curve as far as it may be reported.

    Parameters
    ----------
    found
        From `bd.lumen_maintenance`.
    posterior
        Whether to draw the posterior's median and interval too, for which it is fitted.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax, own = prepare(ax, "hours", "flux maintained"), found.projection
    hours, means = np.linspace(0, max(min(1.15 * found.calculated, own.cap), own.duration), 120), []
    ax.plot(hours, own.flux(hours), color=colour(0), label=f"TM-21: {found.statement}")
    if posterior:
        draw_band(ax, hours, found.flux(hours), 1, f"posterior, {100 * found.level:g}% interval", "--")
    for index, corner in enumerate(found.corners):
        means.append(found.means(corner))
        ax.plot(means[-1], "os^D"[index], color=colour((6, 2, 3, 4)[index]), markersize=3, label=str(corner) or "mean")
    ax.axhline(found.retained, color="#c0281b", linewidth=1)
    lowest, highest = min(found.retained, *map(min, means)), max(own.B, *map(max, means))
    ax.set(xlim=(0, hours[-1]), ylim=(lowest - 0.1 * (1 - lowest), highest + 0.05 * (1 - lowest)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.locator_params("x", nbins=6)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax, loc="lower left", bbox_to_anchor=(0, 0.09))
    return ax
