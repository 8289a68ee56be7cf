"""The two forms in which readings are written out: a Dataset for netCDF, and long CSV."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import from_json, to_json
from bayesdeg.readings.parsing.cells import guard

if TYPE_CHECKING:
    import xarray as xr


def pack(rows: pd.DataFrame, details: dict[str, Any]) -> xr.Dataset:
    """The user's words go into one JSON attribute, since netCDF restricts names and cuts text at a NUL."""
    import xarray as xr

    codes, units = pd.factorize(rows["unit"])
    stresses = list(rows.columns[3:])
    variables = {"unit_index": codes, "time": rows["time"], "value": rows["value"]}
    levels = {}
    for i, name in enumerate(stresses):
        variables[f"stress_{i}"] = rows[name]
        if not is_float_dtype(rows[name]):
            variables[f"stress_{i}"], texts = pd.factorize(rows[name])
            levels[name] = list(texts)
    attrs = {"readings": to_json({"units": list(units), "stresses": stresses, "levels": levels, **details})}
    return xr.Dataset({name: ("row", np.array(values)) for name, values in variables.items()}, attrs=attrs)


def unpack(dataset: xr.Dataset) -> tuple[pd.DataFrame, dict[str, Any]]:
    try:
        details = from_json(dataset.attrs["readings"])
        columns = {"unit": np.array(details["units"], dtype=object)[dataset["unit_index"].to_numpy()]}
        columns |= {name: dataset[name].to_numpy() for name in ("time", "value")}
        columns |= {name: dataset[f"stress_{i}"].to_numpy() for i, name in enumerate(details["stresses"])}
        for name, texts in details.get("levels", {}).items():
            columns[name] = np.array([*texts, None], dtype=object)[columns[name]]
        return pd.DataFrame(columns), {key: details[key] for key in ("source", "labels", "notes", "flaws")}
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"This dataset does not hold readings saved by bayesdeg ({error!r}).") from None


def long_csv(rows: pd.DataFrame) -> str:
    fields = [_fields(rows[name]) for name in rows.columns]
    lines = [",".join(map(_field, rows.columns)), *map(",".join, zip(*fields, strict=True))]
    return "\n".join(lines) + "\n"


def _fields(column: pd.Series) -> list[str]:
    if is_float_dtype(column):
        return [repr(x) if x == x else "" for x in column.tolist()]
    return column.map({text: _field(text) for text in column.dropna().unique()}).fillna("").tolist()


def _field(text: str) -> str:
    # Any separator is quoted: a spreadsheet set to semicolons would find a formula in a;=1+1.
    text = guard(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;|"\t\r\n]', text) else text
