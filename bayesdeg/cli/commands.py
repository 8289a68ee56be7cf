"""What each command does. Imports are local, so that a command loads only what it needs."""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import re
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesdeg.cli.values import (
    DONE,
    NOT_CONVERGED,
    decisions,
    given,
    levels,
    number_or_text,
    out_folder,
    pairs,
    threshold_option,
)
from bayesdeg.core.errors import InputError, require_known
from bayesdeg.core.notes import as_note
from bayesdeg.core.progress import stage

if TYPE_CHECKING:
    from bayesdeg.analysis.spec import Analysis
    from bayesdeg.readings import Readings
    from bayesdeg.selection.choice import Choice

FAMILIES = ("curve", "path", "gamma", "inverse_gaussian")


def explained(error: Exception, arguments: argparse.Namespace) -> str:
    """An error's message, with its cure as this command takes it."""
    from bayesdeg.analysis.spec import LogError
    from bayesdeg.cli.cures import with_cures

    return with_cures(str(error), arguments.command, _toml_of(arguments), of_log=isinstance(error, LogError))


def _toml_of(arguments: argparse.Namespace, out: Path | None = None) -> Path | None:
    """The analysis that a command read, or wrote in `out`."""
    if arguments.command != "run":
        return out and out / "analysis.toml"
    return Path(arguments.analysis) if Path(arguments.analysis).is_file() else None


def _finish(
    arguments: argparse.Namespace, analysis: Analysis, data: Readings, out: Path, choice: Choice | None = None
) -> int:
    from bayesdeg.analysis.output import as_text, summary_json, write_results
    from bayesdeg.analysis.run import carry_out
    from bayesdeg.cli.cures import how_to_give, without_flags

    outcome = carry_out(analysis, data, choice, progress=True)
    with stage("Writing the report", announce=True):
        written = write_results(outcome, out, analysis.to_toml(out) if arguments.command == "fit" else None)
    words = sys.stderr if arguments.json else sys.stdout
    cures = [as_note(note).cure or note for note in (*outcome.findings.verdict()[1:], *outcome.findings.cautions())]
    text = "\n".join([as_text(outcome), *how_to_give(cures, arguments.command, _toml_of(arguments, out))])
    text = without_flags(text) if arguments.command == "run" else text
    print(f"\n{text}\n\nWrote {', '.join(written)} in {out}", file=words)
    if arguments.json:
        sys.stdout.write(summary_json(outcome))
    return DONE if outcome.findings.ok else NOT_CONVERGED


def run(arguments: argparse.Namespace) -> int:
    from bayesdeg.analysis.examples import example_analyses
    from bayesdeg.analysis.spec import load_analysis

    path, bundled = Path(arguments.analysis), example_analyses()
    if not path.is_file() and arguments.analysis in bundled:
        path = bundled[arguments.analysis]
    elif not path.exists():
        raise InputError(f"There is no file {path}. The bundled analyses run by name: {', '.join(bundled)}.")
    analysis = load_analysis(path)
    data, out, choice = analysis.read(), out_folder(arguments, path.stem), None
    if analysis.knowledge and not analysis.model:
        analysis, choice = _chosen(analysis, data, {})
    return _finish(arguments, analysis, data, out, choice)


