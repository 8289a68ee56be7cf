"""`thermal_index`: the temperature at which a material keeps a share of a property for a stated time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesdeg.core.errors import (
    InputError,
    ModelWarning,
    require_choice,
    require_fraction,
    require_known,
    require_number,
    warn,
)
from bayesdeg.core.sampler import SAMPLER_SETTINGS
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.laws.stress_laws import BOLTZMANN_EV_PER_K, Arrhenius
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.life_tables.headings import spans_in
from bayesdeg.readings.parsing.options import SECONDS, argument, listing
from bayesdeg.readings.temperatures import from_kelvin, suggests_temperature, temperature_scale, to_kelvin

METHODS = ("least_squares", "ml", "posterior")
_FAR = 25  # °C below the coolest oven
_HOURS = {name[:-1]: seconds / 3600 for name, seconds in SECONDS.items()} | {"month": SECONDS["years"] / 12 / 3600}


@dataclass
class _Found:
    """ln hours = intercept + slope / T, with T in kelvin; and the index's interval in °C."""

    intercept: float
    slope: float
    lower: float
    upper: float
    se: float
    notes: list[str] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)


def _index(intercept: Any, slope: Any, hours: float) -> Any:
    """In °C. It is infinite if the line lasts that long at any temperature."""
    with np.errstate(divide="ignore", invalid="ignore"):
        kelvin = np.asarray(slope) / (np.log(hours) - intercept)
    return from_kelvin(np.where(np.asarray(slope) <= 0, 0.0, np.where(kelvin > 0, kelvin, np.inf)), "C")


def thermal_index(
    data: Any,
    *,
    retained: float = 0.5,
    hours: float = 100_000,
    method: str = "least_squares",
    level: float = 0.9,
    temperature: str | None = None,
    initial: float | None = None,
    seed: int | None = 1,
    **sampler: Any,
) -> xr.Dataset:
    """Find the temperature at which the mean of a property falls to a share of its first value in a given time.

    The first two methods are those of Hong, Xie, Jin and King's R package ADDT. No compliance with any standard is
    claimed.

    Parameters
    ----------
    data
        Readings of specimens aged in several ovens, or a file or frame for `bd.read`. Each row is a specimen. Times
        are hours, unless their heading states days, weeks, months or years.
    retained
        The share of the unaged value at which the material has failed.
    hours
        The time that it must last.
    method
        "least_squares" fits a cubic to each oven and a line to their crossing times. "ml" and "posterior" fit one
        sigmoid curve, on an Arrhenius clock, to all the readings.
    level
        The probability of the interval.
    temperature
        The column of temperatures, if its heading does not show it. They are in °C unless it states °F or kelvin.
    initial
        The unaged value, if it is known or no specimen was read at time 0.
    seed, **sampler
        For the posterior, as in `Model.fit`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper` in °C; `halving_interval`, the rise in °C from there that halves the life; and
        `oven_hours`, when each `oven` reached the share by its own cubic. `attrs` has `se`, `Ea_eV` and `notes`.
    """
    method, level = require_choice("method", method, METHODS), require_fraction("level", level)
    retained = require_fraction("retained (a share, such as 0.5)", retained)
    require_known("argument", sampler, (*SAMPLER_SETTINGS, "progress", "retry"))
    if require_number("hours", hours) <= 0 or (initial is not None and require_number("initial", initial) <= 0):
        raise InputError("hours and initial must be above 0.")
    data = data if isinstance(data, Readings) else read(data, layout="destructive")
    rows, notes = _specimens(data.require_exact() if method == "least_squares" else data, temperature)
    unaged = rows["value"][rows["time"] == 0]
    start = initial if initial is not None else unaged.mean()
    if not start > 0 and (method == "least_squares" or len(unaged)):
        raise InputError(
            f"{data.source} has no positive readings at time 0 to take a share of. Add unaged specimens, or give "
            "their value, such as initial=100."
        )
    means = rows[rows["time"] > 0].groupby(["temp_C", "time"])["value"].mean() / start
    if len(rows.query("time > 0")["temp_C"].unique()) < 2:
        raise InputError(f"{data.source} has one oven, which cannot show how life depends on temperature.")
    if rows["time"][rows["time"] > 0].nunique() < 2:
        raise InputError(f"{data.source} has aged specimens at one time only, which cannot show how they fall.")
    if start > 0 and means.groupby("temp_C").first().max() <= retained:
        raise InputError(
            f"Every oven is already below {retained:g} of the unaged value at its first reading. Read sooner, use "
            "cooler ovens, or ask for a smaller share."
        )
    crossings = _crossings(means, retained)
    if method == "least_squares":
        found = _least_squares(rows, start, crossings, retained, hours, level, initial is None)
    else:
        found = _sigmoid(data, rows, initial, method, retained, hours, level, {"seed": seed, **sampler})
        if start > 0 and not (means < retained).any():
            found.notes.append(f"No oven fell to {retained:g} of the unaged value, so the index rests on the curve.")
    estimate = float(_index(found.intercept, found.slope, hours))
    if found.slope <= 0 or not np.isfinite(estimate):
        raise InputError("In these data heat does not shorten the life, so there is no thermal index. Check the ovens.")
    if (gap := crossings.index.min() - estimate) > _FAR:
        found.notes.append(f"The index is {gap:.0f} °C below the coolest oven, and trusts the Arrhenius law that far.")
    ends = {"estimate": estimate, "lower": min(found.lower, estimate), "upper": max(found.upper, estimate)}
    halving = float(_index(found.intercept, found.slope, hours / 2)) - estimate
    attrs = {"method": method, "retained": retained, "hours": hours, "level": level, "source": data.source}
    attrs |= {"se": found.se, "Ea_eV": found.slope * BOLTZMANN_EV_PER_K, "notes": notes + found.notes} | found.attrs
    variables = ends | {"halving_interval": halving, "oven_hours": ("oven", crossings.to_numpy())}
    return xr.Dataset(variables, coords={"oven": crossings.index.to_numpy()}, attrs=attrs)


