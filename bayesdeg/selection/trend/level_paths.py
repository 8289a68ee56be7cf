"""What the trend is fitted to: the median path at each stress level, and how units scatter about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.laws.profile import Schedule
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.stress_groups import StressGroup
from bayesdeg.selection.trend.stresses import StressTerms

_MOST_TIMES, _PER_TIME = 12, 4  # a level's times are gathered into so many, from up to four times as many
_LEAST_CHANGE = 0.05  # of the largest; a level that has hardly moved still wanders
_CLEAR = 3.0  # standard errors
_YOUNG, _NO_FASTER = 0.75, 1.5  # as ratios to the units that were read for longer
_DIMS = {1: ("level",), 2: ("level", "time")}


def _end_of(paths: Sequence[pd.Series]) -> float:
    """The time until which 80% of the units are read. Those left after that are the hardier, and would flatter it.

    Units that are merely young do not count: they stop well short of where older ones did, and were no faster.
    """
    ends, changes = np.array([(path.index[-1], abs(path.iloc[-1] - path.iloc[0])) for path in paths]).T
    is_young = changes < _YOUNG * np.median(changes[ends >= np.quantile(ends, 0.9)])
    is_young &= ends < _YOUNG * np.quantile(ends, 0.9)
    older = [path for path, young in zip(paths, is_young, strict=True) if not young]
    if is_young.any() and len(older) >= np.clip(len(paths) / 4, 2, 5):
        then = np.median([abs(np.interp(ends[is_young], path.index, path) - path.iloc[0]) for path in older], axis=0)
        if np.median(changes[is_young]) < _NO_FASTER * np.median(then):
            ends = ends[~is_young]
    return float(np.quantile(ends, 0.2, method="lower"))


def unit_table(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    """Over (time, unit): each unit's path at up to `most` common times, for as long as most of the units are read."""
    paths = [own.droplevel(0) for _, own in rows.groupby(["unit", "time"])["value"].mean().groupby(level=0)]
    end = _end_of(paths)
    first = np.quantile([path.index[0] for path in paths], 0.5, method="higher")
    times = rows.loc[rows["time"].between(min(first, end), end), "time"]
    if len(common := np.unique(times)) > most:
        common = np.unique(np.quantile(times, np.linspace(0, 1, most), method="nearest"))
    columns = [np.interp(common, path.index, path, left=np.nan, right=np.nan) for path in paths]
    return pd.DataFrame(np.transpose(columns), common).dropna(how="all")


def chained_means(table: pd.DataFrame) -> pd.Series:
    """The mean path, built from the mean steps so that it does not jump where units come and go."""
    return table.iloc[0].mean() + table.diff().mean(axis=1).fillna(0.0).cumsum()


@dataclass(frozen=True)
class _Summary:
    """One level. Each sum of squares is of one unit's readings, and has `freedom` degrees of freedom."""

    times: Floats
    values: Floats
    counts: Floats  # of the readings behind each value
    units: float  # how many a mean would need to be as precise
    freedom: int = 0
    of_noise: float = 0.0
    of_wander: float = 0.0  # of a unit's random walk, at the level's end
    of_changes: float = 0.0
    of_starts: float = 0.0


def _of_specimens(rows: pd.DataFrame) -> _Summary:
    cells = rows.groupby("time")["value"]
    means, counts = cells.mean(), cells.size().to_numpy(dtype=float)
    squares = float(((rows["value"] - cells.transform("mean")) ** 2).sum())
    return _Summary(means.index.to_numpy(float), means.to_numpy(), counts, len(rows), len(rows) - len(means), squares)


