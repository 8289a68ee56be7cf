"""The failures to come among units of which only the ages and stresses are known, such as returns from the field.

The count's distribution is that of Escobar and Meeker, "Statistical prediction based on censored life data": binomial
within each age given the parameters, and mixed over the draws.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.core.draws import count_of, take
from bayesdeg.core.errors import InputError
from bayesdeg.laws.profile import Profile, Stress, as_stress
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings.histories import Histories
from bayesdeg.readings.life_logs import distinct, stress_histories
from bayesdeg.readings.lives import Lives
from bayesdeg.results.in_service.fleet import Fleet
from bayesdeg.results.protocol import Draws, Lifetime

_SAMPLES = 100_000  # of the count; a tail probability of 5% is then right to 0.0007
_CLASSES = 48  # of like risk, into which more ages than this are gathered
_MOST_CELLS, _LEAST_DRAWS = 10_000_000, 200  # cells are draws × ages × periods
_MOST_COUNTS = 1_000_000
_MOST_STEPS = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class Returns(Fleet):
    """What `result.fleet` returns for lives.

    `table` has a row for each age and stress, with its `count` of units, the chance that one `fails_in_period`, and
    the number `expected`. `by_period` has the failures within each period, and the total until its end.
    """

    by_period: pd.DataFrame

    def _headline(self) -> str:
        attrs = self.failures.attrs
        expected, lower, upper = (float(self.failures[name]) for name in ("estimate", "lower", "upper"))
        bounds = {
            "two": f"{lower:,.0f} to {upper:,.0f}",
            "lower": f"at least {lower:,.0f}",
            "upper": f"at most {upper:,.0f}",
        }
        clock = f" ({attrs['time_label']})" if attrs.get("time_label", "time") != "time" else ""
        limit = f" and before the age of {attrs['warranty']:g}" if "warranty" in attrs else ""
        return (
            f"Of {self.table['count'].sum():,} units still working, {expected:,.{2 * (expected < 100)}f} are "
            "expected to fail within "
            f"{attrs['period'] * attrs['periods']:g} more{clock}{limit}: {bounds[attrs['side']]}, with probability "
            f"{attrs['level']:.0%} or more."
        )

    def _shown(self) -> pd.DataFrame:
        return self.by_period if len(self.by_period) > 1 else self.table


def _steps_to_come(stress: Stress, horizon: float) -> pd.DataFrame:
    if not isinstance(stress, Profile):
        return pd.DataFrame([{"duration": 2 * horizon, **(stress or {})}])
    steps, rounds = stress.to_frame(), int(horizon // stress.length) + 1 if stress.repeat else 1
    if not stress.repeat and horizon > stress.length * (1 + 1e-12):
        raise InputError(f"The profile ends at {stress.length:g}, before {horizon:g}. Add steps, or pass repeat=True.")
    if rounds * len(steps) > _MOST_STEPS:
        raise InputError(f"That profile repeats for more than {_MOST_STEPS:,} steps in the period. Merge its steps.")
    return steps.iloc[np.tile(np.arange(len(steps)), rounds)]


def _whole_life(histories: Histories, history: int, until: float, to_come: pd.DataFrame | None) -> Stress:
    """A unit's stress from new: its own `until` an age, and then any that is to come."""
    begins, own = histories.begins[histories.steps(history)], histories.stress.iloc[histories.steps(history)]
    if to_come is None and len(own) == 1:
        return own.iloc[0].to_dict() if len(own.columns) else None
    past = own[begins < until].assign(duration=np.diff(np.r_[begins[begins < until], until]))
    if to_come is not None:
        kept = own.iloc[max(len(past) - 1, 0)].drop(to_come.columns, errors="ignore")
        past = pd.concat([past, to_come.assign(**kept.to_dict())]) if len(past) else to_come.assign(**kept.to_dict())
    return Profile(**past.to_dict("list"))


