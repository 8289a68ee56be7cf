"""`shelf_life`: the classical rule for stability data, and beside it the posterior for a future batch."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.errors import (
    InputError,
    ModelWarning,
    require_choice,
    require_fraction,
    require_known,
    require_number,
    warn,
)
from bayesdeg.core.notes import Note, Severity, ranked
from bayesdeg.core.sampler import SAMPLER_SETTINGS
from bayesdeg.core.wording import number
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.headings import has_role
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.results.by_label import ByLabel, by_label
from bayesdeg.results.posterior import Posterior
from bayesdeg.standards.batch_lines import BatchLine, first_time, fit_lines
from bayesdeg.standards.shelf_notes import notes_on
from bayesdeg.standards.splits import check_splits

_POOLINGS = {
    "common": "The batches share one line",
    "parallel": "The batches share a slope, and have their own intercepts",
    "separate": "Each batch has its own line",
}


@dataclass(frozen=True, eq=False, repr=False)
class ShelfLife(Shown):
    """What `bd.shelf_life` returns. Times are in the data's unit.

    Attributes
    ----------
    pooling
        "common", "parallel" or "separate".
    tests
        The p-values of equal `slopes` and of equal `intercepts`.
    """

    data: Readings  # a unit is a batch
    lower: float | None
    upper: float | None
    level: float
    pooling: str
    tests: Mapping[str, float]
    lines: Mapping[str, BatchLine] = field(repr=False)
    sampler: Mapping[str, Any] = field(repr=False)

    @property
    def tail(self) -> float:
        """The probability beyond each confidence bound."""
        return (1 - self.level) / (1 if self.lower is None or self.upper is None else 2)

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper

    @property
    def tested(self) -> float:
        """The last time of reading."""
        return float(self.data.to_frame()["time"].max())

    def _margin(self, line: BatchLine, times: Floats) -> Floats:
        low, high = self.limits
        return np.minimum(line.bound(times, self.tail) - low, high - line.bound(times, 1 - self.tail))

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """Each batch's `intercept`, `slope` and `shelf_life`."""
        rows = [
            (*line.coefficients, first_time(functools.partial(self._margin, line), self.tested))
            for line in self.lines.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.lines), name="batch"), ["intercept", "slope", "shelf_life"])

    @property
    def classical(self) -> float:
        """The first time that any batch's confidence bound for the mean meets a limit."""
        return float(self.table["shelf_life"].min())

    @property
    def extrapolation(self) -> float:
        """`classical` over the last time of reading."""
        return self.classical / self.tested

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The posterior of lines `a + b * t` whose `a` and `b` vary between batches. It is sampled on first use."""
        varying = ["a", "b"] if len(self.lines) > 1 else []
        direction = "auto" if self.lower is not None and self.upper is not None else ("up", "down")[self.upper is None]
        model = CurveModel("a + b * t", varying=varying, direction=direction, destructive=False)
        data = self.data.select(self.lines)  # a batch that is nearly all censored would take many minutes
        return model.fit(data, **{"progress": False, "target_accept": 0.98, **self.sampler})

    def within_limits(self, times: ArrayLike) -> Floats:
        """The posterior probability that a future batch's mean is within the limits at each of these `times`."""
        draws, at = self.posterior.draws.to_dict("series"), np.atleast_1d(np.asarray(times, dtype=float))[:, None]
        a, b, sd_a, sd_b = (np.asarray(draws.get(name, 0.0)) for name in ("a", "b", "sd_a", "sd_b"))
        mean, sd = a + b * at, np.maximum(np.hypot(sd_a, sd_b * at), 1e-100)
        return (ndtr((self.limits[1] - mean) / sd) - ndtr((self.limits[0] - mean) / sd)).mean(axis=1)

    @functools.cached_property
    def future_batch(self) -> float:
        """The time up to which a future batch's mean is within the limits, with posterior probability `level`."""
        return first_time(lambda times: self.within_limits(times) - self.level, self.tested)

    @functools.cached_property
    def notes(self) -> tuple[Note, ...]:
        """What to know before relying on the classical shelf life, the gravest first."""
        return tuple(notes_on(self))

    @property
    def cautions(self) -> list[Note]:
        """The `notes` that could change the answer."""
        return ranked(self.notes, Severity.CAUTION)

    def describe(self) -> str:
        """The classical answer in words."""
        tests = ", ".join(f"p = {value:.3g} for equal {name}" for name, value in self.tests.items())
        pooled = f" {_POOLINGS[self.pooling]} ({tests})." if tests else ""
        sides = "one" if self.lower is None or self.upper is None else "two"
        doubt = " Do not rely on it: see the first note." * bool(ranked(self.notes, Severity.GRAVE))
        return (
            f"By the classical rule the shelf life is {number(self.classical)}: the first time that a batch's "
            f"{sides}-sided {100 * self.level:g}% bound for the mean meets a limit.{doubt}{pooled}"
        )

    def plot(self, ax: Any = None, *, posterior: bool = True) -> Any:
        """Plot the batches, their bounds and the limits on `ax`; and with `posterior`, a future batch."""
        return shortcuts.plot("shelf_life", self, posterior=posterior, ax=ax)

    def report(self, path: Any) -> Any:
        """Write both answers as one HTML file at `path`, and return that."""
        return shortcuts.write_brief(self, path)

    def _parts(self, is_wide: bool) -> Parts:
        return [self.describe(), *noted(self.notes)]


