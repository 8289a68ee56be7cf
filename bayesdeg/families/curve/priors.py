"""The curve model's coordinates, default priors and starting points, scaled from the data.

Each parameter of the formula is measured against its natural size at the centre of the data, from `magnitudes`. A
pooled fit then says where on that scale it lies, and how much of a change in it the readings would show.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Space, Support, Values, spread_parameter
from bayesdeg.families.base.clock import on_a_clock
from bayesdeg.families.curve import magnitudes
from bayesdeg.families.curve.pooled_fit import PooledFit
from bayesdeg.families.curve.shapes import SHAPES
from bayesdeg.numerics.jit import Floats

if TYPE_CHECKING:
    from bayesdeg.families.curve.problem import CurveProblem

_POOLED_READINGS, _POOLED_TIMES = 300, 12  # the pooled fit takes about so many in all, and at most so many of a unit
_LOG_SPREAD = 2.0  # of a positive parameter about its natural size
_SPREAD_PRIOR = Prior("HalfStudentT", nu=4, sigma=0.5)
_TAILS = Parameter(
    name="nu",
    support=Support.POSITIVE,
    prior=Prior("Gamma", alpha=2, beta=0.1),
    guess=4.0,
    limits=(0.5, 500),
    box=(1, 50),
)


class CurveSpace:
    """Builds the `Space` of a curve problem, and its starting points.

    The *centre* of the data is a mean of the log times and stresses, weighted by the squared change from the start,
    since the rate is known best where the change is largest. A parameter's *natural size* is the size at which the
    formula spans the readings there. Its *reach* is the change in it that would alone move the curve across the
    readings; the priors of its sds are in that unit.

    A constant's name has a dot in it, so that no parameter of a formula can share it.
    """

    def __init__(self, problem: CurveProblem) -> None:
        self._problem, self._model, self._curve = problem, problem.model, problem.model.curve
        self._shape = SHAPES.get(self._model.shape or "")
        self._free = [name for name in self._curve.names if name not in self._model.fixed]
        self._exponents = [name for name in magnitudes.exponents(self._curve) if name in self._free]
        self._amplitude = magnitudes.amplitude(self._curve, self._free)
        self._constants = {**problem.constants, **self._model.acceleration.constants(problem.cohorts.conditions)}
        self._measure()
        self._choose_readings()
        self._set_sizes(dict.fromkeys(self._exponents, magnitudes.PLAIN))
        self._fits = self._pooled_fits()
        self._set_sizes({name: self._fits[0][name] for name in self._exponents})
        self.space = self._final_space()

    def _measure(self) -> None:
        """The centre of the data, the level of the readings and the size of their change."""
        problem, curve = self._problem, self._curve
        y, times, real = problem.y, problem.times, np.arange(problem.y.shape[1]) < problem.counts[:, None]
        origin: Any = self._model.known_start()
        if origin is None:
            origin = y[:, :1] if np.median(problem.counts) > 1 else np.median(y[times[:, 0] == times.min(), 0])
        used = real & (times > 0)
        change = np.abs(y - origin)[used]
        if not change.any():
            raise InputError("The readings never change over time, so there is no degradation to fit.")
        change = np.minimum(change, np.quantile(change[change > 0], 0.9))  # so that an outlier does not set the scale
        weights = (change / change.max()) ** 2 / np.sum((change / change.max()) ** 2)
        self._change = float(weights @ change)
        self._level = max(float(np.median(np.abs(y[real]))), self._change)
        self._stresses = {k: float(np.abs(v[real]).mean()) for k, v in problem.design.stresses(curve).items()}
        self._constants |= {
            "centre.log_time": float(weights @ np.log(times[used])),
            "centre.change": self._change,
            "centre.spread": float(curve.g(self._level + self._change) - curve.g(self._level)),
        }
        if self._model.acceleration.features:
            conditions = problem.cohorts.reading_conditions[used]
            self._constants["centre.weights"] = np.bincount(conditions, weights, len(problem.cohorts.conditions))

    def _log_clock(self, values: Values) -> Any:
        """ln τ at the centre."""
        if not self._model.acceleration.features:
            return values["centre.log_time"]
        log_rate = self._problem.log_rates(values) @ values["centre.weights"]
        return values["centre.log_time"] + (log_rate[:, None] if log_rate.ndim else log_rate)  # draws are columns

    def _set_sizes(self, exponents: Mapping[str, float]) -> None:
        """Store each natural size as ln size = c + d ln τ, with c and d linearised in the exponents at these values."""

        def solved(moved: Mapping[str, float]) -> Floats:
            values = {**self._stresses, **self._model.fixed, **exponents, **moved}
            return magnitudes.log_sizes(self._curve, self._free, values, self._level, self._change)

        terms = {"": solved({})}
        for other, value in exponents.items():
            terms[other] = ((solved({other: value + 1e-3}) - solved({other: value - 1e-3})) / 2e-3).round(7)
        self._sizes: dict[str, list[tuple[str, str, bool]]] = {}
        for index, name in enumerate(self._free):
            own = {other: terms[other][index] * (name not in exponents) for other in exponents}
            own[""] = terms[""][index] - sum(own[other] * value for other, value in exponents.items())
            self._sizes[name] = []
            for other, timed in ((other, timed) for other in own for timed in (False, True) if own[other][int(timed)]):
                self._sizes[name].append(
                    (key := f"{name}.log_size{'_t' * timed}{'_' * bool(other)}{other}", other, timed)
                )
                self._constants[key] = float(own[other][int(timed)])

    def _size(self, name: str, values: Values) -> Any:
        """A parameter's natural size, given the stress effects and the parameters before it."""
        if self._amplitude and name == self._amplitude[0]:
            change = self._amplitude[1].evaluate({**values, name: 1.0, "t": np.exp(self._log_clock(values))})
            return values["centre.change"] / np.abs(change)
        terms = [
            values[key] * (values[other] if other else 1.0) * (self._log_clock(values) if timed else 1.0)
            for key, other, timed in self._sizes[name]
        ]
        return np.exp(sum(terms)) if terms else 1.0

    def _ordered(self) -> list[str]:
        last = self._amplitude and self._amplitude[0]
        return sorted(self._free, key=lambda name: (name not in self._exponents, name == last))

    def _stress_parameters(self) -> list[Parameter]:
        return on_a_clock(self._model.acceleration.parameters(self._problem.cohorts.conditions))

    def _plain(self, name: str) -> Parameter:
        """A parameter whose coordinate is its value over its natural size, unless its shape gives it a prior."""
        positive = name in self._curve.positive
        parameter = Parameter(
            name=name,
            support=Support.POSITIVE if positive else Support.REAL,
            coordinate=f"{name}.scaled",
            prior=Prior("LogNormal", mu=0, sigma=_LOG_SPREAD) if positive else Prior("Normal", mu=0, sigma=2),
            guess=1.0,
            limits=(1e-6, 1e6) if positive else (-1e4, 1e4),
            box=(1e-2, 1e2) if positive else (-4, 4),
            scale=functools.partial(self._size, name),
        )
        own: dict[str, Any] = {"coordinate": name, "definition": name, "scale": lambda values: 1.0}
        if self._shape and name in self._shape.exponents:
            median, spread = self._shape.exponents[name]
            prior = Prior("LogNormal", mu=float(np.log(median)), sigma=spread)
            return replace(parameter, prior=prior, guess=median, limits=(0.02, 100), box=(0.1, 12), **own)
        if self._shape and name in self._shape.real:
            mean, sd = self._shape.real[name]
            return replace(parameter, prior=Prior("Normal", mu=mean, sigma=sd), guess=mean, limits=(-100, 100), **own)
        return parameter

    def _choose_readings(self) -> None:
        """Take an evenly spread subset of the readings for the pooled fit."""
        problem = self._problem
        each = min(int(problem.counts.max()), _POOLED_TIMES)
        levels = problem.levels()
        units = np.arange(len(problem.y)) if levels is None else np.argsort(levels, kind="stable")
        units = units[np.unique(np.linspace(0, len(units) - 1, _POOLED_READINGS // each).round().astype(int))]
        each = max(each, _POOLED_READINGS // len(units))
        self._design, counts = problem.design.take(units), problem.counts[units]
        chosen = [np.unique(np.linspace(0, count - 1, each).round().astype(int)) for count in counts]
        self._cells = np.repeat(np.arange(len(units)), list(map(len, chosen))), np.concatenate(chosen)
        self._y = self._curve.g(problem.y[units][self._cells])

    def _residuals(self, values: Values) -> Floats:
        """Over (row of values, chosen reading), in units of the readings' change."""
        clock = self._design.clock(
            np.zeros((1, len(self._problem.cohorts.conditions))) + self._problem.log_rates(values)
        )
        stresses = {name: own[self._cells] for name, own in self._design.stresses(self._curve).items()}
        value = self._curve.value(values, clock[:, *self._cells], stresses)
        return (self._curve.g(value) - self._y) / self._constants["centre.spread"]

    def _search(self) -> tuple[Space, PooledFit, Any]:
        """The space of the pooled fit, the fit, and how to turn its variables into values.

        A variable is the logarithm of a coordinate, or its arcsinh if the coordinate may be negative.
        """
        parameters = [*self._stress_parameters(), *map(self._plain, self._ordered())]
        space = Space(parameters, self._model.fixed, self._constants)
        is_own = np.array([p.name in self._free for p in space.free], dtype=bool)
        is_real = is_own & np.array([p.support is Support.REAL for p in space.free], dtype=bool)
        limits = np.where(is_own[:, None], [-np.inf, np.inf], space.limits)

        def values(points: Floats) -> dict[str, Any]:
            return space.values(np.where(is_real, np.sinh(points), points).clip(*limits.T))

        def residuals(points: Floats) -> Floats:
            return self._residuals(values(points)) + np.zeros((len(points), 1))

        widths = np.where(is_own, 3.0 if self._shape else 6.0, 10.0)
        return space, PooledFit(residuals, widths, self._curve.error != "normal"), (values, is_own, is_real)

    def _pooled_fits(self) -> list[dict[str, float]]:
        """The parameters at each good minimum of the pooled fit, best first."""
        space, fit, (values, is_own, is_real) = self._search()
        rng, shape = np.random.default_rng(0), (256 if self._shape else 2048, len(space.free))
        spreads = rng.choice([0.5, 1.5] if self._shape else [0.5, 1.5, 1.5, 4.0], (shape[0], 1))
        centre, signs = space.search_point({}), np.where(rng.random(shape) < 0.35, -1.0, 1.0)
        logs = np.where(rng.random(shape) < 0.25, 0.0, spreads * rng.standard_normal(shape))
        points = np.where(is_real, np.arcsinh(signs * np.exp(logs)), centre + np.where(is_own, 1.0, 2.0) * logs)
        points[0] = np.where(is_real, np.arcsinh(centre), centre)
        with np.errstate(all="ignore"):
            for index, parameter in enumerate(space.free):  # half the starts have what the user guessed
                if parameter.name in self._model.guess:
                    known = values(points[::2])
                    own = (self._model.guess[parameter.name] - parameter.offset(known)) / parameter.scale(known)
                    points[::2, index] = np.ravel(np.arcsinh(own) if is_real[index] else parameter.to_search(own))
        minima = fit.minima(points[0], points[1:], 16 if self._shape else 64)
        if not len(minima):
            raise InputError(
                f"No values of {', '.join(self._free) or 'the parameters'} were found at which the formula gives a "
                f"{'number' if self._curve.transform == 'none' else 'positive number'} for every reading. Check it, "
                "also at t = 0, or give rough values in `guess`."
            )
        found = values(minima)
        return [{p.name: float(found[p.name][row, 0]) for p in space.free} for row in range(len(minima))]

    def _sensitivities(self, values: Values, sizes: Mapping[str, float]) -> tuple[Floats, Floats]:
        """The pooled residuals, and their derivatives in each parameter.

        A derivative is in the logarithm of a positive parameter, and in any other parameter over its size.
        """
        names, steps = self._curve.names, 1e-6 * np.eye(len(self._curve.names) + 1)
        moved = {
            name: values[name] + steps[:, [index]] * (values[name] if name in self._curve.positive else sizes[name])
            for index, name in enumerate(names)
        }
        residuals = self._residuals({**values, **moved}) + np.zeros((len(steps), 1))
        return residuals[-1], np.nan_to_num((residuals[:-1] - residuals[-1]) / 1e-6, posinf=0.0, neginf=0.0)

    def _final_space(self) -> Space:
        """All the parameters, with their priors scaled by the best pooled fit."""
        curve, constants = self._curve, self._constants
        fitted = {**constants, **self._model.fixed, **self._fits[0]}
        with np.errstate(all="ignore"):
            sizes = {name: abs(fitted[name]) or self._change for name in curve.names}
            sizes |= {name: float(self._plain(name).scale(fitted)) for name in self._free}
            residuals, derivatives = self._sensitivities(fitted, sizes)
        scatter = 1.25 * np.abs(residuals).mean() if curve.error == "normal" else 1.5 * np.median(np.abs(residuals))
        extent = float(np.hypot(1.0, 2 * scatter))  # how far the readings lie apart, in units of their change
        ratios = {name: fitted[name] / sizes[name] for name in curve.names}
        bounds = np.array([1.0 if name in curve.positive else max(abs(ratios[name]), 1.0) for name in curve.names])
        information = (derivatives * bounds[:, None]) @ (derivatives * bounds[:, None]).T / len(residuals) / extent**2
        # How far a parameter can move before the curve leaves the readings: alone, and with the others offsetting it.
        alone = bounds / np.sqrt(np.maximum(np.diag(information), 1.0))
        is_free = np.array([name in self._free for name in curve.names], dtype=bool)
        together = bounds * np.sqrt(
            np.diag(np.linalg.pinv(information * np.outer(is_free, is_free) + np.eye(len(bounds))))
        )

        parameters = self._stress_parameters()
        for name in self._ordered():
            parameters.append(self._centred(name, ratios[name], together[curve.names.index(name)], sizes[name]))
        for prefix, names in (("sd", curve.varying), ("lot_sd", curve.lot_varying)):
            for name in names:
                index = curve.names.index(name)
                constants[f"{name}.reach"] = float(
                    alone[index] * (1.0 if name in (*self._free, *curve.positive) else sizes[name])
                )
                guess = float(np.clip(scatter / extent / np.sqrt(len(names)), 0.02, 0.5))
                parameters.append(self._spread(f"{prefix}_{name}", name, guess, alone[index] * sizes[name]))
        parameters += curve.ties.parameters()
        within = np.abs(np.diff(residuals)[np.diff(self._cells[0]) == 0])
        noise = min(np.median(within), scatter) if curve.varying and len(within) else scatter
        constants["centre.scatter"] = constants["centre.spread"] * extent
        words, box = f"sigma_eps / {constants['centre.scatter']:.4g}", (0, min(10 * max(float(scatter), 1e-7), 3))
        scale = operator.itemgetter("centre.scatter")
        parameters.append(
            spread_parameter("sigma_eps", "sigma_eps.scaled", words, float(noise) / extent, scale, box=box)
        )
        return Space([*parameters, *[_TAILS] * (curve.error != "normal")], self._model.fixed, constants)

    def _centred(self, name: str, ratio: float, width: float, size: float) -> Parameter:
        """A parameter with its default prior. `ratio` is its pooled estimate over its natural size.

        A positive parameter's prior is centred on its natural size, and moves only if the estimate is far from that.
        Any other's is centred on the estimate, in units of `width` natural sizes.
        """
        plain, constants = self._plain(name), self._constants
        if plain.coordinate == name:
            return plain
        is_steady = not (self._amplitude and name == self._amplitude[0]) and all(
            not other and not (timed and self._model.acceleration.features) for _, other, timed in self._sizes[name]
        )
        follows = "" if is_steady else " (at a first fit; it follows the stress effects and the curve's shape)"
        if plain.support is Support.POSITIVE:
            excess = float(np.log(ratio) - np.clip(np.log(ratio), -_LOG_SPREAD, _LOG_SPREAD))
            constants[f"{name}.centre"], spread = np.exp(excess), _LOG_SPREAD + np.floor(abs(excess) / 2)
            return replace(
                plain,
                definition=f"{name} / {size * np.exp(excess):.4g}{follows}",
                prior=Prior("LogNormal", mu=0, sigma=spread),
                limits=(np.exp(-min(7 * spread, 300)), np.exp(min(7 * spread, 300))),
                scale=lambda values: plain.scale(values) * values[f"{name}.centre"],
            )
        constants[f"{name}.centre"], constants[f"{name}.width"] = float(ratio), float(width)
        return replace(
            plain,
            definition=f"({name} − {ratio * size:.6g}) / {width * size:.4g}{follows}",
            guess=0.0,
            scale=lambda values: plain.scale(values) * values[f"{name}.width"],
            offset=lambda values: plain.scale(values) * values[f"{name}.centre"],
        )

    def _spread(self, name: str, of: str, guess: float, shown: float) -> Parameter:
        """The sd of the parameter `of` between units or lots. Its coordinate is in units of that parameter's reach."""
        is_plain = of in self._curve.positive or of not in self._free
        size = (lambda values: 1.0) if is_plain else self._plain(of).scale
        words = f"{name} / {self._constants[f'{of}.reach'] if is_plain else shown:.4g}"
        return spread_parameter(
            name, f"{name}.scaled", words, guess, lambda v: size(v) * v[f"{of}.reach"], prior=_SPREAD_PRIOR, box=(0, 3)
        )

    def starts(self) -> list[dict[str, float]]:
        """Each pooled fit; then the best one with each sd in turn made the largest, which may lead to other maxima."""
        starts = []
        for fit in self._fits:
            values = {**self.space.constants, **self._model.fixed, **fit}
            own = [p for p in self.space.free if p.name in fit]
            starts.append({p.name: float((fit[p.name] - p.offset(values)) / p.scale(values)) for p in own})
        spreads = {p.name: p.guess for p in self.space.free if p.support is Support.SPREAD and p.name != "sigma_eps"}
        shares = [{name: guess * (3.0 if name == most else 0.3) for name, guess in spreads.items()} for most in spreads]
        return [*starts, *(starts[0] | share for share in shares * (len(spreads) > 1))]
