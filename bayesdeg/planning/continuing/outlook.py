"""`if_continued`: how much narrower a life will be known, and the chance that it will then meet a requirement."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.draws import by_weight, count_of, evenly, take
from bayesdeg.core.errors import (
    BayesdegWarning,
    FitError,
    InputError,
    require_count,
    require_fraction,
    require_known,
)
from bayesdeg.core.estimates import life_name
from bayesdeg.core.settings import one_blas_thread
from bayesdeg.core.space import Support
from bayesdeg.core.wording import number, sentence
from bayesdeg.numerics.jit import Floats
from bayesdeg.planning.continuing.designs import lives_design, readings_design
from bayesdeg.planning.continuing.futures import Futures, TrendFutures
from bayesdeg.readings import Lives
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.results.from_draws.lives import why_unbounded
from bayesdeg.results.intervals import percentile
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.selection.average import Average
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.trend.model import TrendMixture

_RANKED = 400  # draws, among which the futures are spread evenly by their life
_OF_ANSWER, _OF_MODEL = 24, 8  # futures: as many as cost a fit or two of each
_FAR = 200.0  # in ln life


def _factor(width: float, digits: int = 3) -> str:
    """The digits count from 1, which is no width at all."""
    if not np.isfinite(width):
        return "an endless range"
    return f"a factor of {width:.2f}" if width < 2 else f"a factor of {number(float(f'{width:.{digits}g}'))}"


@dataclass(frozen=True, repr=False, eq=False)
class Outlook(Shown):
    """What going on with a test would give. A width is the upper end of the life's interval over its lower end.

    `width_now` is today's, and `width` the median over simulated futures. `probability` is the chance that the life
    will then be shown to exceed the `requirement`, or None without one. `futures` has a row for each.
    """

    p: float
    level: float
    time: float | None
    units: int
    time_unit: str
    width_now: float
    width: float
    requirement: float | None
    probability: float | None
    futures: pd.DataFrame
    notes: tuple[str, ...]
    _setting: str = ""

    def _plan(self) -> str:
        more = f"{self.units} more unit{'s' * (self.units != 1)}"
        if self.time is None:
            return f"with {more}, tested as long as these"
        return f"if the test runs on to {number(self.time)} {self.time_unit}" + f" with {more}" * bool(self.units)

    def _today(self, digits: int = 3) -> str:
        return f"The {100 * self.level:g}% interval of {life_name(self.p)} now spans {_factor(self.width_now, digits)}."

    def _expected(self, digits: int = 3) -> str:
        return f"{_factor(self.width, digits)} {self._plan()}"

    def _sentences(self) -> list[str]:
        widths, count = self.futures["width"], len(self.futures)
        found = [f"{self._today()} Expect {self._expected()}."]
        if self.requirement is not None and self.probability is not None:
            chance = 10 * round(10 * self.probability)
            words = "small" if chance == 0 else "high" if chance == 100 else f"about {chance}%"
            found.append(
                f"The chance is {words} that {life_name(self.p)} will then be shown to exceed "
                f"{number(self.requirement)} {self.time_unit}, with probability {100 * self.level:g}%."
            )
        if count > 1 and np.isfinite(widths.min()):
            found.append(f"In {count} simulated futures the factor ran from {widths.min():.3g} to {widths.max():.3g}.")
        return found

    def _parts(self, is_wide: bool) -> Parts:
        return [
            *[sentence(f"for the life {self._setting}")] * bool(self._setting),
            " ".join(self._sentences()),
            *noted(self.notes),
        ]


def _logs(lives: Floats) -> Floats:
    return np.log(np.clip(lives, np.exp(-_FAR), np.exp(_FAR)))


def _knowledge(informed: Floats, plain: Floats) -> Callable[[Floats], Floats]:
    """Priors on a life and similar products weigh an answer's draws. They are carried on as one normal term."""
    (low, mean, high), (own_low, own_mean, own_high) = np.quantile(
        _logs(np.array([informed, plain])), [0.16, 0.5, 0.84], 1
    ).T
    precision, own = 4 / (high - low) ** 2, 4 / (own_high - own_low) ** 2

    def weighed(lives: Floats) -> Floats:
        apart = _logs(lives) - mean
        logs = -0.5 * max(precision - own, 0.0) * apart**2 + min(precision, own) * (mean - own_mean) * apart
        return lives[by_weight(np.exp(logs - logs.max()), len(logs))]

    return weighed