def shelf_life(
    data: Source | Readings,
    *,
    lower: float | None = None,
    upper: float | None = None,
    level: float = 0.95,
    variance: str = "own",
    by: str | None = None,
    seed: int | None = 1,
    **sampler: Any,
) -> ShelfLife | ByLabel[ShelfLife]:
    """Find the shelf life from stability data, by the regression method that the ICH Q1E guideline describes.

    It claims no compliance with that guideline, and does not cap the extrapolation.

    Parameters
    ----------
    data
        Readings at one storage condition, or a file or frame for `bd.read`. A unit is a batch, unless a column names
        the lots or batches. Censored readings, such as "<0.05", are used as bounds.
    lower, upper
        The limits of the specification, in the unit of the readings. Give one or both.
    level
        The confidence of the bound: one-sided for one limit, and two-sided for two.
    variance
        If the slopes differ, whether each batch's bound uses its "own" variance, as in JMP, or the "pooled" one, as
        in Minitab.
    by
        A column, such as the pack or the condition, each of whose labels gets an answer of its own.
    seed, **sampler
        For the posterior, as in `Model.fit`.

    Returns
    -------
    ShelfLife
        With `.classical` (a time), `.pooling`, `.posterior`, and `.future_batch` (a time). With `by`, a mapping from
        each label to one of these, which has a `.table` and a `.report(path)`.
    """
    require_choice("variance", variance, ("own", "pooled"))
    require_known("argument", sampler, (*SAMPLER_SETTINGS, "progress", "retry"))
    if not require_fraction("level", level) > 0.5:
        raise InputError(f"level is a confidence, such as 0.95, and must be above 0.5, not {level:g}.")
    if lower is None and upper is None:
        raise InputError("A shelf life needs a limit of the specification. Give lower, upper or both.")
    lower, upper = (None if limit is None else require_number("A limit", limit) for limit in (lower, upper))
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"lower must be below upper, and they are {lower:g} and {upper:g}.")
    if by is not None:
        asked = {"lower": lower, "upper": upper, "level": level, "variance": variance, "seed": seed, **sampler}
        analyse: Any = functools.partial(shelf_life, **asked)
        return by_label(data, by, analyse, reader=read)
    batches = _batches(read(data))
    pooling, tests, lines = fit_lines(_with_lines(batches), variance)
    if short := [batch for batch, line in lines.items() if line.freedom < 1]:
        raise InputError(f'Two readings give no variance of their own, as in {listing(short)}. Pass variance="pooled".')
    found = ShelfLife(batches, lower, upper, level, pooling, tests, lines, {"seed": seed, **sampler})
    is_censored = bool(batches.censoring.any())
    for batch, line in lines.items():
        if not found.limits[0] < line.mean(0.0) < found.limits[1]:
            raise InputError(
                f"Batch {batch!r} starts at {line.mean(0.0):.6g}, which is already outside the limits. Give them in "
                "the unit of the readings, with lower for a least value and upper for a greatest."
                + " For an impurity that starts below the limit of quantitation, give only upper."
                * is_censored
            )
    for note in ranked(found.notes, Severity.GRAVE):
        warn(note, ModelWarning)
    return found


def _batch_column(data: Readings) -> str | None:
    """The column that names the batches, unless the units do."""
    if data.lots:
        return "lot"
    rows = data.to_frame()
    named = [name for name in rows.columns[3:] if has_role("batch", name)] + [data.labels["unit"]]
    for name in (name for name in named if name in rows.columns[3:]):
        if rows[name].notna().all() and rows.groupby("unit")[name].nunique().max() == 1:
            return name
    return None


def _batches(data: Readings) -> Readings:
    """The readings with a batch as each unit, and with cautions about the columns that are left behind."""
    rows = data.to_frame().assign(censored=data.censoring)
    others = rows[[*data.label_columns, *data.stress_columns]]
    # The reader tells "B1 (pack=bottle)" from "B1 (pack=blister)". Both are of the batch B1.
    marks = "|".join(re.escape(data.labels.get(name, name)) for name in others)
    rows["unit"] = rows["unit"].str.replace(rf" \(({marks})=.*\)$", "", regex=True)
    if column := _batch_column(data):
        if data.labels["unit"] not in (*others, data.labels.get(column)):  # the units in a batch may be its packs
            others = others.assign(unit=rows["unit"])
        rows["unit"] = others[column].map(as_name)
        others = others.drop(columns=column) if has_role("batch", column) else others
    rows = rows[["unit", "time", "value", "censored"]]
    notes = check_splits(rows, others.rename(columns=data.labels), data.source)
    if rows["time"].nunique() < 2:
        raise InputError(f"{data.source} has readings at one time only, which cannot show a trend.")
    if once := [batch for batch, times in rows.groupby("unit")["time"] if times.nunique() < 2]:
        raise InputError(
            f"A line needs readings at two times, and {listing(once)} have one. Leave them out; or, if units are "
            'samples and not batches, name the column of batches with lot="COLUMN".'
        )
    rows = rows.sort_values(["unit", "time"], kind="stable").drop(columns=[] if data.censoring.any() else "censored")
    return Readings(rows, source=data.source, labels=data.labels, notes=[*notes, *data.notes])


def _with_lines(batches: Readings) -> pd.DataFrame:
    """The rows of the batches that have exact readings at two times."""
    rows = batches.to_frame().assign(censored=batches.censoring)
    rows = rows[rows["time"].where(rows["censored"] == 0).groupby(rows["unit"]).transform("nunique") > 1]
    if np.sum(rows["censored"] == 0) > 2 * rows["unit"].nunique():
        return rows
    if batches.censoring.any():
        raise InputError(
            f"In {batches.source}, {np.count_nonzero(batches.censoring)} of the {len(batches)} readings are censored, "
            "and the rest cannot show a trend and its scatter. That takes three exact readings of some batch."
        )
    raise InputError("With two readings of each batch, nothing shows the scatter. Add more readings.")
