"""A warranty period and a replacement age, from the predictive life of a new unit. See docs/decisions.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.core.errors import InputError, require_fraction
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.space import Support
from bayesdeg.core.wording import number
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.from_draws.lives import attrs_of, new_unit, why_unbounded
from bayesdeg.results.in_service.life_left import FailureCurve
from bayesdeg.results.protocol import Lifetime
from bayesdeg.results.question import Question

if TYPE_CHECKING:
    from bayesdeg.results.result import Result

_NEARLY_ALL = 0.9999
_LONG_TAIL, _HORIZON = 100.0, 10.0  # in median lives
_AGES, _SHOWN_STRIDE, _FEW_DRAWS = 8001, 20, 100
_LEAST_SAVING = 1e-4  # less is within the error of the curve
WHY_EARLIER = (
    "The expected figure is earlier than the bound, because the unlikely cases in which many fail early weigh on it. "
    "It is the one to budget by."
)


def expected_back(result: Result, returns: float, question: Question, lot: str | None = None) -> float:
    """When the curve that `reliability` estimates has fallen by that share. Infinite if a profile ends first."""
    unit, score = new_unit(result, question, lot)[0], ndtri(returns)
    return unit.curve(score - 1, score + 1).lives(np.array([returns])).item()


def _rests_on_priors(result: Result, question: Question) -> list[Note]:
    why = why_unbounded(result, question)
    text = "The data give only a lower bound on life, so the estimate means little."
    return [Note("only_a_bound", Severity.CAUTION, f"{text} {why}")] if why else []


def warranty(result: Result, returns: float, question: Question, lot: str | None) -> xr.Dataset:
    returns = require_fraction("returns", returns)
    life = result.life(returns, **question.of_life, level=question.level, side="lower", lot=lot)
    estimate = life["estimate"].item() if result._point else expected_back(result, returns, question, lot)
    attrs = life.attrs | {"returns": returns}
    for note in _rests_on_priors(result, question):
        attrs |= {"note": note, "bound": "lower"}
    found = xr.Dataset({"estimate": estimate, "lower": life["lower"].item()}, attrs=attrs)
    subject = f"the warranty within which {100 * returns:g}% of units fail"
    return result._as_time(
        found, question, subject, "warranty", remark=WHY_EARLIER * (estimate < found["lower"].item())
    )


def _horizon(curve: FailureCurve) -> float:
    """How far lives are counted.

    In the long run, any chance of an endless life makes running to failure cost nothing, since such a unit is fitted
    sooner or later. No plant lasts that long, so a tail that does not end is cut off.
    """
    first, last = curve.failed[[0, -1]]
    median, longest = curve.lives(np.array([(first + last) / 2, _NEARLY_ALL]))
    return float(longest if longest <= _LONG_TAIL * median else _HORIZON * median)


def _costs(curve: FailureCurve, cost_ratio: float, earliest: float) -> tuple[Floats, Floats]:
    """Ages up to the horizon, and (R + c (1 − R)) / ∫R at each: Barlow and Proschan (1965), chapter 4."""
    horizon, (first, last) = _horizon(curve), curve.failed[[0, -1]]
    start = curve.lives(np.array([first + earliest * (last - first)])).item()
    ages = np.geomspace(np.clip(start, 1e-9 * horizon, horizon / 10) / 2, horizon, _AGES)
    failed = curve.at(ages)
    in_service = ages[0] * (1 - failed[0]) + cumulative_trapezoid(1 - failed, ages, initial=0)
    return ages, (1 + (cost_ratio - 1) * failed) / in_service


def _would_pay_if_known(result: Result, lifetime: Lifetime, cost_ratio: float) -> bool:
    """Whether, in most draws, replacing at that draw's own B10 would beat running to failure. It errs towards no."""
    if result._point or count_of(draws := result._draws) == 1:
        return False
    early, late = lifetime.quantile(take(draws, thinning(count_of(draws), _FEW_DRAWS)), np.array([0.1, 0.8]))[0].T
    return bool(np.mean((0.9 + 0.1 * cost_ratio) * late < 0.9 * cost_ratio * early) > 0.5)


def replacement_age(result: Result, cost_ratio: float, question: Question, lot: str | None) -> xr.Dataset:
    found = _best_age(result, cost_ratio := Support.POSITIVE.check("cost_ratio", cost_ratio), question, lot)
    found.attrs |= {} if lot is None else {"lot": str(lot)}
    subject = f"if a failure costs {cost_ratio:g} planned replacements, the best age to replace a unit"
    saving = "It saves {} of the cost of running to failure." if found["saving"] else "Run the units to failure."
    return result._as_time(found, question, subject, "age", others={"saving": saving})


def _best_age(result: Result, cost_ratio: float, question: Question, lot: str | None) -> xr.Dataset:
    unit, lifetime = new_unit(result, question, lot)
    earliest = float(np.clip(1e-3 / cost_ratio, 1e-12, 1e-5))  # no age is best by which fewer have failed
    curve = unit.curve(low=ndtri(earliest))
    if np.isfinite(unit.end) and curve.failed[-1] < _NEARLY_ALL:
        raise InputError(
            f"Some units outlast the profile, which ends at {unit.end:g}, and the cost of running to failure needs "
            "them all. Add steps, or pass repeat=True."
        )
    if curve.failed[0] > _NEARLY_ALL:
        raise InputError("Every unit starts past the threshold, so none can be replaced in time. Check the threshold.")
    attrs: dict[str, Any] = attrs_of(result, question, lifetime) | {"cost_ratio": cost_ratio}
    if curve.failed[-1] - curve.failed[0] < earliest:
        attrs["note"] = Note("endless", Severity.REMARK, "Next to no unit ever fails, so no replacement pays.")
        return xr.Dataset({"estimate": np.inf, "saving": 0.0, "cost": ("age", [])}, {"age": []}, attrs)

    ages, costs = _costs(curve, cost_ratio, earliest)
    saving = 1 - costs.min() / costs[-1]
    age, saving = (ages[costs.argmin()], saving) if saving > _LEAST_SAVING else (np.inf, 0.0)
    attrs |= {"run_to_failure": float(costs[-1]), "failed_first": curve.at(np.minimum([age], ages[-1])).item()}
    notes = _rests_on_priors(result, question)
    if np.isinf(age) and _would_pay_if_known(result, lifetime, cost_ratio):
        text = "Units do wear out, but their life is too uncertain for any one age to pay."
        notes.append(
            Note("too_uncertain", Severity.CAUTION, text, "Test more before you settle on running to failure.")
        )
    if (left := 1 - curve.at(ages[-1:]).item()) > 1e-3:
        text = f"{100 * left:.2g}% of units may last beyond {number(ages[-1])}, and are counted as replaced then."
        notes.append(Note("endless", Severity.REMARK, text))
    shown = slice(None, None, _SHOWN_STRIDE)
    variables = {"estimate": age, "saving": saving, "cost": ("age", costs[shown])}
    return xr.Dataset(variables, {"age": ages[shown]}, attrs | ({"note": " ".join(notes)} if notes else {}))
