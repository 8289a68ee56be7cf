"""The commands for before and after a test: plan, demonstrate and the standard figures."""

from __future__ import annotations

import argparse
import functools
import sys
from pathlib import Path
from typing import Any

from bayesdeg.cli.values import DONE, NOT_CONVERGED, given, levels, out_folder
from bayesdeg.core.sampler import SAMPLER_SETTINGS


def finish(arguments: argparse.Namespace, found: Any, name: str) -> int:
    """Write and print the short report of `found`, and return the exit status."""
    from bayesdeg.analysis.output import brief_as_text, write_brief_results
    from bayesdeg.cli.cures import with_cures
    from bayesdeg.report.briefs import brief_of

    out, brief = out_folder(arguments, name), brief_of(found)
    summary = write_brief_results(brief, out)
    text = with_cures(brief_as_text(brief) if brief.page.table is None else str(found), arguments.command)
    print(f"{text}\n\nWrote report.html, summary.json in {out}", file=sys.stderr if arguments.json else sys.stdout)
    sys.stdout.write(summary * arguments.json)
    return NOT_CONVERGED if brief.page.problems else DONE


def _read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    from bayesdeg.analysis.spec import READ_KEYS
    from bayesdeg.cli.table_flags import stress_option

    return given(arguments, READ_KEYS) | stress_option(arguments)


def plan(arguments: argparse.Namespace) -> int:
    from bayesdeg.analysis.loading import planning_values
    from bayesdeg.planning.optimal import optimal_plan

    asked = given(arguments, ("units", "duration", "p", "threshold", "kind", "readings", "times"))
    asked |= {key: levels(f"--{key}", getattr(arguments, key)) for key in ("highest", "lowest")}
    found = optimal_plan(planning_values(Path(arguments.values)), stress=levels("--use", arguments.use), **asked)
    return finish(arguments, found, "plan")


def demonstrate(arguments: argparse.Namespace) -> int:
    from bayesdeg.analysis.loading import planning_values
    from bayesdeg.planning.demonstration import demonstration_test

    names = ("reliability", "confidence", "shape", "units", "length", "failures", "acceleration", "life", "threshold")
    found = demonstration_test(
        result=planning_values(Path(arguments.values)) if arguments.values else None,
        stress=levels("--use", arguments.use) or None,
        test_stress=levels("--test", arguments.test) or None,
        **given(arguments, names),
    )
    return finish(arguments, found, "demonstration")


def shelf_life(arguments: argparse.Namespace) -> int:
    from bayesdeg.inference.each_label import by_label
    from bayesdeg.readings import read
    from bayesdeg.standards.shelf_life import shelf_life as of_data

    names = (
        "lower",
        "upper",
        "level",
        "variance",
        "storage",
        "significant_change",
        "factors",
        "seed",
        *SAMPLER_SETTINGS,
    )
    analyse: Any = functools.partial(of_data, **given(arguments, names))
    options = _read_options(arguments)
    if arguments.by is None:
        found = analyse(read(arguments.file, **options))
    else:
        found = by_label(arguments.file, arguments.by, analyse, reader=read, executor=arguments.cores, **options)
    return finish(arguments, found, Path(arguments.file).stem)


def thermal_index(arguments: argparse.Namespace) -> int:
    from bayesdeg.readings import read
    from bayesdeg.standards.thermal_index import thermal_index

    names = ("retained", "hours", "method", "level", "temperature", "initial", "seed")
    asked = given(arguments, (*names, *SAMPLER_SETTINGS))
    found = thermal_index(read(arguments.file, **{"layout": "destructive", **_read_options(arguments)}), **asked)
    return finish(arguments, found, Path(arguments.file).stem)


def lumen_maintenance(arguments: argparse.Namespace) -> int:
    from bayesdeg.readings.lumen_tables import read_lumen
    from bayesdeg.standards.lumen_maintenance import lumen_maintenance

    asked = given(arguments, ("retained", "samples", "level", "seed", *SAMPLER_SETTINGS))
    data = read_lumen(arguments.file, **_read_options(arguments))
    found = lumen_maintenance(data, stress=levels("--use", arguments.use), **asked)
    return finish(arguments, found, Path(arguments.file).stem)
