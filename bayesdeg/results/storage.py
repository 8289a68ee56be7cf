"""A result as one netCDF file: ArviZ's groups, the readings, and a JSON header. See docs/predictions.md."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from bayesdeg._version import __version__
from bayesdeg.core.errors import InputError
from bayesdeg.core.files import staged
from bayesdeg.core.notes import from_json, to_json
from bayesdeg.laws.catalogue import require_registered, user_definitions
from bayesdeg.readings import Lives, Readings, temperature_scale
from bayesdeg.readings.joint import JointReadings

FORMAT_VERSION = 3
_READINGS = "readings"


@dataclass(frozen=True)
class Saved:
    header: dict[str, Any]
    groups: dict[str, xr.Dataset]
    data: Readings | None


def write(
    path: str | os.PathLike[str], header: dict[str, Any], groups: dict[str, xr.Dataset], data: Readings | None
) -> None:
    path = Path(path).expanduser()
    header = header | {"user_definitions": user_definitions(header)}
    tree = xr.DataTree.from_dict(groups if data is None else groups | {_READINGS: data.to_dataset()})
    tree.attrs = {"bayesdeg_format": FORMAT_VERSION, "bayesdeg_version": __version__, "bayesdeg": to_json(header)}
    # Built in memory, since HDF5 crashes the process if a write to disk fails. Copied to bytes, since Python can crash
    # too if a traceback keeps xarray's memoryview alive.
    content = bytes(tree.to_netcdf(engine="h5netcdf"))
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(content)


def read(path: str | os.PathLike[str]) -> Saved:
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path.name} is not a saved fit: it is cut off, damaged, or not netCDF.") from error
    if "bayesdeg_format" not in tree.attrs:
        raise InputError(f"{path.name} was not saved by bayesdeg. For draws sampled elsewhere, use model.posterior().")
    if tree.attrs["bayesdeg_format"] > FORMAT_VERSION:
        raise InputError(
            f"{path.name} has format {tree.attrs['bayesdeg_format']}, from bayesdeg "
            f"{tree.attrs.get('bayesdeg_version')}; this version reads up to format {FORMAT_VERSION}. Upgrade bayesdeg."
        )
    try:
        header = from_json(tree.attrs["bayesdeg"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path.name} is damaged: its description of the model is missing or garbled.") from error
    if tree.attrs["bayesdeg_format"] == 1:
        _keep_celsius(header)
    require_registered(header.get("user_definitions", []), path.name)
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    rows = groups.pop(_READINGS, None)
    return Saved(header, groups, None if rows is None else data_of(rows))


def data_of(rows: xr.Dataset) -> Any:
    """The `Readings` or `Lives` in a group."""
    kind: Any = Lives if "lives" in rows.attrs else JointReadings if "parts" in rows.attrs else Readings
    return kind.from_dataset(rows)


def _keep_celsius(spec: Any) -> None:
    """In format 1 a temperature law took °C even under a heading such as "Kelvin", and was fitted so."""
    for name, part in spec.items() if isinstance(spec, dict) else enumerate(spec if isinstance(spec, list) else ()):
        is_thermal = isinstance(part, dict) and part.get("law") in ("arrhenius", "arrhenius_transition", "eyring")
        if is_thermal and temperature_scale(str(name)) in ("K", "F"):
            part["scale"] = "C"
        _keep_celsius(part)
