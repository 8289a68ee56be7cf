"""`optimal_plan`: the accelerated test that gives the most precise life in use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.errors import (
    InputError,
    require_choice,
    require_count,
    require_fraction,
    require_known,
    require_number,
)
from bayesdeg.core.estimates import life_name
from bayesdeg.core.wording import number
from bayesdeg.families.base.plan import Plan
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.profile import stress_in_words
from bayesdeg.planning import search
from bayesdeg.planning.allocation import Allocation
from bayesdeg.planning.information import Information, Percentile, has_formula, variances
from bayesdeg.planning.planning_values import PlanningValues
from bayesdeg.planning.search import PlanLimits, UnitGroup
from bayesdeg.results.result import Result

_READINGS = 10
_FEWEST_FAILURES = 3  # expected with every unit at the harshest stress
_FEW_FAILURES = 5  # expected at one level
_MANY_UNITS = 100


@dataclass(frozen=True, eq=False, repr=False)
class OptimalPlan(Shown):
    """What `bd.optimal_plan` returns.

    Attributes
    ----------
    table
        A row for each group: its stresses, its `times` (when a life test ends or a specimen is broken, or a tuple of
        the times of reading), its `units` and their `share`. For lives, also the `failures` expected.
    plan
        The same as a `bd.Plan`, for `simulate` and `bd.compare_plans`.
    se
        The large-sample standard error of ln life, from this test alone.
    life
        The life that is expected, in the model's unit of time.
    notes
        What to know before relying on the plan.
    """

    table: pd.DataFrame
    plan: Plan
    se: float
    life: float
    kind: str
    notes: tuple[str, ...]
    question: Percentile
    values: PlanningValues = field(repr=False)

    @property
    def units(self) -> int:
        return int(self.table["units"].sum())

    def factor(self, level: float = 0.95) -> float:
        """The interval at this `level` is expected to run from the estimate over this factor to it times this."""
        return float(np.exp(ndtri((1 + require_fraction("level", level)) / 2) * self.se))

    def se_of(self, plan: Plan) -> float:
        """The standard error of the same ln life under another `plan` at constant stresses."""
        if not isinstance(plan, Plan):
            raise InputError("Pass a plan, such as bd.Plan(units=[20, 10], duration=1000, stress={...}).")
        return _standard_error(self.values, self.question, plan)

    def by_units(self, units: ArrayLike | None = None) -> pd.Series:
        """The standard error with other numbers of `units`, in the same shares."""
        counts = np.unique(np.ceil(self.units * np.geomspace(0.25, 4, 41))) if units is None else _positive(units)
        return pd.Series(self.se * np.sqrt(self.units / counts), pd.Index(counts, name="units"), name="se")

    def by_duration(self, durations: ArrayLike | None = None) -> pd.Series:
        """The standard error if the same groups are tested for other `durations`, with all times in proportion."""
        own = self.plan.duration
        lengths = own * np.geomspace(0.25, 4, 7) if durations is None else _positive(durations)
        errors = [_standard_error(self.values, self.question, self.plan, length / own) for length in lengths]
        return pd.Series(errors, pd.Index(lengths, name="duration"), name="se")

    def describe(self) -> str:
        """The plan's precision in words."""
        at = f" at {stress_in_words(self.question.stress)}" if self.question.stress else ""
        duration, life = (f"{number(time)} {self.values.time_unit}" for time in (self.plan.duration, self.life))
        name = life_name(self.question.p)
        return (
            f"The {self.kind} plan, with {self.units:,} units for {duration}, estimates {name}{at} "
            f"(expected near {life}) to within a factor of {self.factor():.3g} either way, at 95% confidence. For the "
            f"90% interval that a fit reports, that is {self.factor(0.9):.3g}. The standard error of ln life is "
            f"{self.se:.3g}."
        )

    def plot(self, against: str = "units", ax: Any = None) -> Any:
        """Plot the precision `against` "units" or "duration", on `ax` or on new axes."""
        return shortcuts.plot("plan_precision", self, against=against, ax=ax)

    def report(self, path: Any) -> Any:
        """Write the plan as one HTML file at `path`, and return that."""
        return shortcuts.write_brief(self, path)

    def shown(self) -> pd.DataFrame:
        """The table, with the times as text."""
        return self.table.assign(times=[", ".join(map(number, np.ravel(times))) for times in self.table["times"]])

    def _worded(self) -> pd.DataFrame:
        return self.shown().rename(columns={"times": "test until" if self.values.model.of_lives else "read at"})

    _style: ClassVar = {"float_format": number, "index": False}

    def _parts(self, is_wide: bool) -> Parts:
        return [self.describe(), self._worded(), *noted(self.notes)]


