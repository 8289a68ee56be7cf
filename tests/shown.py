"""A walk over an object and its public attributes, for what would print badly."""

import inspect
import re
import warnings
from collections.abc import Mapping

import xarray as xr

import bayesdeg as bd

_MOST_LINES, _MOST_LETTERS = 60, 6000


def _is_ours(thing):
    return any(kind.__module__.startswith("bayesdeg") for kind in type(thing).__mro__)


def _attributes(thing):
    for name in (name for name in dir(thing) if not name.startswith("_")):
        try:
            with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
                yield name, getattr(thing, name)
        except (bd.InputError, AttributeError):  # it does not apply to this one
            continue


def badly_shown(thing, path, depth=2):
    """The path of each thing that prints an address, an array or a screenful."""
    if isinstance(thing, str) or inspect.isroutine(thing) or inspect.isclass(thing):
        return []
    found = []
    if _is_ours(thing):
        text = repr(thing)
        shown = text + (thing._repr_html_() if hasattr(thing, "_repr_html_") else "")
        is_long = len(text) > _MOST_LETTERS or text.count("\n") > _MOST_LINES
        found += [path] * bool(is_long or re.search(r" at 0x[0-9a-f]+|array\(\[", shown))
    if isinstance(thing, xr.Dataset):
        return found
    if isinstance(thing, Mapping | list | tuple):
        for key, own in list(thing.items() if isinstance(thing, Mapping) else enumerate(thing))[:4]:
            found += badly_shown(own, f"{path}[{key!r}]", depth)
    if _is_ours(thing) and depth:
        for name, own in _attributes(thing):
            found += badly_shown(own, f"{path}.{name}", depth - 1)
    return found
