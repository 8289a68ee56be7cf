"""Stress coupling, after section 2.2 of Zhu et al.: matrices, coefficients and the coupling degree."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice, require_count, require_number
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.physics.glossary import INPUTS
from bayesdeg.physics.quantities import Quantity, Range, is_concrete, physical, range_of, require_gap
from bayesdeg.physics.regression import LinearPosterior
from bayesdeg.physics.tables import read_runs
from bayesdeg.readings.parsing.sources import Source

_FINITE = Range(-math.inf, math.inf, "finite")


@documented(INPUTS)
def coupling_matrix(stresses: Mapping[str, float], *, joined: Sequence[str] = ()) -> pd.DataFrame:
    """The products of signed stress strengths, two at a time (Eq. 1). A positive entry promotes failure.

    The stresses in `joined` count as one, their product, which gives the three-stress matrix of Eq. 2.

    Parameters
    ----------
    stresses
        The signed strength of each stress, by name.
    joined
        The names of those that count as one.
    """
    strengths = {name: require_number(f"Stress {name}", value) for name, value in stresses.items()}
    if joined:
        product = math.prod(strengths.pop(require_choice("stress to join:", name, strengths)) for name in joined)
        strengths = {" × ".join(joined): product} | strengths
    vector = list(strengths.values())
    return pd.DataFrame(np.outer(vector, vector), index=list(strengths), columns=list(strengths))


@documented(INPUTS)
def effectiveness(value: Quantity, *, lower: Quantity, upper: Quantity, opposed: bool = False) -> Quantity:
    """Where a stress lies between its limits: 0 at `lower` and 1 at `upper`, or the reverse if it is `opposed`.

    Parameters
    ----------
    value
        The stress.
    lower, upper
        Its limits.
    opposed
        Whether more of it does less harm.
    """
    value, lower, upper = (physical(n, v, _FINITE) for n, v in (("value", value), ("lower", lower), ("upper", upper)))
    require_gap(upper - lower, "upper must be above lower.")
    share = (upper - value if opposed else value - lower) / (upper - lower)
    if is_concrete(share) and not range_of("share").holds(share).all():
        raise InputError("The value must lie between its limits, lower and upper.")
    return share


def coupling_degree(*effects: Quantity) -> Quantity:
    """How evenly two or more stresses act, from their `effectiveness`: 1 if all are equal, 0 if one is absent.

    For three it is 2·(u₁u₂u₃ / ((u₁ + u₂)(u₁ + u₃)(u₂ + u₃)))^⅓, which is Eq. 7 with 2 in place of 3.
    """
    if len(effects) < 2:
        raise InputError("A coupling degree needs the effectiveness of two or more stresses, as separate arguments.")
    shares = [physical("An effectiveness", effect, range_of("share")) for effect in effects]
    pairs = list(itertools.combinations(shares, 2))
    # The tiny term makes two absent stresses give 0, not 0/0.
    return math.prod(2 * np.sqrt(u * v) / (u + v + 1e-300) for u, v in pairs) ** (1 / len(pairs))


class CouplingFit:
    """The posterior of ln S = L₀ + Σ Lᵢ·ln Sᵢ (Eq. 6), from `coupling_coefficients`."""

    def __init__(self, runs: pd.DataFrame, interactions: bool) -> None:
        *self._stresses, self._response = runs.columns
        logs = np.log(runs.to_numpy())
        self._centre = logs[:, :-1].mean(axis=0)
        centred = logs[:, :-1] - self._centre
        centred[:, np.ptp(centred, axis=0) == 0] = 0.0  # rounding must not pass for variation
        self._pairs = list(itertools.combinations(range(len(self._stresses)), 2)) if interactions else []
        self._terms = ["constant", *self._stresses]
        self._terms += [f"{self._stresses[i]} × {self._stresses[j]}" for i, j in self._pairs]
        design = np.column_stack(
            [np.ones(len(runs)), centred, *(centred[:, i] * centred[:, j] for i, j in self._pairs)]
        )
        self._fit = LinearPosterior(
            design, logs[:, -1], self._terms, "Add runs in which each stress varies on its own."
        )
        self._quoted = np.eye(len(self._terms))  # turns the constant at the centre into L₀
        self._quoted[0, 1 : 1 + len(self._stresses)] = -self._centre

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each coefficient: the least-squares estimate, which is also the posterior median, and its interval."""
        return self._fit.interval(self._quoted, level).set_axis(pd.Index(self._terms, name="term"))

    def draws(self, n: int = 4000, seed: int | None = None) -> pd.DataFrame:
        """Exact, independent posterior draws of the coefficients, and of the scatter `sigma` of ln S."""
        coefficients, sigma = self._fit.draws(require_count("n", n), np.random.default_rng(resolve_seed(seed)))
        return pd.DataFrame(np.column_stack([coefficients @ self._quoted.T, sigma]), columns=[*self._terms, "sigma"])

    def matrix(self) -> pd.DataFrame:
        """The estimates laid out as Eq. 1: each stress alone on the diagonal, and any fitted pairs off it."""
        count = len(self._stresses)
        entries = np.full((count, count), np.nan)
        np.fill_diagonal(entries, self._fit.coefficients[1 : 1 + count])
        for (i, j), coefficient in zip(self._pairs, self._fit.coefficients[1 + count :], strict=True):
            entries[i, j] = entries[j, i] = coefficient
        return pd.DataFrame(entries, index=self._stresses, columns=self._stresses)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return f"Coupling coefficients of ln {self._response}, with 90% posterior intervals.\n{table}"


@documented(INPUTS)
def coupling_coefficients(
    runs: Source, *, response: str, stresses: Sequence[str] | None = None, interactions: bool = False
) -> CouplingFit:
    """Regress ln `response` on the logarithms of the stresses: Lᵢ is the % change in it per 1% of stress i.

    Stresses must be on ratio scales, so temperature is in kelvin. `interactions` adds the product of each pair of
    logarithms, measured from their means; Lᵢ then holds at the geometric mean of the other stresses.

    Parameters
    ----------
    stresses
        The columns of the stresses; by default all the other numeric ones.
    interactions
        Whether to add their products.
    """
    return CouplingFit(read_runs(runs, response, stresses, positive=True), interactions)
