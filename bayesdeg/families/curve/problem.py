"""The curve model on one data set."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.space import Space, Values
from bayesdeg.families.base.cohort_problem import CohortProblem, no_scatter
from bayesdeg.families.curve import quadrature
from bayesdeg.families.curve.design import Design, places, unpacked
from bayesdeg.families.curve.effects import lot_posteriors, unit_posteriors
from bayesdeg.families.curve.kernels import likelihood, lots
from bayesdeg.families.curve.priors import CurveSpace
from bayesdeg.inference.cheapest import cheapest
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import polish
from bayesdeg.inference.point.mle import Estimate, step_scales
from bayesdeg.numerics.jit import Floats, Ints, over_draws
from bayesdeg.readings import Readings

if TYPE_CHECKING:
    from bayesdeg.families.curve.model import CurveModel

_ACCURATE = 0.25  # the most by which the two finest rules may differ in the log-likelihood
_CHUNK = 64  # draws that a thread takes at a time
_MOVES = 8  # Metropolis steps for each draw of a unit's effects


def _maximise(problem: CurveProblem, seed: int = 0) -> Estimate:
    """Maximise from each start with the cheapest quadrature, and then from the best result with an accurate one."""
    exact, rough = Likelihood(problem), Likelihood(problem.with_rule(*problem.rules[0]))
    starts = [problem.space.search_point(start) for start in problem.starts()]
    found = [minimum.z for minimum in rough.maximise(starts, tolerance=1e-8) if np.isfinite(minimum.loss)]
    if not found:
        raise FitError(
            "The likelihood is zero at every starting point. Check `fixed`, or give rough values in `guess`."
        )
    z = min(found, key=lambda z: exact(z)[0])
    fine = problem.simplified(z, tolerance=5e-3)
    best = Likelihood(fine).maximise([z], step_scales(fine, z), tolerance=1e-11)[0]
    best, converged = polish(Likelihood(fine), best)
    return Estimate(best.z, converged, tuple(problem.accuracy_notes(problem.space.params(best.z))))


class CurveProblem(CohortProblem):
    estimators: ClassVar = {"auto": _maximise}

    def __init__(self, model: CurveModel, data: Readings, rows: pd.DataFrame) -> None:
        """`rows` are those of `Cohorts`, with `censored`."""
        super().__init__(model, data, rows, flags=[], share_clocks=False)
        self.curve, known = model.curve, data.lots if model.lot_varying else {}
        codes, names = pd.factorize(pd.Series([known.get(unit, unit) for unit in self.units]))
        self.design, self.lots = Design.of(self.cohorts, self.curve.columns, codes.astype(np.int64)), tuple(names)
        self.rule, self.shape_parameters = self.rules[-1], self.curve.names
        self.layout, self.reals = self.design.packed(self.curve, *self.rule)

    @property
    def kernel(self) -> ModuleType:  # a module cannot be pickled, so it is not kept
        return lots if self.curve.lot_varying else likelihood

    @functools.cached_property
    def rules(self) -> list[tuple[int, int]]:
        """The orders of quadrature for units and for lots, the cheapest first. The last defines the likelihood."""
        own, lot = len(self.curve.varying), len(self.curve.lot_varying)
        pairs = itertools.product(*self.design.orders(self.curve))
        return sorted(pairs, key=lambda pair: (pair[0] ** own + 10) * pair[1] ** lot)

    def with_rule(self, order: int, lot_order: int) -> Self:
        """The same problem with other quadrature. It shares the `space`, if that has been worked out."""
        problem = copy.copy(self)
        problem.rule, (problem.layout, problem.reals) = (
            (order, lot_order),
            self.design.packed(self.curve, order, lot_order),
        )
        return problem

    def simplified(self, z: Floats, tolerance: float) -> Self:
        """The problem with the cheapest rule whose error in ln L varies by under `tolerance` within 1.5 sd of z."""
        self.space  # noqa: B018 (so that the copies share it)
        return cheapest(self, [self.with_rule(*rule) for rule in self.rules[:-1]], z, tolerance)

    @property
    def is_costly(self) -> bool:
        return bool(self.curve.varying or self.curve.lot_varying) or super().is_costly

    def for_sampler(self, start: Mapping[str, float]) -> Self:
        """With a rule that moves the posterior by at most 0.05 sd: the noise in a bound from 2,000 draws."""
        problem = copy.copy(self.simplified(self.space.locate(start), tolerance=0.075))
        problem.__dict__["notes"] = [*self.notes, *self.accuracy_notes(start)]
        return problem

    def accuracy_notes(self, params: Mapping[str, float]) -> list[str]:
        """A caution if the two finest rules disagree about the log-likelihood."""
        values = [self.with_rule(*rule).log_likelihood(params) for rule in self.rules[-2:]]
        text = (
            f"Some units' effects are so far from normal, given their readings, that the log-likelihood is only "
            f"known to about {np.ptp(values):.1g}. List as `positive` the parameters that must be, or let fewer vary."
        )
        return [Note("weak_information", Severity.OF_ONE_MODEL, text)] * bool(np.ptp(values) > _ACCURATE)

    @functools.cached_property
    def _curve_space(self) -> CurveSpace:
        self.check_stresses()
        free = [name for name in self.model.parameter_names if name not in self.model.fixed]
        self._check_size(len(free))
        if len(self.lots) < 2 and (spreads := [name for name in free if name.startswith("lot_sd_")]):
            raise InputError(
                f"One lot cannot show how lots differ. Leave lot_varying out, or give {spreads[0]} in `fixed`."
            )
        return CurveSpace(self)

    @functools.cached_property
    def space(self) -> Space:
        return self._curve_space.space

    def starts(self) -> list[dict[str, float]]:
        return self._curve_space.starts()

    def add_explicit(self, values: Values) -> None:
        from bayesdeg.families.curve.explicit import add_curves

        add_curves(self, values)

    def theta_parts(self, values: Values) -> list[Any]:
        rates = self.log_rates(values) if self.model.acceleration.features else None
        return [*self.curve.scalars(values), *([0.0] * len(self.cohorts.conditions) if rates is None else [rates])]

    @functools.cached_property
    def notes(self) -> list[str]:
        model, own = self.model, " and ".join(self.model.varying)
        counts = {"unit": len(self.units) * bool(model.varying), "lot": len(self.lots) * bool(model.lot_varying)}
        notes = self._design_notes(own and f"sigma_eps from the differences in {own}", counts)
        if not (model.varying or model.destructive) and len(self.units) > 1:
            text = "No parameter varies between units, so all units of a lot fail at the same time and B10 is B50."
            cure = "Name those that do in `varying`; or, if each reading is of another specimen, set destructive=True."
            notes.append(Note("weak_information", Severity.OF_ONE_MODEL, text, cure))
        if not model.lot_varying and (count := len(set(self.data.lots.values()))) > 1:
            text = (
                f"The units come from {count} lots, which this model takes as alike. If they differ, its intervals are "
                "too narrow for a new lot."
            )
            cure = "Name the parameters that may differ in `lot_varying`."
            notes.append(Note("pooled_lots", Severity.CAUTION, text, cure))
        for column, stresses in self.design.stresses(self.curve).items():
            if np.ptp(stresses, axis=1).any():
                text = f"The formula takes {column} as it is at each reading, with no memory of its earlier values."
                cure = f"If {column} sets the pace of the damage, give it a law in `stress` instead."
                notes.append(Note("no_memory", Severity.CAUTION, text, cure))
        return notes

    @staticmethod
    def draw(theta: Floats, layout: Ints, reals: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """A reading is NaN once its curve has ended, as a crack's does when it runs away."""
        curve, design = unpacked(layout, reals)
        scalars, units = list(theta[: curve.scalar_count]), len(design.counts)
        own = rng.standard_normal((len(curve.varying), units, 1))
        shared = rng.standard_normal((len(curve.lot_varying), design.lots.max() + 1, 1))[:, design.lots]
        with np.errstate(all="ignore"):
            parameters = curve.natural(curve.levels(scalars, list(own), list(shared)))
            latent = curve.lasting_value(parameters, design.clock(theta[len(scalars) :]), design.stresses(curve))
            y = curve.g_inverse(curve.g(latent) + curve.errors(scalars, design.times.shape, rng))
        y = np.take_along_axis(np.where(np.isfinite(y), y, np.nan), places(design.counts), axis=1)
        return y if (limits := design.limits(curve)) is None else y.clip(*limits)

    def check_estimate(self, params: Mapping[str, float]) -> None:
        if self.space.coordinates(params).get("sigma_eps", 1.0) < 1e-9:
            raise no_scatter("sigma_eps")

    def clusters(self) -> Ints | None:
        return self.design.lots if self.curve.lot_varying else None

    def held_out(self, thetas: Floats, unit: int) -> Floats:
        if not self.curve.lot_varying:
            return super().held_out(thetas, unit)
        return lot_posteriors(self, thetas).held_out[:, unit]

    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """With lots, a unit's log-likelihood is given the rest of its lot, as leaving out one unit requires."""
        curve, size = self.curve, len(self.curve.varying)
        shared = np.zeros((len(thetas), len(self.units), len(curve.lot_varying)))
        if curve.lot_varying:
            values, _, means, roots = lot_posteriors(self, thetas)
            shared = (means + (roots @ rng.standard_normal((*means.shape, 1)))[..., 0])[:, self.design.lots]
        finer = self.rules[min(self.rules.index(self.rule) + 1, len(self.rules) - 1)]  # than the sampler's
        packed = (
            self.design.packed(curve, 1) if curve.lot_varying else self.design.packed(curve, finer[0], 1, self.rule[0])
        )

        seeds = rng.spawn(-(-len(thetas) // _CHUNK))

        def work(some: slice) -> Floats:
            """Over (draw, unit): the log-likelihood, and then the unit's own effects."""
            shape = (len(thetas[some]), len(self.units), _MOVES * bool(size))
            walks = quadrature.proposals(shape, size, seeds[some.start // _CHUNK])
            alone = unit_posteriors(thetas[some], self.y, *packed, shared[some], walks)[..., :1]
            return np.concatenate([alone, walks[:, :, -1, :size]], axis=-1) if size else alone

        alone, *own = np.moveaxis(over_draws(work, len(thetas), _CHUNK), -1, 0)
        scalars = list(thetas.T[: curve.scalar_count, :, None])
        drawn = curve.natural(curve.levels(scalars, own, list(np.moveaxis(shared, -1, 0))))
        effects = {f"unit_{name}": drawn[name] for name in (*curve.varying, *curve.lot_varying)}
        return effects | {"log_likelihood": values if curve.lot_varying else alone}