def _specimens(data: Readings, temperature: str | None) -> tuple[pd.DataFrame, list[str]]:
    """Time in hours, temp_C, value and censored; and notes on what was converted."""
    rows, notes = data.to_frame(), []
    columns = (
        [data.stress_column(temperature)] if temperature else list(filter(suggests_temperature, data.stress_columns))
    )
    if len(columns) != 1 or columns[0] not in data.stress_columns:
        raise InputError(
            f"{data.source}: cannot tell which column holds the ovens' temperatures. Pass "
            f"{argument('temperature', 'COLUMN')} with one of {listing(data.stress_columns)}."
        )
    data.stress_history(columns)  # refuses a gap
    scale = temperature_scale(columns[0]) or "C"
    celsius = rows[columns[0]] if scale == "C" else from_kelvin(to_kelvin(rows[columns[0]], scale), "C").round(8)
    Arrhenius().check_values(columns[0], celsius.to_numpy())
    if (celsius[rows["time"] > 0].groupby(rows["unit"]).nunique() > 1).any():
        raise InputError(f"In {data.source} a unit changes its temperature. For a test in steps, use bd.fit.")
    spans = spans_in(data.labels["time"])
    if spans and not (len(spans - {"thousand"}) == 1 and spans - {"thousand"} <= set(_HOURS)):
        raise InputError(f"A thermal index needs times in hours, and not in {data.labels['time']!r}. Convert them.")
    factor = np.prod([_HOURS.get(span, 1000) for span in spans])
    if factor != 1:
        notes.append(f"The times, in {data.labels['time']!r}, were multiplied by {factor:g} to give hours.")
    if not temperature_scale(columns[0]):
        notes.append(f"{columns[0]} was taken as a temperature in °C.")
    found = {"time": rows["time"] * factor, "temp_C": celsius, "value": rows["value"], "censored": data.censoring}
    return pd.DataFrame(found), notes


def _polynomial(shares: pd.Series) -> tuple[np.polynomial.Polynomial, Floats]:
    """A cubic through one oven's mean shares and (0, 1), or a quadratic through three points; and its residuals."""
    times, values = np.r_[0.0, shares.index.get_level_values("time")], np.r_[1.0, shares]
    polynomial = np.polynomial.Polynomial.fit(times, values, min(3, len(times) - 1))
    return polynomial, values - polynomial(times)


def _crossings(means: pd.Series, retained: float) -> pd.Series:
    """When each oven's polynomial first reaches the share, within its test; NaN if it or its means never do."""

    def crossing(shares: pd.Series) -> float:
        if len(shares) < 2 or not shares.min() < retained:
            return np.nan
        roots, last = (_polynomial(shares)[0] - retained).roots(), shares.index[-1][1]
        roots = roots[np.abs(roots.imag) < 1e-9 * last].real
        return min(roots[(roots > 0) & (roots <= last)], default=np.nan)

    return pd.Series({oven: crossing(shares) for oven, shares in means.groupby("temp_C")})


def _line(crossings: pd.Series) -> Any:
    return stats.linregress(1 / to_kelvin(crossings.index.to_numpy(), "C"), np.log(crossings.to_numpy()))


