"""`lumen_maintenance`: the life of LEDs after IES TM-21, and beside it the default analysis of the same readings."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.errors import (
    FitError,
    InputError,
    ModelWarning,
    require_count,
    require_fraction,
    require_known,
    warn,
)
from bayesdeg.core.notes import Note, Severity, code_of, ranked
from bayesdeg.core.sampler import SAMPLER_SETTINGS
from bayesdeg.core.wording import number
from bayesdeg.families.base.model import as_table
from bayesdeg.readings import Readings
from bayesdeg.readings.lumen_tables import read_lumen
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.results.intervals import as_times, percentile, tail_probabilities
from bayesdeg.selection.default.answer import Answer
from bayesdeg.standards.lumen_conditions import LumenTest
from bayesdeg.standards.lumen_projection import (
    LEAST_ALPHA,
    LumenCondition,
    Projection,
    corners_of,
    interpolate,
    project,
)

_WIDEST = 30  # an interval whose ends differ by a larger factor is quoted as a lower bound


@dataclass(frozen=True, eq=False, repr=False)
class LumenMaintenance(Shown):
    """What `bd.lumen_maintenance` returns. Times are in hours, and the flux is a share of that at 0 h.

    Attributes
    ----------
    condition
        The `celsius` and the `milliamps` that the figures are for.
    corners
        The tested conditions that they come from.
    """

    retained: float
    level: float
    condition: LumenCondition
    corners: tuple[LumenCondition, ...]
    projection: Projection
    _asked: LumenCondition
    _test: LumenTest
    _projections: Mapping[LumenCondition, Projection]
    _refusals: Mapping[LumenCondition, str]
    _sampler: Mapping[str, Any]

    _style = {"float_format": number, "na_rep": "", "index": False}  # noqa: RUF012

    @property
    def data(self) -> Readings:
        """Each LED's flux over its own at 0 h."""
        return self._test.data

    @property
    def alpha(self) -> float:
        """The decay rate α of B·exp(−αt), per hour."""
        return self.projection.alpha

    @property
    def B(self) -> float:
        """The projected flux at 0 h."""
        return self.projection.B

    @property
    def calculated(self) -> float:
        """The hours until the projected flux falls to `retained`."""
        return self.projection.hours_to(self.retained)

    @property
    def reported(self) -> float:
        """`calculated`, but no more than 6 times the test's length, or 5.5 times with under 20 samples."""
        return min(self.calculated, self.projection.cap)

    @property
    def capped(self) -> bool:
        """Whether `reported` is the cap, and is to be quoted as "more than"."""
        return self.calculated > self.projection.cap

    @property
    def name(self) -> str:
        """Such as "L70"."""
        return f"L{100 * self.retained:g}"

    @property
    def statement(self) -> str:
        """The figure as it is quoted, such as "L70(6k) > 36,000 h"."""
        return self._stated(self.projection)

    def _stated(self, own: Projection) -> str:
        hours = own.hours_to(self.retained)
        sign = ">" if hours > own.cap else "="
        return f"{self.name}({own.duration / 1000:.0f}k) {sign} {min(hours, own.cap):,.0f} h"

    def means(self, condition: LumenCondition) -> pd.Series:
        """The mean flux at a tested `condition`, by hours."""
        return self._test.readings_at(condition).mean(axis=1)

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each tested condition, with its own figures or the reason why the rules refuse it."""
        rows = []
        for condition in self._test.conditions:
            row: dict[str, Any] = self._test.as_stress(condition)
            row |= {"samples": self._test.samples_at(condition), "hours": self.means(condition).index[-1]}
            if own := self._projections.get(condition):
                row |= {"alpha": own.alpha, "B": own.B, "calculated": own.hours_to(self.retained)}
            rows.append(row | {"reported": self._stated(own) if own else f"Refused. {self._refusals[condition]}"})
        table = pd.DataFrame(rows)
        return table[[*table.columns.drop("reported"), "reported"]]

    @functools.cached_property
    def posterior(self) -> Answer:
        """What `bd.fit` makes of all the conditions, asked about this one. It is fitted on first use."""
        rows = self._test.rows[["unit", "time", "value"]].copy()
        levels = pd.DataFrame([self._test.as_stress(condition) for condition in self._test.conditions])
        use = {name: at for name, at in self._test.as_stress(self.condition).items() if levels[name].nunique() > 1}
        for name in use:
            rows[name] = self._test.rows["condition"].map(levels[name])
        data = Readings(rows, source=self.data.source, labels=self.data.labels | {"time": "hours"})
        asked = {"threshold": self.retained, "stress": use or None, "direction": "down", "level": self.level}
        with warnings.catch_warnings(action="ignore", category=ModelWarning):  # those that apply are shown beside it
            return shortcuts.fit(data, **asked, **{"progress": False, **self._sampler})

    @functools.cached_property
    def life(self) -> xr.Dataset:
        """By the `posterior`, the hours until the median LED falls to `retained`: `estimate`, `lower` and `upper`."""
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return self.posterior.life(0.5, level=self.level)

    def flux(self, hours: ArrayLike) -> xr.Dataset:
        """The flux at these `hours`: `projected` by TM-21, and the posterior's `estimate`, `lower` and `upper`."""
        times, answer = as_times(hours), self.posterior
        paths = answer.model.typical_paths(answer._draws, times, answer._remembered.stress).clip(min=0)
        shares = zip(("estimate", "lower", "upper"), (0.5, *tail_probabilities(self.level, "two")), strict=True)
        found = {name: percentile(paths, share) for name, share in shares} | {"projected": self.projection.flux(times)}
        return xr.Dataset({name: ("time", values) for name, values in found.items()}, {"time": times})

    @functools.cached_property
    def notes(self) -> tuple[Note, ...]:
        """What to know before relying on the TM-21 figure, the gravest first."""
        notes = [*self._test.notes, *ranked(self.data.notes, Severity.CAUTION)]
        for corner in self.corners:
            notes += [note.of(str(corner)) if len(self.corners) > 1 else note for note in self._notes_on(corner)]
        if self._asked != self.condition:
            text = f"{self._asked} is below the levels tested, so the figures are those at {self.condition}."
            notes.append(Note("raised_level", Severity.REMARK, text))
        return tuple(ranked(notes))

    def _notes_on(self, corner: LumenCondition) -> Iterator[Note]:
        own, readings, means = self._projections[corner], self._test.readings_at(corner), self.means(corner)
        if own.fitted_alpha < LEAST_ALPHA:
            text = (
                f"The fitted α, {own.fitted_alpha:.3g} per hour, is below the least that TM-21 allows. It was raised "
                "to 2e-06, and the curve was put through the last reading."
            )
            yield Note("least_alpha", Severity.CAUTION, text)
        if means.iloc[-1] <= self.retained:
            last = np.flatnonzero(means > self.retained)[-1]
            seen = np.interp(self.retained, means.iloc[[last + 1, last]], means.index[[last + 1, last]])
            is_far = not 0.9 * seen < own.hours_to(self.retained) < 1.1 * seen
            text = f"The mean flux fell to {self.retained:.0%} within the test, at about {number(seen)} h."
            yield Note("reached_in_test", Severity.GRAVE if is_far else Severity.CAUTION, text, "Quote that time.")
        count, samples = readings.shape[1], self._test.samples_at(corner)
        if lacking := int(readings[readings.index >= own.fitted_from].isna().any().sum()):
            text = (
                f"{lacking} of the {count} LEDs lack some of the fitted readings. Each mean is of those that were read."
            )
            if 2 * lacking >= count:
                yield Note("missing_leds", Severity.GRAVE, text, "If they are different tests, analyse each alone.")
            else:
                yield Note("missing_leds", Severity.CAUTION, text)
        if samples > count > 1:
            text = f"The {count} series were averaged, and taken to stand for {samples} LEDs of one product."
            yield Note("averaged_series", Severity.CAUTION, text)

    @functools.cached_property
    def _beside(self) -> tuple[str, str, list[Note]]:
        """The posterior's life in words, with its interval; and the notes on it."""
        try:
            estimate, lower, upper = (self.life[name].item() for name in ("estimate", "lower", "upper"))
        except (InputError, FitError) as error:
            return "", "", [Note("no_posterior", Severity.CAUTION, f"There is no posterior. {error}")]
        grave = [*self.posterior.diagnose().problems, *ranked(self.posterior.cautions, Severity.GRAVE)]
        notes = [note.of("The posterior") for note in ranked(grave) if code_of(note) != "one_unit"]
        if self.reported > upper:
            text = f"The reported {self.name} is above the posterior's interval: the flux may be falling ever faster."
            notes.append(Note("above_posterior", Severity.CAUTION, text))
        if upper < _WIDEST * lower:
            return (
                f"{number(estimate)} h",
                f"{100 * self.level:g}% interval {number(lower)} to {number(upper)} h",
                notes,
            )
        return f"at least {number(lower)} h", f"with {50 + 50 * self.level:g}% probability", notes

    def describe(self) -> str:
        """The TM-21 figure in words."""
        where, own = f" at {self.condition}" * bool(str(self.condition)), self.projection
        basis = f"fitted to the readings from {own.fitted_from:,.0f} to {own.duration:,.0f} h"
        basis = f"interpolated between {len(self.corners)} tested conditions" if len(self.corners) > 1 else basis
        beyond = f" It reaches {self.retained:.0%} at {self.calculated:,.0f} h, beyond what may be reported."
        doubt = " Do not rely on it: see the first note." * bool(ranked(self.notes, Severity.GRAVE))
        return (
            f"After TM-21, {self.statement}{where}.{doubt} The mean flux is {self.B:.5g} × "
            f"exp(−{self.alpha:.4g} × hours), {basis}.{beyond * self.capped}"
        )

    def plot(self, ax: Any = None, *, posterior: bool = True) -> Any:
        """Plot the mean flux and its projection on `ax`; and with `posterior`, the posterior's band."""
        return shortcuts.plot("lumen_maintenance", self, posterior=posterior, ax=ax)

    def report(self, path: Any) -> Any:
        """Write both answers as one HTML file at `path`, and return that."""
        return shortcuts.write_brief(self, path)

    def _parts(self, is_wide: bool) -> Parts:
        life, interval, notes = self._beside
        beside = [f"By the posterior, which doubts the curve's shape, {self.name} is {life} ({interval})."] * bool(life)
        return [self.describe(), *beside, *[self.table] * (len(self.table) > 1), *noted(ranked([*self.notes, *notes]))]


