"""`shelf_life`: the classical rule for stability data, and beside it the posterior for a future batch."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from bayesdeg.core.wording import number, with_unit
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.inference.each_label import by_label, require_by
from bayesdeg.inference.parallel import Executor
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.measures import name_and_unit
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.headings import has_role, matching
from bayesdeg.readings.parsing.options import argument, listing, quoted
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.results.by_label import ByLabel
from bayesdeg.results.posterior import Posterior
from bayesdeg.standards.batch_lines import BatchLine, first_time, fit_lines
from bayesdeg.standards.extrapolation import CHANGES, STORAGES, furthest, month_in
from bayesdeg.standards.shelf_factors import FactorTest, judge_factors
from bayesdeg.standards.shelf_notes import notes_on
from bayesdeg.standards.splits import check_splits, is_storage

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
    factors
        For each, whether it `is_pooled`, and its `p_values`.
    levels
        If some factor is not pooled, the shelf life of each of its levels. The `data`, the lines and the `posterior`
        are then those of the level with the shortest, and `proposed` and `future_batch` are the least of all.
    """

    data: Readings  # a unit is a batch
    lower: float | None
    upper: float | None
    level: float
    pooling: str
    tests: Mapping[str, float]
    lines: Mapping[str, BatchLine] = field(repr=False)
    sampler: Mapping[str, Any] = field(repr=False)
    storage: str = "room"
    significant_change: str | None = None
    factors: Mapping[str, FactorTest] = field(default_factory=dict)
    levels: Mapping[str, ShelfLife] = field(default_factory=dict)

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

    def _furthest(self, tested: float) -> float:
        return furthest(tested, month_in(self.data.labels["time"]) or 1.0, self.storage, self.significant_change)

    @property
    def limit(self) -> float:
        """Q1E's bound on extrapolation from the last time of reading. Times of no stated unit are taken as months."""
        return self._furthest(min((own.tested for own in self.levels.values()), default=self.tested))

    @property
    def proposed(self) -> float:
        """The lesser of `classical` and `limit`."""
        return min(self.classical, self.limit)

    @property
    def _shortest(self) -> str:
        return min(self.levels, key=lambda name: self.levels[name].classical)

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The posterior of lines `a + b * t` whose `a` and `b` vary between batches. It is sampled on first use."""
        if self.levels:
            return self.levels[self._shortest].posterior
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
        if self.levels:
            return min(own.future_batch for own in self.levels.values())
        return first_time(lambda times: self.within_limits(times) - self.level, self.tested)

    @functools.cached_property
    def notes(self) -> tuple[Note, ...]:
        """What to know before relying on the classical shelf life, the gravest first."""
        of_levels = [note.of(name) for name, own in self.levels.items() for note in own.notes]
        return tuple(ranked(of_levels) if self.levels else notes_on(self))

    @property
    def _problems(self) -> list[str]:
        """Those of the sampler, if it did not converge."""
        of_levels = [f"{name}: {problem}" for name, own in self.levels.items() for problem in own._problems]
        return of_levels if self.levels else list(self.posterior.diagnose().problems)

    @property
    def _by_level(self) -> pd.DataFrame:
        names = ("classical", "proposed", "future_batch", "pooling")
        rows = [[getattr(own, name) for name in names] for own in self.levels.values()]
        return pd.DataFrame(rows, pd.Index(list(self.levels), name="level"), names)

    def _timed(self, time: float) -> str:
        """With its unit, if the heading states one."""
        unit = unit_of_time(self.data.labels["time"])
        return f"{number(time)} {unit}" if month_in(self.data.labels["time"]) and np.isfinite(time) else number(time)

    def _allowed(self) -> str:
        kept = {"room": "at room temperature", "refrigerated": "in a refrigerator", "frozen": "in a freezer"}
        change = f"a significant change at the {self.significant_change} condition"
        change = change if self.significant_change else "no significant change"
        return f"For storage {kept[self.storage]}, with {change}, Q1E allows at most {self._timed(self.limit)}"

    def _bound(self) -> str:
        return f"{self._allowed()}, so {self._timed(self.proposed)} may be proposed."

    @property
    def cautions(self) -> list[Note]:
        """The `notes` that could change the answer."""
        return ranked(self.notes, Severity.CAUTION)

    def _limits(self) -> str:
        """Such as "a mean assay of at least 95%"."""
        name, unit = name_and_unit(self.data.labels["value"])
        ends = {"at least": self.lower, "at most": self.upper}
        limits = [f"{side} {with_unit(f'{end:g}', unit)}" for side, end in ends.items() if end is not None]
        return f"a mean {name} of {' and '.join(limits)}"

    def _rule(self) -> str:
        """What the classical shelf life is, and how the batches were pooled for it."""
        tests = ", ".join(f"p = {value:.3g} for equal {name}" for name, value in self.tests.items())
        pooled = f" {_POOLINGS[self.pooling]} ({tests})." if tests else ""
        sides = "one" if self.lower is None or self.upper is None else "two"
        doubt = " Do not rely on it: see the first note." * bool(ranked(self.notes, Severity.GRAVE))
        factors = "".join(f" {test.describe(name)}" for name, test in self.factors.items())
        factors += f" The shortest is that of {self._shortest}." if self.levels else ""
        bound = f"{sides}-sided {100 * self.level:g}% bound"
        return f"the first time that a batch's {bound} for the mean meets a limit.{doubt}{factors}{pooled}"

    def describe(self) -> str:
        """The classical answer in words."""
        return f"By the classical rule the shelf life is {self._timed(self.classical)}: {self._rule()} {self._bound()}"

    def plot(self, ax: Any = None, *, posterior: bool = True) -> Any:
        """Plot the batches, their bounds and the limits on `ax`; and with `posterior`, a future batch."""
        return shortcuts.plot(
            "shelf_life", self.levels[self._shortest] if self.levels else self, posterior=posterior, ax=ax
        )

    def report(self, path: Any) -> Any:
        """Write both answers as one HTML file at `path`, and return that."""
        return shortcuts.write_brief(self, path)

    def _parts(self, is_wide: bool) -> Parts:
        doubt = " Do not rely on that: the sampler did not converge." * bool(self._problems)
        future = (
            f"A future batch's mean is within the limits for {self._timed(self.future_batch)}, with "
            f"{100 * self.level:g}% probability.{doubt}"
        )
        return [self.describe(), future, *[self._by_level] * bool(self.levels), *noted([*self._problems, *self.notes])]


def shelf_life(
    data: Source | Readings,
    *,
    lower: float | None = None,
    upper: float | None = None,
    level: float = 0.95,
    variance: str = "own",
    storage: str = "room",
    significant_change: str | None = None,
    factors: str | Sequence[str] = (),
    by: str | None = None,
    executor: Executor = None,
    seed: int | None = 1,
    **sampler: Any,
) -> ShelfLife | ByLabel[ShelfLife]:
    """Find the shelf life from stability data, by the regression method that the ICH Q1E guideline describes.

    It claims no compliance with that guideline.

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
    storage
        "room", "refrigerated" or "frozen": how the product is to be kept. With the next, it sets `.limit`.
    significant_change
        None, "accelerated" if there was one at that condition, or "intermediate" if there was one at that too.
    factors
        One or more columns, such as the pack and the strength. The levels of each are pooled only if they pass a test.
    by
        A column, such as the pack or the condition, each of whose labels gets an answer of its own.
    executor
        A number of cores or a Dask client, among which the labels are shared. By default all local cores are used once
        that repays. The numbers are the same on any.
    seed, **sampler
        For the posterior, as in `Model.fit`.

    Returns
    -------
    ShelfLife
        With the times `.classical`, `.limit` (Q1E's bound on extrapolation), `.proposed` (the lesser of those) and
        `.future_batch`; also `.pooling` and `.posterior`. With `by`, a mapping from each label to one of these, which
        has a `.table` and a `.report(path)`.
    """
    require_choice("variance", variance, ("own", "pooled"))
    require_choice("storage", storage, STORAGES)
    if significant_change is not None:
        require_choice("significant_change (or None)", significant_change, CHANGES)
    require_by(by, executor)
    require_known("argument", sampler, (*SAMPLER_SETTINGS, "progress", "retry"))
    if not require_fraction("level", level) > 0.5:
        raise InputError(f"level is a confidence, such as 0.95, and must be above 0.5, not {level:g}.")
    if lower is None and upper is None:
        raise InputError("A shelf life needs a limit of the specification. Give lower, upper or both.")
    lower, upper = (None if limit is None else require_number("A limit", limit) for limit in (lower, upper))
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"lower must be below upper, and they are {lower:g} and {upper:g}.")
    asked: dict[str, Any] = {"lower": lower, "upper": upper, "level": level}
    asked |= {"storage": storage, "significant_change": significant_change}
    if by is not None:
        seed = resolve_seed(seed)
        analyse: Any = functools.partial(shelf_life, **asked, variance=variance, factors=factors, seed=seed, **sampler)
        return by_label(data, by, analyse, reader=read, executor=executor, progress=sampler.get("progress", True))
    data = read(data)
    rows, others = _batch_rows(data)
    labels = _factor_labels(data, others, factors)
    tests, others = judge_factors(rows, labels), others.drop(columns=labels.columns)
    names = pd.Series("", rows.index)
    for name in (name for name, test in tests.items() if not test.is_pooled):
        names += names.map(lambda text: ", " * bool(text)) + f"{name} " + labels[name]
    levels, asked["sampler"] = {}, {"seed": seed, **sampler}
    for name, own in rows.groupby(names, sort=False):
        try:
            levels[name] = _of_batches(_batches(data, own, others.loc[own.index]), variance, asked)
        except InputError as error:
            raise InputError(f"For {name}: {error}") if name else error from None
    found = min(levels.values(), key=lambda own: own.classical)
    found = replace(found, factors=tests, levels=levels if len(levels) > 1 else {})
    for note in ranked(found.notes, Severity.GRAVE):
        warn(note, ModelWarning)
    return found


def _factor_labels(data: Readings, others: pd.DataFrame, factors: str | Sequence[str]) -> pd.DataFrame:
    if not isinstance(factors, str | list | tuple):
        raise InputError(f"factors must be a column's heading or a list of them, not {factors!r}.")
    labels = pd.DataFrame(index=others.index)
    for name in [factors] if isinstance(factors, str) else factors:
        if not (places := matching(str(name), list(others))):
            raise InputError(f"{data.source} has no column {name!r} for a factor. Choose from {listing(others)}.")
        cells = others.iloc[:, places[0]]
        if is_storage(str(cells.name), cells):
            raise InputError(
                f"{quoted(name)} is a condition of storage, and those are never pooled. For an answer for each, pass "
                f"{argument('by', name)}. For one model of them all, use bd.fit (bayesdeg fit)."
            )
        if cells.isna().any():
            raise InputError(f"In {data.source}, {quoted(name)} is blank on some rows. Write each row under its level.")
        labels[cells.name] = cells.map(as_name)
        if labels[cells.name].nunique() < 2:
            raise InputError(f"In {data.source}, {quoted(name)} has one level only. Leave it out of the factors.")
    return labels


def _of_batches(batches: Readings, variance: str, asked: dict[str, Any]) -> ShelfLife:
    pooling, tests, lines = fit_lines(_with_lines(batches), variance)
    if short := [batch for batch, line in lines.items() if line.freedom < 1]:
        raise InputError(f'Two readings give no variance of their own, as in {listing(short)}. Pass variance="pooled".')
    found = ShelfLife(batches, pooling=pooling, tests=tests, lines=lines, **asked)
    is_censored = bool(batches.censoring.any())
    for batch, line in lines.items():
        if not found.limits[0] < line.mean(0.0) < found.limits[1]:
            raise InputError(
                f"Batch {batch!r} starts at {line.mean(0.0):.6g}, which is already outside the limits. Give them in "
                "the unit of the readings, with lower for a least value and upper for a greatest."
                + " For an impurity that starts below the limit of quantitation, give only upper."
                * is_censored
            )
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


def _batch_rows(data: Readings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows with a batch as each unit; and the other columns, by their headings."""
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
    return rows[["unit", "time", "value", "censored"]], others.rename(columns=data.labels)


def _batches(data: Readings, rows: pd.DataFrame, others: pd.DataFrame) -> Readings:
    """The rows as readings, with cautions about the other columns, which are left behind."""
    notes = check_splits(rows, others, data.source)
    if rows["time"].nunique() < 2:
        raise InputError(f"{data.source} has readings at one time only, which cannot show a trend.")
    if once := [batch for batch, times in rows.groupby("unit")["time"] if times.nunique() < 2]:
        if ovens := [name for name in others if is_storage(name, others[name]) and others[name].nunique() > 1]:
            raise InputError(
                f"{data.source} has several levels of {listing(ovens)}, and this rule is for batches at one condition. "
                "For a life from them all, use bd.fit (bayesdeg fit), with the limit as its threshold."
            )
        raise InputError(
            f"A line needs readings at two times, and {listing(once)} have one. Leave them out; or, if units are "
            'samples and not batches, name the column of batches with lot="COLUMN".'
        )
    rows = rows.sort_values(["unit", "time"], kind="stable").drop(columns=[] if rows["censored"].any() else "censored")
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
