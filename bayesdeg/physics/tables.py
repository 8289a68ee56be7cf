"""Tables of simulation runs or test results, from a file or a frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import Options
from bayesdeg.readings.parsing.sources import Source, load_table
from bayesdeg.readings.parsing.stresses import other_numbers


def read_runs(source: Source, response: str, inputs: Sequence[str] | None, *, positive: bool = False) -> pd.DataFrame:
    """The inputs and then the response, all finite. By default every other numeric column is an input."""
    table = load_table(source, Options(), response)
    numerals, outcome = Numerals(table), table.named(response, "response")
    if inputs is None:
        columns = other_numbers(numerals, [column for column in table.columns if column is not outcome], ())
    else:
        columns = {name: table.named(name, "input") for name in ([inputs] if isinstance(inputs, str) else inputs)}
    if not columns or outcome in columns.values():
        raise InputError(f"{table.origin} needs at least one input column besides the response {response!r}.")
    runs = {}
    for name, column in (columns | {response: outcome}).items():
        runs[name] = values = numerals.use(column)
        if (bad := ~(values > (0 if positive else -np.inf))).any():
            wanted = "a positive number, which its logarithm needs" if positive else "a number"
            raise InputError(table.fault(column, int(bad.argmax()), wanted))
    return pd.DataFrame(runs)
