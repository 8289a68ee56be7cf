"""Where the uncertainty of a life comes from, and what further testing would narrow it most."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesdeg.core.draws import take, thinning
from bayesdeg.core.wording import number
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.results.intervals import percentile
from bayesdeg.results.protocol import Draws
from bayesdeg.results.question import Question
from bayesdeg.selection.allowance import MISFIT, SHAPE, STRESS, AllowingMixture
from bayesdeg.selection.mixture import WHICH, MixtureModel

_MOST_DRAWS = 500
_MOST_OFF = 5.0  # in ln life; a life that is endless counts as this far from the median
MEANINGS = {
    "units": "only so many units were tested, and they differ",
    "parameters": "the readings scatter, so each curve's parameters are not pinned down",
    "shape": "the path beyond the data may follow any of the curves, or none",
    "stress law": "the acceleration is estimated, and its law may not hold in use",
}


def _explained(values: Floats, columns: list[Floats]) -> float:
    """The variance that a regression on the columns accounts for."""
    if not columns or len(values) < 10 * len(columns):
        return 0.0
    design = np.column_stack([(column - column.mean()) / (column.std() or 1.0) for column in columns])
    return float(np.var(design @ np.linalg.lstsq(design, values - values.mean())[0]))


def variances(model: AllowingMixture, draws: Draws, units: int, p: float, question: Question) -> pd.Series:
    """Of ln life, by source."""
    draws, plain = take(draws, thinning(len(draws[WHICH]), _MOST_DRAWS)), MixtureModel(model.members)
    fractions, order = np.unique([p, ndtr(-1), 0.5], return_inverse=True)
    lives = plain.lifetime(draws, **question.of_life).quantile(draws, fractions)[0][:, order]
    if not 0 < (centre := float(percentile(lives[:, 0], 0.5))) < np.inf:
        return pd.Series(dict.fromkeys(MEANINGS, 0.0) | {"shape": 1.0})
    logs = np.log(np.clip(lives / centre, np.exp(-_MOST_OFF), np.exp(_MOST_OFF)))
    within = of_law = 0.0
    for share in plain.shares(draws):
        own, weight = logs[share.rows, 0], len(share.rows) / len(logs)
        within += weight * own.var()
        of_law += weight * _explained(own, [v for name, v in share.draws.items() if name.startswith("alpha_")])
    # The large-sample variance of a lognormal percentile, if the life of every unit were known.
    of_units = min(np.median(logs[:, 2] - logs[:, 1]) ** 2 * (1 + ndtri(p) ** 2 / 2) / units, within - of_law)
    horizon = model.horizon(question.stress)
    beyond, borrowed = horizon.parts(centre)
    of_misfit = np.var(draws.get(MISFIT, 0.0)) * horizon.onset(centre) ** 2 / (beyond + borrowed or 1.0)
    found = {
        "units": of_units,
        "parameters": within - of_law - of_units,
        "shape": logs[:, 0].var() - within + np.var(np.expm1(draws[SHAPE])) * beyond**2 + of_misfit * beyond,
        "stress law": of_law + np.var(draws[STRESS]) * borrowed**2 + of_misfit * borrowed,
    }
    return pd.Series(found).clip(lower=0.0)


def table_of(found: pd.Series) -> pd.DataFrame:
    """Each source's share of the variance, and the factor either way that it alone would give a 90% interval."""
    shares, factors = found / (found.sum() or 1.0), np.exp(ndtri(0.95) * np.sqrt(found))
    return pd.DataFrame({"share": shares, "factor": factors, "meaning": MEANINGS}).rename_axis("source")


def advice(table: pd.DataFrame, data: Any, has_stress: bool, threshold: float | None) -> dict[str, str]:
    """The `cure` for the source that matters most; and as `advice`, the shares with that."""
    source, length = str(table["share"].idxmax()), float(data.to_frame()["time"].max())
    longer = f"{number(2 * length)} {unit_of_time(data.labels['time'])}"
    values = data.to_frame()["value"]
    if threshold is not None and values.min() <= threshold <= values.max():
        aim = ", until the milder levels near the threshold too" if has_stress else ", until most units have failed"
    else:
        aim = ", above all at the harshest level" * has_stress + ", until units near the threshold"
    cure = {
        "units": f"test more units: {4 * len(data.units)} in place of {len(data.units)} would halve that part",
        "parameters": f"read the units more often or more precisely, or run the test on to {longer}",
        "shape": f"run the test on to {longer} or beyond{aim}",
        "stress law": "add a level nearer to the stress in use, and give it more units and more time",
    }[source]
    shares = ", ".join(
        f"{name} {share:.0%}" for name, share in table["share"].sort_values(ascending=False).items() if share >= 0.005
    )
    cure = f"To narrow the interval most, {cure}."
    return {"advice": f"The uncertainty comes from: {shares}. {cure}", "cure": cure}
