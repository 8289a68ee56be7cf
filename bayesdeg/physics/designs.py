"""Orthogonal arrays, with their columns chosen so that a quadratic can be fitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesdeg.core.collinearity import entangled
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_count
from bayesdeg.numerics.jit import Floats
from bayesdeg.physics.glossary import INPUTS
from bayesdeg.physics.random_inputs import as_range
from bayesdeg.physics.surface import quadratic_terms


def _information(columns: Floats) -> float:
    """ln det of the quadratic's information; the ridge ranks designs that are still singular."""
    terms = quadratic_terms(columns)
    # Rounded, so that ties between columns break the same way on every machine.
    return round(float(np.linalg.slogdet(terms.T @ terms + 1e-4 * np.eye(terms.shape[1]))[1]), 5)


def _for_quadratic(array: Floats, count: int) -> Floats | None:
    """Columns that separate every square and product, with runs to spare for checking the fit; or None."""
    size = (count + 1) * (count + 2) // 2
    if len(array) <= size:
        return None
    chosen: list[int] = []
    for position in [*range(count)] * 3:  # choose one at a time, then reconsider each
        others = chosen[:position] + chosen[position + 1 :]
        free = [column for column in range(array.shape[1]) if column not in others]
        chosen[position : position + 1] = [max(free, key=lambda column: _information(array[:, [*others, column]]))]
    runs = np.unique(array[:, chosen], axis=0)
    return array[:, chosen] if len(runs) >= size + 2 and not entangled(quadratic_terms(runs)).any() else None


@documented(INPUTS)
def orthogonal_design(
    ranges: Mapping[str, Sequence[float]], *, levels: int = 3, quadratic: bool = True
) -> pd.DataFrame:
    """The smallest Taguchi array for these inputs, one row per run, with evenly spaced levels over each range.

    In every two columns, each pair of levels occurs equally often. With `quadratic` the runs also determine a full
    quadratic, which the smallest arrays do not: they confuse one input with the product of two others.

    Parameters
    ----------
    ranges
        A (low, high) for each input, by name.
    levels
        How many levels each input gets.
    quadratic
        Whether the runs must determine a full quadratic.
    """
    import pydoe

    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('ranges must give the ends of each input, like {"load_N": (80, 120)}.')
    ends = np.array([as_range(name, given) for name, given in ranges.items()])
    levels, count = require_count("levels", levels, least=3 if quadratic else 2), len(ends)
    arrays = {name: np.asarray(pydoe.get_orthogonal_array(name)) for name in pydoe.list_orthogonal_arrays()}
    if levels**count <= 1000:
        arrays["full factorial"] = np.asarray(pydoe.fullfact([levels] * count))
    for name, array in sorted(arrays.items(), key=lambda item: (len(item[1]), item[0] != "full factorial")):
        coded = 2 * array[:, array.max(axis=0) == levels - 1] / (levels - 1) - 1
        if coded.shape[1] < count:
            continue
        if (runs := _for_quadratic(coded, count) if quadratic else coded[:, :count]) is not None:
            design = pd.DataFrame(ends[:, 0] * (1 - runs) / 2 + ends[:, 1] * (1 + runs) / 2, columns=list(ranges))
            design.attrs["array"] = name
            return design
    cure = "Use levels=5." if count == 1 else "Three levels serve up to 9 inputs; screen() finds those that matter."
    raise InputError(
        f"No orthogonal array has {count} inputs at {levels} levels{' for a quadratic' * quadratic}. {cure}"
    )
