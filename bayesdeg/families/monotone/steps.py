"""Readings as steps from each unit's start, and the readings that no monotone path can give."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.families.base.baseline import common_start
from bayesdeg.numerics.jit import Floats

TIE = 1e-15  # of a reading: a smaller step is only the rounding of floats
FEWEST_CELLS, MOST_CELLS = 3, 15
_NAMED = 3


def first_readings(frame: pd.DataFrame) -> pd.Series:
    """By unit, the readings at t = 0."""
    return frame[frame["time"] == 0].groupby("unit", sort=False)["value"].first()


def own_starts(frame: pd.DataFrame) -> pd.Series:
    """Each unit's reading at t = 0, else 0."""
    read = first_readings(frame)
    starts = read.reindex(frame["unit"].unique(), fill_value=0.0)
    unread, changes = starts.index.difference(read.index, sort=False), frame["value"] - frame["unit"].map(read)
    if len(read) and len(unread) and read.abs().min() > changes.abs().max():
        cure = f"Give initial={read.iloc[0]:g}" if common_start(frame) is not None else "Add its start, or leave it out"
        raise InputError(
            f"Unit {unread[0]!r} has no reading at t = 0, so it would start at 0, but the others start near "
            f"{read.median():g}. {cure}."
        )
    return starts


def _listing(faults: pd.DataFrame) -> str:
    named = [
        f"unit {row.unit!r} from {row.before:.10g} to {row.value:.10g} at time {row.time:g}"
        for row in faults.head(_NAMED).itertuples()
    ]
    return "; ".join(named) + (f"; and {len(faults) - _NAMED} more" if len(faults) > _NAMED else "")


def _count(faults: pd.DataFrame, verb: str, verbs: str) -> str:
    return f"1 reading {verbs}" if len(faults) == 1 else f"{len(faults)} readings {verb}"


class Steps:
    """The readings after t = 0, each with the level `before` it and its `step` in the direction of the paths."""

    def __init__(self, frame: pd.DataFrame, starts: pd.Series, sign: int) -> None:
        self._all, self._sign = frame.assign(start=frame["unit"].map(starts)), sign
        rows = self._all.loc[frame["time"] > 0, ["unit", "time", "value", "start"]]
        earlier = rows.groupby("unit", sort=False)[["time", "value"]].shift()
        before = earlier["value"].fillna(rows["start"])
        step = sign * (rows["value"] - before)
        self.frame = rows.assign(
            before=before,
            step=step.mask(step.abs() <= TIE * before.abs(), 0.0),
            interval=rows["time"] - earlier["time"].fillna(0.0),
            is_first=earlier["time"].isna(),
        )

    @property
    def ties(self) -> int:
        return int((self.frame["step"] == 0).sum())

    def grid(self) -> float | None:
        """The coarsest gauge that could have given these steps, if they lie on one."""
        steps = np.unique(self.frame.loc[self.frame["step"] > 0, "step"])
        for gauge in steps[:1] / np.arange(1, 51) if len(steps) else ():
            if np.abs(steps / gauge - np.round(steps / gauge)).max() < 1e-4:
                return float(f"{gauge:.6g}")
        return None

    def check(self, process: str, resolution: float | None) -> None:
        self._check_times()
        rows, way = self.frame, "rise" if self._sign > 0 else "fall"
        # An exact start may lie anywhere in the first reading's bin.
        if len(backward := rows[rows["step"] < -0.4999 * (resolution or 0.0) * rows["is_first"]]):
            start = " If the start is wrong, give `initial`." if backward["is_first"].any() else ""
            raise InputError(
                f"{_count(backward, 'go', 'goes')} backwards, but {process} paths can only {way}: "
                f"{_listing(backward)}.{start} Readings that go both ways need "
                'bd.PathModel(noise_clock="dose", measurement_error=True), of kind "path".'
            )
        if resolution is None and self.ties:
            ties, grid = rows[rows["step"] == 0], self.grid()
            raise InputError(
                f"{_count(ties, 'show', 'shows')} no change, which {process} paths never do: {_listing(ties)}. If the "
                "readings are rounded, give the gauge's step as `resolution`"
                + (f"; these look like resolution={grid:g}." if grid else ".")
            )
        finer = rows[~rows["is_first"] & (rows["step"] > 0) & (rows["step"] < 0.75 * (resolution or 0.0))]
        if len(finer):
            raise InputError(
                f"{_count(finer, 'change', 'changes')} by less than resolution={resolution:g}: {_listing(finer)}. "
                "The resolution is the step to which the readings were rounded."
            )

    def _check_times(self) -> None:
        at_zero = self._all[self._all["time"] == 0]
        if len(odd := at_zero[(at_zero["value"] - at_zero["start"]).abs() > 1e-14 * at_zero["start"].abs()]):
            unit, value, start = odd.iloc[0][["unit", "value", "start"]]
            twice = at_zero.loc[at_zero["unit"] == unit, "value"].nunique() > 1
            cure = "Keep one reading at t = 0." if twice else 'With initial="auto" each unit starts at its own reading.'
            raise InputError(f"Unit {unit!r} reads {value:g} at t = 0, which contradicts a start at {start:g}. {cure}")
        if len(repeats := self.frame[self.frame["interval"] == 0]):
            unit, time, before, value = repeats.iloc[0][["unit", "time", "before", "value"]]
            raise InputError(
                f"Unit {unit!r} has more than one reading at time {time:g} ({before:g}, {value:g}). Keep one of them, "
                "or use bd.PathModel(measurement_error=True)."
            )

    def scatter(self, resolution: float) -> float:
        """Roughly, the sd of an increment before rounding, from each reading's distance to its neighbours' chord."""
        steps, intervals = (self.frame[name].to_numpy() for name in ("step", "interval"))
        share = intervals[:-1] / (intervals[:-1] + intervals[1:])
        distances: Floats = (steps[:-1] - share * (steps[:-1] + steps[1:]))[~self.frame["is_first"].to_numpy()[1:]]
        if not len(distances):  # no unit was read twice
            return 0.5 * float(np.std(steps)) if len(steps) else 0.0
        # The largest distances are left out, since they are as often the bend of the mean path.
        typical = np.minimum(np.abs(distances), max(np.quantile(np.abs(distances), 0.9), 3 * resolution))
        return float(np.sqrt(max(2 * np.mean(typical**2) - resolution**2 / 4, 0.0)))

    def are_hidden_by(self, resolution: float) -> bool:
        """Whether the gauge is coarser than the steps scatter."""
        return self.scatter(resolution) < resolution

    def cells(self, resolution: float | None) -> int:
        """The number of cells in a rounding bin, such that a uniform level in each adds about 1% to the variance."""
        if resolution is None:
            return 0
        wanted = 4 * resolution / max(self.scatter(resolution), resolution / MOST_CELLS)
        return int(np.clip(2 * np.ceil((wanted - 1) / 2) + 1, FEWEST_CELLS, MOST_CELLS))