def _least_squares(
    rows: pd.DataFrame, start: float, crossings: pd.Series, retained: float, hours: float, level: float, is_read: bool
) -> _Found:
    """The method has no interval of its own. This one carries the larger of two errors to the index: that of the
    means, and the scatter of the ovens about their line."""
    used, dropped = crossings.dropna(), [f"{oven:g} °C" for oven in crossings.index[crossings.isna()]]
    if len(used) < 2:
        raise InputError(
            f"Least squares needs two ovens that fell to {retained:g} of the unaged value, with two times of reading "
            f'each, and there {"is one" if len(used) else "are none"}. Ask for a larger share, or pass method="ml".'
        )
    line, inverses = _line(used), 1 / to_kelvin(used.index.to_numpy(), "C")
    cells, unaged = rows[rows["time"] > 0].groupby(["temp_C", "time"])["value"], rows["value"][rows["time"] == 0]
    means, sizes = cells.mean().loc[used.index] / start, cells.size().loc[used.index]
    freedom = (cells.size() - 1).sum()
    within = (cells.var().fillna(0) * (cells.size() - 1)).sum() / max(freedom, 1) / start**2
    residuals = [_polynomial(shares)[1] for _, shares in means.groupby("temp_C")]
    spare = sum(max(len(own) - 4, 0) for own in residuals)
    misfit = sum(own @ own for own in residuals) / max(spare, 1)

    # The line's ln hours at the index is a weighted sum of the ovens' ln hours.
    at, centred = (np.log(hours) - line.intercept) / (line.slope or np.nan), inverses - inverses.mean()
    weights = 1 / len(used) + (at - inverses.mean()) * centred / (centred @ centred)

    def change(nudge: Any) -> float:
        return float(weights @ np.nan_to_num(np.log(_crossings(means + 1e-6 * nudge, retained) / used)) / 1e-6)

    changes = np.array([change(nudge) for nudge in np.eye(len(means))])
    variance = changes**2 @ np.maximum(within / sizes.to_numpy(), misfit)
    variance += change(means) ** 2 * max(within / len(unaged), misfit) if is_read else 0.0
    scatter = np.log(used.to_numpy()) - line.intercept - line.slope * inverses
    of_ovens = scatter @ scatter / (len(used) - 2) * weights @ weights if len(used) > 2 else 0.0
    sd = np.sqrt(max(variance, of_ovens))
    width = stats.t.ppf((1 + level) / 2, max(freedom + spare, 1)) * sd
    lower, upper = (float(_index(line.intercept + shift, line.slope, hours)) for shift in (-width, width))
    notes = [f"Left out ovens that did not reach {retained:g} over two or more readings: {', '.join(dropped)}."]
    notes = notes * bool(dropped) + ["Two ovens cannot test the Arrhenius law."] * (len(used) == 2)
    return _Found(line.intercept, line.slope, lower, upper, float(sd / at**2 / line.slope), notes)


def _sigmoid(
    data: Readings,
    rows: pd.DataFrame,
    initial: float | None,
    method: str,
    retained: float,
    hours: float,
    level: float,
    settings: dict[str, Any],
) -> _Found:
    """The specimens of one oven and time are a batch, and share the effect `c`."""
    batch = rows.groupby(["temp_C", "time"]).ngroup()
    has_batches, aged = bool(batch.duplicated().any()), rows[rows["time"] > 0]
    batches = Readings(rows.assign(unit=batch.astype(str)).sort_values("unit", kind="stable"), source=data.source)
    coolest = aged["temp_C"].min()
    model = CurveModel(
        "y0 / (1 + (t / eta)**gamma)" + " + c" * has_batches,
        positive=["y0", "eta", "gamma"],
        varying=["c"] * has_batches,
        direction="down",
        destructive=False,
        stress={"temp_C": Arrhenius(ref=(coolest, aged["temp_C"].max()))},
        fixed=({"c": 0.0} if has_batches else {}) | ({} if initial is None else {"y0": initial}),
    )
    if method == "ml":
        fit: Any = model.fit_mle(batches, seed=settings["seed"])
    else:
        fit = model.fit(batches, **{"progress": False, "target_accept": 0.95, **settings})

    def line(values: Any) -> tuple[Any, Any]:
        slope = model.derived(values)["Ea_life_eV_temp_C"] / BOLTZMANN_EV_PER_K
        at_coolest = np.log(values["eta"]) + np.log(1 / retained - 1) / values["gamma"]
        return at_coolest - slope / to_kelvin(coolest, "C"), slope

    intercepts, slopes = line({name: column.to_numpy() for name, column in fit.draws.items()})
    indices, diagnosis = _index(intercepts, slopes, hours), fit.diagnose()
    low, lower, middle, upper, high = np.quantile(
        indices, [0.1587, (1 - level) / 2, 0.5, (1 + level) / 2, 0.8413], method="nearest"
    )
    if method == "ml":
        (intercept, slope), attrs = line(fit.params), {"log_likelihood": fit.log_likelihood}
    else:  # the line with the median slope, through the median index
        slope, attrs = np.median(slopes), {}
        intercept = np.log(hours) - slope / to_kelvin(middle, "C")
    notes = [*diagnosis.problems] + ["Two ovens cannot test the Arrhenius law."] * (aged["temp_C"].nunique() == 2)
    if (slopes <= 0).mean() > (1 - level) / 2:
        notes.append("The data do not show that heat shortens the life, so the index has no useful lower end.")
        warn(notes[-1], ModelWarning)
    attrs |= {"converged": int(diagnosis.ok)}
    return _Found(float(intercept), float(slope), float(lower), float(upper), float(high - low) / 2, notes, attrs)
