"""The commands and their flags. Each command names the function that carries it out."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from bayesdeg._version import __version__
from bayesdeg.cli import commands, planning

type Parser = argparse.ArgumentParser
_VALUES = "a saved fit.nc of a pilot test, or a TOML file with [model] and [params]"


class _Where(argparse.Action):
    """Gathers each COLUMN=LABEL into the mapping that `where=` takes. A column that comes again gets a list."""

    def __call__(self, parser: Parser, namespace: argparse.Namespace, item: Any, option_string: Any = None) -> None:
        name, _, label = (text.strip() for text in item.partition("="))
        if not name or not label:
            parser.error(f"--where takes COLUMN=LABEL, not {item!r}.")
        where = namespace.where = namespace.where or {}
        earlier = where.get(name, [])
        where[name] = [*([earlier] if isinstance(earlier, str) else earlier), label] if earlier else label


class _OneOrMore(argparse.Action):
    """Keeps one value as it is, and several as a list."""

    def __call__(self, parser: Parser, namespace: argparse.Namespace, item: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest) or []
        setattr(
            namespace, self.dest, [*([earlier] if isinstance(earlier, str) else earlier), item] if earlier else item
        )


def _add_reading(parser: Parser, of_values: Any = "store") -> Any:
    parser.add_argument("file", help="a CSV, TSV or xlsx file")
    group = parser.add_argument_group("reading the file (most files need none of these)")
    for name in ("unit", "time", "value", "lot"):
        action = of_values if name == "value" else "store"
        group.add_argument(f"--{name}", action=action, metavar="COLUMN", help=f"the heading of the {name} column")
    group.add_argument(
        "--censored",
        metavar="COLUMN",
        help="the column that is 1 for a unit still working; or, of readings, right or left for one that is a bound",
    )
    group.add_argument(
        "--stress",
        action="append",
        metavar="[NAME=]COLUMN",
        help="keep a column as a stress, perhaps under a new name, or give NAME=NUMBER; repeat for more",
    )
    group.add_argument(
        "--where", action=_Where, metavar="COLUMN=LABEL", help="keep only the rows with this label; repeat for more"
    )
    group.add_argument(
        "--relative",
        action="store_true",
        default=None,
        help="divide each unit's readings by its first, or specimens' by the mean of the unaged",
    )
    group.add_argument("--sheet", help="the name of a workbook's sheet")
    group.add_argument("--layout", help="long, wide, single or destructive")
    group.add_argument("--encoding", help="a text file's encoding, such as cp1251")
    group.add_argument("--decimal", help="the decimal mark: . or ,")
    group.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    group.add_argument("--time-unit", help="what dates are converted to (default: hours)")
    group.add_argument("--start", help="when time is 0: first, unit, or a date")
    return group


def _add_any_file(parser: Parser) -> None:
    group = _add_reading(parser, _OneOrMore)
    group.add_argument(
        "--characteristic", metavar="COLUMN", help="the column that says what each row measures; or repeat --value"
    )
    group.add_argument("--died", metavar="COLUMN", help="the column that is 1 in the row of a unit's sudden death")
    group.add_argument("--log", metavar="FILE", help="a separate log of the stress over time")
    group.add_argument("--log-by", metavar="COLUMN", help="the log's column that names a unit or a chamber")
    group.add_argument("--log-option", action="append", metavar="KEY=VALUE", help="a key of [data.log]; repeatable")
    group = parser.add_argument_group("a file of failure times")
    group.add_argument("--lives", action="store_true", help="the file holds failure times; any flag below says so too")
    for name, meaning in (
        ("failed", "is 1 for a failure, or says so in words"),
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


def _add_output(parser: Parser) -> None:
    parser.add_argument("--out", metavar="DIR", help="where to write the results (default: NAME_results)")
    parser.add_argument("--json", action="store_true", help="print summary.json, and all else to standard error")


def _add_sampler(parser: Parser) -> None:
    parser.add_argument("--seed", type=int, default=1, help="the random seed (default: 1)")
    for name, kind in (("draws", int), ("tune", int), ("chains", int), ("target-accept", float)):
        parser.add_argument(f"--{name}", type=kind, help="a setting of the sampler")
    parser.add_argument(
        "--exact", action="store_true", default=None, help="sample with no approximation to a costly likelihood"
    )


def _add_levels(parser: Parser, name: str, meaning: str) -> None:
    parser.add_argument(f"--{name}", action="append", metavar="COLUMN=X", help=f"{meaning}; repeat for more")


def _add_by(parser: Parser) -> None:
    parser.add_argument("--by", metavar="COLUMN", help="give a separate answer for each label in this column")
    parser.add_argument(
        "--cores", type=int, metavar="N", help="with --by, how many labels to analyse at once (default: all cores)"
    )


def _add_question(parser: Parser, is_of_one: bool = True) -> None:
    words = "the reading at which a unit fails"
    if is_of_one:
        parser.add_argument("--threshold", type=float, metavar="X", help=words)
    else:
        words += "; or two limits, as in 95..105; or NAME=either, repeated for each characteristic"
        parser.add_argument("--threshold", action="append", metavar="X", help=words)
    _add_levels(parser, "use", "a stress and its level in use")


def _fit(parser: Parser) -> None:
    _add_question(parser, is_of_one=False)
    add = parser.add_argument
    add("--law", action="append", metavar="COLUMN=LAW", help="default: arrhenius for a temperature, else power")
    add(
        "--prior",
        action="append",
        metavar="NAME=LOW..HIGH",
        help="what is known, as in Ea=0.6..0.8 or Q10=2; repeatable",
    )
    add("--shape", dest="shapes", action="append", metavar="NAME", help="a curve that the mechanism allows; repeatable")
    add("--earlier", action="append", metavar="FILE", help="an earlier test's data or saved fit; repeat for more")
    add("--relation", choices=("same", "similar"), help="of the earlier tests' product to this (default: similar)")
    add("--single", action="store_true", help="keep only the best model, with its own interval")
    add(
        "--no-allowance",
        dest="allowance",
        action="store_false",
        help="leave out the trend or the allowance for other shapes",
    )
    add("--initial", metavar="X", help="where the paths start: a number, random or fitted")
    add("--direction", choices=("up", "down"), help="the way in which the readings go as units age")
    add("--family", action="append", choices=commands.FAMILIES, help="try only this family; repeat for more")
    add("--resolution", type=float, metavar="X", help="the step to which the readings were rounded")
    add("--phases", type=int, choices=(1, 2, 3), default=1, help="phases in a path (default: 1)")
    add("--level", type=float, help="the level of the intervals (default: 0.9)")
    add("--warranty", type=float, metavar="SHARE", help="find the period within which this share comes back")
    add("--cost-ratio", type=float, metavar="C", help="find the age of replacement, if a failure costs C planned ones")
    add("--continue-to", type=float, metavar="TIME", help="find what running the test on to this time would give")
    add("--more-units", type=int, metavar="N", help="find what testing so many more units would give")
    _add_levels(parser, "contrast", "a stress or label whose life is compared with that in use")
    _add_levels(parser, "against", "the other side of --contrast, if not the stress in use")
    _add_by(parser)
    _add_sampler(parser)
    _add_output(parser)
    _add_any_file(parser)


def _run(parser: Parser) -> None:
    parser.add_argument("analysis", help="a TOML file, or the name of a bundled example")
    _add_output(parser)


def _check(parser: Parser) -> None:
    parser.add_argument("--tidy", action="store_true", help="print it as long CSV, and nothing else")
    _add_any_file(parser)


def _examples(parser: Parser) -> None:
    parser.add_argument("--copy", metavar="DIR", help="also copy them and their data to this folder")


def _plan(parser: Parser) -> None:
    add = parser.add_argument
    add("values", help=_VALUES)
    add("--units", type=int, required=True, help="how many units or specimens there are")
    add("--duration", type=float, required=True, help="the longest that any may be tested")
    _add_question(parser)
    _add_levels(parser, "highest", "a stress and the harshest level allowed")
    _add_levels(parser, "lowest", "a stress and the mildest level allowed, if not that in use")
    add("--p", type=float, help="the fraction failed whose life matters (default: 0.1)")
    add("--kind", choices=("optimum", "compromise"), help="a compromise can also test the law (default: optimum)")
    add("--readings", type=int, help="how often each unit is read (default: 10)")
    add("--times", type=float, nargs="+", metavar="T", help="the times of reading, if they are settled")
    _add_output(parser)


def _demonstrate(parser: Parser) -> None:
    add = parser.add_argument
    add("--reliability", type=float, required=True, help="the share that must outlast the required life, such as 0.9")
    add("--confidence", type=float, required=True, help="with which that is to be shown, such as 0.95")
    add("--shape", type=float, help="the Weibull shape")
    add("--units", type=int, help="how many are tested; the length is then found")
    add("--length", type=float, help="of the test, as a multiple of the required life; the units are then found")
    add("--failures", type=int, help="how many may fail (default: 0)")
    add("--acceleration", type=float, help="how many times faster life is used up in the test")
    add("--life", type=float, help="the required life")
    add("--values", metavar="FILE", help=f"for the chance of passing: {_VALUES}")
    _add_question(parser)
    _add_levels(parser, "test", "a stress and its level in the test")
    _add_output(parser)


def _shelf_life(parser: Parser) -> None:
    for name in ("lower", "upper"):
        parser.add_argument(f"--{name}", type=float, metavar="X", help=f"the {name} limit of the specification")
    parser.add_argument("--level", type=float, help="the confidence of the bound (default: 0.95)")
    parser.add_argument("--variance", choices=("own", "pooled"), help="of batches whose slopes differ (default: own)")
    parser.add_argument(
        "--storage", choices=("room", "refrigerated", "frozen"), help="for Q1E's bound on extrapolation (default: room)"
    )
    parser.add_argument(
        "--significant-change",
        choices=("accelerated", "intermediate"),
        help="the mildest condition at which there was one (default: none)",
    )
    parser.add_argument(
        "--factor",
        dest="factors",
        action="append",
        metavar="COLUMN",
        help="a column such as the pack, whose levels are pooled only if they pass a test; repeat for more",
    )
    _add_by(parser)
    _add_sampler(parser)
    _add_output(parser)
    _add_reading(parser)


def _thermal_index(parser: Parser) -> None:
    add = parser.add_argument
    add("--retained", type=float, help="the share of the unaged value at failure (default: 0.5)")
    add("--hours", type=float, help="the time that it must last (default: 100000)")
    add("--method", choices=("least_squares", "ml", "posterior"), help="default: least_squares")
    add("--level", type=float, help="the level of the interval (default: 0.9)")
    add("--temperature", metavar="COLUMN", help="the column of the ovens, if its heading does not show it")
    add("--initial", type=float, metavar="X", help="the unaged value, if no specimen was read at time 0")
    _add_sampler(parser)
    _add_output(parser)
    _add_reading(parser)


def _lumen_maintenance(parser: Parser) -> None:
    add = parser.add_argument
    add("--retained", type=float, help="the share of the flux at which life ends (default: 0.7)")
    add("--samples", type=int, help="the number of LEDs at each condition, if the file has only their mean")
    _add_levels(parser, "use", "the case temperature or the current, and its level in use")
    add("--level", type=float, help="the level of the posterior's interval (default: 0.9)")
    _add_sampler(parser)
    _add_output(parser)
    _add_reading(parser)


_COMMANDS: tuple[tuple[Callable[[argparse.Namespace], int], Callable[[Parser], None], str], ...] = (
    (commands.fit, _fit, "say how long the product lasts, from a file of readings or failure times"),
    (commands.run, _run, "carry out the analysis in a TOML file"),
    (commands.check, _check, "show how a file of readings or failure times is understood"),
    (commands.examples, _examples, "list the bundled analyses"),
    (planning.plan, _plan, "find the accelerated test that gives the most precise life"),
    (planning.demonstrate, _demonstrate, "find the units or the length of test that show a reliability"),
    (planning.shelf_life, _shelf_life, "find the shelf life from stability data"),
    (planning.thermal_index, _thermal_index, "find the thermal index from specimens aged in ovens"),
    (planning.lumen_maintenance, _lumen_maintenance, "project the light of LEDs from an LM-80 test, after TM-21"),
)


def command_line() -> Parser:
    parser = argparse.ArgumentParser(
        prog="bayesdeg",
        description="Life and reliability from degradation readings or failure times.",
        epilog="Exit status: 0 done, 2 bad input, 3 done but not converged, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bayesdeg {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for action, add_flags, purpose in _COMMANDS:
        own = subparsers.add_parser(
            action.__name__.replace("_", "-"), help=purpose, description=purpose, allow_abbrev=False
        )
        own.set_defaults(action=action)
        add_flags(own)
    return parser
