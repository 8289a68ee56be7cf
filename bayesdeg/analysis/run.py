"""Carrying out an analysis."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import warnings
from collections.abc import Mapping
from typing import Any

from bayesdeg.analysis.alternatives import Alternatives, fit_alternatives, read_alternatives, with_threshold
from bayesdeg.analysis.average import read_average, read_trend
from bayesdeg.analysis.knowledge import knowledge_for
from bayesdeg.analysis.loading import from_spec
from bayesdeg.analysis.refit import Refit
from bayesdeg.analysis.spec import SAMPLER_KEYS, Analysis
from bayesdeg.analysis.systems import build_system
from bayesdeg.core.errors import ConvergenceWarning, InputError, ModelWarning, require_count, require_number
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.core.progress import stage
from bayesdeg.core.settings import one_blas_thread
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.families.life.problem import UnboundedError
from bayesdeg.inference import internals
from bayesdeg.laws.profile import Profile, Stress, as_stress
from bayesdeg.readings.trend import direction_without_trend
from bayesdeg.report.comparison import compare_reliability
from bayesdeg.report.decisions import DECISION_KEYS, asked_decisions
from bayesdeg.report.findings import Findings
from bayesdeg.report.left_out import unused_data
from bayesdeg.report.writing import gather
from bayesdeg.results.limits import Limits, as_threshold
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.default.averaging import sample_members
from bayesdeg.selection.knowledge.informing import Informing

DEFAULT_SEED = 1


@dataclasses.dataclass(frozen=True)
class AnalysisResults:
    """All that an analysis found, from which its report and its files are written."""

    findings: Findings
    alternatives: Alternatives | None = None

    def answer(self) -> Answer:
        """The headline as a result that also holds the question, the cautions and the reasons."""
        findings, choice = self.findings, self.findings.choice
        answer = findings.headline
        if not findings.is_average:
            name = next(iter(choice.members if choice else ()), answer.model.kind)
            answer = Answer.of({name: answer}, {name: 1.0}, None)
        return answer._concluded(
            findings.mle,
            question=findings.question.to_record(),
            title=findings.title,
            choice=choice and choice.to_record(),
            cautions=findings.cautions(),
            remarks=findings.remarks(),
            words=" ".join([findings.answer(), *findings.narrowing()]),
        )


def stress_in_use(analysis: Analysis) -> Stress:
    stress = analysis.predict.get("stress")
    if isinstance(stress, dict) and "file" in stress:
        options = dict(stress)
        return Profile.from_csv(analysis.folder / str(options.pop("file")), **options)
    return as_stress(stress)


def _record(analysis: Analysis, seed: int) -> dict[str, str]:
    source = {"SHA-256": hashlib.sha256(analysis.file.read_bytes()).hexdigest()} if analysis.data else {}
    return source | {"seed": str(seed)}


def _named_model(analysis: Analysis, data: Any, threshold: Any) -> Model:
    model = from_spec(with_threshold(analysis.model, threshold))
    if not isinstance(model, Model):
        raise InputError("A mixture is not fitted as one model. Name the other models under [alternatives].")
    if model.to_spec().get("direction") == "auto" and not (model.of_lives or isinstance(threshold, Limits)):
        direction = direction_without_trend(data.to_frame(), require_number("threshold", threshold))
        return model.replace(direction=direction) if direction else model
    return model


def _point_estimate(
    model: Model, data: Any, settings: Mapping[str, Any], question: Mapping[str, Any], cautions: list[str]
) -> MLEFit | None:
    """None where the likelihood has no maximum. A wrong question is refused here, before any sampling."""
    problem = model.problem(data)
    if problem.why_no_maximum() or (model.prior_overrides and with_code(problem.notes, "left_to_prior")):
        return None
    seed, options = settings["seed"], as_table("options", settings.get("options"))
    try:
        with warnings.catch_warnings(action=None if problem.kernel else "ignore", category=ConvergenceWarning):
            mle = model.fit_mle(data, settings.get("method", "auto"), seed, **options)
    except UnboundedError as error:
        cautions.append(str(error))
        return None
    if not (mle.converged or problem.kernel):  # the posterior of a plain graph owes nothing to it
        text = "No maximum of the likelihood was found, so none stands beside the posterior."
        cautions.append(Note("no_maximum", Severity.OF_ONE_MODEL, text, "The data may say little of a correlation."))
        return None
    compare_reliability({"MLE": mle.model.at(mle.params)}, **question)
    if "resample" in settings:
        return mle.resample(settings["resample"], settings.get("replicates", 1000), seed, executor=settings["cores"])
    return mle.profile() if settings.get("profile") else mle


def carry_out(
    analysis: Analysis, data: Any, choice: Choice | None = None, progress: bool = False, is_brief: bool = False
) -> AnalysisResults:
    """Fit, check and predict. What would be a warning about the model is among the cautions.

    If it `is_brief`, the results give their `answer` alone, and no report.
    """
    with warnings.catch_warnings(action="ignore", category=ModelWarning), one_blas_thread():
        return _carry_out(analysis, data, choice, progress, is_brief)


def _carry_out(analysis: Analysis, data: Any, choice: Choice | None, progress: bool, is_brief: bool) -> AnalysisResults:
    settings = analysis.fit
    seed = require_count("seed", settings.get("seed", DEFAULT_SEED), least=0)
    cores = require_count("cores", settings["cores"]) if "cores" in settings else None
    if not isinstance(settings.get("profile", False), bool) or (settings.get("profile") and "resample" in settings):
        raise InputError("In [fit], profile is true or false, and its intervals take the place of those of resample.")
    if "replicates" in settings and "resample" not in settings:
        raise InputError(
            '[fit] has replicates but no resample. Add resample = "bootstrap", "subsample" or "parametric".'
        )
    question: dict[str, Any] = {"threshold": None, **analysis.predict, "stress": stress_in_use(analysis)}
    question["threshold"] = as_threshold(question["threshold"])
    decisions = asked_decisions(question)
    question = {key: value for key, value in question.items() if key not in DECISION_KEYS}
    shared: dict[str, Any] = {"asked_decisions": decisions, "title": analysis.title, "choice": choice}
    if analysis.kind == "series":
        return AnalysisResults(gather(build_system(analysis, seed), question, record=_record(analysis, seed), **shared))

    own_data, plain = data, _named_model(analysis, data, question["threshold"])
    knowledge = knowledge_for(analysis, data, plain, Question.of(question), seed)
    data, named = knowledge.pooled(data, plain.stress), knowledge.applied_to(plain)
    others, cautions = read_alternatives(analysis.alternatives, data, question), []
    model, fitted = named.reduced(data)
    if model is not named:  # from here on it is a life test
        if others or named.to_spec()["threshold"] != question["threshold"]:
            raise InputError(f"A {named.kind} [model] takes no [alternatives], and the threshold of [predict].")
        cautions = [*unused_data(named, data), named.resolve(data).describe(), *fitted.notes]
        question["threshold"] = None
    model.priors(fitted)
    average = read_average(analysis.average, plain, data, knowledge) if analysis.average else None
    trend = (choice and choice.trend) or read_trend(analysis.average, named, data, knowledge.draws(own_data))
    announced = functools.partial(stage, show=progress, announce=True)
    with announced("Finding the point estimate"):
        mle = _point_estimate(model, fitted, settings | {"seed": seed, "cores": cores}, question, cautions)
    if mle is not None and "contrast" in decisions:  # a wrong stress or label is refused before any sampling
        for side in (decisions[key] for key in ("contrast", "against") if key in decisions):
            mle.model.at(mle.params)._lifetime(Question.of(question).under(side))
    internals.check_all()  # `sample_members` would silence its warnings
    sampler, headline, alternatives = {key: settings[key] for key in SAMPLER_KEYS if key in settings}, None, None
    if average:
        members, notes = sample_members(average[0], data, progress, seed=seed, **sampler)
        headline, cautions = Answer.of(members, *average[1:])._following(trend), cautions + notes
        posterior = headline.leader
        if mle is not None and mle.model != posterior.model:
            mle = _point_estimate(posterior.model, data, {"seed": seed}, question, cautions)
    else:
        with announced("Fitting the model"):
            posterior = model.fit(fitted, seed=seed, **sampler)
    if knowledge:
        with announced("Weighing what was assumed"):
            name = next(iter(choice.members if choice else ()), model.kind)
            headline = headline or Answer.of({name: posterior}, {name: 1.0}, None)
            refit = Refit(analysis, plain, own_data, headline, sampler | {"seed": seed})
            data_shown = own_data if model is named else fitted
            headline = Informing(headline, knowledge, data_shown, Question.of(question), refit, seed).answer()
    if others:
        with announced("Fitting the alternatives"):
            alternatives = fit_alternatives(posterior, others, data, question, seed, sampler, cores)
    with announced("Predicting and checking"):
        findings = gather(
            headline or posterior,
            question,
            mle=mle,
            is_brief=is_brief,
            record=_record(analysis, seed),
            extra_cautions=cautions + (alternatives.cautions if alternatives else []),
            extra_sections=[alternatives.section] if alternatives else [],
            **shared,
        )
        findings.cautions()  # it runs the checks
    return AnalysisResults(findings, alternatives)
