"""`thermal_index`: the temperature at which a material keeps a share of a property for a stated time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import h5py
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
from bayesdeg.core.estimates import Wording, worded
from bayesdeg.core.notes import Note, Severity, as_note, ranked
from bayesdeg.core.sampler import SAMPLER_SETTINGS
from bayesdeg.core.wording import as_given
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.laws.stress_laws import BOLTZMANN_EV_PER_K, Arrhenius
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.life_tables.headings import spans_in
from bayesdeg.readings.parsing.options import SECONDS, argument, listing
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.readings.temperatures import from_kelvin, suggests_temperature, temperature_scale, to_kelvin
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.standards.ovens import Ovens, last_check, misfit_of_sigmoid
from bayesdeg.standards.splits import check_splits

METHODS = ("least_squares", "ml", "posterior")
_FAR = 25  # °C below the coolest oven
_IEC_HOURS = 20_000
_TWO_OVENS = Note("two_ovens", Severity.CAUTION, "Two ovens cannot test the Arrhenius law.")
_HOURS = {name[:-1]: seconds / 3600 for name, seconds in SECONDS.items()} | {"month": SECONDS["years"] / 12 / 3600}


@dataclass
class _Found:
    """The Arrhenius line, ln hours = intercept + slope / T with T in kelvin; and the interval of the index in °C."""

    intercept: float
    slope: float
    lower: float
    upper: float
    se: float
    notes: list[Note] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)
    params: Mapping[str, float] = field(default_factory=dict)  # of the sigmoid

    def index(self, hours: float) -> float:
        return float(_index(self.intercept, self.slope, hours))

    def life(self, celsius: Floats) -> Floats:
        return np.exp(self.intercept + self.slope / to_kelvin(celsius, "C"))


class _Notes(list[Note]):
    """A list that `Dataset.to_netcdf` can write. HDF5 refuses a subclass of `str`, and takes UTF-8."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if dtype is not None:
            return np.array(self[:], dtype)
        texts = np.array([note.encode() for note in self], dtype=bytes)
        return texts.view(h5py.string_dtype("utf-8", texts.itemsize)).squeeze()  # netCDF4 wants one alone as a scalar


def _index(intercept: Any, slope: Any, hours: float) -> Any:
    """The temperature in °C at which the line gives `hours`; infinite if it gives more at every temperature."""
    with np.errstate(divide="ignore", invalid="ignore"):
        kelvin = np.asarray(slope) / (np.log(hours) - intercept)
    return from_kelvin(np.where(np.asarray(slope) <= 0, 0.0, np.where(kelvin > 0, kelvin, np.inf)), "C")