def _of_units(rows: pd.DataFrame) -> _Summary:
    table = unit_table(rows, _MOST_TIMES * _PER_TIME)
    times, means, whole = table.index.to_numpy(float), chained_means(table).to_numpy(), table.dropna(axis=1).to_numpy()
    counts, (length, units), changes = table.count(axis=1).to_numpy(float), whole.shape, whole[-1] - whole[0]
    worth = counts[-1]
    if units < 2 or length < 2:
        return _Summary(times, means, counts, worth)
    if abs(changes.mean()) > _CLEAR * changes.std(ddof=1) / np.sqrt(units):  # rates are often skewed
        means = means[0] + (means - means[0]) * np.median(changes) / changes.mean()
        worth /= np.pi / 2 - (np.pi - 2) / units  # the variance of a median over that of a mean
    # Less each unit's own pace, successive steps share a reading's noise with opposite signs; a random walk's do not.
    steps = np.diff(whole, axis=0)
    typical = steps.mean(axis=1, keepdims=True)
    along = np.cumsum(typical, axis=0)
    rest = steps - typical * (along * np.cumsum(steps, axis=0)).sum(axis=0) / max((along**2).sum(), 1e-300)
    rest -= rest.mean(axis=1, keepdims=True)
    noise = wander = 0.0
    if (count := length - 1) > 2:  # taking out the pace lowers each product of two steps by 1 / count of a walk's step
        squares, products = (rest**2).sum(), -(rest[1:] * rest[:-1]).sum() / (count - 1)
        wander = max(squares - 2 * count * max(products, 0.0), 0.0) / max(1 - 3 / count, 0.5)
        noise = max(products - wander / count**2, 0.0)
    of_changes, of_starts = units * changes.var(), units * whole[0].var()
    return _Summary(times, means, counts, worth, units - 1, noise, wander, of_changes, of_starts)