def optimal_plan(
    result: Result,
    *,
    units: int,
    duration: float,
    highest: Mapping[str, float] | None = None,
    stress: Mapping[str, Any] | None = None,
    p: float = 0.1,
    threshold: float | None = None,
    kind: str = "optimum",
    lowest: Mapping[str, float] | None = None,
    readings: int | None = None,
    times: Sequence[float] | None = None,
    step: float | None = None,
) -> OptimalPlan:
    """Find the levels, the units at each and the times of reading that give the most precise life in use.

    The model says what kind of test it is: of lives, of repeated readings, or destructive.

    Parameters
    ----------
    result
        What is believed beforehand: `model.at(params)`, a maximum-likelihood fit, or the posterior of a pilot test.
        Under a posterior the plan has the least expected variance.
    units
        How many units or specimens there are in all.
    duration
        The longest that any may be tested, in the model's unit of time.
    highest
        The harshest level allowed of one or two stresses. Any other stress stays at its level in use.
    stress
        The level in use of every stress.
    p
        The life that matters is the time by which this fraction has failed.
    threshold
        The reading at which a unit has failed. A model of failure times takes none.
    kind
        "optimum", or "compromise", which puts a fifth of the units at a middle level, so that the law can be tested.
    lowest
        The mildest level allowed, if it is not the level in use.
    readings
        How often each unit is read after time 0, in a test of repeated readings. The default is 10.
    times
        The times of reading or inspection, if they are settled. A destructive test chooses among them. Without
        them, a life test sees each failure as it happens.
    step
        The time between checks of a fractional path, as for `life`.

    Returns
    -------
    OptimalPlan
        With `.table`, `.plan` and `.se`.

    References
    ----------
    Meeker and Escobar, "Statistical Methods for Reliability Data" (1998), chapter 20.

    Examples
    --------
    >>> fit = bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(bd.example_data("motors"))
    >>> plan = bd.optimal_plan(fit, units=40, duration=5000, highest={"temp_C": 220}, stress={"temp_C": 130})
    >>> len(plan.table), plan.units
    (2, 40)
    """
    units, duration = require_count("units", units), _positive([duration], "duration").item()
    kind, values = require_choice("kind", kind, ("optimum", "compromise")), PlanningValues(result)
    if stress is not None and not isinstance(stress, Mapping):
        raise InputError('A plan is for a constant stress in use, such as stress={"temp_C": 50}.')
    question = Percentile(threshold, dict(stress or {}), step, p=require_fraction("p", p))
    life, model = values.life(question), values.model
    limits = _limits(values, question.stress, lowest or {}, highest or {}, duration, readings, times)
    if kind == "compromise" and not limits.ranges:
        raise InputError("A compromise tests a stress law, and this plan varies no stress. Ask for the optimum.")
    if units <= max(len(values.names), 4 * (kind == "compromise")):
        raise InputError(f"{units} units are too few to plan for a model with {len(values.names)} parameters.")
    if model.of_lives and (most := units * values.failed(limits.stress(limits.top), duration)) < _FEWEST_FAILURES:
        raise InputError(
            f"Even with all {units:,} units at the harshest stress, only {most:.2g} failures are expected by "
            f"{duration:g}. Test longer or harder, measure degradation, or plan a demonstration test instead."
        )

    information = values.information(final=False)

    def of_unit(group: UnitGroup) -> Any:
        return information.of_unit(limits.stress(group.place), group.times, watched=times is None)

    allocation = Allocation(of_unit, information.life_gradient(question), limits.grid())
    if allocation.usable.mean() < 0.5:
        raise InputError(
            "No test within these limits can determine this life. Allow more times of reading, a longer test, or "
            "other levels of the stress; or give what cannot be learnt in the model's `fixed`."
        )
    is_optimum = kind == "optimum"
    shares, least = (search.optimum(limits, allocation), {}) if is_optimum else search.compromise(limits, allocation)
    table, plan = _written(values, limits, allocation.whole_units(shares, units, least), duration, times is None)
    spread = _variances(values, question, plan)
    notes = (*values.notes, *_cautions(values, limits, table, spread, is_optimum))
    return OptimalPlan(table, plan, _root_mean(spread), life, kind, notes, question, values)


