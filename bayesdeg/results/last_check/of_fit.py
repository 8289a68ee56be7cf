"""The part of the last check that needs no threshold: does the fit follow the readings' trend and stress effect?"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesdeg.core.draws import count_of, some, take, thinning
from bayesdeg.core.notes import Note, Severity
from bayesdeg.laws.stress_laws import TemperatureLaw
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.readings.measures import name_of
from bayesdeg.readings.memo import memoised
from bayesdeg.readings.parsing.headings import looks_like_stress
from bayesdeg.readings.trend import CentredSeries, ends_going, shows_trend
from bayesdeg.results.protocol import Draws, Fittable, Predictor
from bayesdeg.results.setting import in_words
from bayesdeg.results.stress_groups import StressGroup, stress_groups
from bayesdeg.results.typical_paths import path_misfit

NO_TREND = Note(
    "no_trend",
    Severity.GRAVE,
    "The readings show no trend beyond their scatter, so the product may not be ageing at all. A life then has only "
    "a lower bound.",
    "To get an upper one, test for longer or at a higher stress.",
)
_STEADY = Note(
    "steady_part",
    Severity.CAUTION,
    "Its readings show no trend beyond their scatter, so when it would reach a limit rests on the priors.",
)
_MOST_LEVELS, _MOST_TIMES, _MOST_DRAWS = 12, 24, 25
_LEAST_SLOPE = 0.1  # of that of the readings; a fit that is flatter has missed their trend
_SURELY = 0.95  # the share of the draws that must have a negative alpha
_VAGUE = 0.5  # a posterior sd of alpha above which the data say little about the acceleration
_VERBS = {"up": "rise", "down": "fall"}


class _Trends:
    """The trend of the readings, found without a model. `way` is "up" or "down" if that is beyond doubt, else None."""

    def __init__(self, data: Readings, stress: tuple[str, ...]) -> None:
        self.frame, self.columns = data.to_frame(), [data.stress_column(name) for name in stress]
        self.exists, series = shows_trend(self.frame), CentredSeries(self.frame, self.columns)
        self.way, self.ends_going = series.clear_way(), functools.cache(self._ends_going)
        self.groups = stress_groups(data, stress)
        self._slope, self._levels = 0.0, list[tuple[StressGroup, Floats, Floats]]()
        for group in some(self.groups, _MOST_LEVELS):
            own = self.frame["unit"].isin(group.units).to_numpy()
            self._slope += series.time[own] @ series.value[own]
            self._levels.append((group, self.frame["time"].to_numpy()[own], series.time[own]))

    def _ends_going(self, direction: str) -> bool:
        return ends_going(self.frame, direction, self.columns)

    def share_followed(self, model: Predictor, draws: Draws) -> float:
        """The least-squares slope of the model's typical paths over that of the readings: 1 if it follows them."""
        slope = 0.0
        for group, times, centred in self._levels:
            grid = np.array(some(np.unique(times).tolist(), _MOST_TIMES))
            with np.errstate(all="ignore"):
                path = np.median(model.typical_paths(draws, grid, group.stress), axis=0)
                slope += float(centred @ np.interp(times, grid, path))
        return slope / self._slope if self._slope else 1.0

    @functools.cached_property
    def only_aged(self) -> StressGroup | None:
        """The stress level whose readings show a trend, if exactly one of several does."""
        if not 1 < len(self.groups) <= _MOST_LEVELS:
            return None
        frame, unaged = self.frame, (self.frame["time"] == 0) & self.frame["unit"].is_unique
        aged = [g for g in self.groups if shows_trend(frame.loc[frame["unit"].isin(g.units) | unaged].iloc[:, :3])]
        return aged[0] if len(aged) == 1 else None


_trends = memoised(_Trends)


def objections_to_paths(model: Fittable, draws: Draws, data: Readings) -> Iterator[Note]:
    """Notes on where the fitted paths disagree with the readings. `draws` are a posterior's, or one point estimate."""
    draws = {name: np.ravel(column) for name, column in draws.items()}
    for name, part, own, readings in () if model.of_lives else model.marginals(draws, data):
        for note in _objections(part, own, readings):
            yield note if not name else (_STEADY if note is NO_TREND else note).of(name)


def _objections(model: Any, draws: Draws, data: Readings) -> Iterator[Note]:
    seen = _trends(data, tuple(model.stress))
    if not seen.exists:
        yield NO_TREND
        return
    if seen.way and (
        seen.share_followed(model, take(draws, thinning(count_of(draws), _MOST_DRAWS))) < _LEAST_SLOPE
        or (seen.way != model.direction and not seen.ends_going(model.direction))
    ):
        cure = 'Try initial="fitted", or another shape.'
        if seen.way != model.direction:
            cure = f'Check the threshold, or pass direction="{seen.way}".'
        text = f"The readings {_VERBS[seen.way]} over time, and the model does not have them go that way to failure."
        yield Note("wrong_way", Severity.GRAVE, text, cure)
    elif model.stress and (misfit := path_misfit(model, draws, data)).ratio > 1:
        yield Note("contradicted", Severity.GRAVE, str(misfit), "Try another shape or stress law.")
    effects = [draws[name] for name in {f"alpha_{c}" for c in model.stress} & draws.keys() - {*model.prior_overrides}]
    if any(np.std(own) > _VAGUE for own in effects) and seen.only_aged:
        yield Note(
            "one_level_aged",
            Severity.CAUTION,
            f"Only the units at {in_words(seen.only_aged.label, data)} have clearly changed. So the data give the "
            "least that the stress does, and the rest of its effect comes from the priors. Even the lower bound may be "
            "too high.",
            "Test the other levels for longer, or give what you know of the activation energy as Ea in `priors`.",
        )


def reversed_stresses(model: Predictor, draws: Draws) -> Iterator[Note]:
    """A note for each stress that the fit says slows ageing, though its law or its heading says that it should not."""
    for column, law in model.laws.items():
        is_heat = isinstance(law, TemperatureLaw)
        for name, effects in draws.items():
            constant = model._stated.get(name)
            is_effect = constant.column == column if constant else name.endswith(f"alpha_{column}")
            if not is_effect or name in model.fixed or not (is_heat or looks_like_stress(column)):
                continue
            if np.mean(effects < (constant.of_slope(0.0) if constant else 0)) >= _SURELY:
                yield Note(
                    "reversed_stress",
                    Severity.GRAVE,
                    f"In these data {'heat' if is_heat else 'stress'} slows ageing: the higher the {name_of(column)}, "
                    "the longer the units last. So the life comes out shortest at the mildest stress, and cannot be "
                    "carried beyond the tested levels.",
                    "Check whether the levels' labels were swapped. If not, another mechanism is at work.",
                )