def _check(result: Result) -> None:
    members = result.members.values() if isinstance(result, Average) else [result]
    if result.data is None or count_of(result._draws) < 30:
        raise InputError("This needs a fit to one test, with draws for its intervals. For a new test, use bd.Plan.")
    if isinstance(result.data, JointReadings):
        raise InputError("This cannot go on with a test of several characteristics or sudden deaths. Fit one alone.")
    if any(one.data != result.data for one in members):
        raise InputError("These models were fitted to different data. Ask one of the `members`.")
    if any(law and law.error_sd for one in members for law in one.model.laws.values()):
        raise InputError("This cannot allow for an error in the stress, which more time does not cut. Fit without it.")


def _required(requirement: Any, p: float) -> tuple[float | None, float]:
    if isinstance(requirement, Mapping):
        require_known("key of requirement:", requirement, ("time", "reliability"))
        requirement = requirement.get("time"), requirement.get("reliability")
    if isinstance(requirement, tuple | list) and len(requirement) == 2:
        return Support.POSITIVE.check("time", requirement[0]), 1 - require_fraction("reliability", requirement[1])
    return None if requirement is None else Support.POSITIVE.check("requirement", requirement), require_fraction("p", p)


def length_of(data: Any) -> float:
    return data.longest if isinstance(data, Lives) else float(data.to_frame()["time"].max())


def _design(result: Result, time: float | None, units: int) -> Any:
    data, columns = result.data, list(result.model.stress)
    if time is not None and time < (length := length_of(data)):
        raise InputError(f"time is the age to which the test runs on, so it must be at least {length:g}, not {time:g}.")
    if time is None and not units:
        raise InputError("Give the `time` to which the test runs on, or a number of further `units`, or both.")
    return (lives_design if isinstance(data, Lives) else readings_design)(data, columns, time, units)


def _chance_above(bounds: Floats, required: float) -> float:
    """The share of the bounds that exceed it, interpolated between them."""
    return 1 - float(
        np.interp(np.log(required), np.sort(_logs(bounds)), np.linspace(0, 1, 2 * len(bounds) + 1)[1::2], 0, 1)
    )


def if_continued(
    result: Result,
    time: float | None,
    units: int,
    p: float,
    requirement: Any,
    question: Question,
    count: int | None,
    seed: int,
) -> Outlook:
    _check(result)
    time, units = None if time is None else Support.POSITIVE.check("time", time), require_count("units", units, least=0)
    (required, p), design = _required(requirement, p), _design(result, time, units)
    usual = _OF_ANSWER if isinstance(result, Answer) else _OF_MODEL
    count = usual if count is None else require_count("futures", count)
    rng = np.random.default_rng(require_count("seed", seed, least=0))
    now = result.life(p, level=question.level, **question.of_life)
    plain = result._unweighed() if isinstance(result, Answer) else result
    futures = (TrendFutures if isinstance(plain.model, TrendMixture) else Futures)(plain, design, p, question)

    rows, why = [], why_unbounded(result, question)
    with (
        warnings.catch_warnings(action="ignore", category=BayesdegWarning),
        np.errstate(all="ignore"),
        one_blas_thread(),
    ):
        ranked, others = (take(one._draws, evenly(count_of(one._draws), _RANKED)) for one in (result, plain))
        lives = futures.lives_at(result.model, ranked)
        weighed = np.asarray if plain is result else _knowledge(lives, futures.lives_at(plain.model, others))
        for place in np.argsort(lives)[((np.arange(count) + 0.5) * _RANKED / count).astype(int)]:
            try:
                then = weighed(futures.lives(take(ranked, np.array([place])), int(rng.integers(2**31))))
            except (FitError, InputError) as error:
                failure = error
                continue
            shares = (0.5, *question.tails, 1 - question.level)
            rows.append([lives[place], *(percentile(then, share) for share in shares)])
    if not rows:
        raise FitError(f"No future of this test could be analysed. {failure}")
    table = pd.DataFrame(rows, columns=["true life", "estimate", "lower", "upper", "lower bound"], dtype=float)
    table["width"] = (table["upper"] / table["lower"]).fillna(np.inf)

    notes = [now.attrs["caution"]] if "caution" in now.attrs else []
    if why:
        notes.append(f"{why} So these futures come mostly from the priors, and the width is only a guess.")
    if len(rows) < count:
        notes.append(f"{count - len(rows)} of {count} futures could not be analysed, and are left out. {failure}")
    with np.errstate(all="ignore"):
        width_now = float(np.nan_to_num(now["upper"] / now["lower"], nan=np.inf, posinf=np.inf))
    return Outlook(
        *(p, question.level, time, units, unit_of_time(result.data.labels["time"])),
        width_now=width_now,
        width=float(percentile(table["width"].to_numpy(), 0.5)),
        requirement=required,
        probability=None if required is None else _chance_above(table["lower bound"].to_numpy(), required),
        futures=table,
        notes=tuple(notes),
        _setting=result._setting(question),
    )
