"""A weighted average of posteriors, as a result like any other."""

from __future__ import annotations

import functools
import html
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core.errors import InputError, ModelWarning, require_choice, require_number, warn
from bayesdeg.core.notes import from_json, to_json
from bayesdeg.numerics.jit import Floats
from bayesdeg.results import storage
from bayesdeg.results.diagnosis import Diagnosis
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.requirement import Requirement, life_name, probability_met
from bayesdeg.results.result import Result
from bayesdeg.selection.mixture import WHICH, MixtureModel, evenly, naming, qualified

AVERAGE = "average"
_TIE = 2.0  # in elpd, and in its standard errors
_LEAST_SHARE = 0.1  # with less, a model hardly shows in a 90% interval
_LIFE_RATIO = 1.25
_RELIABILITY_GAP = 0.005
_OWN_READINGS = "readings"


def _mixed_rows(sizes: Floats, weights: Floats) -> tuple[Floats, list[Any]]:
    """Each row's model, and each model's draw in each row: as many rows as can be had without repeating a draw."""
    total = int((sizes[weights > 0] / weights[weights > 0]).min() + 1e-6)
    counts = np.diff(np.round(np.cumsum([0, *weights]) * total)).astype(int)
    which, picks = np.repeat(np.arange(len(sizes)), counts), []
    for place, (size, count) in enumerate(zip(sizes, counts, strict=True)):
        picks.append(evenly(size, total))  # in the other models' rows they are not used
        picks[-1][which == place] = evenly(size, count)
    return which.astype(float), picks


