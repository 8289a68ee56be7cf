"""Everything that one analysis found, and its answer in words and as JSON."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg._version import __version__
from bayesdeg.checks.all_checks import Checks, check_all
from bayesdeg.core.estimates import rounded, shown_ends
from bayesdeg.core.notes import Note, Severity, as_note, merged, ranked, with_code
from bayesdeg.core.wording import number, sentence, to_width
from bayesdeg.laws.profile import describe_stress
from bayesdeg.planning.continuing.outlook import Outlook
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.report import next_test
from bayesdeg.report.comparison import ReliabilityComparison, life_name
from bayesdeg.report.decisions import Decision, decide, figures_of
from bayesdeg.report.extrapolation import Extrapolation, extrapolation
from bayesdeg.report.left_out import unused_data
from bayesdeg.results.last_check.of_lives import ONE_UNIT
from bayesdeg.results.limits import threshold_spec
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.default.assumed import Assumed

_IN_DOUBT = "Do not quote these figures until the first caution is settled."
_WORDED = ("no_trend", "no_failures", "one_unit", "one_level_failed")
_TOO_FAR = "The life lies too far beyond this test to be estimated"
_WIDE = 30.0  # an interval whose ends are further apart than this says little but its lower bound


def as_json(value: Any) -> Any:
    """Strict JSON has no infinity or NaN, so they become null."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, kw_only=True)
