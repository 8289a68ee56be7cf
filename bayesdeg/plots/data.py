"""The readings, before any model is fitted."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.laws.profile import stress_in_words
from bayesdeg.plots.canvas import colour, draw_threshold, legend, plain, prepare
from bayesdeg.readings import Readings
from bayesdeg.results.limits import Limits

_MOST_LEVELS = 8  # there are no more colours


@documented()
def readings(
    data: Readings,
    *,
    by: str | Sequence[str] | None = None,
    threshold: float | Limits | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each unit's readings over time, coloured by the stress at each reading. It needs no fit.

    Parameters
    ----------
    data
        What `bd.read` returns. Of several characteristics, pass one, as `data["wear"]`.
    by
        The columns whose levels get colours: by default the stresses and labels. Over eight levels get no colours.
    """
    if not isinstance(data, Readings):
        raise InputError(
            f"This plot takes the readings of one characteristic, from bd.read, not a {type(data).__name__}. "
            "For failure times, fit a model and use bd.plots.probability."
        )
    frame = data.to_frame()
    if by is None:
        by = [*data.stress_columns, *data.label_columns]
        by = data.stress_columns if len(frame[by].drop_duplicates()) > _MOST_LEVELS else by
    named = [by] if isinstance(by, str) else by
    columns = [require_choice("column", name, frame.columns.drop(["time", "value"])) for name in named]
    ax = prepare(ax, data.labels["time"], data.labels["value"])
    levels = [(dict(zip(columns, key, strict=True)), rows) for key, rows in frame.groupby(columns)] if columns else []
    if not 1 < len(levels) <= _MOST_LEVELS:
        levels = [({}, frame)]
    # A row's stress acts over the interval that ends at it, so each line takes the colour of its later end.
    points = ["time", "value"]
    ends = pd.concat([frame[points], frame.groupby("unit")[points].shift()], axis=1)
    for index, (level, rows) in enumerate(levels):
        lines = ends.loc[rows.index].dropna().to_numpy().reshape(-1, 2, 2)
        ax.add_collection(LineCollection(list(lines), colors=colour(index), linewidths=0.6, alpha=0.6))
        label = plain(stress_in_words(level)) if level else None
        ax.plot(rows["time"], rows["value"], ".", color=colour(index), markersize=4, label=label)
    draw_threshold(ax, threshold)
    legend(ax, markerscale=2)
    return ax