def _positive(given: Any, name: str = "Each value") -> np.ndarray:
    values = np.array([require_number(name, value) for value in np.ravel(np.array(given, dtype=object))])
    if not len(values) or values.min() <= 0:
        raise InputError(f"{name} must be above 0, not {given!r}.")
    return values


def _limits(
    values: PlanningValues,
    use: Mapping[str, Any],
    lowest: Any,
    highest: Any,
    duration: float,
    readings: Any,
    times: Any,
) -> PlanLimits:
    laws, ranges = values.model.laws, {}
    if not (isinstance(highest, Mapping) and isinstance(lowest, Mapping)) or (laws and not highest):
        raise InputError(f"Give the harshest level allowed, as in highest={{{next(iter(laws), 'temp_C')!r}: 120}}.")
    require_known("stress in lowest (give it a highest too):", lowest, highest)
    for column, high in highest.items():
        if column not in laws or isinstance(laws[column], Factor):
            raise InputError(
                f"The model has no law for the level of {column}, so it cannot say what another level would show. A "
                "pilot test needs two levels of it; or give planning values with model.at(params)."
            )
        ends = require_number(column, lowest.get(column, use[column])), require_number(f"The highest {column}", high)
        if ends[0] == ends[1]:
            raise InputError(f"{column} may only be {ends[0]:g}, and one level cannot show its law. Raise its highest.")
        if laws[column] is not None:
            laws[column].check_values(f"The limit of {column}", np.array(ends))
        ranges[column] = ends
    if len(ranges) > 2:
        raise InputError("A plan can vary at most two stresses. Leave the others out of highest.")
    is_repeated = not (values.model.of_lives or values.is_destructive)
    if readings is not None and (times is not None or not is_repeated):
        raise InputError("readings is for repeated readings whose times are not given. Leave it out.")
    if times is not None:
        given = np.unique([require_number("times", time) for time in np.ravel(np.array(times, dtype=object))])
        if not len(given) or given[0] < 0 or not 0 < given[-1] <= duration:
            raise InputError(f"times must lie from 0 to the duration, {duration:g}, and one must be after 0.")
        given = given[given > 0] if values.model.of_lives else given
    elif is_repeated:
        given = np.linspace(0, duration, 1 + require_count("readings", _READINGS if readings is None else readings))
    else:
        given = duration * np.linspace(0, 1, 9) ** 2 if values.is_destructive else np.array([duration])
    schedules = tuple((time,) for time in given) if values.is_destructive else (tuple(given),)
    is_free = times is None
    return PlanLimits(
        laws,
        use,
        ranges,
        schedules,
        is_free and values.is_destructive,
        is_free and is_repeated,
        has_formula(values.model),
    )