class Findings:
    title: str
    data: Any  # Readings, Lives, or None for a system
    fit: Result  # of the one model that is plotted and checked: a posterior, a point estimate or a system
    headline: Any  # the result that answers: that fit, or an average in which it has the most weight
    mle: MLEFit | None  # the point estimate, whether it is the fit or stands beside it
    comparison: ReliabilityComparison  # of the headline, and then the others
    question: Question
    record: Mapping[str, str] = field(default_factory=dict)  # what it takes to repeat the run
    asked_decisions: Mapping[str, Any] = field(default_factory=dict)  # such as a warranty
    choice: Choice | None = None  # how the model was chosen, if it was
    extra_cautions: list[str] = field(default_factory=list)
    extra_sections: Sequence[Any] = ()  # each a `Section`, or a function like those in `sections.SECTIONS`

    @property
    def fits(self) -> dict[str, Any]:
        return ({"posterior": self.headline} if self.has_posterior else {}) | ({"mle": self.mle} if self.mle else {})

    @property
    def has_posterior(self) -> bool:
        return self.fit is not self.mle

    @property
    def curve(self) -> xr.Dataset:
        """The headline's reliability."""
        return next(iter(self.comparison.curves.values()))

    @property
    def lives(self) -> Any:
        """Those of the first result, on which the answer rests."""
        return next(iter(self.comparison.lives.values()))

    @property
    def ok(self) -> bool:
        return all(fit.diagnose().ok for fit in self.fits.values())

    @property
    def time_unit(self) -> str:
        return unit_of_time(self.data.labels["time"])

    def timed(self, time: float) -> str:
        return f"{number(time)} {self.time_unit}" if math.isfinite(time) else "infinite"

    def life_in_words(self, index: int) -> dict[str, str]:
        """The `estimate`, the `lower` end and the `interval` of one of the lives, rounded as in a notebook."""
        figures = {end: self.lives[end].item(index) for end in ("estimate", "lower", "upper")}
        level, side = f"{100 * self.question.level:g}%", self.lives.attrs["side"]
        shown = rounded({end: figures[end] for end in shown_ends(self.lives, self.lives.attrs)})
        shown = {end: to_width(figure, 0.0, end=end) for end, figure in figures.items()} | shown
        timed = {end: shown[end] + f" {self.time_unit}" * math.isfinite(figures[end]) for end in figures}
        if self.lives.attrs["interval"] == "none":
            interval = "it has no interval"
        elif side != "two":
            interval = f"{level} {side} bound {timed[side]}"
        elif math.isinf(figures["lower"]):
            interval = "it is infinite"
        elif math.isinf(figures["upper"]):
            interval = f"the data support only a lower bound, {timed['lower']}"
        else:
            interval = f"{level} interval {shown['lower']} to {timed['upper']}"
        return timed | {"interval": interval}

    @property
    def is_open_above(self) -> bool:
        """Whether the data put no upper end to the lives at all."""
        return self.lives.attrs.get("bound") == "lower"

    @property
    def is_only_bound(self) -> bool:
        """Also where the default's interval is so wide that an estimate would mislead."""
        lower, upper = self.lives["lower"].item(0), self.lives["upper"].item(0)
        return self.is_open_above or (
            self.is_default and self.lives.attrs["side"] == "two" and 0 < _WIDE * lower < upper
        )

    @property
    def table(self) -> pd.DataFrame:
        """The lives as they are shown. Where there is only a bound, an estimate would be that of the priors."""
        table = self.comparison.table
        return table.drop(columns=["estimate", "width"]) if self.is_open_above else table

    @functools.cached_property
    def extrapolation(self) -> Extrapolation:
        return extrapolation(self.fit, self.lives, self.question, self.timed)

    @functools.cached_property
    def checks(self) -> Checks:
        return check_all(self.fit, self.lives["p"].item(0), self.question)

    @functools.cached_property
    def decisions(self) -> list[Decision]:
        found = decide(self.headline, self.question, self.asked_decisions, self.timed)
        return [one.saying(f"{_IN_DOUBT} {one.words}") for one in found] if found and self.is_in_doubt else found

    @property
    def is_of_one_unit(self) -> bool:
        return ONE_UNIT in self.headline._objections(self.question)

    @property
    def is_in_doubt(self) -> bool:
        """Whether the data speak against the lives, in a way that the wording of the answer does not take in."""
        return any(note.severity >= Severity.GRAVE and note.code not in _WORDED for note in self.cautions())

    def name_of(self, p: float) -> str:
        return "this unit's life" if self.is_of_one_unit else life_name(p)

    def answer(self) -> str:
        lives = sentence(", ".join(filter(None, [self._setting, self._lives_in_words()])))
        return " ".join([*self._before(), lives, *self._after()])

    def context(self) -> str:
        """The answer without its lives, for a page that has those as headlines."""
        return " ".join(
            [*([sentence(f"life {self._setting}")] if self._setting else []), *self._before(), *self._after()]
        )

    @property
    def assumed(self) -> Assumed:
        return self.headline._assumed if self.is_default else Assumed()

    @property
    def _setting(self) -> str:
        return self.headline._setting(self.question)

    @property
    def _why_only_a_bound(self) -> str:
        return "The readings show no trend" if self.is_open_above else _TOO_FAR

    def _before(self) -> list[str]:
        """What must be known before the lives are read."""
        found = [_IN_DOUBT * self.is_in_doubt, self.assumed.lead()]
        if self.is_only_bound:
            found.append(f"{self._why_only_a_bound}, so there is only a lower bound.")
        elif self.is_of_one_unit:
            found.append("Only one unit was tested, so there is no B10.")
        return list(filter(None, found))

    def _after(self) -> list[str]:
        return [str(met) for met in self.comparison.requirements.values()][:1]

    def _lives_in_words(self) -> str:
        lives = {p: self.life_in_words(index) for index, p in enumerate(self.lives["p"].to_numpy())}
        if self.is_only_bound:
            bounds = ", and ".join(f"{self.name_of(p)} is at least {life['lower']}" for p, life in lives.items())
            return f"{bounds}, with {self.sure_of_lower}"
        if self.is_of_one_unit:
            return "this unit's life is {estimate} ({interval})".format_map(self.life_in_words(0))
        return ", and ".join(
            f"{100 * p:g}% of units fail by {life['estimate']} ({life_name(p)}; {life['interval']})"
            if life["estimate"] != "infinite"
            else f"fewer than {100 * p:g}% of units ever fail ({life_name(p)}; {life['interval']})"
            for p, life in lives.items()
        )

    @property
    def sure_of_lower(self) -> str:
        """How sure it is that a life is above its lower bound."""
        level = (1 + self.question.level) / 2 if self.lives.attrs["side"] == "two" else self.question.level
        return f"{100 * level:g}% {'probability' if self.has_posterior else 'confidence'}"

    def verdict(self) -> list[str]:
        """Whether the estimators converged, and then each problem with its cure."""
        found = [fit.diagnose() for fit in self.fits.values()]
        return [" ".join(one.verdict for one in found), *(problem for one in found for problem in one.problems)]

    def cautions(self) -> list[Note]:
        """What convergence does not vouch for, and could put the life outside its interval. The weightiest is first."""
        return [note for note in self._notes if note.severity >= self._least_caution]

    def remarks(self) -> list[Note]:
        """What the checks noticed, but an average with an allowance covers."""
        return [note for note in self._notes if note.severity < self._least_caution]

    @property
    def _least_caution(self) -> Severity:
        return Severity.CAUTION if self.has_allowance else Severity.OF_ONE_MODEL

    @functools.cached_property
    def _notes(self) -> list[Note]:
        """Everything that is said beside the answer, but for whether it converged."""
        lives = [self.lives] if self.is_average else self.comparison.lives.values()
        endless = [Note("endless", Severity.CAUTION, life.attrs["note"]) for life in lives if "note" in life.attrs]
        own = (self.fit if self.is_default else self.headline).notes  # the default's allowance covers the others'
        if with_code(self.assumed.cautions(), "prior_conflict"):  # that says it of the whole answer
            own = [note for note in own if as_note(note).code != "prior_conflict"]
        notes = [
            *self.headline._objections(self.question),
            *([] if self.data is None else unused_data(self.fit.model, self.data)),
            *(self.choice.cautions if self.choice else ()),
            *self.assumed.cautions(),
            *self.extra_cautions,
            *self._own_notes(),
            *endless[:1] * (not self.is_open_above),
            *self._width_cautions(),
            *self.checks.cautions(),
            *self.extrapolation.cautions,
            *self._prior_cautions(),
            *(note for note in own if as_note(note).severity < Severity.GRAVE),
            *self._notes_of_mle(),
        ]
        return merged(ranked(notes))

    def _own_notes(self) -> list[Note]:
        """Those of one kind of analysis."""
        return []

    def _notes_of_mle(self) -> list[Note]:
        """It only stands beside the answer. And the posterior's word on what the data determine is the better one."""
        own = [as_note(note) for note in (self.mle.notes if self.mle else ()) if note not in self.fit.notes]
        return [
            Note(note.code, min(note.severity, Severity.OF_ONE_MODEL), note.text, note.cure)
            for note in own
            if note.severity < Severity.GRAVE
            and note.code not in ("weak_information", "no_acceleration", "one_level_aged")
        ]

    def _prior_cautions(self) -> list[str]:
        table, found = self.comparison.table, list[str]()
        for name in table.index.unique("life") if len(self.fits) > 1 and not self.is_average else ():
            posterior, mle = table.loc[name, "posterior"], table.loc[name, "MLE"]
            if not posterior["lower"] <= mle["estimate"] <= posterior["upper"]:
                text = (
                    f"The maximum-likelihood {name} lies outside the posterior's interval, so the priors matter or the "
                    "likelihood is lopsided."
                )
                found.append(Note("priors", Severity.OF_ONE_MODEL, text, "Check the priors."))
        return found

    def _width_cautions(self) -> list[str]:
        lower, upper = self.lives["lower"].item(0), self.lives["upper"].item(0)
        if not (self.is_average and self.lives.attrs["side"] == "two" and _WIDE * lower < upper < np.inf and lower):
            return []
        text = (
            f"The interval of {self.name_of(self.lives['p'].item(0))} spans a factor of {number(upper / lower)}, so "
            "the estimate means little."
        )
        return [Note("far", Severity.CAUTION, text, f"Quote the lower bound, {self.life_in_words(0)['lower']}.")]

    @property
    def is_average(self) -> bool:
        return self.headline is not self.fit

    @property
    def is_default(self) -> bool:
        """Whether the headline is an average by the default analysis."""
        return isinstance(self.headline, Answer)

    @property
    def has_allowance(self) -> bool:
        """Where the analyst has vouched for the shape, the checks of it stand."""
        return self.is_default and self.headline._has_allowance and "shapes" not in self.headline.assumptions.index

    @functools.cached_property
    def uncertainty(self) -> pd.DataFrame | None:
        """Of the first life of an average, by source."""
        if not self.is_default or self.is_open_above or self.headline.model.of_lives:
            return None
        return self.headline.uncertainty(
            self.lives["p"].item(0), threshold=self.question.threshold, stress=self.question.stress
        )

    def narrowing(self) -> list[str]:
        """Where the uncertainty of the first life comes from, and how to narrow it."""
        name = "" if self.is_of_one_unit else f"{life_name(self.lives['p'].item(0))}: "
        return [] if self.uncertainty is None else [name + self.uncertainty.attrs["advice"]]

    @functools.cached_property
    def outlooks(self) -> list[Outlook]:
        """Of going on with the test, where the fit is sound enough to say."""
        if not (self.has_posterior and self.ok) or self.is_in_doubt or self.is_open_above or self.is_of_one_unit:
            return []
        return next_test.outlooks(self.headline, self.lives["p"].item(0), self.question)

    @functools.cached_property
    def moisture_law(self) -> pd.DataFrame:
        """Ea in kJ/mol and B, if the default has a temperature and a humidity."""
        if not (self.is_default and len(self.fit.model.stress) > 1):
            return pd.DataFrame()
        quoted = self.headline.summary(self.question.level).filter(regex=": (Ea_kJ_mol|B)_", axis=0)
        return quoted[["estimate", "lower", "upper"]]

    def parameters(self) -> pd.DataFrame:
        fits = {name: self.fit if fit is self.headline else fit for name, fit in self.fits.items()}
        return pd.concat({name: fit.summary(self.question.level) for name, fit in fits.items()}, axis=1)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        keys, names = ["estimate", "lower", "upper"], {name: name for name in self.comparison.lives}
        names |= dict(zip(names, self.fits, strict=False))
        life: dict[str, Any] = {}
        for (quantity, result), row in self.comparison.table.iterrows():
            note = self.comparison.lives[result].attrs.get("note")
            life.setdefault(quantity, {})[names[result]] = row[[*keys, "interval"]].to_dict() | (
                {"note": note} if note else {}
            )
        if self.is_of_one_unit:
            none = dict.fromkeys(keys) | {"interval": "none", "note": ONE_UNIT}
            life = {"B10": dict.fromkeys(names.values(), none)} | life
        curves, sampler = self.comparison.curves, self.headline.diagnose()
        return as_json(
            {
                "bayesdeg": __version__,
                "answer": self.answer(),
                "model": self.fit.model.to_spec(),
                "time_unit": self.time_unit,
                "threshold": threshold_spec(self.question.threshold),
                "stress": describe_stress(self.question.stress),
                "level": self.question.level,
                "life": life,
                "parameters": {
                    name: {result: row[result][keys].to_dict() for result in self.fits}
                    for name, row in self.parameters().iterrows()
                },
                "mle": self.mle
                and {"method": self.mle.method, "log_likelihood": self.mle.log_likelihood, "aic": self.mle.aic},
                "diagnostics": {
                    "ok": self.ok,
                    **sampler.figures,
                    "problems": self.verdict()[1:],
                    "mle": self.mle and self.mle.diagnose().figures,
                },
                "cautions": self.cautions(),
                "checks": self.checks.summary(),
                "comparison": self.comparison.explanation,
                "data_notes": () if self.data is None else self.data.notes,
                "extrapolation": self.extrapolation.statements,
                "reliability": {
                    "time": self.curve["time"].to_numpy(),
                    **{names[name]: {key: curve[key].to_numpy() for key in keys} for name, curve in curves.items()},
                },
                **figures_of(self.decisions),
                **self._of_choice(),
            }
        )

    def _of_choice(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if choice := self.choice:
            tables = {
                "candidates": choice.table,
                "shapes": choice.shapes,
                "backtest": choice.backtest and choice.backtest.table,
            }
            found |= {"choice": f"{choice.reason} {choice.of_processes}".strip()}
            found |= {key: table.to_dict("records") for key, table in tables.items() if table is not None}
        if self.is_default:
            answer = self.headline
            found |= {
                "members": {name: member.model.to_spec() for name, member in answer.members.items()},
                "weights": answer.weights.to_dict(),
                "allowance": answer.allowance,
                "remarks": self.remarks(),
            }
        if len(self.moisture_law):
            found["moisture_law"] = self.moisture_law.to_dict("index")
        if self.assumed.rows:
            tables = {"assumptions": self.assumed.table(), "borrowing": self.assumed.borrowing()}
            found |= {key: table.to_dict("index") for key, table in tables.items() if table is not None}
        if (table := self.uncertainty) is not None:
            found["uncertainty"] = {"shares": table["share"].to_dict(), "advice": table.attrs["advice"]}
        return found