def lumen_maintenance(
    data: Source | Readings,
    retained: float = 0.7,
    *,
    samples: int | None = None,
    stress: Mapping[str, float] | None = None,
    level: float = 0.9,
    seed: int | None = 1,
    **sampler: Any,
) -> LumenMaintenance:
    """Project the light output of LEDs from an LM-80 test, by the method that IES TM-21 describes.

    The mean flux in the later part of the test is fitted by B·exp(−αt). No compliance with the standard is claimed.

    Parameters
    ----------
    data
        A file, a frame or `Readings` of the flux by hours: each LED's, or the mean at each condition. It may be in
        lumens, or a share or a percentage of that at 0 h.
    retained
        The share of the flux at which life ends: 0.7 is L70.
    samples
        The number of LEDs at each condition, if the data hold only their mean. By default they are counted.
    stress
        The case temperature and the current in use, as in `{"temp_C": 70, "current_mA": 700}`. One that was tested at a
        single level may be left out.
    level
        The probability of the posterior's interval.
    seed, **sampler
        For the posterior, as in `bd.fit`.

    Returns
    -------
    LumenMaintenance
        With `.alpha`, `.B`, the hours `.calculated` and `.reported`, whether that is `.capped`, a `.table` of the
        tested conditions, and the `.posterior`.

    Examples
    --------
    >>> flux = [1, 0.9680, 0.9719, 0.9667, 0.9599, 0.9553, 0.9542]
    >>> bd.lumen_maintenance(pd.DataFrame({"time": range(0, 7000, 1000), "value": flux}), samples=20).statement
    'L70(6k) > 36,000 h'
    """
    retained, level = require_fraction("retained (a share, such as 0.7)", retained), require_fraction("level", level)
    require_known("argument", sampler, (*SAMPLER_SETTINGS, "progress"))
    samples, stress = None if samples is None else require_count("samples", samples), as_table("stress", stress)
    test = LumenTest(read_lumen(data), list(stress), samples)
    projections, refusals, asked = {}, {}, test.use(stress)
    for condition in test.conditions:
        try:
            projections[condition] = project(test.readings_at(condition).mean(axis=1), test.samples_at(condition))
        except InputError as error:
            refusals[condition] = str(error)
    rows = corners_of(test.conditions, asked)
    corners = tuple(corner for row in rows for corner in row)
    for corner in (corner for corner in corners if corner in refusals):
        cure = "For a life outside those rules, use bd.fit (bayesdeg fit)."
        if samples is None and test.samples_at(corner) == 1:
            cure = "If the readings are means, give the number of LEDs behind each, such as samples=20 (--samples 20)."
        where = f", at {corner}" * bool(str(corner))
        raise InputError(f"{test.data.source}{where}: {refusals[corner]} {cure}")
    lowest = (min(levels) if levels[0] is not None else None for levels in zip(*corners, strict=True))
    use = LumenCondition(
        *(own if own is None or least is None else max(own, least) for own, least in zip(asked, lowest, strict=True))
    )
    projection, settings = interpolate(projections, rows, use), {"seed": seed, **sampler}
    found = LumenMaintenance(retained, level, use, corners, projection, asked, test, projections, refusals, settings)
    for note in ranked(found.notes, Severity.GRAVE):
        warn(note, ModelWarning)
    return found
