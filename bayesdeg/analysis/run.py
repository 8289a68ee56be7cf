"""Carrying out an analysis, and writing what it found."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import sys
import textwrap
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bayesdeg._version import __version__
from bayesdeg.analysis.alternatives import Alternatives, fit_alternatives, read_alternatives, with_threshold
from bayesdeg.analysis.loading import from_spec
from bayesdeg.analysis.spec import LIFE_KINDS, SAMPLER_KEYS, Analysis
from bayesdeg.analysis.systems import build_system
from bayesdeg.core.errors import InputError, require_count
from bayesdeg.core.files import staged
from bayesdeg.core.wording import number
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.families.pseudo_failure.model import PseudoFailureModel
from bayesdeg.laws.profile import Profile, Stress, as_stress
from bayesdeg.readings import Readings
from bayesdeg.readings.parsing.headings import looks_like_stress
from bayesdeg.report.comparison import compare_reliability
from bayesdeg.report.findings import Findings
from bayesdeg.report.life_findings import LifeFindings
from bayesdeg.report.page import render
from bayesdeg.report.system_findings import SystemFindings

DEFAULT_SEED = 1


@dataclasses.dataclass(frozen=True)
class Outcome:
    findings: Findings
    alternatives: Alternatives | None = None


def _stress_in_use(analysis: Analysis) -> Stress:
    stress = analysis.predict.get("stress")
    if isinstance(stress, dict) and "file" in stress:
        options = dict(stress)
        return Profile.from_csv(analysis.folder / str(options.pop("file")), **options)
    return as_stress(stress)


def _is_level(frame: Any, column: str) -> bool:
    """Whether a column holds one value for each unit, and several units share each value."""
    if "unit" not in frame:  # lives
        return 2 * frame[column].nunique() <= frame["count"].sum()
    return frame.groupby("unit")[column].nunique().max() == 1 and 2 * frame[column].nunique() <= frame["unit"].nunique()


def _ignored_stresses(model: Any, data: Readings) -> list[str]:
    """A caution for each column that looks like a stress, varies, and is not in the model."""
    frame, named = data.to_frame(), {data.stress_column(column) for column in model.stress}
    return [
        f"The column {column!r} varies ({frame[column].min():g} to {frame[column].max():g}) but is not a stress in the "
        "model, so the answer is for a mix of its tested levels. If it speeds ageing, name it with --use or in [model]."
        for column in data.stress_columns
        if column not in named
        and frame[column].nunique() > 1
        and (looks_like_stress(column) or _is_level(frame, column))
    ]


def _record(analysis: Analysis, data: Any, seed: int) -> dict[str, str]:
    source = {}
    if data is not None:
        source["data"] = data.describe().partition("\n")[0]
        source["SHA-256"] = hashlib.sha256(analysis.file.read_bytes()).hexdigest()
    return {
        **source,
        "seed": str(seed),
        "versions": ", ".join([f"bayesdeg {__version__}", *(f"{n} {version(n)}" for n in ("pymc", "nutpie", "arviz"))]),
    }


def carry_out(analysis: Analysis, data: Any, choice: Any = None) -> Outcome:
    settings, predict = analysis.fit, analysis.predict
    seed = require_count("seed", settings.get("seed", DEFAULT_SEED), least=0)
    cores = require_count("cores", settings["cores"]) if "cores" in settings else None
    if "replicates" in settings and "resample" not in settings:
        raise InputError(
            '[fit] has replicates but no resample. Add resample = "bootstrap", "subsample" or "parametric".'
        )
    question: dict[str, Any] = (
        {"threshold": None, "step": None, "level": 0.9} | predict | {"stress": _stress_in_use(analysis)}
    )
    shared = {key: question[key] for key in ("threshold", "stress", "step", "level")}
    shared |= {"title": analysis.title, "data": data, "record": _record(analysis, data, seed), "choice": choice}
    if analysis.kind == "series":
        system: Any = build_system(analysis, seed)
        comparison = compare_reliability({"system": system}, **question)
        return Outcome(SystemFindings(posterior=system, mle=None, comparison=comparison, **shared))
    model, is_life, mle = (
        from_spec(with_threshold(analysis.model, question["threshold"])),
        analysis.kind in LIFE_KINDS,
        None,
    )
    if not isinstance(model, Model):
        raise InputError("A mixture is not fitted as one model. Name the other models under [alternatives].")
    cautions, others = _ignored_stresses(model, data), read_alternatives(analysis.alternatives, data, question)
    if isinstance(model, PseudoFailureModel):  # from here on it is a life test
        if others or model.threshold != question["threshold"]:
            raise InputError("A pseudo_failure [model] takes no [alternatives], and the threshold of [predict].")
        cautions += [model.resolve(data).describe(), *(data := model.lives(data)).notes]
        model, is_life, question["threshold"] = model.life_model, True, None
        shared |= {"data": data, "threshold": None}
    model.priors(data)
    if is_life and model.problem(data).why_no_maximum():
        question["side"] = question.get("side", "two") if data.failures else "lower"
    else:
        mle = model.fit_mle(data, settings.get("method", "auto"), seed, **as_table("options", settings.get("options")))
        compare_reliability({"MLE": mle.model.at(mle.params)}, **question)  # refuse a wrong question before sampling
        if "resample" in settings:
            mle = mle.resample(settings["resample"], settings.get("replicates", 1000), seed, executor=cores)
    sampler = {key: settings[key] for key in SAMPLER_KEYS if key in settings}
    print("Sampling the posterior (the first run of a model also compiles it) ...", file=sys.stderr)
    posterior = model.fit(data, seed=seed, progress=sys.stderr.isatty(), **sampler)
    alternatives = fit_alternatives(posterior, others, data, question, seed, sampler, cores) if others else None
    findings = (LifeFindings if is_life else Findings)(
        posterior=posterior,
        mle=mle,
        comparison=compare_reliability({"posterior": posterior} | ({"MLE": mle} if mle else {}), **question),
        **shared,
        extra_cautions=cautions + (alternatives.cautions if alternatives else []),
        extra_sections=[alternatives.section] if alternatives else [],
    )
    return Outcome(findings, alternatives)


def summary_json(outcome: Outcome) -> str:
    summary, choice = outcome.findings.summary(), outcome.findings.choice
    summary |= {"choice": choice.reason} if choice else {}
    summary |= outcome.alternatives.summary() if outcome.alternatives else {}
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def write_results(outcome: Outcome, out: Path, toml: str | None) -> list[str]:
    """Write every file or none, and return their names."""
    findings, average = outcome.findings, outcome.alternatives and outcome.alternatives.average
    texts = {"report.html": render(findings), "summary.json": summary_json(outcome)}
    texts |= {"analysis.toml": toml} if toml else {}
    fits = dict(zip(("fit.nc", "mle.nc"), findings.fits.values(), strict=False))
    fits |= {"average.nc": average} if average else {}
    with staged(out) as scratch:
        for name, fit in fits.items():
            fit.save(scratch / name)
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
    for name in {"mle.nc", "average.nc"} - fits.keys():
        (out / name).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    return [*texts, *fits]


def as_text(outcome: Outcome) -> str:
    def wrapped(text: str, indent: str = "") -> str:
        return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=" " * len(indent))

    findings = outcome.findings
    verdict, *problems = findings.verdict()
    blocks = [
        wrapped(f"Model: {findings.posterior.model.describe()}"),
        wrapped(findings.answer()),
        findings.comparison.table.drop(columns="width").to_string(float_format=number),
        "\n".join(
            [wrapped(verdict if findings.ok else f"NOT CONVERGED. {verdict}"), *(wrapped(p, "- ") for p in problems)]
        ),
    ]
    if others := outcome.alternatives:
        blocks.insert(3, f"{wrapped(others.explanation)}\n{others.table.to_string(float_format=number, na_rep='')}")
    if cautions := findings.cautions():
        blocks.append("\n".join(["Before you rely on it:", *(wrapped(caution, "- ") for caution in cautions)]))
    return "\n\n".join(blocks)
