"""The path model: a random start and rate, a stress-driven dose, Gaussian noise and measurement error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    InputError,
    ModelWarning,
    require_choice,
    require_flag,
    require_positive,
    require_word_or_number,
    warn,
)
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.space import Support
from bayesdeg.families.base.baseline import Initial, check_bounded, common_start, is_baseline
from bayesdeg.families.base.model import as_table
from bayesdeg.families.base.readings_model import DIRECTIONS, STARTS, ReadingsModel
from bayesdeg.families.path.kernels.likelihood import RATE_MEAN, START_MEAN, reading_doses
from bayesdeg.families.path.lifetime import BrownianLifetime, PathInUse, check_threshold
from bayesdeg.families.path.limits import lifetime_within
from bayesdeg.families.path.monitored_lifetime import MonitoredLifetime
from bayesdeg.families.path.problem import PathProblem
from bayesdeg.families.path.prognosis import PathPrognosis
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.catalogue import as_time_scale, scale_of
from bayesdeg.laws.knowledge import StressConstant
from bayesdeg.laws.profile import Stress, describe_stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.trend import trend
from bayesdeg.results.limits import Limits
from bayesdeg.results.protocol import Draws, Lifetime, Prognosis, Trait

_NAMED = 5  # readings, in an error


def _default_exposure(time_scale: str) -> str:
    return "age" if time_scale == "exponential" else "equivalent_time"


def _check_both_random(initial: Initial, rate: str, fixed: Mapping[str, float]) -> None:
    if rate == "fixed" or fixed.get("sigma_a") == 0:
        raise InputError(
            'correlated=True needs a rate that differs between units. Use rate="normal" or "lognormal" with a sigma_a '
            "above zero, or correlated=False."
        )
    if initial not in ("auto", "random") or fixed.get("sigma_y0") == 0:
        start = "one place" if isinstance(initial, str) else f"{initial:g}"
        raise InputError(
            f"correlated=True needs a start that differs between units, but here all start at {start}. Use "
            'initial="random" with a sigma_y0 above zero if they do differ, or correlated=False.'
        )


def _check_correlation(params: Mapping[str, float]) -> None:
    if not abs(params.get("rho", 0.0)) < 1:
        raise InputError(f"rho must be strictly between -1 and 1, not {params['rho']:g}.")


def _check_positive(data: Readings) -> None:
    frame = data.to_frame()
    if len(bad := frame[frame["value"] <= 0]):
        named = [f"unit {row.unit!r} reads {row.value:g} at time {row.time:g}" for row in bad[:_NAMED].itertuples()]
        more = f"; and {len(bad) - _NAMED} more" * (len(bad) > _NAMED)
        cure = "Leave out the readings at t = 0, or give" if (bad["time"] == 0).all() else "Give"
        raise InputError(
            f'transform="log" needs positive readings, but {"; ".join(named)}{more}. {cure} the level itself and not '
            'its change, or use transform="none".'
        )


def _median_interval(frame: pd.DataFrame) -> float:
    gaps = frame.groupby("unit")["time"].diff()
    typical = gaps[gaps > 0].median() if (gaps > 0).any() else frame["time"][frame["time"] > 0].median()
    return float(f"{typical:.12g}")


@documented(MODELS)
class PathModel(ReadingsModel):
    """X(t) = Y0 ± a·D(t) + σ·B(c(t)), read as y = X(t) + ε, where D(t) = e(s)·Λ(t) at constant stress s.

    Parameters
    ----------
    time_scale
        Λ: "power" t^β, "linear" t, "exponential" e^(βt) − 1, "log" ln(1 + βt), "saturating" 1 − e^(−βt), or a
        `bd.TimeScale` of your own.
    initial
        Y0: a number, "fitted" (one unknown value), "random" (normal over units), or "auto": the units' common
        reading at t = 0 if there is one, else random.
    rate
        a: "normal" or "lognormal" over units, with mean `mu_a` and sd `sigma_a` either way; or "fixed".
    correlated
        Whether a unit's random start goes with its rate. `rho` is the correlation of Y0 with a, or with a lognormal
        rate's logarithm.
    transform
        "none", or "log" to take y as the logarithm of a reading. Only the parameters are then on the log scale.
    noise
        "brownian", "fractional" (with the Hurst exponent `H`) or "none".
    noise_clock
        c: "time", or "dose" if stress and the time scale drive the noise too.
    measurement_error
        Whether readings carry an independent normal error ε.
    direction
        "up", "down", or "auto" for the trend of the data. `mu_a` is positive either way.
    exposure
        How a change of stress acts: "equivalent_time", or "age" (the default for the exponential time scale).
    stress
        A law for each stress column, such as `{"temp_C": bd.Arrhenius()}`.
    interactions
        Pairs of stresses, such as `[("temp_C", "rh_pct")]`, that add `alpha_temp_C_x_rh_pct`·s₁*·s₂* to ln e.
    step
        How often a fractional path is looked at when predicting. A fit sets it to the median inspection interval.
    fixed, priors
        Known values, and priors in place of the defaults, by parameter name. `Ea`, `Q10` and `exponent_<column>` say
        how life depends on a stress; with one of them, a test at one level is enough.

    References
    ----------
    Hao, Yang and Bérenguer, "Nonlinear step-stress accelerated degradation modelling considering three sources of
    variability".

    Examples
    --------
    >>> fit = bd.PathModel(time_scale="exponential").fit_mle(bd.example_data("alloy_a"))
    >>> round(fit.life(0.5, threshold=1.6)["estimate"].item(), 2)
    0.12
    """

    kind = "path"
    _alpha_of = "rate"
    time_scale: str
    rate: str
    correlated: bool
    transform: str
    noise: str
    noise_clock: str
    measurement_error: bool
    exposure: str
    step: float | None

    def __init__(
        self,
        *,
        time_scale: str = "power",
        initial: Initial = "auto",
        rate: str = "normal",
        correlated: bool = False,
        transform: str | None = "none",
        noise: str = "brownian",
        noise_clock: str = "time",
        measurement_error: bool = False,
        direction: str = "auto",
        exposure: str | None = None,
        stress: Mapping[str, Any] | None = None,
        interactions: Sequence[Sequence[str]] | None = None,
        step: float | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self._set(
            time_scale=as_time_scale(time_scale),
            initial=require_word_or_number("initial", initial, STARTS),
            rate=require_choice("rate", rate, ("normal", "lognormal", "fixed")),
            correlated=require_flag("correlated", correlated),
            transform=require_choice("transform", "none" if transform is None else transform, ("none", "log")),
            noise=require_choice("noise", noise, ("brownian", "fractional", "none")),
            noise_clock=require_choice("noise_clock", noise_clock, ("time", "dose")),
            step=require_positive("step", step),
            measurement_error=require_flag("measurement_error", measurement_error),
            direction=require_choice("direction", direction, DIRECTIONS),
            exposure=require_choice("exposure", exposure or _default_exposure(time_scale), ("equivalent_time", "age")),
        )
        self._set_stress(stress, interactions, reserved=("unit", "time", "value"))
        self._set_known(fixed, priors)
        if self.transform == "log" and not isinstance(self.initial, str) and self.initial <= 0:
            raise InputError(
                f'With transform="log", initial must be positive, not {initial:g}: it is a reading, not its logarithm.'
            )
        if self.exposure != _default_exposure(time_scale) and time_scale == "exponential":
            warn(
                'On the exponential time scale, exposure="equivalent_time" forgets the stress once the dose is large: '
                'a later change of stress then has no effect. exposure="age" does not.',
                ModelWarning,
            )

    @property
    def acceleration(self) -> Acceleration:
        power = "beta" if self.time_scale == "power" else None
        return Acceleration(self.stress, self.interactions, tuple(self._stated.values()), power)

    def _why_no_constant(self, constant: StressConstant) -> str:
        if self.time_scale in ("power", "linear"):
            return super()._why_no_constant(constant)
        return (
            f"Stress multiplies paths on the {self.time_scale} time scale, so what it does to life depends on the "
            'threshold. Use bd.CurveModel, in which stress speeds up the clock, or time_scale="power".'
        )

    def to_path_scale(self, readings: Any) -> Any:
        """Readings or thresholds, on the scale of X(t)."""
        return np.log(readings) if self.transform == "log" else readings

    def on_path_scale(self) -> PathModel:
        """The same model, of readings that have been put on the scale of X(t)."""
        return self._with(transform="none", initial=self.path_initial)

    @property
    def traits(self) -> set[Trait]:
        traits = {Trait.MEAN_RATE, Trait.OWN_PATH, Trait.TWO_LIMITS}
        if self.initial == "random":
            traits |= {Trait.OWN_STARTS, Trait.NORMAL_STARTS}
        if self.noise == "fractional":
            traits |= {Trait.MONITORED} if "H" in self.fixed else {Trait.MONITORED, Trait.MEMORY}
        return traits

    def from_path_scale(self, levels: Any) -> Any:
        return np.exp(levels) if self.transform == "log" else levels

    @property
    def path_initial(self) -> Initial:
        """`initial`, on the scale of X(t)."""
        return self.initial if isinstance(self.initial, str) else float(self.to_path_scale(self.initial))

    def _settings(self) -> dict[str, Any]:
        keys = ("time_scale", "initial", "rate", "noise", "noise_clock", "measurement_error", "direction", "exposure")
        logged = self.transform != "none" and self.transform
        return self._spec_of(*keys, step=self.step, correlated=self.correlated, transform=logged)

    def replace(self, **changes: Any) -> Self:
        if self.exposure == _default_exposure(self.time_scale):
            changes.setdefault("exposure", None)  # so that it follows a new time scale
        return super().replace(**changes)

    def _supports(self) -> dict[str, Support]:
        def when(present: bool, name: str, support: Support = Support.SPREAD) -> dict[str, Support]:
            return {name: support} if present else {}

        return {
            **when(isinstance(self.initial, str), "mu_y0", Support.REAL),
            **when(self.initial in ("auto", "random"), "sigma_y0"),
            "mu_a": Support.POSITIVE,
            **when(self.rate != "fixed", "sigma_a"),
            **when(self.correlated, "rho", Support.REAL),
            **self.acceleration.supports(),
            **when(scale_of(self.time_scale).has_beta, "beta", Support.POSITIVE),
            **when(self.noise != "none", "sigma"),
            **when(self.noise == "fractional", "H", Support.FRACTION),
            **when(self.measurement_error, "sigma_eps"),
        }

    def _set_known(self, fixed: Mapping[str, float] | None, priors: Mapping[str, Any] | None) -> None:
        if self.correlated:
            _check_both_random(self.initial, self.rate, {})
        super()._set_known(fixed, priors)
        if self.correlated:
            _check_both_random(self.initial, self.rate, self.fixed)
        _check_correlation(self.fixed)

    def _check_params(self, params: Mapping[str, float]) -> dict[str, float]:
        _check_correlation(checked := super()._check_params(params))
        return checked

    def _for_params(self, params: Mapping[str, float]) -> Self:
        self.acceleration.require_refs()
        initial, known = self.initial, {*as_table("params", params), *self.fixed}
        if initial == "auto":
            origin = float(self.from_path_scale(0.0))
            initial = "random" if "sigma_y0" in known or self.correlated else "fitted" if "mu_y0" in known else origin
        return self._with(initial=initial, direction="down" if self.direction == "down" else "up")

    def resolve(self, data: Any) -> Self:
        data = read(data).require_exact()
        frame, initial = data.to_frame(), self.initial
        if self.transform == "log":
            _check_positive(data)
        if initial == "auto":
            common = common_start(frame)
            initial = "random" if common is None else common
        laws = self._resolved_laws(data, self.stress)
        return self._with(
            initial=initial,
            step=self.step or (_median_interval(frame) if self.noise == "fractional" else None),
            direction=trend(frame, initial) if self.direction == "auto" else self.direction,
            stress=FrozenDict(laws),
        )

    def problem(self, data: Any) -> PathProblem:
        data = read(data)
        model = self.resolve(data)
        has_error = model.measurement_error and model.fixed.get("sigma_eps") != 0
        if not has_error and (model.noise == "none" or model.fixed.get("sigma") == 0):
            raise InputError(
                "With no noise and no measurement error the readings would have to lie exactly on a curve. "
                'Set measurement_error=True, or noise="brownian".'
            )
        known = {name: model.from_path_scale(value) for name, value in model.fixed.items() if name == "mu_y0"}
        fixed = {**model.fixed, **known}

        def scored_rows() -> pd.DataFrame:
            check_bounded(data.to_frame(), model.initial, has_error, fixed)
            return (rows := model._rows(data))[~is_baseline(rows, model.initial)]

        key = (check_bounded, model.initial, has_error, *fixed.items(), *model.stress)
        return PathProblem(model, data, data._memo.of(key, scored_rows))

    def own_path(self, data: Any, params: Mapping[str, float], unit: str) -> pd.Series:
        """A unit's mean path over its reading times, at the start and rate that its readings point to."""
        problem = self.problem(data)
        index = problem.units.index(require_choice("unit", unit, problem.units))
        theta, doses = problem.theta(problem.model._check_params(params)), np.empty(problem.y.shape)
        reading_doses(theta, problem.layout, problem.reals, doses)
        start, rate = problem.unit_effects(theta)[index, [START_MEAN, RATE_MEAN]]
        path = self.from_path_scale(start + problem.model.sign * rate * doses[index])
        return pd.Series(path, problem.times[index]).iloc[: problem.counts[index]]

    def _simulated(self, params: Mapping[str, float], design: Readings, rng: np.random.Generator) -> pd.DataFrame:
        problem, frame = PathProblem(self, design, self._rows(design)), design.to_frame(stress_rows=True)
        frame.loc[frame["value"].notna(), "value"] = self._drawn(problem, params, rng)
        return frame

    def describe(self) -> str:
        """The model in a sentence."""
        own = f"each unit at its own {self.rate} rate" + " (correlated with its start)" * self.correlated
        noise = f"{self.noise.replace('b', 'B')} noise on the {self.noise_clock} clock"
        paths = (
            f"{self._course()} as {scale_of(self.time_scale).formula}{self._on_log_scale()}, "
            f"{'all at one rate' if self.rate == 'fixed' else own}, with "
            f"{'no noise' if self.noise == 'none' else noise}{' and measurement error' * self.measurement_error}"
        )
        return f"{'; '.join([paths, *self.acceleration.clauses()])}{self._monitoring()}."

    def _on_log_scale(self) -> str:
        return " on the log scale" * (self.transform == "log")

    def _monitoring(self) -> str:
        return f"; paths are watched at step = {self.step:g}" if self.step and self.noise == "fractional" else ""

    def meanings(self) -> dict[str, str]:
        at = describe_stress(self.acceleration.baseline)
        start = f"a {self.initial} start" if isinstance(self.initial, str) else f"initial = {self.initial:g}"
        energies = self.acceleration.activation_energies(dict.fromkeys(self.parameter_names, 1.0))
        logged = self._on_log_scale()
        return {
            "mu_y0": "mean start" + logged,
            "sigma_y0": "sd of the start between units" + logged,
            "mu_a": f"mean rate{' at ' * bool(at)}{at}, going {self.direction} from {start}{logged}",
            "sigma_a": "sd of the rate between units" + logged,
            "rho": "correlation of a unit's start with its rate" + "'s logarithm" * (self.rate == "lognormal"),
            **self.acceleration.meanings(),
            "beta": f"shape of the {self.time_scale} time scale, {scale_of(self.time_scale).formula}",
            "sigma": f"sd of the noise after one unit of {self.noise_clock}{logged}",
            "H": "Hurst exponent: memory is short below ½ and long above" + self._monitoring(),
            "sigma_eps": "sd of the measurement error" + logged,
            **{
                f"Ea_{of}_eV_{key}": f"activation energy of {of}{' above the knee' * (key not in self.stress)}, eV"
                for key in energies
                for of in ("rate", "life")
            },
        }

    def derived(self, draws: Draws) -> dict[str, Floats]:
        """Activation energies. Life has one only where stress stretches time, as on the power and linear scales."""
        derived = {}
        for key, energy in self.acceleration.activation_energies(draws).items():
            derived[f"Ea_rate_eV_{key}"] = energy
            if self.time_scale in ("power", "linear"):
                derived[f"Ea_life_eV_{key}"] = energy / draws.get("beta", 1.0)
        return derived | self.acceleration.derived(draws)

    def _power_of_time(self, beta: float | None) -> float:
        if self.time_scale not in ("power", "linear"):
            raise InputError(
                f"On the {self.time_scale} time scale, life has no one activation energy. Give that of the rate, or "
                "use bd.CurveModel, in which stress speeds up the clock."
            )
        own = 1.0 if self.time_scale == "linear" else self.fixed.get("beta", beta)
        if beta not in (None, own):
            raise InputError(f"In this model paths go as t^{own:g}, so leave beta={beta:g} out.")
        return super()._power_of_time(own)

    def lifetime(self, draws: Draws, threshold: float | Limits, stress: Stress, step: float | None) -> Lifetime:
        if isinstance(threshold, Limits):
            return lifetime_within(self, draws, threshold, stress)
        service = PathInUse(self, stress)
        check_threshold(self, draws, threshold)
        step = require_positive("step", step) or self.step
        if self.noise != "fractional":
            return BrownianLifetime(service, threshold)
        if step is None:
            raise InputError(
                "The life of a fractional path depends on how often it is looked at. Pass step=, in the unit of time."
            )
        return MonitoredLifetime(service, threshold, step)

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        return PathInUse(self, stress).moments(draws, times, as_read)

    def typical_paths(self, draws: Draws, times: Floats, stress: Stress) -> Floats:
        service = PathInUse(self, stress)
        rises = service.column(draws, "mu_a")[:, None] * service.doses(draws, times)
        with np.errstate(over="ignore"):
            return self.from_path_scale(service.column(draws, "mu_y0")[:, None] + self.sign * rises)

    def prognosis(self, data: Any) -> Prognosis:
        """Units given their own readings, as `results.protocol.Prognosis` has it."""
        data = read(data).require_exact()
        if self.transform == "log":
            _check_positive(data)
        return PathPrognosis(self, data)