def thermal_index(
    data: Source | Readings,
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
        The time that it must last. IEC 60216 quotes its index at 20,000.
    method
        "least_squares" fits a cubic to each oven and a line to their crossing times. "ml" and "posterior" fit one
        sigmoid curve, on an Arrhenius clock, to all the readings.
    level
        The probability of the interval.
    temperature
        The column of temperatures, if its heading does not show it. They are in °C unless it states °F or kelvin.
    initial
        The unaged value, if it is known or no specimen was read at time 0. Otherwise each oven has that of its own
        unaged specimens, or that of all if it has none.
    seed, **sampler
        For the posterior, as in `Model.fit`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper` in °C; `halving_interval`, the rise in °C from there that halves the life; and
        `oven_hours`, when each `oven` reached the share by its own cubic. `attrs` has `se`, `Ea_eV`, and
        `notes`, the gravest first.
    """
    method, level = require_choice("method", method, METHODS), require_fraction("level", level)
    retained = require_fraction("retained (a share, such as 0.5)", retained)
    require_known("argument", sampler, (*SAMPLER_SETTINGS, "progress", "retry"))
    if require_number("hours", hours) <= 0 or (initial is not None and require_number("initial", initial) <= 0):
        raise InputError("hours and initial must be above 0.")
    data = data if isinstance(data, Readings) else read(data, layout="destructive")
    rows, notes = _specimens(data.require_exact() if method == "least_squares" else data, temperature)
    ovens = Ovens(rows, initial)
    has_start = bool((ovens.starts > 0).all())
    if not has_start and (method == "least_squares" or len(ovens.unaged)):
        raise InputError(
            f"{data.source} has no positive readings at time 0 to take a share of. Add unaged specimens, or give "
            "their value, such as initial=100."
        )
    if len(ovens.temperatures) < 2:
        raise InputError(f"{data.source} has one oven, which cannot show how life depends on temperature.")
    if ovens.cells["time"].nunique() < 2:
        raise InputError(f"{data.source} has aged specimens at one time only, which cannot show how they fall.")
    if ovens.cells.groupby("temp_C")["share"].first().max() <= retained:
        raise InputError(
            f"Every oven is already below {retained:g} of the unaged value at its first reading. Read sooner, use "
            "cooler ovens, or ask for a smaller share."
        )
    if method == "least_squares":
        found = _least_squares(ovens, retained, hours, level)
    else:
        found = _sigmoid(data, rows, ovens, method, retained, hours, level, {"seed": seed, **sampler})
    if found.slope <= 0 or not np.isfinite(estimate := found.index(hours)):
        raise InputError(
            "In these data heat does not shorten the life, so there is no thermal index. Check the ovens for swapped "
            "labels."
        )
    ovens = ovens if has_start else Ovens(rows, found.params["y0"])
    notes += misfit_of_sigmoid(ovens, retained, found.life, found.params["gamma"]) if found.params else []
    notes = [*last_check(ovens, retained, found.life), *notes, *found.notes, *_notes(ovens, found, retained, hours)]
    for note in ranked(notes, Severity.GRAVE):
        if note.severity < Severity.FAILURE:  # the fit has warned of that
            warn(note, ModelWarning)
    ends = {"estimate": estimate, "lower": min(found.lower, estimate), "upper": max(found.upper, estimate)}
    attrs = {"method": method, "retained": retained, "hours": hours, "level": level, "source": data.source}
    attrs |= {"se": found.se, "Ea_eV": found.slope * BOLTZMANN_EV_PER_K, "notes": _Notes(ranked(notes))} | found.attrs
    others = {"halving_interval": found.index(hours / 2) - estimate, "oven_hours": ("oven", ovens.crossings(retained))}
    setting = f"for {100 * retained:g}% of the unaged value to be left after {as_given(hours)} hours"
    cautions = tuple(ranked(notes, Severity.OF_ONE_MODEL))
    wording = Wording("the thermal index", "°C", setting, row="thermal index (°C)", cautions=cautions)
    return worded(xr.Dataset(ends | others, coords={"oven": ovens.temperatures}, attrs=attrs), wording)


def _notes(ovens: Ovens, found: _Found, retained: float, hours: float) -> Iterator[Note]:
    if not (ovens.cells["share"] < retained).any():
        text = f"No oven fell to {retained:g} of the unaged value, so the index rests on the curve."
        yield Note("reach_in_time", Severity.CAUTION, text)
    if (gap := ovens.temperatures.min() - found.index(hours)) > _FAR:
        text = f"The index is {gap:.0f} °C below the coolest oven, and trusts the Arrhenius law that far."
        yield Note("reach_in_stress", Severity.CAUTION, text)
    if ovens.starts_differ():
        starts = ", ".join(f"{start:.4g} at {oven:g} °C" for oven, start in ovens.own["mean"].dropna().items())
        done = "Each oven was measured against its own." if ovens.is_read else "All were taken to start at `initial`."
        text = f"The ovens' unaged values differ: {starts}. {done}"
        yield Note("unaged_differ", Severity.REMARK if ovens.is_read else Severity.CAUTION, text)
    if hours != _IEC_HOURS:
        text = f"IEC 60216 quotes its index at 20,000 h, where this line gives {found.index(_IEC_HOURS):.1f} °C."
        yield Note("index_hours", Severity.REMARK, text, "For its interval, pass hours=20000 (--hours 20000).")


def _specimens(data: Readings, temperature: str | None) -> tuple[pd.DataFrame, list[Note]]:
    """Time in hours, temp_C, value and censored; and notes on what was converted or left out."""
    rows, notes = data.to_frame(), ranked(data.notes, Severity.CAUTION)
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
        text = f"The times, in {data.labels['time']!r}, were multiplied by {factor:g} to give hours."
        notes.append(Note("converted_times", Severity.REMARK, text))
    if not temperature_scale(columns[0]):
        notes.append(Note("assumed_scale", Severity.CAUTION, f"{columns[0]} was taken as a temperature in °C."))
    found = {"time": rows["time"] * factor, "temp_C": celsius, "value": rows["value"], "censored": data.censoring}
    specimens = pd.DataFrame(found)
    others = rows[[name for name in (*data.label_columns, *data.stress_columns) if name != columns[0]]]
    split = check_splits(specimens.assign(unit=celsius), others.rename(columns=data.labels), data.source, of_ovens=True)
    return specimens, [*split, *notes]


def _least_squares(ovens: Ovens, retained: float, hours: float, level: float) -> _Found:
    """The traditional method: a cubic through each oven's means, and a line through their crossing times.

    It has no interval of its own. This one adds three errors by the delta method: that of the means, any further
    scatter of the ovens about the line, and the gap between each cubic's crossing and that of an interpolating curve.
    """
    crossings, shares = ovens.crossings(retained), ovens.cells["share"].to_numpy()
    is_used = np.isfinite(crossings)
    if (count := int(is_used.sum())) < 2:
        raise InputError(
            f"Least squares needs two ovens that fell to {retained:g} of the unaged value, with two times of reading "
            f'each, and there {"is one" if count else "are none"}. Ask for a larger share, or pass method="ml".'
        )
    inverses, logs = 1 / to_kelvin(ovens.temperatures[is_used], "C"), np.log(crossings[is_used])
    line = stats.linregress(inverses, logs)

    # The line's ln hours at the index is a weighted sum of the ovens' ln hours.
    at, centred = (np.log(hours) - line.intercept) / (line.slope or np.nan), inverses - inverses.mean()
    weights = 1 / count + (at - inverses.mean()) * centred / (centred @ centred)

    def change(nudge: Floats) -> float:
        moved = np.log(ovens.crossings(retained, shares + 1e-6 * nudge)[is_used]) - logs
        return float(weights @ np.nan_to_num(moved) / 1e-6)

    changes = np.array([change(nudge) for nudge in np.eye(len(shares))])
    of_cells, of_unaged, freedom = ovens.errors()
    variance = changes**2 @ of_cells + ((changes * shares) @ ovens.parts_in_start()) ** 2 @ of_unaged
    scatter = logs - line.intercept - line.slope * inverses
    of_ovens = scatter @ scatter / (count - 2) * weights @ weights if count > 2 else 0.0
    excess = max(of_ovens - variance, 0.0)
    sd = np.sqrt(variance + excess)
    if excess:  # a few ovens say little about their own scatter (Satterthwaite)
        freedom = sd**4 / (variance**2 / freedom + excess**2 / (count - 2))
    width = stats.t.ppf((1 + level) / 2, freedom) * sd
    miss = weights @ (np.log(ovens.interpolated(retained)[is_used]) - logs)
    shifts = -np.hypot(width, min(miss, 0)), np.hypot(width, max(miss, 0))
    lower, upper = (float(_index(line.intercept + shift, line.slope, hours)) for shift in shifts)
    notes = [_TWO_OVENS] * (count == 2)
    if dropped := ", ".join(f"{oven:g} °C" for oven in ovens.temperatures[~is_used]):
        text = f"Left out ovens that did not reach {retained:g} over two or more readings: {dropped}."
        notes.append(Note("ovens_left_out", Severity.CAUTION, text, 'To use them, pass method="ml".'))
    return _Found(line.intercept, line.slope, lower, upper, float(sd / at**2 / line.slope), notes)


def _sigmoid(
    data: Readings,
    rows: pd.DataFrame,
    ovens: Ovens,
    method: str,
    retained: float,
    hours: float,
    level: float,
    settings: dict[str, Any],
) -> _Found:
    """Fit y0 / (1 + (t / eta)^gamma), on an Arrhenius clock, to all the specimens.

    The specimens of one oven and time share a random effect `c`. If the ovens' unaged values differ, each oven that has
    its own starts at a fitted multiple of `y0`.
    """
    batch = rows.groupby(["temp_C", "time"]).ngroup()
    has_batches, coolest = bool(batch.duplicated().any()), ovens.temperatures.min()
    own = list(ovens.own.dropna().index) if ovens.is_read and ovens.starts_differ() else []
    # The ovens' contrasts have a weighted sum of zero, so y0 is the mean of all the unaged. An oven with none uses it.
    parts = ovens.own["size"].dropna() / ovens.own["size"].sum()
    shifts = {
        f"oven{i}": (rows["temp_C"] == oven) - (rows["temp_C"] == own[0]) * parts[oven] / parts[own[0]]
        for i, oven in enumerate(own[1:])
    }
    start = f"y0 * (1{''.join(f' + d_{name} * {name}' for name in shifts)})" if shifts else "y0"
    rows = rows.assign(unit=batch.astype(str), **shifts).sort_values("unit", kind="stable")
    batches = Readings(rows, source=data.source)
    model = CurveModel(
        f"{start} / (1 + (t / eta)**gamma)" + " + c" * has_batches,
        positive=["y0", "eta", "gamma"],
        varying=["c"] * has_batches,
        direction="down",
        destructive=False,
        stress={"temp_C": Arrhenius(ref=(coolest, ovens.temperatures.max()))},
        fixed=({"c": 0.0} if has_batches else {}) | ({} if ovens.is_read else {"y0": ovens.starts.iloc[0]}),
    )
    if method == "ml":
        fit: MLEFit | Posterior = model.fit_mle(batches, seed=settings["seed"])
    else:
        fit = model.fit(batches, **{"progress": False, "target_accept": 0.95, **settings})

    def line(values: Any) -> tuple[Any, Any]:
        slope = model.derived(values)["Ea_life_eV_temp_C"] / BOLTZMANN_EV_PER_K
        at_coolest = np.log(values["eta"]) + np.log(1 / retained - 1) / values["gamma"]
        return at_coolest - slope / to_kelvin(coolest, "C"), slope

    intercepts, slopes = line(fit._draws)
    indices, diagnosis = _index(intercepts, slopes, hours), fit.diagnose()
    low, lower, middle, upper, high = np.quantile(
        indices, [0.1587, (1 - level) / 2, 0.5, (1 + level) / 2, 0.8413], method="nearest"
    )
    if isinstance(fit, MLEFit):
        (intercept, slope), attrs = line(fit.params), {"log_likelihood": fit.log_likelihood}
    else:  # the line with the median slope, through the median index
        slope, attrs = np.median(slopes), {}
        intercept = np.log(hours) - slope / to_kelvin(middle, "C")
    notes = [as_note(problem, Severity.FAILURE) for problem in diagnosis.problems]
    notes += [_TWO_OVENS] * (len(ovens.temperatures) == 2)
    if (slopes <= 0).mean() > (1 - level) / 2:
        text = "The data do not show that heat shortens the life, so the index has no useful lower end."
        notes.append(Note("no_acceleration", Severity.GRAVE, text))
    attrs |= {"converged": int(diagnosis.ok)}
    ends = float(lower), float(upper), float(high - low) / 2
    return _Found(float(intercept), float(slope), *ends, notes, attrs, fit.params)
