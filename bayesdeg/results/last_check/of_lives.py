"""The part of the last check that needs a threshold: do the predicted lives agree with the failures in the test?

At each tested stress and at several times, the number of units known to have failed, and the number known to be
working, are compared with the model's prediction by a binomial test.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from bayesdeg.core.draws import count_of, some, take, thinning
from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.core.settings import rough_lives
from bayesdeg.core.wording import number
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.profile import Stress, describe_stress, stress_among
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Lives, Readings
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.trend import scatter
from bayesdeg.results.limits import beyond, by_characteristic
from bayesdeg.results.protocol import Draws, Predictor, Trait
from bayesdeg.results.question import Question
from bayesdeg.results.setting import in_words
from bayesdeg.results.stress_groups import StressGroup, stress_groups

ONE_UNIT = Note(
    "one_unit",
    Severity.GRAVE,
    "Only one unit was tested, so this is that unit's own life. One unit shows no scatter between units, so there is "
    "no B10, and no reliability of the product.",
    "For those, test five units or more.",
)
_UNLIKELY = 0.001  # the level of each test. There are many, but they are strongly correlated
_SLACK, _SLACK_OF_SET_POINTS = 1.1, 2.0  # the factor by which a life may be off; more with an error_sd
_CLEAR = 2.0  # sds of a reading, by which it must miss the threshold to show the state of its unit
_MOST_LEVELS, _MOST_TIMES, _MOST_DRAWS = 8, 8, 15


@dataclass(frozen=True)
class _Seen:
    """The units under one stress: when each was last known to be working, and first known to have failed."""

    label: str
    stress: Stress
    working: Floats  # 0 if never
    failed: Floats  # infinite if never
    counts: Floats
    read_once_at: Floats | None = None  # each specimen's time of reading, in a destructive test
    independent: float = 1.0  # lots over units, if lots differ: the units of one lot are not independent

    def failures_by(self, time: float) -> tuple[float, float]:
        """How many are known to have failed, and of how many."""
        among = True if (at := self.read_once_at) is None else (time / 1.5 < at) & (at <= time)
        return self.counts[among & (self.failed <= time)].sum(), np.sum(self.counts * among)

    def survivors_at(self, time: float) -> tuple[float, float]:
        """How many are known to be working, and of how many. Units that left the test unfailed before do not count."""
        if (at := self.read_once_at) is None:
            among = (self.working >= time) | np.isfinite(self.failed)
        else:
            among = (time <= at) & (at < 1.5 * time)
        return self.counts[among & (self.working >= time)].sum(), self.counts[among].sum()


def _states(model: Predictor, draws: Draws, data: Readings, threshold: Any, group: StressGroup) -> pd.DataFrame:
    """For each unit of the group that was read, when its readings last showed it `working`, and first `failed`."""
    frame, stress = data.to_frame()[data.censoring == 0], stress_among(group.stress, model.stress)
    if (rows := frame[frame["unit"].isin(group.units)]).empty:
        return pd.DataFrame(columns=["working", "failed"], dtype=float)
    start = float(np.median(model.typical_paths(draws, np.zeros(1), stress)))
    margin = 0.0 if Trait.DESTRUCTIVE in model.traits else _CLEAR * scatter(rows)
    past, time, unit = pd.Series(beyond(rows["value"], threshold, start), rows.index), rows["time"], rows["unit"]
    stays_past = (past >= margin) & ~(past.groupby(unit).shift(-1) < 0)  # one wild reading is no failure
    working = time.where(past.groupby(unit).cummax() < -margin, 0.0).groupby(unit).max()
    return pd.DataFrame({"working": working, "failed": time.where(stays_past, np.inf).groupby(unit).min()})


def _in_readings(model: Predictor, draws: Draws, data: Any, threshold: Any) -> Iterator[_Seen]:
    """A unit has failed once it has in any way, and is known to be working only while it is in every way."""
    lots, ends = data.lots if Trait.LOTS in model.traits else {}, data._last()["time"]
    limits = by_characteristic(threshold)
    parts = [own for own in model.marginals(draws, data) if own[0] in limits]
    for group in some(stress_groups(data, list(model.stress)), _MOST_LEVELS):
        ways = [_states(part, own, readings, limits[name], group) for name, part, own, readings in parts]
        if isinstance(data, JointReadings):
            last = ends[list(group.units)]
            is_dead = last.index.isin(list(data.deaths))
            ways.append(pd.DataFrame({"working": last * (1 - 1e-9 * is_dead), "failed": last.where(is_dead, np.inf)}))
        if (states := pd.concat(ways, axis=1)).empty:
            continue
        times = states[["working"]].fillna(0.0).min(axis=1).to_numpy(), states[["failed"]].min(axis=1).to_numpy()
        once = ends[states.index].to_numpy() if isinstance(data, Readings) and data.is_destructive else None
        share = len({lots[name] for name in group.units}) / len(group.units) if lots else 1.0
        yield _Seen(in_words(group.label, data), group.stress, *times, np.ones(len(states)), once, share)


def _in_lives(model: Predictor, data: Lives) -> Iterator[_Seen]:
    if data.logs or data.entry.any():  # each such unit has a distribution of its own
        return
    frame = data.to_frame().reset_index(drop=True)
    stresses = data.stresses(model.stress, [name for name, law in model.laws.items() if isinstance(law, Factor)])
    stresses = stresses.reset_index(drop=True)
    levels = stresses.groupby(list(stresses)).indices.values() if model.stress else [np.arange(len(frame))]
    for rows in sorted(levels, key=len)[-_MOST_LEVELS:]:
        stress = stresses.iloc[rows[0]].to_dict() or None
        label = in_words(describe_stress(stress), data)
        yield _Seen(label, stress, *frame.loc[rows, ["lower", "upper", "count"]].to_numpy().T)


def _chance_of_as_many(count: float, among: float, shares: Floats, least: float, independent: float) -> float:
    """The binomial probability of at least `count` of `among` units, at the median of the predicted `shares`.

    If `count` is under half of the units, that share is raised to `least`, so that one odd unit cannot reject a model.
    Both numbers are multiplied by `independent`.
    """
    shares = np.clip(np.nan_to_num(shares, nan=1.0), 0.0 if 2 * count >= among else least, 1.0)
    return float(betainc(independent * count, independent * (among - count) + 1, np.median(shares))) if count else 1.0


def _contradiction(seen: _Seen, model: Predictor, draws: Draws, question: Question) -> Note | None:
    """A note if far more units at this stress failed early, or lasted long, than the model predicts."""
    slack = _SLACK_OF_SET_POINTS if any(law and law.error_sd for law in model.laws.values()) else _SLACK
    lifetime = model.lifetime(draws, question.threshold, seen.stress, question.step)
    early, late = (
        np.array(some(np.unique(ends[(ends > 0) & np.isfinite(ends)]).tolist(), _MOST_TIMES))
        for ends in (seen.failed, seen.working)
    )
    if not len(asked := np.minimum(np.r_[early * slack, late / slack], lifetime.schedule.end)):
        return None
    times, order = np.unique(asked, return_inverse=True)
    failed = lifetime.failure(draws, times)[0][:, order].T
    trials = [(True, time, *seen.failures_by(time), own, 0.1) for time, own in zip(early, failed, strict=False)]
    trials += [
        (False, t, *seen.survivors_at(t), 1 - own, 0.5) for t, own in zip(late, failed[len(early) :], strict=True)
    ]
    chances = [_chance_of_as_many(*trial[2:], seen.independent) for trial in trials]
    if min(chances) >= _UNLIKELY:
        return None
    is_early, time, count, among, shares, _ = trials[int(np.argmin(chances))]
    where = f" {'at' if isinstance(seen.stress, Mapping) else 'for'} {seen.label}" if seen.stress else ""
    found = f"had failed by {number(time)}" if is_early else f"were still working at {number(time)}"
    text = (
        f"The {'data' if model.of_lives else 'readings'} contradict the model{where}: {count:,.0f} of {among:,.0f} "
        f"units {found}, where it expects at most {np.median(shares):.0%}. "
        f"Its lives are too {'long' if is_early else 'short'}."
    )
    cure = "another distribution or stress law" if model.of_lives else "another shape, or phases"
    return Note("crossings", Severity.GRAVE, text, f"Look at the fit among the data, and try {cure}.")


@rough_lives()
def _first_contradiction(model: Predictor, draws: Draws, data: Readings | Lives, question: Question) -> list[Note]:
    model, draws = model.only_for(take(draws, thinning(count_of(draws), _MOST_DRAWS)))
    question = question.but(threshold=model.checked_threshold(question.threshold))
    levels = _in_lives(model, data) if isinstance(data, Lives) else _in_readings(model, draws, data, question.threshold)
    for seen in levels:
        with contextlib.suppress(InputError):  # the model cannot be asked about this level
            if note := _contradiction(seen, model, draws, question):
                return [note]
    return []


def objections_to_lives(
    model: Predictor, draws: Draws, data: Readings | Lives | None, notes: Iterable[str], question: Question
) -> list[Note]:
    """Notes on where the test contradicts the predicted lives. Of the question, only the threshold and step matter."""
    if data is None or isinstance(data, Lives) != model.of_lives:
        return []
    found = [] if with_code(notes, "no_trend") else _first_contradiction(model, draws, data, question)
    return found + [ONE_UNIT] * (not isinstance(data, Lives) and len(data.units) == 1 and not model.fixed)


def why_only_a_bound(
    notes: Iterable[str], model: Predictor, data: Readings | Lives | None, stress: Stress
) -> Note | None:
    """The note that says why a life at this stress has no upper end, if there is one."""
    for note in with_code(notes, "no_trend", "one_level_failed"):
        levels = _in_lives(model, data) if note.code == "one_level_failed" and isinstance(data, Lives) else ()
        if not any(seen.stress == stress and np.isfinite(seen.failed).any() for seen in levels):
            return note
    return None
