"""Plots of comparisons and decisions."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.core.wording import chance, number
from bayesdeg.plots.canvas import colour, legend, plain, prepare
from bayesdeg.plots.planning import plain_ticks
from bayesdeg.results.setting import in_words


@documented()
def contrast(contrasts: xr.Dataset | Sequence[xr.Dataset], *, ax: Axes | None = None) -> Axes:
    """Each ratio of lives with its interval, and the probability that it exceeds 1.

    Parameters
    ----------
    contrasts
        What `contrast` returned, or a list of those.
    """
    found: list[Any] = list(contrasts) if isinstance(contrasts, list | tuple) else [contrasts]
    if not found or not all(isinstance(one, xr.Dataset) and {"a", "b"} <= one.attrs.keys() for one in found):
        raise InputError("Pass what result.contrast(a, b) returned, or a list of those.")
    ratios = np.array([[one[key].item() for key in ("estimate", "lower", "upper")] for one in found])
    shown = np.r_[ratios[np.isfinite(ratios) & (ratios > 0)], 1.0]
    room = max(shown.max() / shown.min(), 1.2) ** 0.12
    low, high, places = shown.min() / room, shown.max() * room, np.arange(len(found))
    lives, level = " or ".join(dict.fromkeys(one.attrs["life"] for one in found)), found[0].attrs["level"]
    ax = prepare(ax, f"ratio of {lives}, with its {100 * level:g}% interval", "")
    ax.axvline(1, color="0.2", linestyle=":")
    lower, upper = ratios[:, 1:].clip(low, high).T  # an open end runs off the plot
    ax.hlines(places, lower, upper, colour(0), linewidth=2)
    ax.plot(ratios[:, 0], places, "o", color=colour(0))
    ax.set(xscale="log", xlim=(low, high), ylim=(len(found) - 0.4, -0.7))
    spread = high / low
    steps = (1,) if spread > 300 else (1, 2, 5) if spread > 6 else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    plain_ticks(ax.xaxis, steps if spread > 2 else (*np.arange(10, 20) / 10, 5, 6, 7, 8, 9))
    names = [
        " over ".join(in_words(one.attrs[side]) for side in "ab").replace(
            " = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
        )
        for one in found
    ]
    ax.set_yticks(places, [plain("\n".join(textwrap.wrap(name, 26, max_lines=3))) for name in names])
    for place, (one, middle) in enumerate(zip(found, ratios[:, 0].clip(low, high), strict=True)):
        words = f"×{one['estimate'].item():.3g}; chance above 1: {chance(one['probability'].item())}"
        share = np.log(middle / low) / np.log(spread)
        align = "left" if share < 0.3 else "right" if share > 0.7 else "center"
        ax.annotate(words, (middle, place), (0, 7), textcoords="offset points", ha=align, fontsize="small")
    return ax


@documented()
def replacement_age(replacement: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The long-run cost against the age of replacement, as a share of the cost of running to failure.

    Parameters
    ----------
    replacement
        What `result.replacement_age` returned.
    """
    if not isinstance(replacement, xr.Dataset) or "cost" not in replacement:
        raise InputError("Pass what result.replacement_age() returned.")
    if not replacement["cost"].size:
        raise InputError(f"There is no cost to plot. {replacement.attrs['note']}")
    attrs, age = replacement.attrs, replacement["estimate"].item()
    ages, shares = replacement["age"].to_numpy(), replacement["cost"].to_numpy() / attrs["run_to_failure"]
    ax = prepare(ax, f"age at replacement, {attrs.get('time_label', 'time')}", "cost over that of running to failure")
    ax.plot(ages, shares, color=colour(0), label=f"if a failure costs {attrs['cost_ratio']:g} planned replacements")
    ax.axhline(1, color="0.2", linestyle=":", label="running to failure")
    if np.isfinite(age):
        saving = replacement["saving"].item()
        ax.plot(age, 1 - saving, "o", color=colour(1), label=f"the best age, {number(age)}, saves {saving:.0%}")
    ax.set(xlim=(0, min(4 * age, ages[-1])), ylim=(0, 1.6 if np.isfinite(age) else 3))
    legend(ax, loc="upper right")
    return ax
