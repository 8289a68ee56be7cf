"""Prior and posterior predictive checks: the same test, run again on simulated units."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesdeg.checks import joint_discrepancies, life_discrepancies, path_discrepancies
from bayesdeg.checks.check import Check, batch_sizes, checked_replicates, generator, judge
from bayesdeg.checks.priors import draw_priors
from bayesdeg.checks.survival_curves import for_survival_curves
from bayesdeg.core.draws import take
from bayesdeg.core.errors import InputError
from bayesdeg.core.vectors import variable_name
from bayesdeg.families.joint.problem import JointProblem
from bayesdeg.families.life.problem import LifeProblem
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.posterior import OBSERVED
from bayesdeg.results.result import Result

if TYPE_CHECKING:
    from bayesdeg.results.posterior import Posterior

_MOST_LIVES = 200_000
_AS_TESTED = "replicated_data"
_REFERENCES, _LEAST_REFERENCES, _MOST_REFERENCE_CELLS = 300, 40, 20_000_000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PredictiveCheck(Check):
    """`idata` has the groups that ArviZ's `plot_ppc_*` take. `result` predicts from the draws behind the replicates."""

    _plot = "replicates"
    idata: xr.DataTree
    result: Result

    @property
    def replicated(self) -> xr.Dataset:
        """The simulated data sets; of large ones, only the first few."""
        names = [name for name in (_AS_TESTED, "posterior_predictive", "prior_predictive") if name in self.idata]
        return self.idata.children[names[0]].to_dataset()


def unit_by_unit[P: Problem](problem: P) -> P:
    """The same problem with one row for each unit. Lives that were given with counts may share rows."""
    if not isinstance(problem, LifeProblem) or len(problem.data) == len(problem.y):
        return problem
    if len(problem.data) > _MOST_LIVES:
        raise InputError(f"At most {_MOST_LIVES:,} lives can be checked. Look at bd.plots.probability.")
    return problem.model.problem(problem.data.one_per_row())


class Simulator:
    """Simulates data sets with a problem's design, each at one row of the parameter `values`.

    `first` keeps the first batch for plots, and `overflows` counts the data sets that were not finite.
    """

    def __init__(self, problem: Problem, values: Mapping[str, Floats], rng: np.random.Generator) -> None:
        self._problem, self._values, self._rng = problem, values, rng
        self.first, self.overflows = np.empty(0), 0

    def at(self, rows: np.ndarray) -> Floats:
        problem, chosen = self._problem, take(self._values, rows)
        with np.errstate(all="ignore"):
            thetas = problem.thetas(problem.constants | dict(problem.model.fixed) | chosen, len(rows))
            tests = problem.replicates(thetas, self._rng)
        self.overflows += int(
            (~np.isfinite(tests[..., :1] if problem.model.of_lives else tests).all(axis=(1, 2))).sum()
        )
        return tests

    def batches(self, rows: np.ndarray) -> Iterator[Floats]:
        for own in np.split(rows, np.cumsum(batch_sizes(len(rows), self._problem.y.size))[:-1]):
            batch = self.at(own)
            self.first = self.first if self.first.size else batch
            yield batch

    def notes(self) -> list[str]:
        return [f"{self.overflows} simulated tests overflowed, and are left out."] * bool(self.overflows)


def real_and_simulated(problem: Problem, replicates: Floats) -> tuple[xr.Dataset, xr.Dataset]:
    """The real and the simulated data for ArviZ, with one entry for each reading or life."""
    both = np.concatenate([problem.y[None], replicates])
    if isinstance(problem, JointProblem):
        tests = joint_discrepancies.as_dataset(problem, both)
        simulated = tests.isel(draw=slice(1, None)).assign_coords(draw=np.arange(len(replicates)))
        return tests.isel(draw=0), simulated.expand_dims(chain=[0])
    if problem.model.of_lives:
        variables = {OBSERVED: life_discrepancies.time_on_test(both), "failed": life_discrepancies.has_failed(both)}
        dim, coords = "unit", {"unit": list(problem.units)}
    else:
        real = np.arange(problem.y.shape[1]) < problem.counts[:, None]
        variables, dim = {OBSERVED: both[:, real]}, "reading"
        coords: dict[str, Any] = {  # type: ignore[no-redef]
            dim: np.arange(real.sum()),
            "unit": (dim, np.repeat(problem.units, problem.counts)),
            "time": (dim, problem.times[real]),
        }
    drawn = {key: (("chain", "draw", dim), values[None, 1:]) for key, values in variables.items()}
    seen = xr.Dataset({key: (dim, values[0]) for key, values in variables.items()}, coords)
    return seen, xr.Dataset(drawn, {**coords, "chain": [0], "draw": np.arange(len(replicates))})


