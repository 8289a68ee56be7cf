"""Several intervals for one quantity, one above another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.estimates import life_name
from bayesdeg.plots.canvas import colour, legend, plain, prepare
from bayesdeg.plots.planning import plain_ticks
from bayesdeg.results.result import Result

_ENDS = ["estimate", "lower", "upper"]
_LOG_SPAN, _PLAIN_SPAN = 10, 1e3  # ratios of the ends: beyond these the axis is logarithmic, and in powers of ten


def _row(name: str, given: Any, parameter: str | None, level: float) -> list[float]:
    if parameter is not None and isinstance(given, Result):
        table = given.summary(level)
        return table.loc[require_choice(f"parameter of {name!r}:", parameter, table.index), _ENDS].tolist()
    if parameter is None and isinstance(given, xr.Dataset) and all(e in given and given[e].size == 1 for e in _ENDS):
        return [given[end].item() for end in _ENDS]
    raise InputError(
        'Pass results and a parameter, as in intervals({"posterior": post, "MLE": mle}, "beta"); or one life of each, '
        'as in intervals({"posterior": post.life(0.1), "MLE": mle.life(0.1)}).'
    )


@documented()
def intervals(
    results: Mapping[str, Result | xr.Dataset],
    parameter: str | None = None,
    *,
    truth: float | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Each result's estimate and interval for one parameter, or for one life. An open end runs off the plot.

    Parameters
    ----------
    results
        By name: results, if `parameter` is given; otherwise what each one's `life` returned for one fraction.
    parameter
        A row of the results' `summary()`.
    truth
        A value to mark, such as the one from which the data were simulated.
    level
        That of a parameter's interval. A life has its own.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError('Pass the results by name, as in {"posterior": post, "MLE": mle}.')
    rows = np.array([_row(name, given, parameter, level) for name, given in results.items()], dtype=float)
    first: Any = next(iter(results.values()))
    life = f"{life_name(first['p'].item())}: " if parameter is None and "p" in first.coords else ""
    ax = prepare(ax, parameter or life + first.attrs.get("time_label", "time"), "")
    shown = np.r_[rows[np.isfinite(rows)], [] if truth is None else [truth]]
    if len(shown) and shown.max() > _LOG_SPAN * shown.min() > 0:
        ax.set_xscale("log")
        if (span := shown.max() / shown.min()) < _PLAIN_SPAN:
            plain_ticks(ax.xaxis, (1,) if span > 100 else (1, 2, 5))
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.update_datalim(np.c_[shown, np.zeros_like(shown)])
    ax.autoscale_view()
    limits = ax.get_xlim()
    if not np.isfinite(rows).all():  # or the line to the edge would move the edge
        ax.set_xlim(limits)
    for place, (estimate, *ends) in enumerate(rows):
        ax.plot(np.clip(ends, *limits), [place, place], color=colour(place), linewidth=2.5, solid_capstyle="butt")
        ax.plot(estimate, place, "o", color=colour(place), markersize=7)
    if truth is not None:
        ax.axvline(truth, color="0.2", linestyle=":", label="truth")
    ax.set_ylim(len(rows) - 0.5, -0.9)
    ax.set_yticks(range(len(rows)), map(plain, results))
    ax.grid(False, axis="y")
    legend(ax, loc="upper right", borderaxespad=0, handlelength=1.2)
    return ax
