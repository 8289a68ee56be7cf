"""The path model's coordinates, default priors and starting points, scaled from the data."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Space, Support, Values, spread_parameter
from bayesdeg.families.base.cohorts import Cohorts
from bayesdeg.laws.catalogue import scale_of

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel


# Measurement error can hide a noise that would rule a long extrapolation, or one a hundred times smaller. A prior that
# is flat near zero would put it just under what the data can detect; this one leaves both open.
_HIDDEN_NOISE = Prior("Gamma", alpha=0.3, beta=0.75)

_HURST = Parameter(
    name="H",
    support=Support.FRACTION,
    prior=Prior("Beta", alpha=1, beta=1),
    guess=0.4,
    limits=(1e-4, 0.999),
    box=(1e-4, 0.999),
)

_CORRELATION = Parameter(
    name="rho",
    coordinate="correlation_share",
    definition="(rho + 1) / 2",
    prior=Prior("Beta", alpha=2, beta=2),
    guess=0.5,
    limits=(5e-4, 1 - 5e-4),
    box=(5e-4, 1 - 5e-4),
    scale=lambda values: 2.0,
    offset=lambda values: -1.0,
    range=(-1.0, 1.0),
)


class PathSpace:
    """The parameters, scaled at the *centre* of the data: a mean time and stress, weighted to the largest changes."""

    def __init__(self, model: PathModel, cohorts: Cohorts) -> None:
        self._model, self._cohorts, self._time_scale = model, cohorts, scale_of(model.time_scale)
        y = model.to_path_scale(cohorts.y)
        real = np.arange(cohorts.y.shape[1]) < cohorts.counts[:, None]
        first, used = y[:, :1], real & (cohorts.times > 0)
        origin: Any = model.path_initial
        if isinstance(origin, str):
            origin = (
                first if np.median(cohorts.counts) > 1 else first[cohorts.times[:, 0] == cohorts.times.min()].mean()
            )
        self._change, self._times = (model.sign * (y - origin))[used], cohorts.times[used]
        if not self._change.any():
            raise InputError("The readings never change over time, so there is no degradation to fit.")
        self._weights = (self._change / np.abs(self._change).max()) ** 2
        self._weights /= self._weights.sum()
        conditions = cohorts.reading_conditions[used]
        self._stress = {column: g[conditions] for column, g in model.acceleration.transform(cohorts.conditions).items()}

        size = float(self._weights @ np.abs(self._change))
        bends = np.diff(y, n=2, axis=1)[real[:, 2:]]
        self._roughness = (
            float(np.median(np.abs(bends)) / 1.5 / size) if len(bends) and np.median(np.abs(bends)) else 0.1
        )
        self._start_spread = float(first.std())
        self._constants: dict[str, Any] = {
            "test_time": float(cohorts.times.max()),
            "centre_time": float(np.exp(self._weights @ np.log(self._times))),
            "change_scale": size,
            "start_level": float(np.mean(origin)),
            "start_scale": float(np.hypot(2 * self._start_spread, size)),
        }
        if self._stress:
            self._constants["centre_weights"] = np.bincount(conditions, self._weights, len(cohorts.conditions))

    def _centre_dose(self, values: Values) -> Any:
        shape = self._time_scale.value(values["centre_time"], values.get("beta"))
        if not self._stress:
            return shape
        stress = {column: values[f"g_{column}"] for column in self._stress}
        log_rate = self._model.acceleration.log_rate(values, stress) @ values["centre_weights"]
        return np.exp(log_rate[:, None] if log_rate.ndim else log_rate) * shape  # draws are columns

    def _noise_scale(self, values: Values) -> Any:
        clock = self._centre_dose(values) if self._model.noise_clock == "dose" else values["centre_time"]
        return values["change_scale"] / clock ** values.get("H", 0.5)

    def _beta(self) -> Parameter:
        median, spread = self._time_scale.beta_prior
        power, (low, high) = self._time_scale.beta_time_power, self._time_scale.beta_range
        return Parameter(
            name="beta",
            support=Support.POSITIVE,
            coordinate="beta_over_test" if power else "beta",
            definition=f"beta {'×' if power < 0 else '/'} {self._constants['test_time']:.4g}" if power else "beta",
            prior=Prior("LogNormal", mu=float(np.log(median)), sigma=spread),
            guess=median,
            limits=(low, high),
            box=(max(low, median * np.exp(-4 * spread)), min(high, median * np.exp(4 * spread))),
            scale=lambda values: values["test_time"] if power > 0 else 1 / values["test_time"] if power else 1.0,
        )

    def _parameters(self) -> list[Parameter]:
        model, constants = self._model, self._constants
        size, start_scale = f"{constants['change_scale']:.4g}", f"{constants['start_scale']:.4g}"
        centre = f"t = {constants['centre_time']:.4g}" + (" and the central stress" if self._stress else "")
        noise_guess = self._roughness * np.sqrt(np.median(self._cohorts.counts))
        return [
            self._beta(),
            *model.acceleration.parameters(self._cohorts.conditions),
            Parameter(
                name="mu_y0",
                coordinate="start_offset",
                definition=f"(mu_y0 − {constants['start_level']:.6g}) / {start_scale}",
                prior=Prior("Normal", mu=0, sigma=2),
                limits=(-1e3, 1e3),
                box=(-3, 3),
                scale=lambda values: model.sign * values["start_scale"],
                offset=lambda values: values["start_level"],
            ),
            spread_parameter(
                "sigma_y0",
                "start_spread",
                f"sigma_y0 / {start_scale}",
                max(self._start_spread / constants["start_scale"], 0.1 * self._roughness),
                lambda values: values["start_scale"],
            ),
            Parameter(
                name="mu_a",
                support=Support.POSITIVE,
                coordinate="mean_change",
                definition=f"the mean change at {centre}, over {size}",
                prior=Prior("LogNormal", mu=0, sigma=1.5),
                guess=1.0,
                limits=(1e-6, 1e4),
                box=(1e-2, 10),
                scale=lambda values: values["change_scale"] / self._centre_dose(values),
            ),
            spread_parameter(
                "sigma_a",
                "rate_spread",
                "sigma_a / mu_a",
                0.2,
                lambda values: values["mu_a"],
                prior=Prior("HalfStudentT", nu=4, sigma=0.5),
            ),
            _CORRELATION,
            _HURST,
            spread_parameter(
                "sigma",
                "noise_spread",
                f"the noise's sd at {centre}, over {size}",
                noise_guess,
                self._noise_scale,
                **{"prior": _HIDDEN_NOISE} if model.measurement_error else {},
            ),
            spread_parameter(
                "sigma_eps", "error_spread", f"sigma_eps / {size}", self._roughness, lambda v: v["change_scale"]
            ),
        ]

    def space(self, constants: Values) -> Space:
        parameters = [p for p in self._parameters() if p.name in self._model.parameter_names]
        tested = self._model.acceleration.constants(self._cohorts.conditions)
        return Space(parameters, self._model.fixed, {**constants, **tested, **self._constants})

    def starts(self, space: Space) -> list[dict[str, float]]:
        """A regression of ln change on ln t and the stresses, then other shapes and other shares of the variation."""
        grown = self._change > 0
        columns = [np.log(self._times), *(g / (np.ptp(g) or 1.0) for g in self._stress.values())]
        design = np.column_stack([np.ones_like(self._times), *(c - self._weights @ c for c in columns)])
        root = np.sqrt(self._weights[grown])
        slopes = np.linalg.lstsq(design[grown] * root[:, None], np.log(self._change[grown]) * root, rcond=1e-8)[0]
        base = {
            name: float(np.clip(slope, -10, 10))
            for (column, law), slope in zip(self._model.acceleration.features.items(), slopes[2:], strict=True)
            for name in law.supports(column)
            if name.startswith("alpha")
        }
        median, spread = self._time_scale.beta_prior
        likeliest = float(np.clip(slopes[1], 0.1, 8)) if self._model.time_scale == "power" else median
        shapes = [{"beta": likeliest * np.exp(step * spread)} for step in (-1.5, 1.5)]
        guesses = {p.name: p.guess for p in space.free if p.name in ("sigma_a", "sigma", "sigma_eps")}
        shares = [
            {name: guess * (3.0 if name == most else 0.1) for name, guess in guesses.items()}
            for most in guesses
            if len(guesses) > 1
        ]
        memories = [{"H": 0.1}, {"H": 0.85}]
        leanings = [{"rho": 0.1}, {"rho": 0.9}]
        others = itertools.chain([{}], shapes, memories, shares, leanings)
        return [base | {"beta": likeliest} | other for other in others]
