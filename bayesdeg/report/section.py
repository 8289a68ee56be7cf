"""A section of the report, and its pictures."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[pd.DataFrame] = ()
    figures: Sequence[tuple[str, str]] = ()  # a description, and a PNG as a data URL
    items: Sequence[str] = ()
    is_open: bool = False  # on screen; the rest are folded


class Headline(NamedTuple):
    label: str
    value: str
    detail: str


def picture(description: str, figure: Figure) -> tuple[str, str]:
    buffer = io.BytesIO()
    for text in figure.findobj(Text):  # under the user's `text.usetex`, LaTeX would run on headings from their files
        text.set_usetex(False)
    with warnings.catch_warnings(), rc_context({"text.usetex": False, "savefig.transparent": False}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if layout := figure.get_layout_engine():  # left to `savefig`, it would draw the figure twice
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return description, "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def plotted(description: str, draw: Callable[..., object], size: tuple[float, float] = (8, 4.2)) -> tuple[str, str]:
    """The picture of a plot that takes `ax=`."""
    figure = Figure(figsize=size, layout="constrained")
    draw(ax=figure.subplots())
    return picture(description, figure)


def lead(description: str, draw: Callable[..., object]) -> tuple[str, str]:
    """The picture of the first screen, which is half as wide as the page."""
    return plotted(description, draw, (5.6, 3.4))


def side_by_side(description: str, *draws: Callable[..., object]) -> tuple[str, str]:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for draw, ax in zip(draws, figure.subplots(1, len(draws), squeeze=False)[0], strict=True):
        draw(ax=ax)
    return picture(description, figure)