def fit(arguments: argparse.Namespace) -> int:
    from bayesdeg.analysis.spec import SAMPLER_KEYS
    from bayesdeg.cli.named_file import analysis_of

    use, laws = levels("--use", arguments.use), pairs("--law", arguments.law)
    require_known("stress in --law (name it in --use):", laws, use)
    priors = levels("--prior", arguments.prior)
    initial = arguments.initial and number_or_text(arguments.initial)
    if isinstance(initial, str) and initial not in ("auto", "random", "fitted"):
        raise InputError(f"--initial needs a number, random or fitted, not {initial!r}.")
    analysis = dataclasses.replace(
        analysis_of(arguments),
        fit=given(arguments, ("seed", *SAMPLER_KEYS)),
        knowledge=given(arguments, ("shapes", "earlier", "relation")) | ({"priors": priors} if priors else {}),
        predict=threshold_option(arguments)
        | ({"stress": use} if use else {})
        | given(arguments, ("level",))
        | decisions(arguments),
    )
    out = out_folder(arguments, Path(arguments.file).stem)
    narrowed = given(arguments, ("direction", "phases", "resolution", "single", "allowance"))
    narrowed |= {"laws": laws, "initial": initial, "families": arguments.family}
    if arguments.by is not None:
        return _fit_each(arguments, analysis, narrowed, out)
    data = analysis.read()

    from bayesdeg.analysis.output import choice_as_text

    analysis, choice = _chosen(analysis, data, narrowed)
    print(f"{data.describe()}\n\n{choice_as_text(choice)}\n", file=sys.stderr if arguments.json else sys.stdout)
    return _finish(arguments, analysis, data, out, choice)


def _chosen(analysis: Analysis, data: Any, narrowed: dict[str, Any]) -> tuple[Analysis, Choice]:
    from bayesdeg.analysis.default import choose
    from bayesdeg.selection.default.ensemble import Search

    with stage("Choosing the models", announce=True):
        return choose(analysis, data, Search(**narrowed))


def _fit_each(arguments: argparse.Namespace, analysis: Analysis, narrowed: dict[str, Any], out: Path) -> int:
    """One page for all the labels, and each one's own results in a numbered folder."""
    from bayesdeg.analysis.output import write_results
    from bayesdeg.analysis.run import carry_out
    from bayesdeg.cli.planning import finish
    from bayesdeg.inference.each_label import by_label

    numbers = itertools.count(1)

    def narrowed_to(file: Path, where: dict[str, list[str]], **options: Any) -> tuple[Analysis, Path]:
        title, label = f"{analysis.title}, {arguments.by} {where[arguments.by][0]}", where[arguments.by][0]
        folder = out / f"{next(numbers)}_{re.sub(r'\W+', '_', label)[:40]}"
        return dataclasses.replace(analysis, title=title, data=analysis.data | {"where": where}), folder

    def answer_of(job: tuple[Analysis, Path]) -> Any:
        (own, folder), data = job, job[0].read()
        own, choice = _chosen(own, data, narrowed)
        outcome = carry_out(own, data, choice, progress=True)
        with stage(f"Writing {folder}", announce=True):
            write_results(outcome, folder, own.to_toml(folder))
        return outcome.answer()

    options = {key: value for key, value in analysis.data.items() if key not in ("file", "log")}
    found = by_label(analysis.file, arguments.by, answer_of, reader=narrowed_to, executor=arguments.cores, **options)
    return finish(arguments, found, Path(arguments.file).stem)


def check(arguments: argparse.Namespace) -> int:
    from bayesdeg.cli.named_file import analysis_of, tidy_csv

    data = analysis_of(arguments).read()
    sys.stdout.write(tidy_csv(data) if arguments.tidy else data.describe() + "\n")
    return DONE


def examples(arguments: argparse.Namespace) -> int:
    from bayesdeg.analysis.examples import example_analyses, examples_folder
    from bayesdeg.analysis.spec import load_analysis

    for name, path in example_analyses().items():
        print(f"{name:24}{load_analysis(path).title}")
    if arguments.copy:
        files = [path for folder in ("models", "data") for path in sorted((examples_folder() / folder).glob("*.*"))]
        targets = [Path(arguments.copy, path.parent.name, path.name) for path in files]
        if taken := [target for target in targets if target.exists()]:
            raise InputError(f"{taken[0]} exists already, and was left as it is. Copy to an empty folder.")
        for path, target in zip(files, targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
        print(f"\nCopied models/ and data/ to {arguments.copy}")
    return DONE
