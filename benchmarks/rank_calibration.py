"""Simulation-based calibration, after Talts, Betancourt, Simpson, Vehtari and Gelman.

Usage: python benchmarks/rank_calibration.py [kind ...] [--sets N] [--out FOLDER] [--cores N]

Parameters are drawn from fixed priors, a test is simulated, and the model is fitted under those priors. If the
simulator, the likelihood and the sampler agree, the truth's rank among the posterior draws is uniform. Sets are saved
in FOLDER as they end, so a stopped run resumes; the rank plots go to FOLDER/ranks.png.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import OVEN, oven_design, print_table
from paper_cases import DESTRUCTIVE, LIFE, LOTS, PAPERS, SATURATING, Case, grid
from scipy import stats

import bayesdeg as bd
from bayesdeg.checks.coverage import thinned
from bayesdeg.checks.journal import Journal
from bayesdeg.inference.parallel import one_by_one

KEPT = 99  # draws among which the truth is ranked
SAMPLER = {"chains": 2, "draws": 300, "tune": 150}
USE = {"stress": {"temp_C": 40}}
WEAR = {"mu_a": 0.02, "sigma_a": 0.005, "alpha_temp_C": 2.2, "beta": 0.7, "sigma": 0.08}
START = {"mu_y0": 100, "sigma_y0": 1.5, "sigma_eps": 0.3}
NOISY = {"initial": "random", "measurement_error": True, "direction": "down", "stress": OVEN}


def ovens(first: int) -> Any:
    return lambda units: oven_design(units // 3, np.arange(first, 2001, 200))


def monotone(kind: str) -> Case:
    spec = {"kind": kind, "rate": "random", "initial": 0, "direction": "up", "stress": OVEN}
    return Case(bd.from_spec(spec), WEAR | {"sigma": 0.03}, ovens(200), USE | {"threshold": 12}, 0)


def all_kinds() -> dict[str, tuple[Case, int]]:
    """Each kind's case and number of units."""
    transition, phases = PAPERS["transition"], PAPERS["multi_phase"]
    stepped = dataclasses.replace(
        PAPERS["step_stress"],
        model=bd.papers.step_stress(stress={"load_MPa": bd.ReciprocalLaw(ref=(200, 280), error_sd=3)}, direction="up"),
    )
    return {
        "wiener": (Case(bd.PathModel(**NOISY), WEAR | START, ovens(0), USE | {"threshold": 88}, 0), 9),
        "transition": (dataclasses.replace(transition, params=transition.params | {"mu_a": 0.02}), 16),
        "fractional": (PAPERS["fractional"], 6),
        "step_stress": (stepped, 5),
        "multi_phase": (dataclasses.replace(phases, design=lambda units: grid(units, 16.0 * np.arange(1, 13))), 5),
        "lognormal": (
            Case(bd.PathModel(rate="lognormal", **NOISY), WEAR | START, ovens(0), USE | {"threshold": 88}, 0),
            9,
        ),
        "gamma": (monotone("gamma"), 9),
        "inverse_gaussian": (monotone("inverse_gaussian"), 9),
        "life": (LIFE, 12),
        "saturating": (SATURATING, 6),
        "destructive": (DESTRUCTIVE, 45),
        "lots": (LOTS, 9),
    }


KINDS = all_kinds()  # workers cannot load a cached function of the script that is being run


def prior_of(name: str, value: float) -> tuple[bd.Prior, Any]:
    """A prior around a case's value: as the product takes it, and as SciPy draws from it."""
    if name == "H":
        return bd.Prior("Beta", alpha=2, beta=3), stats.beta(2, 3)
    if name == "T_threshold":
        return bd.Prior("Uniform", lower=52, upper=82), stats.uniform(52, 30)
    if name in ("mu", "mu_y0") or name.startswith("alpha"):
        sd = 0.2 if name == "mu_y0" else 0.5
        return bd.Prior("Normal", mu=value, sigma=sd), stats.norm(value, sd)
    spread = 0.05 if name.startswith(("beta", "y0", "A")) else 0.2 if name.startswith("tau") else 0.5
    return bd.Prior("LogNormal", mu=np.log(value), sigma=spread), stats.lognorm(spread, scale=value)