def _gathered(level: _Summary) -> tuple[Floats, Floats, Floats]:
    """Its times, values and counts, averaged over neighbouring times. The first stands alone."""
    if (length := len(level.times)) <= _MOST_TIMES:
        return level.times, level.values, level.counts
    bins = np.r_[0, 1 + np.arange(length - 1) * (_MOST_TIMES - 1) // (length - 1)]
    counts = np.bincount(bins, level.counts)
    times, values = (np.bincount(bins, own * level.counts) / counts for own in (level.times, level.values))
    return times, values, counts


def _padded(rows: Sequence[Floats], mode: Any) -> Floats:
    most = max(map(len, rows))
    return np.array([np.pad(row, [(0, most - len(row))] + [(0, 0)] * (row.ndim - 1), mode) for row in rows])


@dataclass(frozen=True)
class LevelPaths:
    """Each level's path as a change: (value − `origin`) / `scale`, which rises towards failure and spans about 1."""

    origin: float
    scale: float  # negative if the values fall
    times: Floats  # over (level, time); a short level repeats its last
    changes: Floats
    counts: Floats  # of the readings behind each; 0 where a level is filled out
    units: Floats  # over level
    begins: Floats  # of the steps of its stress, over (level, step)
    terms: Floats  # of its stress, over (level, step, term)
    # How one unit differs from the median:
    noise: float  # the sd of a reading
    start_sd: float
    pace_sd: float  # the sd of its whole change, as a share of the median's
    wander_sd: Floats  # that of its own random walk at each level's end
    known_start: float = np.nan  # the value at t = 0, if the analyst gave it

    @classmethod
    def of(cls, data: Readings, groups: Sequence[StressGroup], terms: StressTerms, direction: str) -> LevelPaths:
        frame, summary = data.to_frame(), _of_specimens if data.is_destructive else _of_units
        levels = [summary(frame[frame["unit"].isin(group.units)]) for group in groups]
        times, values, counts = map(_padded, zip(*map(_gathered, levels), strict=True), ("edge", "edge", "constant"))
        sign, first = -1 if direction == "down" else 1, values[times[:, 0] == times.min(), 0]
        origin = float(np.median(first) if times.min() == 0 else sign * (sign * values[:, 0]).min())
        size = float(np.ptp(values)) or 1.0

        freedom, wander = np.array([one.freedom for one in levels]), np.array([one.of_wander for one in levels])
        total, moved = max(freedom.sum(), 1), values[:, -1] - values[:, 0]
        noise = sum(one.of_noise for one in levels) / total
        of_pace = sum(one.of_changes for one in levels) - wander.sum() - 2 * noise * total
        pace = max(of_pace, 0.0) / max(freedom @ np.maximum(moved**2, (_LEAST_CHANGE * size) ** 2), 1e-300)
        schedules = [Schedule.of(group.stress, terms.laws) for group in groups]
        return cls(
            origin,
            sign * size,
            times,
            (values - origin) / (sign * size),
            counts,
            np.array([one.units for one in levels], dtype=float),
            _padded([schedule.begins for schedule in schedules], "edge"),
            _padded([terms.matrix(schedule) for schedule in schedules], "edge"),
            np.sqrt(noise) / size,
            np.sqrt(max(sum(one.of_starts for one in levels) / total - noise, 0.0)) / size,
            np.sqrt(pace * total / max(total - 2, total / 3)),  # with few units it has the variance of Student's t
            np.sqrt(wander / np.maximum(freedom, 1)) / size,
        )

    def to_dataset(self) -> xr.Dataset:
        dims = {"begins": ("level", "step"), "terms": ("level", "step", "term")}
        own = {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}
        return xr.Dataset({name: (dims.get(name) or _DIMS.get(one.ndim, ()), one) for name, one in own.items()})

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> LevelPaths:
        own: dict[str, Any] = {field.name: saved[field.name].to_numpy()[()] for field in fields(cls)}
        return cls(**own)

    @property
    def ends(self) -> Floats:
        return np.maximum(self.times[:, -1], 1e-9 * self.times.max())

    @property
    def furthest(self) -> int:
        """The level that has changed most."""
        return int(np.where(self.times[:, -1] > 0, self.changes[:, -1], -np.inf).argmax())

    @property
    def sizes(self) -> Floats:
        """Of each level's change."""
        return np.maximum(np.abs(self.changes).max(axis=1), _LEAST_CHANGE)

    @property
    def start_prior(self) -> tuple[float, float]:
        """The mean and sd of the change at t = 0."""
        if np.isfinite(self.known_start):
            return (self.known_start - self.origin) / self.scale, 1e-4
        return 0.0, 0.5 if self.times.min() == 0 else 1.0

    @property
    def room(self) -> float:
        """The change that would take the value to zero."""
        return -self.origin / self.scale

    def doses(self, coefficients: Floats, times: Floats) -> Floats:
        """At times over (level, point), for stress coefficients over (..., term)."""
        return Clock(self.begins, np.exp(np.einsum("lst,...t->...ls", self.terms, coefficients))).at(times)

    def covariances(self, noise: Floats, wander: Floats, levels: Any = slice(None)) -> tuple[Floats, Floats]:
        """About the curve, over (case, level, time, time): of the product's true median path, and of the sampling.

        The first is a random walk that reaches an sd of `wander` times the level's change, and an offset of its start.
        The second is that of these units' own starts, walks and noise, and further `noise` at each inspection.
        """
        is_real, shares = self.counts[levels] > 0, (self.times / self.ends[:, None])[levels]
        pairs, walk = is_real[:, :, None] * is_real[:, None], np.minimum(shares[:, :, None], shares[:, None])
        at_zero = self.changes[self.times[:, 0] == 0, 0]
        # What sampling does not explain of the differences between the levels' starts.
        sampled = np.mean((self.start_sd**2 + self.noise**2) / self.counts[:, 0])
        offsets = max(at_zero.var(ddof=1) - sampled, 0.0) if len(at_zero) > 1 else 0.0
        true = (wander[:, None] * self.sizes[levels])[..., None, None] ** 2 * walk + offsets

        of_units = (self.start_sd**2 + self.wander_sd[levels, None, None] ** 2 * walk) / self.units[levels, None, None]
        is_set = (shares == 0) & (not at_zero.any() and self.origin in (0, 1, 100))  # as relative readings are
        each = noise[:, None, None] ** 2 * np.median(self.counts[self.counts > 0]) + self.noise**2
        each = np.where(is_real, np.where(is_set, 0.01, 1.0) * each / np.maximum(self.counts[levels], 1), 1.0)
        return true * pairs, of_units * pairs + each[..., None] * np.eye(is_real.shape[1])
