"""The curve model: any formula, with effects that differ between units and lots, and stress on the clock."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.draws import count_of
from bayesdeg.core.errors import (
    InputError,
    require_choice,
    require_flag,
    require_known,
    require_number,
    require_word_or_number,
)
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.space import Support
from bayesdeg.families.base.baseline import Initial, common_start
from bayesdeg.families.base.model import as_table
from bayesdeg.families.base.readings_model import DIRECTIONS, STARTS, OwnPaths
from bayesdeg.families.curve import wording
from bayesdeg.families.curve.curve import TRANSFORMS, Curve
from bayesdeg.families.curve.effects import lot_levels
from bayesdeg.families.curve.lifetime import CurveInUse, CurveLifetime, lifetime_within, scalars_of
from bayesdeg.families.curve.problem import CurveProblem
from bayesdeg.families.curve.prognosis import CurvePrognosis
from bayesdeg.families.curve.quadrature import MOST_EFFECTS, MOST_LOT_EFFECTS
from bayesdeg.families.curve.shapes import SHAPES
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.formula import InFormula, parse
from bayesdeg.laws.knowledge import StressConstant
from bayesdeg.laws.profile import Stress, as_numbers
from bayesdeg.laws.stress_laws import StressLaw
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.parsing.headings import matching
from bayesdeg.readings.trend import trend
from bayesdeg.results.limits import Limits
from bayesdeg.results.protocol import Draws, Lifetime, Prognosis, Trait

# The graph and the posterior have variables and dimensions of these names.
_RESERVED = (
    "y",
    "time",
    "unit",
    "value",
    "lot",
    "censored",
    "reading",
    "readings",
    "chain",
    "draw",
    "sample",
    "condition",
)
_RESERVED_STARTS = (
    "layout",
    "offset_",
    "error_sd_",
    "set_point_",
    "g_lo_",
    "g_hi_",
    "g_span_",
    "g_middle_",
    "slope_",
    "Ea_life_",
)


def _names(key: str, given: Any) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'{key} must be a list of parameters, such as ["A", "k"], not {given!r}.')
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{key} lists {repeated[0]} twice.")
    return tuple(names)


@documented(MODELS)
class CurveModel(OwnPaths):
    """X(t) = f(τ(t); θ of the unit), read as g(y) = g(X(t)) + ε, where stress speeds the clock: τ(t) = ∫ e(s(u)) du.

    It is the nonlinear mixed-effects model of Lu and Meeker, "Using degradation measures to estimate a time-to-failure
    distribution". A name in the formula is the typical unit's value, at the low end of each `ref`. Beside it stand
    `sd_<name>`, `lot_sd_<name>`, `corr_<one>_<other>`, `alpha_<column>`, `sigma_eps` and `nu`.

    Parameters
    ----------
    formula
        f as text, such as "-A * (1 - exp(-k * t))". It may have numbers, `+ - * / **`, functions such as exp, log,
        sqrt, abs, min and max, `t` for τ in the readings' unit of time, and stress columns. Any other name is a
        parameter.
    shape
        In place of a formula, one from the library, such as "power" or "saturating". docs/curves.md shows them all.
    initial
        A shape's start: a number, "fitted" (the parameter `y0`), "random" (a `y0` that varies), or "auto": the units'
        common reading at t = 0 if there is one, and else fitted.
    direction
        "up", "down", or "auto" for the trend of the data.
    positive
        The parameters that are above zero. Their effects act on the logarithm. A shape brings its own.
    varying
        The parameters that differ between units, by normal effects.
    correlated
        Whether a unit's effects are correlated.
    lot_varying
        The parameters that differ between lots, by independent normal effects.
    guess
        Rough values of some of the formula's parameters, for when the search finds none, or finds the wrong maximum.
    transform
        g: "none", "log" or "sqrt". The formula, thresholds and plots stay on the scale of the readings.
    error
        The distribution of ε: "normal", or "student_t", which gives outliers little weight.
    destructive
        If true, ε is the specimen's own, and it fails when g(X) + ε reaches g(threshold). If false, ε is the gauge's,
        and fails nothing. "auto" is true if no unit was read twice.
    stress
        A law for each stress that speeds the clock, such as `{"temp_C": bd.Arrhenius()}`. A column that only the
        formula uses is found in the data, or may be named here with the law "formula".
    interactions
        Pairs of stresses, such as `[("temp_C", "rh_pct")]`, that add `alpha_temp_C_x_rh_pct`·s₁*·s₂* to ln e.
    fixed, priors
        Known values, and priors in place of the defaults, by parameter name. `Ea`, `Q10` and `exponent_<column>` say
        how life depends on a stress, unless the formula has a parameter of that name.

    Examples
    --------
    >>> paris = "0.9 * (1 - q * C * 0.9**q * t) ** (-1 / q)"
    >>> model = bd.CurveModel(paris, varying=["C", "q"], correlated=True, transform="log")
    >>> round(model.fit_mle(bd.example_data("alloy_a")).life(0.1, threshold=1.6)["estimate"].item(), 3)
    0.098
    """

    kind = "curve"
    shape: str | None
    varying: tuple[str, ...]
    correlated: bool
    lot_varying: tuple[str, ...]
    guess: Mapping[str, float]
    transform: str
    error: str
    destructive: bool | str
    curve: Curve
    _formula: Any
    _positive: tuple[str, ...]

    def __init__(
        self,
        formula: str | None = None,
        *,
        shape: str | None = None,
        initial: Initial = "auto",
        direction: str = "auto",
        positive: Sequence[str] = (),
        varying: Sequence[str] = (),
        correlated: bool = False,
        lot_varying: Sequence[str] = (),
        guess: Mapping[str, float] | None = None,
        transform: str | None = "none",
        error: str = "normal",
        destructive: bool | str = "auto",
        stress: Mapping[str, Any] | None = None,
        interactions: Sequence[Sequence[str]] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        if (formula is None) == (shape is None):
            raise InputError(f'Give either a formula, such as "y0 + a * t**b", or a shape: {", ".join(SHAPES)}.')
        if formula is not None and "t" not in parse(formula).names:
            cure = f"For that shape, write shape={formula!r}." if formula in SHAPES else "Write t for the time."
            raise InputError(f"The formula has no t, so nothing would ever change. {cure}")
        own, initial = _names("varying", varying), require_word_or_number("initial", initial, STARTS)
        if formula is not None and initial != "auto":
            raise InputError("initial is for a shape. A formula has its start in it, as a number or a parameter.")
        if not (isinstance(destructive, bool | np.bool_) or (isinstance(destructive, str) and destructive == "auto")):
            raise InputError(f'destructive must be true, false or "auto", not {destructive!r}.')
        self._set(
            _formula=formula,
            shape=None if shape is None else require_choice("shape", shape, SHAPES),
            initial=initial,
            direction=require_choice("direction", direction, DIRECTIONS),
            _positive=_names("positive", positive),
            varying=("y0", *own) if initial == "random" and "y0" not in own else own,
            correlated=require_flag("correlated", correlated),
            lot_varying=_names("lot_varying", lot_varying),
            guess=FrozenDict({k: require_number(f"The guess for {k}", v) for k, v in as_table("guess", guess).items()}),
            transform=require_choice("transform", "none" if transform is None else transform, TRANSFORMS),
            error=require_choice("error", error, ("normal", "student_t")),
            destructive=destructive if isinstance(destructive, str) else bool(destructive),
        )
        direct = [column for column, law in as_table("stress", stress).items() if InFormula.is_meant(law)]
        laws = {column: law for column, law in as_table("stress", stress).items() if column not in direct}
        self._set_stress(laws, interactions, reserved=("unit", "time", "value", "t"))
        self._set(stress=self._with_direct(self.stress, direct))
        self._set_known(fixed, priors)

    @staticmethod
    def _with_direct(laws: Mapping[str, StressLaw], columns: Iterable[str]) -> Mapping[str, StressLaw]:
        return FrozenDict(dict(laws) | {column: InFormula() for column in columns if column not in laws})

    @property
    def formula(self) -> str:
        """f as text, also for a shape."""
        return self.curve.formula

    @property
    def positive(self) -> tuple[str, ...]:
        return self.curve.positive

    @property
    def acceleration(self) -> Acceleration:
        laws = {k: law for k, law in self.stress.items() if not isinstance(law, InFormula)}
        return Acceleration(laws, self.interactions, tuple(self._stated.values()))

    def _constant_named(self, name: str) -> StressConstant | None:
        return None if name in self.curve.names else super()._constant_named(name)

    def _why_no_constant(self, constant: StressConstant) -> str:
        if constant.column in self.curve.columns:
            return f"{constant.column} acts through the formula too. Give what you know to the formula's parameters."
        return super()._why_no_constant(constant)

    @property
    def traits(self) -> set[Trait]:
        has = {
            Trait.OWN_PATH: True,
            Trait.TWO_LIMITS: True,
            Trait.LOTS: self.lot_varying,
            Trait.DESTRUCTIVE: self.destructive is True,
            Trait.NORMAL_READINGS: self.error == "normal" and not (self.varying or self.lot_varying),
        }
        return {trait for trait, is_so in has.items() if is_so}

    def to_path_scale(self, readings: Any) -> Any:
        return self.curve.g(readings)

    def from_path_scale(self, levels: Any) -> Any:
        return self.curve.g_inverse(levels)

    def _declared(self) -> set[str]:
        """The names that the settings show to be parameters."""
        return {*self._positive, *self.varying, *self.lot_varying, *self.guess, *self.fixed, *self.prior_overrides}

    def _set_known(self, fixed: Mapping[str, float] | None, priors: Mapping[str, Any] | None) -> None:
        """Build the `curve` too. For a shape it depends on `initial` and `direction`, which the data may settle."""
        formula, positive = self._formula, self._positive
        if self.shape is not None:
            shape, named = (
                SHAPES[self.shape],
                {*self.varying, *self.lot_varying, *self.guess, *as_table("fixed", fixed)},
            )
            shape.check(self.shape, self.initial, self.direction)
            rises = self.direction == "auto" and "A" in {*named, *as_table("priors", priors)}
            formula = shape.formula(self.initial, "up" if rises else self.direction)
            positive = tuple(dict.fromkeys([*shape.positive(formula), *positive]))
        columns = tuple(name for name in parse(formula).names if name in self.stress and self.shape is None)
        curve = Curve(
            formula, columns, positive, self.varying, self.correlated, self.lot_varying, self.transform, self.error
        )
        self._set(curve=curve)._check_names()
        super()._set_known(fixed, priors)
        curve.ties.check(self.fixed)

    def _check_names(self) -> None:
        curve = self.curve
        for key in ("positive", "varying", "lot_varying", "guess"):
            require_known(f"parameter in {key}:", getattr(self, key), curve.names)
        for name in (name for name in self.guess if name in curve.positive):
            Support.POSITIVE.check(f"The guess for {name}", self.guess[name])
        for column, law in self.stress.items():
            if isinstance(law, InFormula) and column not in curve.columns:
                raise InputError(f'The stress {column} has the law "formula", but the formula does not use it.')
            if column in curve.columns and column in self.acceleration.labels:
                raise InputError(f"{column} is a factor, so it has no value for the formula to use.")
        for key, most in (("varying", MOST_EFFECTS), ("lot_varying", MOST_LOT_EFFECTS)):
            if len(getattr(self, key)) > most:
                raise InputError(f"{key} may list at most {most} parameters. Keep those that differ most.")
        if self.correlated and len(self.varying) < 2 and not (self.shape and self.initial == "auto"):
            raise InputError("correlated=True needs at least two parameters in `varying`.")
        taken = [*_RESERVED, *self._other_supports(), *(f"unit_{name}" for name in curve.names)]
        for name in curve.names:
            if name in (*taken, *(f"g_{column}" for column in self.stress)) or name.startswith(_RESERVED_STARTS):
                cure = "Write t for the time" if name == "time" else "Rename it"
                raise InputError(
                    f"A parameter of the formula cannot be called {name}, which has another meaning. {cure}."
                )

    def _settings(self) -> dict[str, Any]:
        keys = (
            *(("shape", "initial") if self.shape else ("formula",)),
            "direction",
            "transform",
            "error",
            "destructive",
        )
        lists = {"positive": list(self._positive), "varying": list(self.varying), "lot_varying": list(self.lot_varying)}
        return self._spec_of(*keys, **lists, correlated=self.correlated, guess=dict(self.guess))

    def replace(self, **changes: Any) -> Self:
        if changes.get("formula") is not None:
            changes = {"shape": None, "initial": "auto"} | changes
        return super().replace(**({"formula": None} if changes.get("shape") else {}) | changes)

    def _other_supports(self) -> dict[str, Support]:
        return {
            **{f"sd_{name}": Support.SPREAD for name in self.varying},
            **dict.fromkeys(self.curve.correlations.values(), Support.REAL),
            **{f"lot_sd_{name}": Support.SPREAD for name in self.lot_varying},
            **self.acceleration.supports(),
            "sigma_eps": Support.SPREAD,
            **({"nu": Support.POSITIVE} if self.error == "student_t" else {}),
        }

    def _supports(self) -> dict[str, Support]:
        own = {name: Support.POSITIVE if name in self.positive else Support.REAL for name in self.curve.names}
        return own | self._other_supports()

    def _check_params(self, params: Mapping[str, float]) -> dict[str, float]:
        self.curve.ties.check(checked := super()._check_params(params))
        return checked

    def _for_params(self, params: Mapping[str, float]) -> Self:
        self.acceleration.require_refs()
        known, model = (
            {*as_table("params", params), *self._declared()},
            self._with(destructive=self.destructive is True),
        )
        if self.shape is not None:
            shape = SHAPES[self.shape]
            initial = self.initial if self.initial != "auto" else "fitted" if "y0" in known or shape.factor else 0.0
            scales = shape.factor and not (shape.change and "A" in known)
            direction = (
                ((shape.factor_goes or "down") if scales else "up") if self.direction == "auto" else self.direction
            )
            return model._with(initial=initial, direction=direction)
        if self.direction != "auto":
            return model
        # No data have said which names are stresses, so those are the ones that have no value.
        model = model._with(stress=self._with_direct(self.stress, (k for k in self.curve.names if k not in known)))
        typical = {name: np.float64(value) for name, value in model._check_params(params).items()}
        path = model.curve.lasting_value(
            typical, np.geomspace(1e-30, 1e30, 121), dict.fromkeys(model.curve.columns, 1.0)
        )
        path = path[~np.isnan(path)]
        return model._with(direction="down" if len(path) and path[-1] < path[0] else "up")

    def _starts(self, columns: Mapping[str, Any]) -> Floats:
        """Where the curve starts, at these values of the formula's stresses; NaN if that depends on a parameter."""
        rng, known = (
            np.random.default_rng(0),
            {k: v for k, v in self.fixed.items() if k not in self.varying + self.lot_varying},
        )
        values = {name: rng.uniform(0.1, 0.9, (3, 1)) for name in self.curve.names} | known
        starts = self.curve.value(values, np.zeros((3, 1)), columns)
        return np.where(np.isclose(starts, starts[0], rtol=1e-12, atol=1e-14).all(axis=0), starts[0], np.nan)

    def known_start(self) -> float | None:
        """The value at t = 0, if it is the same for all parameters and stresses."""
        starts = self._starts(dict.fromkeys(self.curve.columns, np.array([0.3, 0.7])))
        return float(starts[0]) if np.isfinite(starts[0]) and (starts == starts[0]).all() else None

    def trend(self, data: Readings) -> str:
        """Whether these readings go "up" or "down"."""
        start = self.known_start()
        return trend(data.to_frame(), "fitted" if start is None else start)

    def resolve(self, data: Any) -> Self:
        data, declared = read(data), self._declared()
        frame, initial = data.to_frame(), self.initial
        direct = [name for name in self.curve.names if name in data.stress_columns and name not in declared]
        stress = self._with_direct(self.stress, [] if self.shape else direct)
        laws = self._resolved_laws(data, stress)
        if self.lot_varying and not data.lots:
            raise InputError(f"lot_varying needs each unit's lot, and {data.source} has none. Read it with lot=COLUMN.")
        if self.shape is not None and initial == "auto":
            common = None if "y0" in declared or data.censoring[frame["time"] == 0].any() else common_start(frame)
            initial = "fitted" if common is None else common
        start = initial if self.shape else self._with(stress=stress).known_start()
        return self._with(
            initial=initial,
            direction=trend(frame, "fitted" if start is None else start)
            if self.direction == "auto"
            else self.direction,
            destructive=data.is_destructive if self.destructive == "auto" else self.destructive,
            stress=FrozenDict(laws),
        )

    def _rows(self, data: Readings) -> pd.DataFrame:
        """Unit, time, the stresses, value and `censored`."""
        rows = super()._rows(data).assign(censored=0)
        rows.loc[rows["value"].notna(), "censored"] = data.censoring
        return rows.assign(**{column: as_numbers(column, rows[column]) for column in self.curve.columns})

    def scored_rows(self, data: Readings) -> pd.DataFrame:
        """The rows of `_rows`, but for the baseline: readings at t = 0 that only restate the curve's own start."""
        if self.fixed.get("sigma_eps") == 0:
            raise InputError(
                "With sigma_eps = 0 the readings would have to lie exactly on a curve. Leave it out of `fixed`."
            )
        rows = self._rows(data)
        starts = self._starts({column: rows[column].to_numpy() for column in self.curve.columns})
        rows = rows[~((rows["time"] == 0) & np.isclose(rows["value"], starts, rtol=1e-12, atol=0))]
        is_allowed = (rows["value"] == 0) & (rows["censored"] != 0) & (self.transform == "sqrt")
        if self.transform != "none" and len(bad := rows[(rows["value"] <= 0) & ~is_allowed]):
            unit, time, value = bad.iloc[0][["unit", "time", "value"]]
            raise InputError(
                f'With transform="{self.transform}" readings must be positive, but unit {unit!r} reads {value:g} at '
                f'time {time:g}. Use transform="none"; or, if that is below what the gauge detects, write <LIMIT.'
            )
        return rows

    def problem(self, data: Any) -> CurveProblem:
        data = read(data)
        model = self.resolve(data)
        return CurveProblem(model, data, model.scored_rows(data))

    def _simulated(self, params: Mapping[str, float], design: Readings, rng: np.random.Generator) -> pd.DataFrame:
        if missing := [
            name for name in self.curve.columns if not matching(name, (*design.stress_columns, *design.labels.values()))
        ]:
            raise InputError(f"The formula has {missing[0]}, which is neither in params nor a column of the design.")
        rows, frame = self._rows(design), design.to_frame(stress_rows=True)
        is_read, is_later = frame["value"].notna(), frame["time"] > 0
        frame.loc[is_read, "value"] = self._drawn(CurveProblem(self, design, rows), params, rng, may_end=True)
        if is_later.any() and frame["value"][is_later].isna().all():
            raise InputError(
                "The formula gives no reading after t = 0. Check the parameters against the design's units."
            )
        if not self.destructive:  # a known start is given, not measured
            starts = self._starts({column: rows[column].to_numpy() for column in self.curve.columns})
            frame["value"] = frame["value"].mask(is_read & ~is_later & np.isfinite(starts), starts + 0.0 * is_read)
        return frame[frame["value"].notna()[::-1].groupby(frame["unit"]).cummax()[::-1]]

    def describe(self) -> str:
        return wording.describe(self)

    def meanings(self) -> dict[str, str]:
        return wording.meanings(self)

    def lifetime(self, draws: Draws, threshold: float | Limits, stress: Stress, step: float | None) -> Lifetime:
        if isinstance(threshold, Limits):
            return lifetime_within(self, draws, threshold, stress)
        return CurveLifetime(CurveInUse(self, stress), draws, threshold)

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        quantiles = CurveInUse(self, stress).path_quantiles(draws, times, as_read)
        return quantiles, np.zeros_like(quantiles)

    def typical_paths(self, draws: Draws, times: Floats, stress: Stress) -> Floats:
        service = CurveInUse(self, stress)
        scalars = list(scalars_of(self.curve, draws).T[..., None])
        curve = dataclasses.replace(self.curve, varying=(), correlated=False, lot_varying=())
        return service.read(curve, scalars, [], service.clock(draws, times), None)

    def prognosis(self, data: Any) -> Prognosis:
        return CurvePrognosis(self, read(data))

    def in_lot(self, data: Any, draws: Draws, lot: str | None, drawn: bool) -> tuple[CurveModel, Draws]:
        rng, size = np.random.default_rng(0), (count_of(draws), len(self.lot_varying))
        scores = rng.standard_normal(size) if drawn else np.zeros(size)
        fixed, priors = (
            {k: v for k, v in own.items() if k in self._stated} for own in (self.fixed, self.prior_overrides)
        )
        return self.replace(lot_varying=[], fixed=fixed, priors=priors), {
            **draws,
            **lot_levels(self, data, draws, lot, scores),
        }
