"""Part of a test hidden, and the median lives that the hidden part shows.

A level's end is the last inspection that 80% of its units reached. If their median reading then is taken as the
threshold, that time is the true median life.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.laws.profile import Profile, Stress
from bayesdeg.readings import Readings
from bayesdeg.results.stress_groups import StressGroup, stress_groups
from bayesdeg.selection.trend.level_paths import chained_means, unit_table

_MOST_TIMES = 16
_CLEAR = 3.0  # standard errors, by which a level must have moved for its life to be known


@dataclass(frozen=True)
class Level:
    """The typical path of the units under one stress."""

    group: StressGroup
    path: pd.Series  # the median reading, by time
    means: pd.Series  # likewise; where units come and go, it is built from their mean steps
    errors: pd.Series  # the standard error of each change from the first, or NaN

    @property
    def end(self) -> float:
        return float(self.path.index[-1])

    @property
    def stress(self) -> Stress:
        """Its own, with the last step held for as long as a prediction may need."""
        if not isinstance(stress := self.group.stress, Profile):
            return stress
        steps = stress.to_frame()
        steps.loc[steps.index[-1], "duration"] += 1e6 * stress.length
        return Profile(**steps.to_dict("list"))


def levels_of(data: Readings, columns: Sequence[str]) -> list[Level]:
    frame, levels = data.to_frame(), []
    for group in stress_groups(data, columns):
        rows = frame[frame["unit"].isin(group.units)]
        if data.is_destructive:
            by_time = rows.groupby("time")["value"]
            levels.append(Level(group, by_time.median(), by_time.mean(), by_time.sem()))
        else:
            table = unit_table(rows, _MOST_TIMES)
            changes = table - table.bfill().iloc[0]
            levels.append(Level(group, table.median(axis=1), chained_means(table), changes.sem(axis=1)))
    return levels


def start_of(levels: Sequence[Level]) -> float:
    """The typical first reading of the test; if that was after time zero, that of the level that had moved least."""
    first = min(level.path.index[0] for level in levels)
    starts = np.array([level.path.iloc[0] for level in levels if level.path.index[0] == first])
    way = sum(level.path.iloc[-1] - level.path.iloc[0] for level in levels)
    return float(np.median(starts) if first == 0 else starts.min() if way > 0 else starts.max())


def mildest(levels: Sequence[Level]) -> Level | None:
    """The constant level that moved least by a time that all reached, if at least two others would remain."""
    if len(levels) < 3 or not all(isinstance(level.group.stress, Mapping) for level in levels):
        return None
    start, common = start_of(levels), min(level.end for level in levels if level.end > 0)
    moved = [abs(np.interp(common, level.path.index, level.path) - start) if level.end else np.inf for level in levels]
    table = pd.DataFrame([level.group.stress for level in levels])
    if any(kind.kind != "f" for kind in table.dtypes):  # the levels of a factor cannot be extrapolated to
        return None
    at_an_end = ((table == table.min()) | (table == table.max())).any(axis=1).to_numpy()
    return levels[int(np.where(at_an_end, moved, np.inf).argmin())]


def has_moved(level: Level, start: float) -> bool:
    """Whether its last median is clear of the start, and of its earlier ones, so that it marks a time."""
    change = level.path - start
    error = np.nan_to_num(level.errors.iloc[-1])
    return bool(abs(change.iloc[-1]) > max(_CLEAR * error, 0.7 * change.abs().max()))


@dataclass(frozen=True)
class Split:
    """What a backtest is shown: the first `share` of each level's test, less the level at the place `without`."""

    share: float = 1.0
    without: int | None = None

    @classmethod
    def of_mildest(cls, levels: Sequence[Level]) -> list[Split]:
        """The split that hides the mildest level, if there is one to hide."""
        found = mildest(levels)
        return [cls(1.0, place) for place, level in enumerate(levels) if level is found]

    @property
    def label(self) -> str:
        return f"the first {self.share:.0%}" if self.without is None else "the harsher levels"

    def shown(self, data: Readings, levels: Sequence[Level]) -> Readings:
        """Unaged specimens belong to no level, so they stay when one is hidden."""
        rows = data.to_frame(stress_rows=True)
        places = rows["unit"].map({unit: k for k, level in enumerate(levels) for unit in level.group.units})
        is_shown = rows["time"] <= self.share * (1 + 1e-9) * rows["time"].groupby(places).transform("max")
        if self.without is not None:
            unaged = (places == self.without) & (rows["time"] == 0) & data.is_destructive
            other: Any = levels[int(self.without == 0)].group.stress
            for name, value in other.items():
                rows.loc[unaged, data.stress_column(name)] = value
            is_shown &= (places != self.without) | unaged
        return Readings(rows[is_shown], source=data.source, labels=data.labels)

    def targets(self, levels: Sequence[Level], most: int) -> list[Level]:
        """The levels whose lives are predicted: up to `most` of those hidden that have moved enough to show one."""
        start = start_of(levels)
        moved = [one for place, one in enumerate(levels) if self.without in (None, place) and has_moved(one, start)]
        return moved[:: -(-len(moved) // most) or 1]


def mean_paths(levels: Sequence[Level]) -> Readings:
    """Readings with one unit for each level, named by its place, which follows that level's mean path."""
    frames = []
    for place, level in enumerate(levels):
        rows = pd.DataFrame({"unit": place, "time": level.means.index, "value": level.means.to_numpy()})
        stress = level.stress
        if isinstance(stress, Profile):
            steps = stress.to_frame()
            ends = steps.pop("duration").cumsum().to_numpy()
            switches = pd.DataFrame({"unit": place, "time": np.setdiff1d(ends[ends < level.end], rows["time"])})
            rows = pd.concat([rows, switches]).sort_values("time", ignore_index=True)
            stress = steps.iloc[np.searchsorted(ends, rows["time"] * (1 - 1e-12))].to_dict("list")
        frames.append(rows.assign(**stress or {}))
    return Readings(pd.concat(frames, ignore_index=True))
