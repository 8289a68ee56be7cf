"""What a multi-phase fit says of the units that it was fitted to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.families.phases.model import MultiPhaseModel
from bayesdeg.families.phases.problem import PhaseProblem
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.result import Result

_DRAWS_AT_A_POINT = 1000


def _problem_of(fit: Result) -> PhaseProblem:
    if not (isinstance(fit, Result) and isinstance(fit.model, MultiPhaseModel) and fit.data is not None):
        raise InputError("This needs a MultiPhaseModel that has been fitted to readings, by fit or fit_mle.")
    return fit.model.problem(fit.data)


@documented()
def change_points(fit: Result, level: float = 0.9) -> pd.DataFrame:
    """Each unit's change times given its readings: the median, an interval, and the chance that it has `changed`.

    The rows are (unit, change), where change k ends phase k. For a point estimate the parameters are taken as known.
    """
    problem, ends = _problem_of(fit), tail_probabilities(level, "two")
    model = problem.model
    if isinstance(fit, Posterior):
        sampled = fit.idata["posterior"]
        draws = {k: sampled[f"tau_{k}"].to_numpy().reshape(-1, len(problem.units)) for k in model.random_phases}
    else:
        changes = problem.change_draws(thetas := np.tile(problem.theta(fit.params), (_DRAWS_AT_A_POINT, 1)))
        draws = {k: problem.real_times(thetas, changes[..., k - 1]) for k in model.random_phases}
    draws |= {k: np.full((1, len(problem.units)), time) for k, time in enumerate(model.change_times, 1)}
    rows = [
        (unit, k, *np.quantile(draws[k][:, i], [0.5, *ends]), np.mean(draws[k][:, i] < problem.times[i, -1]))
        for i, unit in enumerate(problem.units)
        for k in sorted(draws)
    ]
    columns = ["unit", "change", "estimate", "lower", "upper", "changed"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def phase_residuals(fit: Result) -> pd.DataFrame:
    """Each reading's unit, time and phase, and its error of prediction from the unit's earlier readings, in sd.

    They are taken at one draw of the change points (for a posterior, of the parameters too, from its main mode). If
    the model is right they are then independent and standard normal, which they would not be at the best-fitting
    change points.
    """
    problem = _problem_of(fit)
    if not isinstance(fit, Posterior):
        return problem.residuals(fit.params)
    stats = fit._sampled.children.get("sample_stats")
    modes = stats["mode"].to_numpy().ravel() if stats is not None and "mode" in stats else np.zeros(1, dtype=int)
    return problem.residuals(fit.draws.iloc[np.argmax(modes == np.bincount(modes).argmax())].to_dict())
