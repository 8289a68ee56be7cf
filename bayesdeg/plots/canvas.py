"""What all plots share."""

from __future__ import annotations

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bayesdeg.results.limits import as_threshold, levels_of
from bayesdeg.results.result import Result

# Told apart with the common kinds of colour blindness (Okabe and Ito).
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#9A8500")
_DASHES = ("-", "--", "-.", ":")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def dashes(index: int) -> Any:
    return _DASHES[index % len(_DASHES)]


def plain(text: object) -> str:
    """Escape a user's text. Matplotlib takes "$" for mathematics, and hides a label that starts with "_"."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def label_of(result: Result, column: str) -> str:
    """The user's own heading for time or value."""
    return column if result.data is None else result.data.labels[column]


def prepare(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    return ax


def draw_band(ax: Axes, x: Any, curve: xr.Dataset, index: int, label: str | None, linestyle: Any = "-") -> None:
    """An estimate as a line, over its interval."""
    ax.fill_between(x, curve["lower"], curve["upper"], color=colour(index), alpha=0.12, linewidth=0)
    for end in ("lower", "upper"):  # edges keep overlapping bands apart
        ax.plot(x, curve[end], color=colour(index), linestyle=linestyle, linewidth=0.5)
    ax.plot(x, curve["estimate"], color=colour(index), linestyle=linestyle, label=label and plain(label))


def legend(ax: Axes, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.8, edgecolor="none", **options)  # or a line may strike out its words


def draw_threshold(ax: Axes, threshold: Any) -> None:
    for level in () if threshold is None else levels_of(as_threshold(threshold)):
        ax.axhline(level, color="0.2", linestyle=":", label=f"threshold {level:g}")
