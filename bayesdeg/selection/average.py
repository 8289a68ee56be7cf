"""A weighted average of posteriors, as a result like any other."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core.display import Parts, noted
from bayesdeg.core.docstrings import documented
from bayesdeg.core.draws import evenly
from bayesdeg.core.errors import ModelWarning
from bayesdeg.core.estimates import life_name
from bayesdeg.core.glossary import RESULTS
from bayesdeg.core.notes import Note, as_note, from_json, to_json
from bayesdeg.core.vectors import variable_name
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.results import storage
from bayesdeg.results.composite import naming, qualified
from bayesdeg.results.diagnosis import Diagnosis
from bayesdeg.results.from_draws.quantities import ENERGY, SAMPLE
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.question import Question
from bayesdeg.results.reported import Reported
from bayesdeg.results.result import Result
from bayesdeg.selection.mixture import WHICH, MixtureModel

AVERAGE = "average"
_OWN_READINGS = "readings"


def _mixed_rows(sizes: Floats, weights: Floats, most: float) -> tuple[Floats, list[Any]]:
    """Each row's model, and each model's draw in each row: as many rows as can be had without repeating a draw."""
    total = int(min((sizes[weights > 0] / weights[weights > 0]).min() + 1e-6, most))
    counts = np.diff(np.round(np.cumsum([0, *weights]) * total)).astype(int)
    which, picks = np.repeat(np.arange(len(sizes)), counts), []
    for place, (size, count) in enumerate(zip(sizes, counts, strict=True)):
        picks.append(evenly(size, total))  # in the other models' rows they are not used
        picks[-1][which == place] = evenly(size, count)
    return which.astype(float), picks


@documented(RESULTS)
class Average(Reported):
    """Its draws are those of its `members`, in the shares `weights`."""

    _model: MixtureModel

    def __init__(self, members: Mapping[str, Posterior], record: Mapping[str, Any]) -> None:
        """`record` has the `weights`, any `problems`, and perhaps the most `draws` to keep."""
        self._members, self._record = dict(members), dict(record)
        model = MixtureModel({name: member.model for name, member in members.items()})
        sizes = np.array([len(member.draws) for member in members.values()])
        which, picks = _mixed_rows(sizes, np.array(record["weights"]), record.get("draws", np.inf))
        draws, self._others = {WHICH: which}, dict[str, Floats]()
        for (name, member), rows in zip(members.items(), picks, strict=True):
            draws |= {qualified(name, key): column[rows] for key, column in member._draws.items()}
            others = {key: column[rows] for key, column in member._other_draws().items()}
            others |= {"draw": rows.astype(float)} if others else {}
            self._others |= {qualified(name, key): column for key, column in others.items()}
        data = max((member.data for member in members.values()), key=lambda own: len(own.stress_columns))
        record, (model, draws) = {**record, "interval": "posterior"}, self._extended(model, draws, data)
        super().__init__(model, data, params=None, draws=draws, notes=self._cautions(), record=record)

    def _extended(
        self, model: MixtureModel, draws: dict[str, Floats], data: Any
    ) -> tuple[MixtureModel, dict[str, Floats]]:
        """The mixture and its draws, with whatever the kind of average adds to them."""
        return model, draws

    @property
    def members(self) -> dict[str, Posterior]:
        """The posteriors that are averaged, by name."""
        return dict(self._members)

    @property
    def weights(self) -> pd.Series:
        return pd.Series(self._record["weights"], pd.Index(list(self._members), name="model"), name="weight")

    @property
    def leader(self) -> Posterior:
        """The member with the most weight. Its model is the one that the report checks and plots."""
        return self._members[str(self.weights.idxmax())]

    @property
    def table(self) -> pd.DataFrame:
        """Each model's weight."""
        return self.weights.to_frame()

    @property
    def params(self) -> dict[str, float]:
        """Each member's medians, and as `model` the place of the one with the most weight."""
        medians = {qualified(n, key): v for n, member in self._members.items() for key, v in member.params.items()}
        return {WHICH: float(np.argmax(self._record["weights"]))} | medians

    def _cautions(self) -> list[str]:
        owners: dict[Note, list[str]] = {}
        for name, member in self._members.items():
            for note in member.notes:
                owners.setdefault(as_note(note), []).append(name)
        return [
            note if len(names) == len(self._members) else note.of(", ".join(names)) for note, names in owners.items()
        ]

    @abstractmethod
    def diagnose(self) -> Diagnosis: ...

    @property
    def _has_converged(self) -> bool:
        return all(member._has_converged for member in self._members.values())

    def _ask(self, name: str, method: str, *given: Any, **asked: Any) -> xr.Dataset:
        """One member's own answer."""
        asked["stress"] = self._model.stress_for(name, asked.get("stress"))
        asked["step"] = self._model.step_for(name, asked.get("step"))
        with naming(name), warnings.catch_warnings(action="ignore", category=ModelWarning):
            return getattr(self._members[name], method)(*given, **asked)

    def by_model(self, p: ArrayLike = (0.1, 0.5), **asked: Any) -> pd.DataFrame:
        """The average's lives, and each model's own beside them. The other arguments are those of `life`."""
        p, asked = np.atleast_1d(p), asked | Question.of(asked).filled_from(self._remembered).of_life
        lives = {AVERAGE: Result.life(self, p, **asked)} | {n: self._ask(n, "life", p, **asked) for n in self._members}
        weights, keys = {AVERAGE: 1.0, **self.weights}, ["estimate", "lower", "upper"]
        rows = {
            (life_name(fraction), name): [weights[name], *(life[key].item(index) for key in keys)]
            for index, fraction in enumerate(p)
            for name, life in lives.items()
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["life", "model"])
        return pd.DataFrame(list(rows.values()), index, ["weight", *keys])

    def part(self, name: str) -> Result:
        """That of the `leader`, with no allowance; see `Result.part`."""
        return self.leader.part(name)

    def _weight_summary(self, level: float) -> pd.DataFrame:
        return pd.DataFrame({"estimate": self.weights, "lower": self.weights, "upper": self.weights, "sd": 0.0})

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each model's weight, and its parameters as in its own summary."""
        weights, parts = self._weight_summary(level), []
        for name, member in self._members.items():
            weight = weights.loc[[name]].set_axis(["weight"]).assign(meaning="the model's share of the average")
            own = member.summary(level)
            parts.append(pd.concat([weight, own])[own.columns].add_prefix(qualified(name, ""), axis=0))
        table = pd.concat(parts).rename_axis("parameter")
        table.attrs = {"interval": self.interval, "level": level, "model": self._model.to_spec()}
        return table

    @property
    def _chain_rows(self) -> Ints:
        """The members' draws are interleaved, each in its own order, so that every chain has them in their shares."""
        which = pd.Series(self._draws[WHICH])
        progress = (which.groupby(which).cumcount() + 0.5) / which.map(which.value_counts())
        most = min(member._shape[0] for member in self._members.values())
        chains = max(count for count in range(1, most + 1) if len(which) % count == 0)
        return np.argsort(progress.to_numpy(), kind="stable").reshape(chains, -1)

    def _sources(self) -> tuple[list[Any], Ints, Ints]:
        sizes = np.array([len(member.draws) for member in self._members.values()])
        which, picks = _mixed_rows(sizes, np.array(self._record["weights"]), self._record.get("draws", np.inf))
        rows = evenly(len(which), len(self._draws[WHICH]))  # a trend repeats short chains
        places = which[rows].astype(np.int64)
        return list(self._members.values()), places, np.array(picks)[places, rows]

    def _quantities(self) -> xr.Dataset:
        """Each draw's `member`, and what every member that has draws has too, in the same meaning."""
        members, which, rows = self._sources()
        each = {place: members[place]._quantities() for place in np.unique(which)}
        words = [{variable_name(k): v for k, v in members[place].model.meanings().items()} for place in each]
        first = next(iter(each.values()))
        shared = first[
            [
                name
                for name, column in first.items()
                if all(name in own and own[name].shape[1:] == column.shape[1:] for own in each.values())
                and (name == ENERGY or len({own.get(str(name)) for own in words}) == 1)
            ]
        ]
        found = shared.isel({SAMPLE: 0 * rows}, missing_dims="ignore").copy(deep=True)
        for name in found:
            for place, own in each.items():
                found[name].data[which == place] = own[name].to_numpy()[rows[which == place]]
        names = ", ".join(f"{place} is “{name}”" for place, name in enumerate(self._members))
        return found.assign(member=(SAMPLE, which)).assign_attrs(note=f"`member` is each draw's model: {names}.")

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
    def _restore(cls, model: Any, saved: storage.Saved) -> Self:
        return cls(cls._saved_members(model, saved), saved.header["record"])

    @staticmethod
    def _saved_members(model: Any, saved: storage.Saved) -> dict[str, Posterior]:
        members: dict[str, Posterior] = {}
        for place, (name, own_model) in enumerate(model.members.items()):
            prefix, data = f"model_{place}_", saved.data
            groups = {key.removeprefix(prefix): group for key, group in saved.groups.items() if key.startswith(prefix)}
            if data is not None and _OWN_READINGS in groups:
                data = type(data).from_dataset(groups.pop(_OWN_READINGS))
            header = from_json(groups.pop("header").attrs["json"])
            members[name] = Posterior._restore(own_model, storage.Saved(header, groups, data))
        return members

    def _headline(self) -> str:
        return f"Average of {len(self._members)} models. {self.diagnose().verdict}"

    def _lines(self) -> list[str]:
        models = [qualified(name, member.model.describe()) for name, member in self._members.items()]
        return [*models, *self._record["problems"], *noted(self._notes)]

    _style: ClassVar = {"float_format": "{:.2f}".format}

    def _parts(self, is_wide: bool) -> Parts:
        return [self._headline(), self.table, *self._lines()]