class Stack(Result):
    """An average over models, from `bd.stack`. Its draws are those of its `members`, in the shares `weights`.

    So its intervals hold the doubt about the model as well as about the parameters.
    """

    _kind = "stack"
    _model: Any  # a MixtureModel

    def __init__(self, members: Mapping[str, Posterior], record: Mapping[str, Any]) -> None:
        """`record` has the `weights`, the `scores` of `bd.compare`, the weights' `replicates` and any `problems`."""
        self._members, self._record = dict(members), dict(record)
        model: Any = MixtureModel({name: member.model for name, member in members.items()})
        which, picks = _mixed_rows(np.array([len(m.draws) for m in members.values()]), np.array(record["weights"]))
        draws, self._others = {WHICH: which}, dict[str, Floats]()
        for (name, member), rows in zip(members.items(), picks, strict=True):
            draws |= {qualified(name, key): column[rows] for key, column in member._draws.items()}
            others = {key: column[rows] for key, column in member._other_draws().items()}
            others |= {"draw": rows.astype(float)} if others else {}
            self._others |= {qualified(name, key): column for key, column in others.items()}
        data = max((member.data for member in members.values()), key=lambda own: len(own.stress_columns))
        record = {**record, "interval": "posterior"}
        super().__init__(model, data, params=None, draws=draws, notes=self._cautions(), record=record)

    @property
    def members(self) -> dict[str, Posterior]:
        """The posteriors that are averaged, by name."""
        return dict(self._members)

    @property
    def weights(self) -> pd.Series:
        return pd.Series(self._record["weights"], pd.Index(list(self._members), name="model"), name="weight")

    @property
    def table(self) -> pd.DataFrame:
        """Each model's weight, the 90% range of its stacking weight over other such units, and its score.

        A model is `tied` with the best if its elpd is within 2, or within two standard errors.
        """
        low, high = np.quantile(self._record["replicates"], [0.05, 0.95], axis=0)
        scores = self._record["scores"]
        tied = -np.array(scores["elpd_diff"]) <= _TIE * np.maximum(scores["diff_se"], 1.0)
        return self.weights.to_frame().assign(weight_low=low, weight_high=high, **scores, tied=tied)

    @property
    def params(self) -> dict[str, float]:
        """Each member's medians, and as `model` the place of the one with the most weight."""
        medians = {qualified(n, key): v for n, member in self._members.items() for key, v in member.params.items()}
        return {WHICH: float(np.argmax(self._record["weights"]))} | medians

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
        owners: dict[str, list[str]] = {}
        for name, member in self._members.items():
            for note in member.notes:
                owners.setdefault(note, []).append(name)
        return notes + [qualified(", ".join(names), note) for note, names in owners.items()]

    def diagnose(self) -> Diagnosis:
        """`.ok` if every model's fit converged, and its leave-one-unit-out score can be trusted."""
        problems = tuple(self._record["problems"])
        verdict = (
            "A model's fit or score is in doubt, and so are the weights."
            if problems
            else "Every model's fit converged."
        )
        return Diagnosis(verdict, problems, self._notes)

    def _ask(self, name: str, method: str, *given: Any, **asked: Any) -> xr.Dataset:
        """One member's own answer."""
        asked["stress"] = self._model.stress_for(name, asked.get("stress"))
        asked["step"] = self._model.step_for(name, asked.get("step"))
        with naming(name), warnings.catch_warnings(action="ignore", category=ModelWarning):
            return getattr(self._members[name], method)(*given, **asked)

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
            answer["estimate"] = ("time", np.clip(mean, 0, 1))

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

    def by_model(self, p: ArrayLike = (0.1, 0.5), **asked: Any) -> pd.DataFrame:
        """The average's lives, and each model's own beside them. The other arguments are those of `life`."""
        p = np.atleast_1d(p)
        lives = {AVERAGE: super().life(p, **asked)} | {n: self._ask(n, "life", p, **asked) for n in self._members}
        weights, keys = {AVERAGE: 1.0, **self.weights}, ["estimate", "lower", "upper"]
        rows = {
            (life_name(fraction), name): [weights[name], *(life[key].item(index) for key in keys)]
            for index, fraction in enumerate(p)
            for name, life in lives.items()
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["life", "model"])
        return pd.DataFrame(list(rows.values()), index, ["weight", *keys])

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each model's weight, and its parameters as in its own summary."""
        replicates, parts = np.array(self._record["replicates"]), []
        low, high = np.quantile(replicates, tail_probabilities(level, "two"), axis=0)
        weights = pd.DataFrame({"estimate": self.weights, "lower": low, "upper": high, "sd": replicates.std(axis=0)})
        if self._record.get("own_weights"):
            weights = weights.assign(lower=self.weights, upper=self.weights, sd=0.0)
        for name, member in self._members.items():
            weight = weights.loc[[name]].set_axis(["weight"]).assign(meaning="the model's share of the average")
            own = member.summary(level)
            parts.append(pd.concat([weight, own])[own.columns].add_prefix(qualified(name, ""), axis=0))
        table = pd.concat(parts).rename_axis("parameter")
        table.attrs = {"interval": self.interval, "level": level, "model": self._model.to_spec()}
        return table

    def _other_draws(self) -> dict[str, Floats]:
        return self._others

    def _groups(self) -> dict[str, xr.Dataset]:
        groups: dict[str, xr.Dataset] = {}
        for place, member in enumerate(self._members.values()):
            own = member._groups() | ({} if member.data == self._data else {_OWN_READINGS: member.data.to_dataset()})
            own["header"] = xr.Dataset(attrs={"json": to_json({"notes": member.notes, "record": member._record})})
            groups |= {f"model_{place}_{name}": group for name, group in own.items()}
        return groups

    @classmethod
    def _restore(cls, model: Any, saved: storage.Saved) -> Stack:
        members: dict[str, Posterior] = {}
        for place, (name, own_model) in enumerate(model.members.items()):
            prefix, data = f"model_{place}_", saved.data
            groups = {key.removeprefix(prefix): group for key, group in saved.groups.items() if key.startswith(prefix)}
            if data is not None and _OWN_READINGS in groups:
                data = type(data).from_dataset(groups.pop(_OWN_READINGS))
            header = from_json(groups.pop("header").attrs["json"])
            members[name] = Posterior._restore(own_model, storage.Saved(header, groups, data))
        return cls(members, saved.header["record"])

    def _headline(self) -> str:
        return f"Average of {len(self._members)} models. {self.diagnose().verdict}"

    def _lines(self) -> list[str]:
        models = [qualified(name, member.model.describe()) for name, member in self._members.items()]
        return [*models, *self._record["problems"], *(f"Note: {note}" for note in self._notes)]

    def __repr__(self) -> str:
        return "\n".join([self._headline(), self.table.to_string(float_format="{:.2f}".format), *self._lines()])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(line)}</li>" for line in self._lines())
        table = self.table.to_html(float_format="{:.2f}".format)
        return f"<p><b>{html.escape(self._headline())}</b></p>{table}<ul>{items}</ul>"
