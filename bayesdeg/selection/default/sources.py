"""Where the uncertainty of a life comes from, and what further testing would narrow it most."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesdeg.core.draws import take, thinning
from bayesdeg.core.wording import number
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.results.intervals import percentile
from bayesdeg.results.protocol import Draws
from bayesdeg.results.question import Question
from bayesdeg.results.stress_groups import stress_groups
from bayesdeg.selection.allowance import MISFIT, SHAPE, STRESS, AllowingMixture
from bayesdeg.selection.mixture import WHICH, MixtureModel
from bayesdeg.selection.trend.lifetime import rows_of
from bayesdeg.selection.trend.model import TrendMixture

_MOST_DRAWS = 500
_MOST_OFF = 5.0  # in ln life; a life that is endless counts as this far from the median
_OF_LAWS = ("alpha_", "Ea_life_eV_", "Q10", "exponent_")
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


def _of_units(logs: Floats, p: float, units: int) -> float:
    """The large-sample variance of a lognormal percentile, if the life of every unit were known.

    The last two columns of `logs` are ln life one sd below the median, and at it.
    """
    return float(np.median(logs[:, -1] - logs[:, -2]) ** 2 * (1 + ndtri(p) ** 2 / 2) / units)


def of_trend(model: TrendMixture, draws: Draws, units: int, p: float, question: Question) -> pd.Series:
    """The variance of ln life, by source. That of the shape is what goes if each draw's curve is taken as right."""
    fractions, order = np.unique([p, ndtr(-1), 0.5], return_inverse=True)
    trend, rows = model.trend, rows_of(draws)
    as_fitted = model.following(trend.as_fitted(), model.data)
    lives, fitted = (
        one.lifetime(draws, **question.of_life).quantile(draws, fractions)[0][:, order] for one in (model, as_fitted)
    )
    if not 0 < (centre := float(percentile(lives[:, 0], 0.5))) < np.inf:
        return pd.Series(dict.fromkeys(MEANINGS, 0.0) | {"shape": 1.0})
    logs, fitted = (np.log(np.clip(own / centre, np.exp(-_MOST_OFF), np.exp(_MOST_OFF))) for own in (lives, fitted))
    # The few draws whose paths level off short of the threshold lie outside the interval, and must not rule it.
    logs, fitted = (own.clip(*np.quantile(logs, [0.02, 0.98], axis=0)) for own in (logs, fitted))
    course, curves = trend.course(question.stress), trend["curve"][rows]
    rates = [np.log(course.clock.rates[rows].max(axis=1))] * bool(model.stress)
    within = of_law = 0.0
    for own in (curves == curve for curve in np.unique(curves)):
        within += own.mean() * fitted[own, 0].var()
        of_law += own.mean() * _explained(fitted[own, 0], [rate[own] for rate in rates])
    total = logs[:, 0].var()
    kept = min(total / within, 1.0) if within else 0.0  # a path that may quicken depends less on its fitted curve
    of_units = min(_of_units(logs, p, units), kept * (within - of_law))
    found = [of_units, kept * (within - of_law) - of_units, total - kept * within, kept * of_law]
    return pd.Series(found, list(MEANINGS)).clip(lower=0.0)


def of_allowance(model: AllowingMixture, draws: Draws, units: int, p: float, question: Question) -> pd.Series:
    """The variance of ln life, by source."""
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
        of_law += weight * _explained(
            own, [v for name, v in share.draws.items() if name.rpartition(": ")[2].startswith(_OF_LAWS)]
        )
    # A hazard is known only from the units that died, however well the others are read.
    has_deaths = any(getattr(member, "sudden", None) for member in model.members.values())
    of_units = within - of_law if has_deaths else min(_of_units(logs, p, units), within - of_law)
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


def advice(table: pd.DataFrame, data: Any, stress: Stress, threshold: float | None) -> dict[str, str]:
    """The `cure` for the source that matters most; and as `advice`, the shares with that."""
    source, length = str(table["share"].idxmax()), float(data.to_frame()["time"].max())
    longer = f"{number(2 * length)} {unit_of_time(data.labels['time'])}"
    values, has_stress = data.to_frame()["value"], bool(stress)
    is_tested = isinstance(stress, Mapping) and any(one.stress == stress for one in stress_groups(data, list(stress)))
    nearer = (
        "give the level that is at the stress in use"
        if is_tested
        else "add a level nearer to the stress in use, and give it"
    )
    if isinstance(threshold, float) and values.min() <= threshold <= values.max():
        aim = ", until the milder levels near the threshold too" if has_stress else ", until most units have failed"
    else:
        aim = ", above all at the harshest level" * has_stress + ", until units near the threshold"
    cure = {
        "units": f"test more units: {4 * len(data.units)} in place of {len(data.units)} would halve that part",
        "parameters": f"read the units more often or more precisely, or run the test on to {longer}",
        "shape": f"run the test on to {longer} or beyond{aim}",
        "stress law": f"{nearer} more units and more time",
    }[source]
    shares = ", ".join(
        f"{name} {share:.0%}" for name, share in table["share"].sort_values(ascending=False).items() if share >= 0.005
    )
    cure = f"To narrow the interval most, {cure}."
    return {"advice": f"The uncertainty comes from: {shares}. {cure}", "cure": cure}
