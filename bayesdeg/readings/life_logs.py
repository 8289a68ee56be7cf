"""The stress that each life has seen: constant, or in steps from a log."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.histories import Histories
from bayesdeg.readings.lives import Lives, StressLogs
from bayesdeg.readings.parsing.options import listing

_ROUNDING = 1e-9  # two files may round one time differently
_MOST_STEPS = 200_000


def distinct(frame: pd.DataFrame) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """A frame's distinct rows in order, and the place of each of its rows among them."""
    codes = np.zeros(len(frame), dtype=np.int64)
    for _, column in frame.items():
        own, levels = pd.factorize(column.to_numpy(), sort=True)
        codes = pd.factorize(codes * len(levels) + own, sort=True)[0]
    return frame.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True), codes


def _last_times(lives: Lives) -> NDArray[np.float64]:
    frame = lives.to_frame()
    return np.where(np.isfinite(frame["upper"]), frame["upper"], frame["lower"])


def _keys(lives: Lives, by: str | None, logs: Iterable[str]) -> NDArray[np.object_]:
    """The name of each row's log."""
    if by is None:
        return np.full(len(lives.entry), next(iter(logs)), dtype=object)
    return lives.stresses([by], [by])[by].to_numpy()


def stress_histories(lives: Lives, names: Iterable[str], labels: Iterable[str] = (), whole: bool = False) -> Histories:
    """The histories of these stresses, as far as any unit went through them or, if `whole`, to the end of the logs."""
    stress, logs = lives.stresses(names, labels), lives.logs
    logged = [name for name in stress if logs and lives.stress_column(name) in logs.columns]
    if not logs or not logged:
        levels, of_row = distinct(stress)
        return Histories(of_row, np.arange(len(levels) + 1), np.zeros(len(levels)), levels)
    keys = _keys(lives, logs.by, logs.steps)
    of_row = distinct(stress.assign(**dict.fromkeys(logged, keys)))[1]
    longest, places = pd.Series(_last_times(lives)).groupby(of_row).max(), []
    columns, rows, begins = [1 + logs.columns.index(lives.stress_column(name)) for name in logged], [], []
    for row, last in zip(np.unique(of_row, return_index=True)[1], longest, strict=True):
        log = np.array(logs.steps[keys[row]])
        starts, values = np.r_[0.0, log[:-1, 0]], log[:, columns]
        kept = np.r_[True, (values[1:] != values[:-1]).any(axis=1) & (whole | (starts[1:] < last))]
        rows.append(np.full(kept.sum(), row))
        begins.append(starts[kept])
        places.append(values[kept])
    steps = stress.iloc[np.concatenate(rows)].reset_index(drop=True)
    steps[logged] = np.concatenate(places)
    return Histories(of_row, np.cumsum([0, *map(len, rows)]), np.concatenate(begins), steps)


@runtime_checkable
class _Stepped(Protocol):
    """What is needed of a `Profile`, which this layer cannot import."""

    repeat: bool

    def to_frame(self) -> pd.DataFrame: ...


def as_log(log: Any, by: str | None, until: float) -> Any:
    """A `Profile`, or one for each value of `by`, as a table of the times at which steps end. A file is left alone."""
    if isinstance(log, Mapping) and log and all(isinstance(own, _Stepped) for own in log.values()):
        if by is None:
            raise InputError("Name the column of the lives that says which profile each unit saw, with by=COLUMN.")
        return pd.concat([as_log(own, None, until).assign(**{by: key}) for key, own in log.items()], ignore_index=True)
    if not isinstance(log, _Stepped):
        return log
    steps = log.to_frame()
    rounds = int(until // steps["duration"].sum()) + 1 if log.repeat else 1
    if rounds * len(steps) > _MOST_STEPS:
        raise InputError(
            f"That profile repeats for more than {_MOST_STEPS:,} steps within these lives. Merge its steps."
        )
    steps = steps.iloc[np.tile(np.arange(len(steps)), rounds)].reset_index(drop=True)
    return steps.drop(columns="duration").assign(time=steps["duration"].cumsum())


def with_logs(lives: Lives, logs: StressLogs, source: str, hold: bool, quiet: bool = False) -> Lives:
    """The lives with the logs, and with a column of each logged stress as it stood at each row's last time."""
    if lives.logs is not None:
        raise InputError("These lives already have a stress log. Put all the logged stresses in one.")
    frame, last, keys = lives.to_frame(), _last_times(lives), _keys(lives, logs.by, logs.steps)
    if lost := [key for key in pd.unique(keys) if key not in logs.steps]:
        raise InputError(f"{source} has no log for {logs.by} {listing(lost, 6)}, only for {listing(logs.steps, 6)}.")
    at_last, notes = (
        np.empty((len(frame), len(logs.columns))),
        [f"The stresses {listing(logs.columns)} are from {source}."],
    )
    ends = np.empty(len(frame))
    for key, rows in pd.Series(keys).groupby(keys).indices.items():
        log = np.array(logs.steps[key])
        at_last[rows], ends[rows] = log[np.searchsorted(log[:-1, 0], last[rows]), 1:], log[-1, 0]
    if (late := last > ends * (1 + _ROUNDING)).any():
        first = late.argmax()
        outlast = (
            f"{frame['count'][late].sum():,} units outlast their log. The first, in row {frame.index[first]}, goes on "
            f"to {last[first]:g}, and its log ends at {ends[first]:g}."
        )
        if not hold:
            raise InputError(f'{outlast} Extend the log, or pass beyond="hold" to keep its last stress.')
        notes.append(f"{outlast} Its last stress was held.")
    if replaced := [name for name in logs.columns if name in frame]:
        notes.append(f"The log replaces the lives' own {listing(replaced)}.")
    frame[list(logs.columns)] = at_last
    flaws = {name: flaw for name, flaw in lives._details()["flaws"].items() if name not in logs.columns}
    changed: dict[str, Any] = {"logs": logs, "flaws": flaws, "notes": [*lives.notes, *([] if quiet else notes)]}
    return Lives(frame, **lives._details() | changed)
