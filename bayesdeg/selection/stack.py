"""An average of posteriors whose weights come from stacking."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, ModelWarning, require_choice, require_number, warn
from bayesdeg.core.estimates import reworded
from bayesdeg.core.glossary import RESULTS
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.diagnosis import Diagnosis
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.requirement import Requirement, probability_met
from bayesdeg.selection.average import Average

_TIE = 2.0  # in elpd, and in its standard errors
_LEAST_SHARE = 0.1  # with less, a model hardly shows in a 90% interval
_LIFE_RATIO = 1.25
_RELIABILITY_GAP = 0.005


@documented(RESULTS)
class Stack(Average):
    """An average over models, from `bd.stack`. Its draws are those of its `members`, in the shares `weights`.

    So its intervals hold the uncertainty about the model as well as about the parameters. Its record has the
    `scores` of `bd.compare`, and the weights' `replicates`.
    """

    _kind = "stack"

    @property
    def table(self) -> pd.DataFrame:
        """Each model's weight, the 90% range of its stacking weight over other such units, and its score.

        A model is `tied` with the best if its elpd is within 2, or within two standard errors.
        """
        low, high = np.quantile(self._record["replicates"], [0.05, 0.95], axis=0)
        scores = self._record["scores"]
        tied = -np.array(scores["elpd_diff"]) <= _TIE * np.maximum(scores["diff_se"], 1.0)
        return self.weights.to_frame().assign(weight_low=low, weight_high=high, **scores, tied=tied)

    def reweighted(self, weights: Mapping[str, float]) -> Stack:
        """The same models with weights of your own, which are scaled to sum to 1. A model left out gets none."""
        if not isinstance(weights, Mapping | pd.Series):
            raise InputError('Pass the weights by name, as in {"gamma": 1, "Wiener": 1}.')
        given = dict.fromkeys(self._members, 0.0)
        for name, weight in weights.items():
            given[require_choice("model", name, self._members)] = require_number(f"The weight of {name!r}", weight)
        if min(given.values()) < 0 or not sum(given.values()) > 0:
            raise InputError("No weight may be negative, and one must be positive.")
        shares = [weight / sum(given.values()) for weight in given.values()]
        return Stack(self._members, self._record | {"weights": shares, "own_weights": True})

    def _cautions(self) -> list[str]:
        table, notes = self.table, []
        if self._record.get("own_weights"):
            notes.append("The weights are your own, not those of stacking.")
        elif len(tied := table[table["tied"]]) > 1:
            ranges = "; ".join(f"{r.Index!r} {r.weight_low:.2f} to {r.weight_high:.2f}" for r in tied.itertuples())
            notes.append(
                f"{len(tied)} models predict these {self._record['units']} units about equally well. Resampling the "
                f"units gives them weights of: {ranges}. The weights judge the readings, not the extrapolation: "
                "look at each model's answer with by_model()."
            )
        return notes + super()._cautions()

    def diagnose(self) -> Diagnosis:
        """`.ok` if every model's fit converged, and its leave-one-unit-out score can be trusted."""
        problems = tuple(self._record["problems"])
        verdict = (
            "A model's fit or score is in doubt, and so are the weights."
            if problems
            else "Every model's fit converged."
        )
        return Diagnosis(verdict, problems, self._notes)

    def _with_dissent(self, answer: xr.Dataset, dissents: Callable[[str], str]) -> xr.Dataset:
        """Warn of each model that the data do not rule out, and whose answer the average does not reflect."""
        table = self.table
        found = [
            f"{name!r} fits about as well as the best, but has weight {weight:.2f} and {words}."
            for name, weight in table.loc[table["tied"] & (table["weight"] < _LEAST_SHARE), "weight"].items()
            if (words := dissents(name))
        ]
        if found and not self._record.get("own_weights"):
            note = (
                f"{' '.join(found)} The interval all but leaves this out. Choose on physical grounds, or give each "
                "model a share with reweighted()."
            )
            warn(note, ModelWarning)
            answer.attrs["note"] = f"{answer.attrs.get('note', '')} {note}".strip()
        return answer

    def _beside_members(self, method: str, *given: Any, **asked: Any) -> xr.Dataset:
        """A life, with each member's own estimate in `attrs["by_model"]`."""
        answer, own = getattr(super(), method)(*given, **asked), {}
        for name in self._members:
            try:
                own[name] = self._ask(name, method, *given, **asked)["estimate"].to_numpy().ravel()
            except InputError:  # the question suits the average, so this model's life outlasts the profile
                own[name] = np.full(answer["estimate"].size, np.inf)
        answer.attrs["by_model"] = "; ".join(
            f"{name} (weight {weight:.2f}): {', '.join(f'{life:.4g}' for life in own[name][:5])}"
            for name, weight in self.weights.items()
        )
        estimate, lower, upper = (answer[key].to_numpy().ravel() for key in ("estimate", "lower", "upper"))

        def dissents(name: str) -> str:
            lives = own[name]
            far = (lives > _LIFE_RATIO * estimate) | (estimate > _LIFE_RATIO * lives)
            if not len(at := np.flatnonzero(far | (lives < lower) | (lives > upper))):
                return ""
            return f"gives a life of {lives[at[0]]:.4g} where the average gives {estimate[at[0]]:.4g}"

        return self._with_dissent(answer, dissents)

    def life(self, p: ArrayLike, **asked: Any) -> xr.Dataset:
        """As `Result.life`. `attrs["by_model"]` has each model's estimate. It warns if a rival model is left out."""
        return self._beside_members("life", p, **asked)

    def remaining_life(self, unit_or_readings: Any = None, **asked: Any) -> xr.Dataset:
        """As `Result.remaining_life`, with `attrs["by_model"]`. A new unit's readings also weight the models."""
        return self._beside_members("remaining_life", unit_or_readings, **asked)

    def reliability(self, times: ArrayLike, **asked: Any) -> xr.Dataset:
        """As `Result.reliability`: the weighted mean of the models' curves. It warns if a rival model is left out."""
        answer = super().reliability(times, **asked)

        @functools.cache
        def curve(name: str) -> Floats:
            return self._ask(name, "reliability", times, **asked)["estimate"].to_numpy()

        if self.weights.max() < 1:  # the mixture holds only some of each model's draws, and the mean can use them all
            mean = sum(weight * curve(name) for name, weight in self.weights.items() if weight)
            answer["estimate"] = ("time", np.clip(mean, answer["lower"].to_numpy(), answer["upper"].to_numpy()))
            answer = reworded(answer)

        def dissents(name: str) -> str:
            own = curve(name)
            estimate, lower, upper = (answer[key].to_numpy() for key in ("estimate", "lower", "upper"))
            gaps = np.maximum(np.minimum(lower, estimate) - own, own - np.maximum(upper, estimate))
            if gaps[at := gaps.argmax()] < _RELIABILITY_GAP:
                return ""
            return f"gives R({answer['time'].item(at):.4g}) = {own[at]:.3f} where the average gives {estimate[at]:.3f}"

        return self._with_dissent(answer, dissents)

    def requirement(self, time: float, reliability: float, **asked: Any) -> Requirement:
        """As `Posterior.requirement`. It warns if a rival model is left out."""
        met = probability_met(self, time, reliability, **asked)
        self.reliability([time], **asked)
        return met

    def _weight_summary(self, level: float) -> pd.DataFrame:
        if self._record.get("own_weights"):
            return super()._weight_summary(level)
        replicates = np.array(self._record["replicates"])
        low, high = np.quantile(replicates, tail_probabilities(level, "two"), axis=0)
        return pd.DataFrame({"estimate": self.weights, "lower": low, "upper": high, "sd": replicates.std(axis=0)})
