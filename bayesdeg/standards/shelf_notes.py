"""What is said beside a shelf life, after a last check of it against the readings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdeg.core.notes import Note, Severity, ranked
from bayesdeg.core.wording import number
from bayesdeg.readings.parsing.options import listing, quoted
from bayesdeg.standards.batch_lines import curvature, first_time
from bayesdeg.standards.extrapolation import month_in

if TYPE_CHECKING:
    from bayesdeg.standards.shelf_life import ShelfLife

_CURVED = 0.02  # the share of straight data that is called curved


def notes_on(found: ShelfLife) -> list[Note]:
    rows = found.data.to_frame().assign(censored=found.data.censoring)
    checks, of_data = [*_outside(found, rows), *_curved(found, rows)], ranked(found.data.notes, Severity.CAUTION)
    return ranked([*checks, *of_data, *_extrapolated(found), *_censored(found, rows), *_few(found)])


def _outside(found: ShelfLife, rows: pd.DataFrame) -> Iterator[Note]:
    """A note on readings beyond a limit within the shelf life. It is grave unless their batch is within it again."""
    (low, high), values, sides = found.limits, rows["value"], rows["censored"]
    is_out = np.where(sides == 0, (values < low) | (values > high), np.where(sides < 0, values <= low, values >= high))
    if (early := rows[is_out & (rows["time"] <= found.classical)]).empty:
        return
    last_within = early["unit"].map(rows[~is_out].groupby("unit")["time"].max())
    stays, first = not (last_within >= early["time"]).all(), early.loc[early["time"].idxmin()]
    text = (
        f"Readings are already outside the limits at or before this shelf life: {len(early)}, in "
        f"{listing(early['unit'].unique(), 6)}. The first is {first['value']:g}, at time {number(first['time'])}."
    )
    if stays:
        cure = "Unless they prove to be errors, claim a shelf life that ends before them."
        yield Note("outside_limits", Severity.GRAVE, text, cure)
    else:
        cure = "Others of the same batch, as late or later, are within them. The rule bounds the mean, not each result."
        yield Note("outside_limits", Severity.CAUTION, f"{text} {cure}")


def _curved(found: ShelfLife, rows: pd.DataFrame) -> Iterator[Note]:
    p, parabolas = curvature(rows[rows["unit"].isin(list(found.lines))])
    if p >= _CURVED:
        return

    def margin(times: np.ndarray) -> np.ndarray:
        means = np.vander(times, 3, increasing=True) @ parabolas
        return np.minimum(means - found.limits[0], found.limits[1] - means).min(axis=1)

    text = f"The readings show curvature (p = {p:.2g}), and the rule takes them as straight."
    met = first_time(margin, found.tested)
    if is_sooner := 0 < met < found.classical:
        text += f" A parabola through them meets a limit sooner, at {number(met)}."
    cure = "For a curved path, use bd.fit (bayesdeg fit), with the limit as its threshold."
    yield Note("curvature", Severity.GRAVE if is_sooner else Severity.CAUTION, text, cure)


def _extrapolated(found: ShelfLife) -> Iterator[Note]:
    if found.classical == 0:
        text = "A confidence bound is outside the limits from the start, so these data support no shelf life."
        yield Note("no_shelf_life", Severity.GRAVE, text)
    elif np.isinf(found.classical):
        text = "The readings move away from the limit, so no bound ever meets it. The data set no shelf life."
        yield Note("no_shelf_life", Severity.GRAVE, text, "Check that lower is a least value, and upper a greatest.")
    elif found.extrapolation > 1:
        text = f"The classical shelf life is {found.extrapolation:.2f} times the tested time, {number(found.tested)}."
        if found.proposed > found.tested:
            text += " Q1E allows an extension only with supporting data, and it is for you to state the case."
        cure = "Check `storage` and `significant_change`." * (found.proposed > found.tested)
        yield Note("reach_in_time", Severity.CAUTION, text, cure)
    if found.proposed > found.tested and not month_in(found.data.labels["time"]):
        text = "The times were taken as months, for Q1E's bound."
        yield Note("assumed_months", Severity.CAUTION, text, 'If they are not, say so in the heading: "Time (weeks)".')
    ends = found.data.to_frame().groupby("unit")["time"].max()
    if len(short := ends[ends.map(found._furthest) < found.proposed]):
        text = (
            f"Q1E's bound is from the longest-tested batch. The readings of {listing(short.index, 6)} end sooner, "
            f"and would allow only {number(found._furthest(short.min()))}."
        )
        yield Note("shorter_batches", Severity.CAUTION, text)


def _censored(found: ShelfLife, rows: pd.DataFrame) -> Iterator[Note]:
    if count := np.count_nonzero(rows["censored"]):
        text = (
            f"{count} of the {len(rows)} readings are censored, such as one below a limit of quantitation. They were "
            "used as bounds: the lines are fitted by maximum likelihood, and only exact readings count as degrees of "
            "freedom. The guideline has no rule for this."
        )
        yield Note("censored_readings", Severity.CAUTION, text)
    for batch, own in rows[~rows["unit"].isin(list(found.lines))].groupby("unit"):
        text = f"Batch {quoted(batch)} has too few exact readings for a line, and was left out."
        exact, (low, high) = own[own["censored"] == 0], found.limits
        times, values = exact["time"].to_numpy(), exact["value"].to_numpy()
        others = np.min([found._margin(line, times) for line in found.lines.values()], axis=0)
        if is_worst := (np.minimum(values - low, high - values) < others).any():
            text += " Yet it is nearer a limit than the others, and its shelf life may be shorter."
        yield Note("batch_left_out", Severity.GRAVE if is_worst else Severity.CAUTION, text)


def _few(found: ShelfLife) -> Iterator[Note]:
    if (count := len(found.data.units)) < 3:
        text = f"Guidelines ask for at least three batches, and these data have {count}."
        yield Note("few_batches", Severity.CAUTION, text)
    if len(found.lines) == 1:
        text = "One batch cannot show how batches differ, so the posterior is for that batch alone."
        yield Note("one_batch", Severity.CAUTION, text)