def _written(
    values: PlanningValues, limits: PlanLimits, counts: Mapping[UnitGroup, int], duration: float, watched: bool
) -> tuple[pd.DataFrame, Plan]:
    """The whole numbers of units in each group, as a table and as a `Plan`."""
    mildest = min(group.place for group in counts if group.times[-1] > 0)
    groups = sorted(counts, key=lambda group: (group.times[-1] > 0, group))
    # Unaged specimens meet no stress, and are listed with the mildest.
    levels = [limits.stress(group.place if group.times[-1] > 0 else mildest) for group in groups]
    units, of_lives = [counts[group] for group in groups], values.model.of_lives
    table = pd.DataFrame(levels, index=range(len(groups)))
    plan = Plan(
        units=units,
        duration=duration,
        stress=table.to_dict("list"),
        times=None if of_lives and watched else [group.times for group in groups],
    )
    table = table.assign(
        times=[group.times if len(group.times) > 1 else group.times[0] for group in groups],
        units=units,
        share=np.array(units) / sum(units),
    )
    if of_lives:
        table["failures"] = [n * values.failed(at, g.times[-1]) for n, at, g in zip(units, levels, groups, strict=True)]
    return table, plan


def _variances(values: PlanningValues, question: Percentile, plan: Plan, stretch: float = 1.0) -> np.ndarray:
    """The variance of ln life for each draw, with all times × `stretch`; NaN if the life is zero or infinite."""
    information: Information = values.information(final=True)
    total = sum(
        units * information.of_unit(stress, tuple(stretch * np.array(times)), plan.is_watched)
        for units, stress, times in plan.groups(values.is_destructive)
    )
    gradient = information.life_gradient(question)
    is_finite = np.isfinite(gradient).all(axis=1)
    return np.where(is_finite, variances(np.asarray(total), np.where(is_finite[:, None], gradient, 0.0)), np.nan)


def _root_mean(spread: np.ndarray) -> float:
    """The root of the mean of the finite variances; infinite unless more than half of them are finite."""
    is_finite = np.isfinite(spread)
    return float(np.sqrt(spread[is_finite].mean())) if is_finite.mean() > 0.5 else np.inf


def _standard_error(values: PlanningValues, question: Percentile, plan: Plan, stretch: float = 1.0) -> float:
    return _root_mean(_variances(values, question, plan, stretch))


def _cautions(
    values: PlanningValues, limits: PlanLimits, table: pd.DataFrame, spread: np.ndarray, is_optimum: bool
) -> list[str]:
    notes, se = [], _root_mean(spread)
    if not np.isfinite(se):
        raise InputError("So few units cannot cover the groups that this model needs. Allow more units.")
    if lost := (~np.isfinite(spread)).sum():
        notes.append(
            f"Under {lost} of {len(spread)} draws the life is zero or endless, or this test would leave it open. They "
            "are left out of the standard error."
        )
    if len(spread) > 1:
        low, high = np.sqrt(np.quantile(spread[np.isfinite(spread)], [0.05, 0.95]))
        notes.append(f"Over the posterior, the standard error has a 90% range of {low:.3g} to {high:.3g}.")
    if is_optimum and limits.ranges:
        notes.append(
            "The optimum trusts the model, and has too few levels to show that its law is wrong. For a real test, "
            'prefer kind="compromise".'
        )
    if held := [column for column in limits.use if column not in limits.ranges]:
        notes.append(f"{' and '.join(held)} will stay at the level in use, so fit the test without that law.")
    if "failures" in table and (fewest := table["failures"].min()) < _FEW_FAILURES:
        notes.append(
            f"Only {fewest:.2g} failures are expected in one group, which has a {np.exp(-fewest):.0%} chance of "
            "showing none. The real error is then larger than stated, and the fit may fail."
        )
    if table["units"].sum() < _MANY_UNITS:
        notes.append(
            f"The standard error is for large tests. With fewer than {_MANY_UNITS} units the real one is often larger: "
            "for a life test, by about a fifth at 20 units. Check it by simulation, with bd.compare_plans."
        )
    if se > 1:
        notes.append("This test would hardly fix the life. Use more units, a longer test or a harsher stress.")
    return notes
