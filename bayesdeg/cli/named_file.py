"""The file named on the command line: readings or failure times, and the flags that say how to read it."""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd

from bayesdeg.analysis.spec import LIFE_READ_KEYS, READ_KEYS, Analysis
from bayesdeg.cli.table_flags import log_option, stress_option
from bayesdeg.core.errors import InputError
from bayesdeg.readings import Lives, Readings, holds_lives
from bayesdeg.readings.parsing.cells import guard

_OF_READINGS = (
    *(key for key in READ_KEYS if key not in LIFE_READ_KEYS),
    *("log", "log_by", "threshold", "initial", "direction", "family", "resolution"),
)


def analysis_of(arguments: argparse.Namespace) -> Analysis:
    """An analysis with its `[data]`, and the kind "life" if that is what the file holds."""
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    of_readings = [key for key in _OF_READINGS if key in given] + ["phases"] * (given.get("phases", 1) > 1)
    options = {key: given[key] for key in LIFE_READ_KEYS if key in given}
    is_life = arguments.lives or any(key in given for key in LIFE_READ_KEYS if key not in READ_KEYS)
    if is_life and of_readings:
        raise InputError(f"--{of_readings[0].replace('_', '-')} is for readings, and this is a file of failure times.")
    is_life = is_life or (not of_readings and holds_lives(arguments.file, **options))
    if not is_life:
        options = {key: given[key] for key in READ_KEYS if key in given}
    return Analysis(
        folder=Path(),
        title=Path(arguments.file).name,
        data={"file": arguments.file, **options, **stress_option(arguments), **log_option(arguments)},
        model={"kind": "life"} if is_life else {},
        predict={},
    )


def tidy_csv(data: Readings | Lives) -> str:
    """Long CSV that reads back equal. A blank is an open end of a life."""
    if not isinstance(data, Lives):
        return data.tidy_csv()
    frame: pd.DataFrame = data.to_frame().replace({"upper": {float("inf"): float("nan")}})
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].map(guard)
    headings = ",".join('"{}"'.format(guard(name).replace('"', '""')) for name in frame.columns)
    return f"{headings}\n" + frame.to_csv(index=False, header=False, lineterminator="\n")
