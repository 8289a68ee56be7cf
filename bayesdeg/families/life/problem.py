"""A life model on one data set."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from bayesdeg.core.collinearity import entangled
from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Space, Support, Values
from bayesdeg.families.life.censoring import draw_lives, inspection_plan
from bayesdeg.families.life.existence import fits_without_scatter, runs_away, tightest_ends
from bayesdeg.families.life.kernels import likelihood as kernel
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats, Ints, pack
from bayesdeg.readings.lives import Lives

if TYPE_CHECKING:
    from bayesdeg.families.life.family import LifeFamily

_MOST_WRITTEN_OUT = 2000  # up to here each unit gets its own row, so that leave-one-out leaves out one unit
FEW_FAILURES = 10
_MOST_INFLATION = 5.0


def _sigma(prior: Prior) -> Parameter:
    names: dict[str, Any] = dict.fromkeys(("name", "coordinate", "definition"), "sigma")
    return Parameter(**names, support=Support.POSITIVE, prior=prior, guess=1.0, limits=(1e-6, 1e2), box=(0.02, 5))


class LifeProblem(Problem):
    """`y` holds each life's lower and upper end. `times` is a copy, from which `draw` takes the censoring."""

    kernel = kernel
    draw: Any = staticmethod(draw_lives)

    def __init__(self, model: LifeFamily, lives: Lives) -> None:
        self.model, self.data = model, lives
        rows = lives.one_per_row() if len(lives) <= _MOST_WRITTEN_OUT else lives
        frame, stress = rows.to_frame(), rows.stresses(model.stress)
        levels, self.condition_of = np.unique(stress.to_numpy(dtype=float), axis=0, return_inverse=True)
        self.conditions = pd.DataFrame(levels, columns=stress.columns)
        self.y = self.times = np.array(frame[["lower", "upper"]], order="C")
        self.units, self.counts = tuple(map(str, range(1, len(frame) + 1))), np.full(len(frame), 2)
        self.group_sizes = frame["count"].to_numpy()
        plan, self.reals = inspection_plan(self.y, self.condition_of)
        self.layout = pack([[model.shape.is_normal], self.condition_of, self.group_sizes, *plan])
        features = model.features(self.conditions)
        self.constants = model.constants() | {f"g_{column}": g for column, g in features.items()}

    def theta_parts(self, values: Values) -> list[Any]:
        features = {column: values[f"g_{column}"] for column in self.model.stress}
        return [values.get("sigma", 1.0), self.model.location(values, features)]

    @functools.cached_property
    def space(self) -> Space:
        parameters, constants = self.model.coordinates(self)
        sigma = [_sigma(self.model.sigma_prior(self.data))] if self.model.shape.has_sigma else []
        space = Space([*sigma, *parameters], self.model.fixed, self.constants | constants)
        if not self.model.priors_identify and (mixed := self._entangled(*self._linearised(space)[::2])):
            raise InputError(
                f"The {len(self.conditions)} stress conditions of this test cannot tell apart {', '.join(mixed)}. "
                "Test more combinations of the stresses, leave a term out, or give its value in `fixed`."
            )
        return space

    def _linearised(self, space: Space) -> tuple[list[str], Floats, Floats]:
        """The parameters that move the locations, the locations at a guess, and their slopes in those parameters."""
        moving = [i for i, p in enumerate(space.free) if p.name != "sigma" and not p.pivot]
        nudges = 1e-30j * np.eye(len(space.free) + 1, len(space.free))[[*moving, -1]]
        locations = self.thetas(space.values(space.search_point({}) + nudges), len(nudges))[:, kernel.LOCATIONS :]
        return [space.free[i].name for i in moving], locations[-1].real, locations[:-1].imag.T / 1e-30

    @functools.cached_property
    def _linear(self) -> tuple[list[str], Floats, Floats]:
        return self._linearised(self.space)

    @staticmethod
    def _entangled(names: list[str], slopes: Floats) -> list[str]:
        return [name for name, mixed in zip(names, entangled(slopes), strict=True) if mixed] if names else []

    def why_no_maximum(self, weights: Floats | None = None) -> str:
        """Why the likelihood of the units of positive weight has no maximum, or "" if it has one."""
        kept = slice(None) if weights is None else weights > 0
        names, locations, slopes = self._linear
        if not self.space.free:
            return ""
        if np.isinf(self.y[kept, 1]).all():
            return "No unit failed, so the likelihood rises for ever with the life."
        if mixed := self._entangled(names, slopes[np.unique(self.condition_of[kept])]):
            return f"These lives cannot tell apart {', '.join(mixed)}."
        with np.errstate(divide="ignore"):
            ends = tightest_ends(np.log(self.y[kept]), self.condition_of[kept], len(self.conditions))
        if runs_away(slopes, *ends):
            return (
                "Too few stress conditions have both a failure and time survived, so the likelihood rises for ever "
                "as the life at the others moves away."
            )
        if any(p.name == "sigma" for p in self.space.free) and fits_without_scatter(slopes, locations, *ends):
            return "The failures are too few to show any scatter, so the likelihood rises as sigma falls to zero."
        return ""

    def _inflation_note(self) -> list[str]:
        """Name the parameters whose effects the design nearly confuses."""
        names, _, slopes = self._linear
        sizes = np.bincount(self.condition_of, self.group_sizes)
        varying = np.ptp(slopes, axis=0) > 1e-9 * np.abs(slopes).max(axis=0, initial=0.0)
        if varying.sum() < 2 or self._entangled(names, slopes):
            return []
        covariance = np.cov(slopes[:, varying].T, aweights=sizes, ddof=0)
        inflation = np.sqrt(np.diag(np.linalg.pinv(covariance)) * np.diag(covariance))
        if not (weak := np.array(names)[varying][inflation > _MOST_INFLATION].tolist()):
            return []
        return [
            f"The stresses change almost together, so the test can barely tell apart {', '.join(weak)}: their errors "
            f"are up to {inflation.max():.0f} times those of a balanced design."
        ]

    @functools.cached_property
    def notes(self) -> list[str]:
        failures, notes = self.data.failures, self._inflation_note()
        if not failures:
            notes.append(
                'No unit failed, so the data give only a lower bound: ask with side="lower". Estimates, upper ends, '
                "and the effects of shape and stress come from the priors; give what is known in `fixed` or `priors`."
            )
        elif reason := self.why_no_maximum():
            notes.append(f"{reason} The priors settle what the data leave open.")
        elif failures < FEW_FAILURES:
            notes.append(
                Note(
                    "asymptotic",
                    f"With {failures} failure{'s' * (failures > 1)} the priors matter, and asymptotic intervals tend "
                    "to be too narrow.",
                )
            )
        if self.group_sizes.max() > 1:
            notes.append("A row with a count is one observation in the graph, so leave-one-out leaves out all of it.")
        return notes

    def starts(self) -> list[dict[str, float]]:
        """A regression of ln time on the locations' slopes, from a wide and a narrow scatter."""
        names, locations, slopes = self._linear
        space, times = self.space, np.where(np.isfinite(self.y[:, 1]), self.y[:, 1], self.y[:, 0])
        step = np.linalg.lstsq(slopes[self.condition_of], np.log(times) - locations[self.condition_of], rcond=1e-8)[0]
        z = space.search_point({})
        z[[p.name in names for p in space.free]] += step
        fitted = {
            p.name: float(p.from_search(at)) for p, at in zip(space.free, np.clip(z, *space.limits.T), strict=True)
        }
        return [fitted, fitted | {"sigma": 0.3}, {"sigma": 3.0}]

    def standardised(self, params: Mapping[str, float], times: Floats) -> Floats:
        """The Z of times whose last axis is over the rows."""
        theta = self.theta(params)
        with np.errstate(divide="ignore"):
            return (np.log(times) - theta[kernel.LOCATIONS + self.condition_of]) / theta[kernel.SIGMA]

    def residuals(self, params: Mapping[str, float], rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each row's normal score, and its stresses. A censored life gets a draw from within its interval, which
        keeps the scores standard normal (the randomised quantile residuals of Dunn and Smyth)."""
        censored = self.y[:, 0] < self.y[:, 1]
        before, after = self.model.shape.cumulative_hazard(self.standardised(params, self.y.T))
        gained = -np.log1p(rng.random(len(before)) * np.expm1(before - after))
        scores = -ndtri_exp(-before - np.where(censored, gained, 0.0))
        rows = {"unit": self.units, "lower": self.y[:, 0], "upper": self.y[:, 1], "censored": censored}
        stresses = self.conditions.iloc[self.condition_of].reset_index(drop=True)
        return pd.DataFrame(rows | {"residual": scores}), stresses

    def levels(self) -> Ints:
        return self.condition_of

    def identified(self, weights: Floats) -> bool:
        return not self.why_no_maximum(weights)

    def check_estimate(self, params: Mapping[str, float]) -> None:
        if reason := self.why_no_maximum(self.weights):
            raise InputError(reason)

    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        return {"log_likelihood": self.evaluate_many(thetas, self.y, np.ones(len(self.y)))}