def ranks(kind: str, repetition: int) -> dict[str, Any]:
    (case, units), rng = KINDS[kind], np.random.default_rng([list(KINDS).index(kind), repetition])
    priors = {name: prior_of(name, value) for name, value in case.params.items()}
    truth = {name: float(plain.rvs(random_state=rng)) for name, (_, plain) in priors.items()}
    model = case.model.replace(priors={name: prior for name, (prior, _) in priors.items()})
    simulation_seed, seed = rng.integers(2**31, size=2).tolist()

    def with_b10(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        asked = case.asked.get("threshold"), case.asked.get("stress"), case.asked.get("step")
        return draws | {"B10": known.model.lifetime(draws, *asked).quantile(draws, np.array([0.1]))[0][:, 0]}

    with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
        known = model.at(truth)
        try:
            data = model.simulate(truth, case.design(units), seed=simulation_seed)
            fit = model.fit(data, seed=seed, progress=False, **SAMPLER)
        except (bd.InputError, bd.FitError) as error:
            return {"failure": str(error)}
    kept, place = thinned(fit, KEPT).draws, rng.integers(KEPT + 1)
    # The truth's B10 is computed among the draws', at a random place, so that it has the same numerical error.
    both = with_b10({name: np.insert(kept[name].to_numpy(), place, truth[name]) for name in kept})
    found = {
        name: (np.sum(column < column[place]) + rng.uniform() * np.sum(column == column[place])) / (KEPT + 1)
        for name, column in both.items()
    }
    return {"ranks": found, "divergences": fit.diagnose().figures["divergences"]}


def plot(axes: Any, kind: str, table: pd.DataFrame) -> None:
    """Each quantity's distribution of ranks less the uniform one. One curve in a hundred should leave the band."""
    places, reach = np.linspace(0, 1, 101), stats.kstwo.isf(0.01, len(table))
    axes.axhspan(-reach, reach, color="0.92")
    for name, column in table.items():
        style = {"color": "C3", "lw": 2, "zorder": 3} if name == "B10" else {"color": "C0", "lw": 0.7}
        axes.plot(places, stats.ecdf(column).cdf.evaluate(places) - places, **style)
    axes.set(title=f"{kind}, {len(table)} sets", xlim=(0, 1), ylim=(-0.22, 0.22))


def summarise(kind: str, outcomes: list[dict[str, Any]], table: pd.DataFrame) -> dict[str, Any]:
    # Cramér and von Mises' test, and a binomial one of the tails, to which the first is nearly blind.
    in_tails = ((table < 0.05) | (table > 0.95)).sum()
    shape = table.apply(lambda column: stats.cramervonmises(column, "uniform").pvalue)
    tails = in_tails.apply(lambda count: stats.binomtest(count, len(table), 0.1).pvalue)
    own = np.minimum(2 * np.minimum(shape, tails), 1)
    return {
        "kind": kind,
        "sets": len(outcomes),
        "failed": len(outcomes) - len(table),
        "with divergences": sum(outcome.get("divergences", 0) > 0 for outcome in outcomes),
        "B10 in its 90% interval": f"{1 - in_tails['B10'] / len(table):.0%}",
        "p, B10": f"{own['B10']:.2g}",
        "least uniform": own.idxmin(),
        "p, all": f"{min(own.min() * len(own), 1):.2g}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--sets", type=int, default=200, help="half as many for multi_phase")
    parser.add_argument("--out", type=Path, default=Path("out/ranks"))
    parser.add_argument("--cores", type=int)
    given, rows = parser.parse_args(), []
    shape = (-(-len(given.kinds) // 3), 3)
    figure, panels = plt.subplots(*shape, figsize=(9, 2.3 * shape[0] + 0.4), sharey=True, layout="constrained")
    for kind, axes in zip(given.kinds, panels.flat, strict=False):
        case, count = KINDS[kind][0], given.sets // (2 if kind == "multi_phase" else 1)
        settings = {"model": case.model.to_spec(), "params": case.params, "sampler": SAMPLER}
        work = one_by_one(functools.partial(ranks, kind))
        outcomes = Journal(given.out / f"{kind}.jsonl").run(work, count, settings, given.cores)
        table = pd.DataFrame([outcome["ranks"] for outcome in outcomes if "ranks" in outcome])
        rows.append(summarise(kind, outcomes, table))
        plot(axes, kind, table)
    figure.supxlabel("rank of the truth among the draws (red: B10; blue: the parameters)")
    figure.supylabel("share of sets at or below, less the uniform's")
    figure.savefig(given.out / "ranks.png", dpi=100)
    print_table(rows)


if __name__ == "__main__":
    main()
