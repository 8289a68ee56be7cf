"""The `bayesdeg` command: its arguments, its messages and its exit status."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bayesdeg._version import __version__
from bayesdeg.cli import commands
from bayesdeg.core.errors import ConvergenceWarning, FitError, InputError


def _add_file_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="readings (long or wide) or failure times, in a CSV, TSV or xlsx file")
    group = parser.add_argument_group("reading the file (most files need none of these)")
    for name in ("unit", "time", "value", "lot"):
        group.add_argument(f"--{name}", metavar="COLUMN", help=f"the heading of the {name} column")
    group.add_argument(
        "--stress",
        action="append",
        metavar="[NAME=]COLUMN",
        help="keep a column as a stress, perhaps under a new name, or give NAME=NUMBER; repeat for more",
    )
    group.add_argument("--sheet", help="the name of a workbook's sheet")
    group.add_argument("--layout", help="long, wide, single or destructive")
    group.add_argument("--encoding", help="a text file's encoding, such as cp1251")
    group.add_argument("--decimal", help="the decimal mark: . or ,")
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    group.add_argument("--time-unit", help="what dates are converted to (default: hours)")
    group.add_argument("--start", help="when time is 0: first, unit, or a date")
    group.add_argument("--log", metavar="FILE", help="a separate log of the stress over time")
    group.add_argument("--log-by", metavar="COLUMN", help="the log's column that names a unit or a chamber")
    group.add_argument("--log-option", action="append", metavar="KEY=VALUE", help="a key of [data.log]; repeatable")
    group = parser.add_argument_group("a file of failure times")
    group.add_argument("--lives", action="store_true", help="the file holds failure times; any flag below says so too")
    for name, meaning in (
        ("failed", "is 1 for a failure, or says so in words"),
        ("censored", "is 1 for a unit still working; or, of readings, right or left for one that is only a bound"),
        ("count", "has the number of units in each row"),
        ("lower", "has the time after which a unit failed"),
        ("upper", "has the time by which it failed"),
        ("entry", "has the age at which it came under observation"),
        ("mode", "says how it failed"),
    ):
        group.add_argument(f"--{name}", metavar="COLUMN", help=f"the column that {meaning}")
    group.add_argument(
        "--covariate", action="append", metavar="COLUMN", help="a column that only describes the units; repeat for more"
    )


def _add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="where to write the results (default: NAME_results)")
    parser.add_argument("--json", action="store_true", help="print summary.json, and all else to standard error")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayesdeg",
        description="Life and reliability from degradation readings, by posterior and by maximum likelihood.",
        epilog="Exit status: 0 done, 2 bad input, 3 done but not converged, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bayesdeg {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    fit = command("fit", "choose a model for a file of readings or failure times, fit it and report")
    fit.add_argument(
        "--threshold", type=float, metavar="X", help="the reading at which a unit fails (needed for readings)"
    )
    many: dict[str, Any] = {"action": "append"}
    fit.add_argument("--use", **many, metavar="COLUMN=X", help="a stress and its level in use; repeat for more")
    fit.add_argument("--law", **many, metavar="COLUMN=LAW", help="default: arrhenius for a temperature, else power")
    fit.add_argument("--single", action="store_true", help="keep only the best model, with its own interval")
    fit.add_argument(
        "--no-allowance", dest="allowance", action="store_false", help="leave out the allowance for other shapes"
    )
    fit.add_argument("--initial", metavar="X", help="where the paths start: a number, random or fitted")
    fit.add_argument("--family", **many, choices=commands.FAMILIES, help="try only this family; repeat for more")
    fit.add_argument("--resolution", type=float, metavar="X", help="the step to which the readings were rounded")
    fit.add_argument("--phases", type=int, choices=(1, 2, 3), default=1, help="phases in a path (default: 1)")
    fit.add_argument("--level", type=float, help="the level of the intervals (default: 0.9)")
    fit.add_argument("--seed", type=int, default=1, help="the random seed (default: 1)")
    for name, kind in (("draws", int), ("tune", int), ("chains", int), ("target-accept", float)):
        fit.add_argument(f"--{name}", type=kind, help="a setting of the sampler")
    _add_output_arguments(fit)
    _add_file_arguments(fit)

    run = command("run", "carry out the analysis in a TOML file")
    run.add_argument("analysis", help="a TOML file, or the name of a bundled example")
    _add_output_arguments(run)

    check = command("check", "show how a file of readings or failure times is understood")
    check.add_argument("--tidy", action="store_true", help="print it as long CSV, and nothing else")
    _add_file_arguments(check)

    examples = command("examples", "list the bundled analyses")
    examples.add_argument("--copy", metavar="DIR", help="also copy them and their data to this folder")
    return parser


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    os.environ["MPLBACKEND"] = "Agg"
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("ignore", ConvergenceWarning)  # the verdict says it
            return getattr(commands, arguments.command)(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return commands.DONE
    except (InputError, FitError, OSError) as error:
        print(f"bayesdeg: error: {commands.explained(error, arguments)}", file=sys.stderr)
        return commands.BAD_INPUT
    except KeyboardInterrupt:
        print("bayesdeg: interrupted; earlier results are untouched.", file=sys.stderr)
        return 130
