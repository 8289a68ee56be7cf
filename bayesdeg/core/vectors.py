"""Parameters with a dimension, such as one alpha for each design.

Each element is an ordinary scalar parameter with a name like `alpha_Design[New]`, so that priors, optimisers and
predictions need know nothing of vectors. Only in xarray are the elements gathered along a dimension.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class Element(str):
    """The name of one element of a vector. Until the data give the labels, one with no `label` stands for them all."""

    vector: str
    dim: str
    label: str | None

    @classmethod
    def of(cls, vector: str, dim: str, label: str | None) -> Element:
        name = cls(vector if label is None else f"{vector}[{label}]")
        name.vector, name.dim, name.label = vector, dim, label
        return name


def variable_name(name: str) -> str:
    """A name for PyMC and xarray. A slash would start a group, and PyMC refuses an outer colon."""
    return re.sub("^:|:$", "\N{RATIO}", name.replace("/", "\N{DIVISION SLASH}"))


def vectors(names: Iterable[str]) -> dict[str, list[Element]]:
    """The elements among `names`, by their vector."""
    found: dict[str, list[Element]] = {}
    for name in names:
        if isinstance(name, Element):
            found.setdefault(name.vector, []).append(name)
    return found


def by_element[T](given: Mapping[str, Any], supports: Mapping[str, T]) -> tuple[dict[str, Any], dict[str, T]]:
    """Expand what is `given` for each vector parameter into an entry for each of its elements.

    A vector takes a table by label, a list in order, or one value for all. An element's own entry wins. Also return
    `supports`, extended by the elements that were named before the data gave the vector its labels.
    """
    known, spread = vectors(supports), dict[str, Any]()
    for vector, value in given.items():
        if not (elements := known.get(vector)):
            continue
        if isinstance(value, Mapping) and "distribution" not in value:
            spread |= {f"{vector}[{label}]": own for label, own in value.items()}
        elif not isinstance(value, list | tuple | np.ndarray) or not np.ndim(value):
            spread |= dict.fromkeys(map(str, elements), value)
        elif len(value) == len(elements) and elements[0].label is not None:
            spread |= dict(zip(map(str, elements), value, strict=True))
        else:
            raise InputError(f'Give {vector} by label, like {{"{elements[0].label or "New"}": 0.5}}.')
    spread |= {name: value for name, value in given.items() if name not in known}
    awaited = [vector for vector, elements in known.items() if elements[0].label is None]
    return spread, dict(supports) | {k: supports[v] for v in awaited for k in spread if k.startswith(f"{v}[")}


def gathered(columns: Mapping[str, np.ndarray], dims: tuple[str, ...]) -> xr.Dataset:
    """Arrays over `dims` as a dataset, in which the elements of a vector lie along its own dimension."""
    import xarray as xr

    dataset, known = xr.Dataset(), vectors(columns)
    for name, column in columns.items():
        if not isinstance(name, Element):
            dataset[variable_name(name)] = dims, column
        elif name == (elements := known[name.vector])[0]:
            dim, stacked = variable_name(name.dim), np.stack([columns[element] for element in elements], axis=-1)
            dataset.coords[dim] = [element.label for element in elements]
            dataset[variable_name(name.vector)] = (*dims, dim), stacked
    return dataset


def scalar(dataset: Any, name: str) -> Any:
    """One parameter out of what `gathered` gives, or None."""
    key = variable_name(name.vector if isinstance(name, Element) else name)
    vector = dataset[key] if key in dataset.variables else None  # `get` would read "k.scaled" as a field of k
    if not isinstance(name, Element):
        return vector
    dim = variable_name(name.dim)
    if vector is None or dim not in vector.coords or name.label not in vector[dim].to_numpy():
        return None
    return vector.sel({dim: name.label}, drop=True)
