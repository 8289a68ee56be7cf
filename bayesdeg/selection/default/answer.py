"""The result of the default analysis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.core.display import Parts, cautioned
from bayesdeg.core.docstrings import documented
from bayesdeg.core.draws import by_weight, evenly, take
from bayesdeg.core.errors import InputError, require_fraction
from bayesdeg.core.glossary import RESULTS
from bayesdeg.core.notes import Note, Severity, as_note
from bayesdeg.core.vectors import gathered
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.results import storage
from bayesdeg.results.composite import qualified
from bayesdeg.results.diagnosis import Diagnosis
from bayesdeg.results.from_draws.quantities import SAMPLE, shortened
from bayesdeg.results.in_service.units import UnitsInService
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.question import Question
from bayesdeg.selection.allowance import PARAMETERS, Allowance, AllowingMixture
from bayesdeg.selection.allowance_in_service import WhollyAllowingMixture
from bayesdeg.selection.average import Average
from bayesdeg.selection.backtest_result import Backtest
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.default import moisture, sources
from bayesdeg.selection.default.assumed import Assumed
from bayesdeg.selection.mixture import WHICH, MixtureModel
from bayesdeg.selection.trend.lifetime import ROW
from bayesdeg.selection.trend.model import TrendMixture
from bayesdeg.selection.trend.trend import DRAWS, Trend

_ENOUGH_DRAWS = 2000
_NO_ALLOWANCE = Note(
    "no_allowance",
    Severity.CAUTION,
    "This has no allowance for a wrong shape: it takes the fitted shapes as right beyond the readings. If ageing "
    "speeds up later, as at a battery's knee, units will fail far sooner than this says.",
    "bd.fit has one, unless it is given single=True or allowance=False.",
)


@documented(RESULTS)
class Answer(Average):
    """What `bd.fit` returns. It predicts like any result, from its `members` in the shares `weights`.

    Every method takes the threshold and the stress that were given to `bd.fit`, unless it is given others. A unit
    with readings of its own goes on at its last stress.
    """

    _kind = "answer"

    _mle: MLEFit | None = None  # of the leader; it is not saved

    def __init__(
        self,
        members: Mapping[str, Posterior],
        record: Mapping[str, Any],
        trend: Trend | None = None,
        earlier: Mapping[str, Any] | None = None,
    ) -> None:
        self._trend, self._earlier = trend, dict(earlier or {})
        super().__init__(members, record)
        self._tell_members()

    requirement = Posterior.requirement

    @classmethod
    def of(cls, members: Mapping[str, Posterior], weights: Mapping[str, float], allowance: Allowance | None) -> Answer:
        """An answer from posteriors of the same readings.

        Parameters
        ----------
        weights
            Each member's share, by name.
        allowance
            The allowance for shapes that no member has, or None.
        """
        shares = np.array([weights[name] for name in members], dtype=float)
        record = {"weights": (shares / shares.sum()).tolist(), "allowance": allowance and vars(allowance)}
        record |= {"allows_in_service": True}
        # Neighbouring draws are alike, so half of them say nearly as much, in half the time.
        fewest = min(len(member.draws) for member in members.values())
        return cls(members, record | ({"draws": max(fewest // 2, _ENOUGH_DRAWS)} if allowance else {}))

    def _following(self, trend: Trend | None) -> Answer:
        """The same members, with the trend in place of the allowance."""
        if trend is None:
            return self
        return Answer(self._members, self._record | {"draws": min(len(trend), DRAWS)}, trend, self._earlier)

    def _resampled(self, weights: Floats) -> Answer:
        """With its draws taken afresh from its pool, evenly along the sum of these weights."""
        rows = by_weight(weights, len(self._rows))
        return Answer(self._members, self._record | {"rows": rows.tolist()}, self._trend)

    def _unweighed(self) -> Answer:
        """Without the weights that a prior on a life or a similar product gave its draws."""
        if "rows" not in self._record:
            return self
        return self._resampled(np.ones(len(self._pool[ROW if self._trend else WHICH])))

    def _assuming(self, assumed: Assumed, earlier: Mapping[str, Any]) -> Answer:
        answer = self._concluded(self._mle, assumed=vars(assumed), earlier=list(earlier))
        answer._earlier = dict(earlier)
        return answer

    def _groups(self) -> dict[str, xr.Dataset]:
        earlier = {f"earlier_{place}": own.to_dataset() for place, own in enumerate(self._earlier.values())}
        return super()._groups() | (self._trend.to_groups() if self._trend else {}) | earlier

    @classmethod
    def _restore(cls, model: Any, saved: storage.Saved) -> Answer:
        members, record, groups = cls._saved_members(model, saved), saved.header["record"], saved.groups
        trend = Trend.from_groups(groups, next(iter(members.values())).model.laws) if "trend" in groups else None
        labels = enumerate(record.get("earlier", ()))
        return cls(members, record, trend, {label: storage.data_of(groups[f"earlier_{k}"]) for k, label in labels})

    def _concluded(self, mle: MLEFit | None, **record: Any) -> Answer:
        """With the `question`, the `title`, any `choice`, the `cautions`, the `remarks` and the answer in `words`."""
        answer = self._recording(**record)
        answer._mle = mle
        answer._tell_members()
        return answer

    def _tell_members(self) -> None:
        """Each remembers the answer's question too."""
        if "question" in self._record:
            question, self._members = self._remembered, dict(self._members)
            for name, member in self._members.items():
                own = question.but(stress=self._model.stress_for(name, question.stress))
                self._members[name] = member._recording(question=own.to_record())

    def _extended(
        self, model: MixtureModel, draws: dict[str, Floats], data: Any
    ) -> tuple[MixtureModel, dict[str, Floats]]:
        """The draws are some `rows` of a pool. Only where knowledge has weighed them are they not simply its first."""
        if self._trend:
            self._pool = {ROW: np.arange(float(len(self._trend)))}
            self._rows = np.array(self._record.get("rows", range(self._record["draws"])))
            # Short chains are repeated, so that they do not cost the trend any of its draws.
            draws = take(draws, evenly(len(draws[WHICH]), len(self._rows)))
            return TrendMixture(model.members, self._trend, data), draws | take(self._pool, self._rows)
        if self._record["allowance"] is not None:
            own = Allowance(**self.allowance).draws(len(draws[WHICH]))
            kind = WhollyAllowingMixture if self._record.get("allows_in_service") else AllowingMixture
            model, draws = kind(model.members, draws, data, own), draws | own
        self._pool, self._rows = draws, np.array(self._record.get("rows", range(len(draws[WHICH]))))
        self._others = take(self._others, self._rows)
        return model, take(draws, self._rows)

    def _has_mean(self, paths: Floats, sds: Floats) -> bool:
        return not self._trend and super()._has_mean(paths, sds)  # a trend's few draws that quicken most would rule it

    def _pool_lives(self, p: float, question: Question) -> Floats:
        return self._lifetime(question).quantile(self._pool, np.array([p]))[0][:, 0]

    def _sources(self) -> tuple[list[Any], Ints, Ints]:
        members, which, rows = super()._sources()
        return (members, which, rows) if self._trend else (members, which[self._rows], rows[self._rows])

    def _quantities(self) -> xr.Dataset:
        """With those of the trend or the allowance. The trend's activation energy is the one that the lives follow."""
        own = {name: self._draws[name] for name in PARAMETERS if name in self._draws}
        own |= (
            {name: draws for name, (draws, _) in self.model.trend_parameters(self._draws).items()}
            if self._trend
            else {}
        )
        own = {name: draws for name, draws in shortened(self._model, own).items() if np.ptp(draws)}
        return super()._quantities().assign(gathered(own, (SAMPLE,)))

    def _own_prior(self) -> xr.Dataset:
        return gathered(
            shortened(self._model, self.model.prior_constants(len(self._rows)) if self._trend else {}), (SAMPLE,)
        )

    def _units_in_service(self, asked: Any) -> UnitsInService:
        in_service = super()._units_in_service(asked)
        is_allowed = self._trend or (self._has_allowance and self._record.get("allows_in_service"))
        in_service.notes[:0] = [] if is_allowed else [_NO_ALLOWANCE]
        return in_service

    @property
    def params(self) -> dict[str, float]:
        """Each member's medians, as `model` the place of the `leader`, and no allowance."""
        return super().params | {name: 0.0 for name in (*PARAMETERS, ROW) if name in self._draws}

    @property
    def allowance(self) -> dict[str, float]:
        """Its size for `shape` and for `stress`: about the sd of ln life for each factor e beyond the data.

        Towards longer lives, that for the shape is only `later` times as large; towards shorter ones, `tail` is the
        power of its normal score. `misfit` is a further sd of ln life, anywhere outside the data.

        An answer that follows a trend has no such sizes. It gives its nearest ones: the mean quickening as `shape`, the
        sd of a level's departure as `stress`, and that of the jump as `misfit`.
        """
        if trend := self._trend:
            sizes = (
                trend["quickening"].mean(),
                trend["departure"].mean() * bool(self._model.stress),
                trend["jump"].std(),
            )
            shape, stress, misfit = (round(min(float(size), 2.0), 3) for size in sizes)
            return vars(Allowance(shape, stress, 0.0, misfit))
        return vars(Allowance(**self._record["allowance"] or {"shape": 0.0, "stress": 0.0}))

    @property
    def _has_allowance(self) -> bool:
        return any(self.allowance[part] for part in ("shape", "stress", "misfit"))

    def with_allowance(self, shape: float, stress: float | None = None, misfit: float = 0.0) -> Answer:
        """The same average with another allowance; `with_allowance(0)` turns it off.

        It takes the place of any trend, so the shape of the path is then that of the `members`. Like them, it
        takes nothing from a prior on a life or from a similar product.

        Parameters
        ----------
        shape, stress, misfit
            The sizes, as in `allowance`. Without `stress`, that is `shape` too.

        Returns
        -------
        Answer
            Its `cautions` are still those of the first answer.
        """
        if self._model.of_lives:
            raise InputError("An allowance is for the paths of readings, and this answer is of failure times.")
        size = Allowance(
            **self.allowance | {"shape": shape, "stress": shape if stress is None else stress, "misfit": misfit}
        )
        record = {key: own for key, own in self._record.items() if key not in ("rows", "assumed", "earlier")}
        return Answer(self._members, record | {"allowance": vars(size), "words": ""})

    @property
    def _assumed(self) -> Assumed:
        return Assumed(**self._record.get("assumed", {}))

    @property
    def assumptions(self) -> pd.DataFrame:
        """A row for each prior, for `shapes` and for `earlier`.

        It has what was `given`; a prior's posterior; the life without it, which is blank if there would be none; the
        `share` of the answer's precision that is owed to it; and whether it is in `conflict` with the data.
        """
        return self._assumed.table()

    @property
    def borrowing(self) -> pd.DataFrame:
        """For each earlier test, its `weight` from 0 to 1, and whether it is in `conflict` with this one.

        Its `agreement` is the factor by which the data raise the odds that the two products are alike.
        """
        return self._assumed.borrowing()

    @property
    def earlier(self) -> dict[str, Any]:
        """The `Readings` or `Lives` of each earlier test."""
        return dict(self._earlier)

    @property
    def backtest(self) -> Backtest | None:
        """How the method did with part of these readings hidden. None for failure times, or if no choice was made."""
        return self._choice.backtest if self._choice else None

    @property
    def _choice(self) -> Choice | None:
        return Choice.from_record(self._record["choice"]) if self._record.get("choice") else None

    def uncertainty(self, p: float = 0.1, *, threshold: float | None = None, stress: Stress = None) -> pd.DataFrame:
        """Where the uncertainty of a life comes from: the units, the parameters, the shape and the stress law.

        Parameters
        ----------
        p
            The fraction failed: 0.1 is B10.
        threshold, stress
            By default those given to `bd.fit`.

        Returns
        -------
        DataFrame
            Each source's `share` of the variance of ln life, and the `factor` either way that it alone would give a
            90% interval. `attrs["advice"]` says what further testing would narrow it most.
        """
        if self._model.of_lives:
            raise InputError("This splits the uncertainty of paths, and this answer is of failure times.")
        answer = self if self._record["allowance"] else self.with_allowance(0.0)
        question = self._asked(threshold, stress)
        threshold, units = self._model.checked_threshold(question.threshold), len(self.data.units)
        variances = sources.of_trend if self._trend else sources.of_allowance
        asked = (units, require_fraction("p", p), question)
        found = variances(answer.model, answer._draws, *asked)
        if "rows" in self._record and answer is self:  # weights tie the sources together, so only their sum is kept
            plain = self._unweighed()
            shares = variances(plain.model, plain._draws, *asked)
            found = found.sum() * shares / shares.sum()
        table = sources.table_of(found)
        table.attrs = sources.advice(table, self._data, question.stress, threshold)
        return table

    @property
    def cautions(self) -> list[str]:
        """What could put the life outside its interval, the weightiest first, for the question put to `bd.fit`."""
        return list(self._record.get("cautions", ()))

    def _cautions_at(self, question: Question) -> tuple[str, ...]:
        if "cautions" not in self._record:
            return super()._cautions_at(question)
        if question.of_life == (asked := self._remembered).of_life:
            return tuple(self.cautions)
        setting = self._setting(asked)
        return tuple(f"For the life {setting}: {own}" if setting else own for own in self.cautions)

    @property
    def remarks(self) -> list[str]:
        """What else the checks noticed. The average and the allowance are meant to cover these."""
        return list(self._record.get("remarks", ()))

    @property
    def candidates(self) -> pd.DataFrame:
        """The shapes or models that were tried, the best first.

        For programs that read them, `merit` repeats a shape's `weight`, and `backtest error, %` is blank.
        """
        if (choice := self._choice) is None or choice.shapes is None:
            return self.table if choice is None else choice.table
        former = {"merit": choice.shapes["weight"], "backtest error, %": np.nan}
        return choice.shapes.assign(**{name: own for name, own in former.items() if name not in choice.shapes})

    @property
    def priors(self) -> pd.DataFrame:
        """Those of the `leader`."""
        return self.leader.priors

    def predictive_check(self, **settings: Any) -> Any:
        """That of the `leader`; see `Posterior.predictive_check`."""
        return self.leader.predictive_check(**settings)

    def residual_check(self, **settings: Any) -> Any:
        """That of the `leader`; see `Posterior.residual_check`."""
        return self.leader.residual_check(**settings)

    def prior_sensitivity(self, *given: Any, **settings: Any) -> Any:
        """That of the `leader`; see `Posterior.prior_sensitivity`.

        Parameters
        ----------
        *given, **settings
            The question.
        """
        return self.leader.prior_sensitivity(
            *given, **settings | Question.of(settings).filled_from(self._remembered).of_life
        )

    @property
    def idata(self) -> xr.DataTree:
        """The ArviZ tree of the `leader`."""
        return self.leader.idata

    def diagnose(self) -> Diagnosis:
        """`.ok` if the sampler converged for every member."""
        if len(self._members) == 1:
            return self.leader.diagnose()
        found = {name: member.diagnose() for name, member in self._members.items()}
        problems = tuple(as_note(problem).of(name) for name, own in found.items() for problem in own.problems)
        table = pd.DataFrame([own.figures for own in found.values()])
        figures = dict(self.leader.diagnose().figures) | {"r_hat": float(table["r_hat"].max())}
        figures |= {key: float(table[key].min()) for key in ("ess_bulk", "ess_tail")}
        figures |= {"divergences": int(table["divergences"].sum())}
        verdict = (
            f"The sampler converged for each model: R-hat is at most {figures['r_hat']:.3f}, ESS is at least "
            f"{min(figures['ess_bulk'], figures['ess_tail']):.0f}, and {figures['divergences']} of "
            f"{table['chains'] @ table['draws']} draws diverged."
        )
        failed = "The sampler did not converge for every model: do not rely on this fit."
        return Diagnosis(failed if problems else verdict, problems, self._notes, figures)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each model's weight and parameters, and those of the trend or the allowance."""
        table, tails = super().summary(level), tail_probabilities(level, "two")
        rows = {name: (0.0, self._draws[name], meaning) for name, meaning in PARAMETERS.items() if name in self._draws}
        for name, (draws, meaning) in self.model.trend_parameters(self._draws).items() if self._trend else ():
            rows[qualified("trend", name)] = (float(np.median(draws)), draws, meaning)
        quoted = {name: moisture.quoted_by_member(member) for name, member in self._members.items()}
        for owner, own in (
            quoted | ({"trend": moisture.quoted_by_trend(self.model, self._draws)} if self._trend else {})
        ).items():
            rows |= {qualified(owner, name): (float(np.median(row[0])), *row) for name, row in own.items()}
        for name, (estimate, draws, meaning) in rows.items():
            figures = [estimate, *np.quantile(draws, tails), draws.std(), meaning]
            table.loc[name, ["estimate", "lower", "upper", "sd", "meaning"]] = figures
        return table

    def _parts(self, is_wide: bool) -> Parts:
        """The answer and what bears on it come first, and then how it was reached."""
        diagnosis, weights = self.diagnose(), self.weights
        return [
            *filter(None, [self._record.get("words")]),
            *cautioned([*[diagnosis.verdict] * (not diagnosis.ok), *diagnosis.problems, *self.cautions]),
            *self._assumed.sentences(),
            *(self.backtest.sentences() if self.backtest else ()),
            *(f"“{name}”, weight {weights[name]:.2f}: {own.model.describe()}" for name, own in self._members.items()),
            *[diagnosis.verdict] * diagnosis.ok,
        ]
