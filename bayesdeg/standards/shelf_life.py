"""`shelf_life`: the classical rule for stability data, and beside it the posterior for a future batch."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.errors import InputError, require_choice, require_fraction, require_known, require_number
from bayesdeg.core.sampler import SAMPLER_SETTINGS
from bayesdeg.core.wording import number
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.temperatures import suggests_temperature
from bayesdeg.results.posterior import Posterior
from bayesdeg.standards.batch_lines import Line, first_time, fit_lines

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
    lines: Mapping[str, Line] = field(repr=False)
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

    def _margin(self, line: Line, times: Floats) -> Floats:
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
        return model.fit(self.data, **{"progress": False, "target_accept": 0.98, **self.sampler})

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

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before relying on the classical shelf life."""
        notes = []
        if self.classical == 0:
            notes.append(
                "A confidence bound is outside the limits from the start, so these data support no shelf life."
            )
        elif np.isinf(self.classical):
            notes.append(
                "The readings move away from the limit, so no bound ever meets it. The data set no shelf life."
            )
        elif self.extrapolation > 1:
            notes.append(
                f"The shelf life is {self.extrapolation:.2f} times the tested time, {number(self.tested)}. Guidelines "
                "cap such extrapolation, and no cap is applied here."
            )
        if len(self.lines) < 3:
            notes.append(f"Guidelines ask for at least three batches, and these data have {len(self.lines)}.")
        if len(self.lines) == 1:
            notes.append("One batch cannot show how batches differ, so the posterior is for that batch alone.")
        return tuple(notes)

    def describe(self) -> str:
        """The classical answer in words."""
        tests = ", ".join(f"p = {value:.3g} for equal {name}" for name, value in self.tests.items())
        pooled = f" {_POOLINGS[self.pooling]} ({tests})." if tests else ""
        sides = "one" if self.lower is None or self.upper is None else "two"
        return (
            f"By the classical rule the shelf life is {number(self.classical)}: the first time that a batch's "
            f"{sides}-sided {100 * self.level:g}% bound for the mean meets a limit.{pooled}"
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
    data: Any,
    *,
    lower: float | None = None,
    upper: float | None = None,
    level: float = 0.95,
    variance: str = "own",
    seed: int | None = 1,
    **sampler: Any,
) -> ShelfLife:
    """Find the shelf life from stability data, by the regression method that the ICH Q1E guideline describes.

    It claims no compliance with that guideline, and does not cap the extrapolation.

    Parameters
    ----------
    data
        Readings at one storage condition, or a file or frame for `bd.read`. A unit is a batch, unless the readings
        have lots.
    lower, upper
        The limits of the specification, in the unit of the readings. Give one or both.
    level
        The confidence of the bound: one-sided for one limit, and two-sided for two.
    variance
        If the slopes differ, whether each batch's bound uses its "own" variance, as in JMP, or the "pooled" one, as
        in Minitab.
    seed, **sampler
        For the posterior, as in `Model.fit`.

    Returns
    -------
    ShelfLife
        With `.classical` (a time), `.pooling`, `.posterior`, and `.future_batch` (a time).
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
    batches = _batches(read(data).require_exact())
    pooling, tests, lines = fit_lines(batches.to_frame(), variance)
    if short := [batch for batch in batches.units if batch not in lines]:
        raise InputError(f'Two readings give no variance of their own, as in {listing(short)}. Pass variance="pooled".')
    found = ShelfLife(batches, lower, upper, level, pooling, tests, lines, {"seed": seed, **sampler})
    for batch, line in lines.items():
        if not found.limits[0] < line.mean(0.0) < found.limits[1]:
            raise InputError(
                f"Batch {batch!r} starts at {line.mean(0.0):.6g}, which is already outside the limits. Give them in "
                "the unit of the readings, with lower for a least value and upper for a greatest."
            )
    return found


def _batches(data: Readings) -> Readings:
    rows = data.to_frame()
    for column in data.stress_columns:
        if suggests_temperature(column) and rows[column][rows["time"] > 0].nunique() > 1:
            raise InputError(
                f"{data.source} has several levels of {column}, and the classical rule is for one storage condition. "
                "Keep the rows of that one, or use bd.fit to learn from the others too."
            )
    rows = rows.assign(unit=rows["unit"].map(data.lots) if data.lots else rows["unit"])[["unit", "time", "value"]]
    if rows["time"].nunique() < 2:
        raise InputError(f"{data.source} has readings at one time only, which cannot show a trend.")
    if once := [batch for batch, times in rows.groupby("unit")["time"] if times.nunique() < 2]:
        raise InputError(
            f"A line needs readings at two times, and {listing(once)} have one. Leave them out; or, if units are "
            'samples and not batches, name the column of batches with lot="COLUMN".'
        )
    if len(rows) <= 2 * rows["unit"].nunique():
        raise InputError("With two readings of each batch, nothing shows the scatter. Add more readings.")
    return Readings(rows.sort_values(["unit", "time"], kind="stable"), source=data.source, labels=data.labels)