class Survivors:
    """The units of some lives that are still working, gathered by age and stress."""

    def __init__(self, lives: Lives, columns: list[str], stress: Stress, horizon: float) -> None:
        working = np.isinf(lives.to_frame()["upper"].to_numpy())
        if not working.any():
            raise InputError(f"No unit of {lives.source} is still working. Pass those in service, with failed = 0.")
        lives, self._horizon, stress = lives.select(working), horizon, as_stress(stress)
        given = list(stress.to_frame() if isinstance(stress, Profile) else stress or ())
        for name in () if isinstance(stress, Profile) else set(given) - set(columns):
            raise InputError(f"This model has no stress {name!r}. Its stresses: {', '.join(columns) or 'none'}.")
        known = [name for name in columns if name not in given or _has(lives, name)]
        labels = [name for name in known if lives.stress_column(name) in lives.label_columns]
        self._histories, frame = stress_histories(lives, known, labels, whole=True), lives.to_frame()
        # A stress of which the lives say nothing is taken to have acted from new.
        self._from_new = stress if given and len(known) < len(columns) else None
        self._to_come = _steps_to_come(stress, horizon) if given else None
        if isinstance(self._from_new, Profile) and known:
            raise InputError(f"{lives.source} must give all the model's stresses so far, or none of them.")
        if isinstance(self._from_new, Mapping):
            for name in set(columns) - set(known):
                self._histories.stress[name] = self._from_new[name]
            self._to_come = self._to_come if set(known) & set(given) else None
        groups, which = distinct(pd.DataFrame({"history": self._histories.of_row, "age": frame["lower"].to_numpy()}))
        self._groups, first = groups, np.unique(which, return_index=True)[1]
        self.table = lives.stresses(known, labels).iloc[first].reset_index(drop=True)
        self.table = self.table.assign(age=groups["age"], count=np.bincount(which, frame["count"]).astype(np.int64))

    def chances(
        self, lifetime_at: Callable[[Stress], Lifetime], draws: list[Draws], ends: Floats, warranty: float
    ) -> list[Floats]:
        """For each set of draws, the chance of failing by each end, over (end, draw, group)."""
        found = [np.empty((len(ends), count_of(own), len(self._groups))) for own in draws]
        changes = self._to_come is not None and not isinstance(self._from_new, Profile)
        for _, groups in self._groups.groupby(["history", "age"] if changes else "history"):
            ages, history = groups["age"].to_numpy(), groups["history"].iloc[0]
            until = ages[0] if changes else ages.max() + 2 * self._horizon
            life = (
                self._from_new
                if isinstance(self._from_new, Profile)
                else _whole_life(self._histories, history, until, self._to_come)
            )
            times = np.maximum(np.minimum(ages + np.r_[0.0, ends][:, None], warranty), ages)
            lifetime, (ascending, order) = lifetime_at(life), np.unique(times, return_inverse=True)
            lifetime.schedule.check_times(ascending)
            for chances, own in zip(found, draws, strict=True):
                failed = np.moveaxis(lifetime.failure(own, ascending)[0][:, order.reshape(times.shape)], 1, 0)
                left = 1 - failed[0]  # a draw by which no unit lasts that long gives the unit no more time
                gained = np.where(
                    left > 1e-12, (failed[1:] - failed[0]) / np.maximum(left, 1e-12), times[1:, None] > ages
                )
                chances[:, :, groups.index] = gained.clip(0, 1)
        return found


def _has(lives: Lives, name: str) -> bool:
    try:
        return bool(lives.stress_column(name))
    except InputError:
        return False


def _simulated_counts(chances: Floats, counts: Ints, samples: int) -> Ints:
    """Numbers of failures, from chances over (draw, group). Units are independent only given the draw."""
    if len(counts) > _CLASSES:
        order = np.argsort(chances.mean(axis=0))
        starts = np.linspace(0, len(counts), _CLASSES, endpoint=False).astype(int)
        expected, counts = (
            np.add.reduceat((chances * counts)[:, order], starts, axis=1),
            np.add.reduceat(counts[order], starts),
        )
        chances = np.minimum(expected / counts, 1.0)
    repeats = -(-samples // len(chances))
    return (
        np.random.default_rng(0)
        .binomial(counts, chances[:, None], (len(chances), repeats, len(counts)))
        .sum(axis=2)
        .ravel()
    )


def forecast_returns(
    survivors: Survivors,
    lifetime_at: Callable[[Stress], Lifetime],
    draws: Draws,
    point: Draws | None,
    tails: tuple[float, float],
    attrs: dict[str, Any],
    notes: tuple[str, ...],
) -> Returns:
    """`attrs` holds the `period`, the number of `periods`, and any `warranty`. With no `point`, the mean is used."""
    ends, counts = attrs["period"] * np.arange(1.0, attrs["periods"] + 1), survivors.table["count"].to_numpy()
    kept, total = max(_MOST_CELLS // (len(counts) * len(ends)), _LEAST_DRAWS), count_of(draws)
    rows = np.sort(np.random.default_rng(0).permutation(total)[:kept])
    asked = [take(draws, rows), *([point] if point else [])]
    by_draw, *at_point = survivors.chances(lifetime_at, asked, ends, attrs.get("warranty", np.inf))
    centre = (at_point[0] if at_point else by_draw).mean(axis=1)

    def figures(chances: Floats, expected: Floats, sample: Ints | None = None) -> dict[str, float]:
        sample = _simulated_counts(chances, counts, _SAMPLES // 5) if sample is None else sample
        lower, upper = np.quantile(sample, tails, method="inverted_cdf")
        return {
            "estimate": expected @ counts,
            "lower": lower * (tails[0] > 0),
            "upper": upper if tails[1] < 1 else counts.sum(),
        }

    sample = _simulated_counts(by_draw[-1], counts, _SAMPLES)
    totals = [
        *(figures(*own) for own in zip(by_draw[:-1], centre[:-1], strict=True)),
        figures(by_draw[-1], centre[-1], sample),
    ]
    later = [figures(*own) for own in zip(np.diff(by_draw, axis=0).clip(0), np.diff(centre, axis=0), strict=True)]
    by_period = pd.DataFrame([totals[0], *later]).join(pd.DataFrame(totals).add_prefix("total_"))
    seen, times = np.unique(sample, return_counts=True)
    if seen[-1] < _MOST_COUNTS:
        seen, times = np.arange(seen[-1] + 1), np.bincount(sample)
    failures = xr.Dataset(totals[-1] | {"probability": ("count", times / len(sample))}, {"count": seen}, attrs)
    table = survivors.table.assign(fails_in_period=centre[-1], expected=centre[-1] * counts)
    return Returns(table, failures, notes, by_period.set_axis(pd.Index(ends, name="end")))