def _groups(problem: Problem, replicates: Floats, name: str) -> dict[str, xr.Dataset]:
    seen, tests = real_and_simulated(problem, replicates)
    if problem.model.of_lives:
        return for_survival_curves(seen, tests, name) | {_AS_TESTED: tests}
    return {"observed_data": seen, name: tests}


def _removal_notes(paths: path_discrepancies.PathMeasures) -> list[str]:
    note = (
        f"Units seem to have left the test as they failed, so the {paths.left_out} readings after the first one left "
        "are not compared. The residuals use them all."
    )
    return [note] * bool(paths.left_out)


def prior_check(problem: Problem, replicates: int, seed: Any) -> PredictiveCheck:
    count, rng = checked_replicates(replicates), generator(seed)
    with np.errstate(all="ignore"):
        values = draw_priors(problem, count, rng)
    units, notes = unit_by_unit(problem), []
    if isinstance(units, LifeProblem):
        discrepancies = life_discrepancies.before_fitting(units)
    elif isinstance(units, JointProblem):
        discrepancies = joint_discrepancies.discrepancies(units, None)
    else:
        paths = path_discrepancies.PathMeasures(units)
        discrepancies, notes = path_discrepancies.before_fitting(paths), _removal_notes(paths)
    simulator = Simulator(units, values, rng)
    table, problems = judge(discrepancies, units.y[None], simulator.batches(np.arange(count)))
    free = {parameter.name: values[parameter.name][:, 0] for parameter in problem.space.free}
    kept = np.arange(len(simulator.first))
    prior = xr.Dataset(
        {variable_name(k): (("chain", "draw"), v[None, kept]) for k, v in free.items()}, {"chain": [0], "draw": kept}
    )
    draws = free | {name: np.full(count, value) for name, value in problem.model.fixed.items()}
    return PredictiveCheck(
        "The priors conflict with the data." if problems else "The priors allow data like these.",
        problems,
        (*notes, *simulator.notes()),
        table=table,
        idata=xr.DataTree.from_dict({"prior": prior, **_groups(units, simulator.first, "prior_predictive")}),
        result=Result(problem.model, problem.data, params=None, draws=draws, record={"interval": "prior"}),
    )


def predictive_check(posterior: Posterior, replicates: int, seed: Any) -> PredictiveCheck:
    count, rng = checked_replicates(replicates), generator(seed)
    problem = unit_by_unit(posterior.model.problem(posterior.data))
    simulator, total, notes = Simulator(problem, posterior._columns(), rng), len(posterior.draws), []
    # On the scale of the readings, a few wild replicates of a log-scale path would hide any misfit.
    scaled = problem.model.to_path_scale
    if isinstance(problem, LifeProblem):
        discrepancies = life_discrepancies.after_fitting(problem, posterior._best_draw())
    else:
        references = int(np.clip(_MOST_REFERENCE_CELLS // problem.y.size, _LEAST_REFERENCES, _REFERENCES))
        reference = simulator.at(rng.integers(total, size=references))
        reference = reference[np.isfinite(reference).all(axis=(1, 2))]
        if isinstance(problem, JointProblem):
            discrepancies = joint_discrepancies.discrepancies(problem, reference)
        else:
            paths = path_discrepancies.PathMeasures(problem)
            discrepancies, notes = path_discrepancies.after_fitting(paths, scaled(reference)), _removal_notes(paths)
    batches = simulator.batches(np.resize(rng.permutation(total), count))
    table, problems = judge(discrepancies, scaled(problem.y[None]), map(scaled, batches))
    verdict = (
        "Tests simulated from the fit differ from the real one."
        if problems
        else f"Tests simulated from the fit resemble the real one, in the {len(table)} ways that were measured."
    )
    return PredictiveCheck(
        verdict,
        problems,
        (*notes, *simulator.notes(), *posterior._if_unconverged()),
        table=table,
        idata=xr.DataTree.from_dict(_groups(problem, simulator.first, "posterior_predictive")),
        result=posterior,
    )
