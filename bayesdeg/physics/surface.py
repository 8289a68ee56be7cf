"""A quadratic response surface, fitted to runs of a simulation or a test."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, ModelWarning, require_count, require_fraction, warn
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.numerics.jit import Floats
from bayesdeg.physics.glossary import INPUTS
from bayesdeg.physics.regression import LinearPosterior
from bayesdeg.physics.tables import read_runs
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.results.diagnosis import Diagnosis

_CURE = "Use more runs, with each input at three or more levels, as orthogonal_design gives them."


def _pairs(count: int) -> list[tuple[int, int]]:
    return [*((i, i) for i in range(count)), *itertools.combinations(range(count), 2)]


def quadratic_terms(x: Floats) -> Floats:
    """1, each column, each square and each product, over (row, term)."""
    return np.column_stack([np.ones(len(x)), x, *(x[:, i] * x[:, j] for i, j in _pairs(x.shape[1]))])


class ResponseSurface:
    """A full quadratic in the inputs, from `fit_surface`. Calling it gives the least-squares value."""

    def __init__(self, runs: pd.DataFrame) -> None:
        self._runs = runs
        self.inputs: tuple[str, ...] = tuple(runs.columns[:-1])
        self.response: str = runs.columns[-1]
        x = runs.to_numpy()[:, :-1]
        if constant := [name for name in self.inputs if runs[name].nunique() < 3]:
            raise InputError(f"A quadratic needs three or more levels of {', '.join(constant)}. {_CURE}")
        # Fitted on −1 to 1, since inputs such as 2e11 Pa and 1e-5 per K would ruin the arithmetic.
        self._middle, self._half = (x.max(axis=0) + x.min(axis=0)) / 2, np.ptp(x, axis=0) / 2
        names = self.inputs
        self._terms = ["constant", *names]
        self._terms += [f"{names[i]}²" if i == j else f"{names[i]} × {names[j]}" for i, j in _pairs(len(names))]
        self.regression = LinearPosterior(self.terms(runs), runs[self.response].to_numpy(), self._terms, _CURE)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value of each input in the runs."""
        return {name: (float(self._runs[name].min()), float(self._runs[name].max())) for name in self.inputs}

    def _coded(self, points: Any) -> Floats:
        if missing := [name for name in self.inputs if name not in points]:
            raise InputError(f"The surface needs a value of {', '.join(missing)}.")
        try:
            columns = np.broadcast_arrays(*(np.asarray(points[name], dtype=float) for name in self.inputs))
        except (TypeError, ValueError):
            raise InputError(f"{', '.join(self.inputs)} must be numbers, or arrays of one length.") from None
        return (np.column_stack([column.ravel() for column in columns]) - self._middle) / self._half

    def terms(self, points: Any) -> Floats:
        """The regression's row for each point of a frame or mapping."""
        return quadratic_terms(self._coded(points))

    def outside(self, points: Any) -> np.ndarray:
        """Which points lie beyond the ranges of the runs."""
        return (np.abs(self._coded(points)) > 1 + 1e-9).any(axis=1)

    def __call__(self, **inputs: Any) -> Any:
        values = self.terms(inputs) @ self.regression.coefficients
        return values.reshape(np.broadcast_shapes(*(np.shape(inputs[name]) for name in self.inputs)))[()]

    def predict(self, points: pd.DataFrame | Mapping[str, Any], level: float = 0.9) -> pd.DataFrame:
        """The value at each point, with the posterior interval for a new run there."""
        table = self.regression.interval(self.terms(points), level, new_run=True)
        return table.assign(extrapolated=self.outside(points))

    def _in_own_units(self) -> Floats:
        """The matrix that turns coefficients of the coded inputs into those of the inputs themselves."""
        count, slope, shift = len(self.inputs), 1 / self._half, -self._middle / self._half
        matrix = np.eye(len(self._terms))
        for i in range(count):
            matrix[[0, 1 + i], 1 + i] = shift[i], slope[i]
        for term, (i, j) in enumerate(_pairs(count), start=1 + count):
            matrix[[0, term], term] = shift[i] * shift[j], slope[i] * slope[j]
            matrix[1 + i, term] += slope[i] * shift[j]
            matrix[1 + j, term] += slope[j] * shift[i]
        return matrix

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each coefficient in the inputs' own units: the least-squares estimate and its posterior interval."""
        return self.regression.interval(self._in_own_units(), level).set_axis(pd.Index(self._terms, name="term"))

    def draws(self, n: int = 4000, seed: int | None = None) -> pd.DataFrame:
        """Exact, independent posterior draws of the coefficients, and of the residual sd `sigma`."""
        coded, sigma = self.regression.draws(require_count("n", n), np.random.default_rng(resolve_seed(seed)))
        return pd.DataFrame(np.column_stack([coded @ self._in_own_units().T, sigma]), columns=[*self._terms, "sigma"])

    def diagnose(self, least_r2: float = 0.95) -> Diagnosis:
        """`.ok` if each run, when left out, is predicted well enough for an R² of `least_r2`."""
        least_r2, fit = require_fraction("least_r2", least_r2), self.regression
        variance, left_out = float(np.var(self._runs[self.response].to_numpy())) or np.inf, fit.left_out_residuals()
        figures = {
            "r2": 1 - float(np.mean(fit.residuals**2)) / variance,
            "r2_left_out": 1 - float(np.nanmean(left_out**2)) / variance,
            "residual_sd": fit.sigma,
            "worst_left_out": float(np.nanmax(np.abs(left_out))),
            "spare_runs": fit.freedom,
        }
        problems, notes = [], []
        if figures["r2_left_out"] < least_r2:
            problems.append(
                f"Runs that are left out are predicted with R² = {figures['r2_left_out']:.3f} (at least {least_r2:g} "
                "is wanted). Narrow the ranges, transform the response, or add the inputs that are missing."
            )
        if np.isnan(left_out).any():
            notes.append(f"{np.isnan(left_out).sum()} runs each fix a coefficient alone, so they cannot be checked.")
        if coarse := [name for name in self.inputs if self._runs[name].nunique() == 3]:
            notes.append(
                f"Three levels of {', '.join(coarse)} cannot show a bend that is not quadratic. Check the surface "
                "between the levels with validate()."
            )
        verdict = (
            f"The quadratic {'does not fit' if problems else 'fits'}: R² is {figures['r2']:.4f}, and "
            f"{figures['r2_left_out']:.4f} for runs left out; the residual sd is {fit.sigma:.3g}."
        )
        return Diagnosis(verdict, tuple(problems), tuple(notes), figures)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.6g}".format)
        return f"Quadratic surface of {self.response}, with 90% posterior intervals.\n{table}\n{self.diagnose()!r}"


@documented(INPUTS)
def fit_surface(runs: Source, *, response: str, inputs: Sequence[str] | None = None) -> ResponseSurface:
    """Fit a full quadratic to a table of runs, and warn if `diagnose()` is not ok.

    Parameters
    ----------
    inputs
        The columns of the inputs; by default all the other numeric ones.
    """
    surface = ResponseSurface(read_runs(runs, response, inputs))
    if not (diagnosis := surface.diagnose()).ok:
        warn(" ".join([diagnosis.verdict, *diagnosis.problems]), ModelWarning)
    return surface
